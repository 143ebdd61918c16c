"""The float64 controller with what a board adds to it: settling, the gate, the challenge and the restart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loopmark.common.linalg import Array
from loopmark.sim.controller import Controller
from loopmark.sim.machine import Mask, column
from loopmark.theory.detectors import Test
from loopmark.theory.gate import Gate
from loopmark.theory.solution import Solution


class Vigil(Controller):
    """kernel/logic.py has the same rules in integers."""

    def __init__(self, solution: Solution, tests: Sequence[Test], memory: Array, settle: int = 0) -> None:
        loop, batch = solution.loop, memory.shape[1:]
        super().__init__(loop, tests, memory)
        names = [test.name for test in tests]
        self._thresholds = column(np.array([solution.tests[name].threshold for name in names]), memory)
        self._gate = solution.gate if "glitches" in names else None
        self._challenge = solution.challenge if "echo" in names else None
        self._glitches, self._quiet = (
            names.index(n) if n in names else 0 for n in ("glitches", "echo_quiet")
        )
        self._sensors = [i for i, test in enumerate(tests) if test.sensor is not None]
        self._watched = [i for i, test in enumerate(tests) if test.challenges]
        self._echo = [(i, test, test.mu[:, : loop.size]) for i, test in enumerate(tests) if test.on_hit]
        self._on_hit: Array = self.increments
        self._C, self._whiten = loop.lqg.plant.C, loop.lqg.whiten
        self._e = loop.watermark.gain @ loop.signals["s"][:, : loop.size]
        self._from_watermark = loop.from_watermark
        self._settle = np.full(batch, settle)
        self._wide = np.zeros(batch, dtype=int)  # samples left for which the gate is wide
        never: Any = np.zeros(batch, dtype=bool)
        self._hit = self._coasts = self.loud = self._restart = never
        self.nu: Array = np.zeros((len(self._C), *batch))

    def step(self, y: Array, applied: Array | None = None) -> Array:
        predicted = self._C.dot(self.memory[: self._C.shape[1]])
        self.nu = self._whiten.dot(y - predicted)
        if gate := self._gate:
            size = (self.nu * self.nu).sum(axis=0)
            self._hit = self._coasts = size > gate.levels[0]
            wide = self._wide
            self._wide = wide - (wide > 0)
            if self._hit.any():
                level = np.where(wide > gate.wide_for, gate.levels[2], gate.levels[1])
                taken = self._hit & (wide > 0) & ((self._settle > 0) | (size <= level))
                self._coasts = self._hit & ~taken
                self._on_hit = self._hit_increments(gate)
                self._wide = np.where(self._hit, np.maximum(wide, gate.wide_for + taken), self._wide)
                y = np.where(self._coasts, predicted, y)
        return super().step(y, applied)

    def _hit_increments(self, gate: Gate) -> Array:
        increments = np.zeros_like(self.statistics)
        increments[self._glitches] = np.where(self._coasts, 1.0, gate.taken)
        for i, echo, to_mu in self._echo:
            mu = to_mu.dot(self.memory)
            rise = (mu * (self.nu - (1 + echo.margin) / 2 * mu)).sum(axis=0)
            increments[i] = np.minimum(np.maximum(rise, 0), echo.on_hit)
        return increments

    def _test(self) -> None:
        settling = self._settle > 0
        if self._gate and self._hit.any():
            self.increments = np.where(self._hit, self._on_hit, self.increments)
        if self._gate and (wide := self._wide > 0).any():
            self.increments[self._glitches] += self._gate.leak * (wide & ~self._hit)
            self.increments[self._sensors] *= ~wide
        if settling.any():
            self.increments *= ~settling
        if self._challenge:
            self.increments[self._quiet] *= ~self.loud
        if self._restart.any():
            self.statistics = self.statistics * ~self._restart
        super()._test()
        fired = self.statistics >= self._thresholds
        self._restart = fired.any(axis=0)
        self._settle = self._settle - settling
        if self._gate and self._restart.any():
            self._settle = np.where(fired[self._glitches], self._gate.recovery, self._settle)

    def _input(self, u: Array) -> Array:
        if not self._challenge:
            return u
        self.loud = self.statistics[self._watched].max(axis=0) >= self._challenge.level
        more = self._e.dot(self.memory) * ((self._challenge.factor - 1) * self.loud)
        self.memory[:] += self._from_watermark.dot(more)
        return u + more

    def keep(self, runs: Mask) -> None:
        super().keep(runs)
        self._settle, self._wide, self._hit, self._coasts, self.loud, self._restart = (
            each[runs]
            for each in (self._settle, self._wide, self._hit, self._coasts, self.loud, self._restart)
        )
