"""The controller and its tests in float64: the engine of Monte Carlo, and the yardstick for the kernel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopmark.common.linalg import Array, radius, root, spread
from loopmark.sim.machine import Machine, Mask, PlantFunction, column
from loopmark.theory.detectors import Test
from loopmark.theory.loop import Loop, Watermark
from loopmark.theory.solution import Solution


def limits_matter(loop: Loop) -> bool:
    """Whether a healthy loop ever reaches its actuator limits."""
    plant = loop.lqg.plant
    room = np.minimum(plant.u_max - plant.u0, plant.u0 - plant.u_min)
    return bool((room < 8 * spread(loop.covariance("u"))).any())


class Controller:
    """One matrix product a step. Signals are deviations, of shape (size, *batch)."""

    def __init__(self, loop: Loop, tests: Sequence[Test], memory: Array) -> None:
        lqg = loop.lqg
        plant = lqg.plant
        _, p, m = plant.shape
        self._size, self._p, self._m, self._B = loop.size, p, m, plant.B
        rows = [np.hstack([loop.A, loop.from_nu]), loop.signals["u"]]
        rows += [loop.signals["nu"], *(test.residual for test in tests)] if tests else []
        noise = np.zeros((sum(map(len, rows)), loop.watermark.rank))
        noise[: loop.size + p] = np.vstack([loop.from_noise, loop.u_from_noise])
        self._matrix = np.hstack([np.vstack(rows) @ loop.from_reading, noise])
        self._stack = np.concatenate([memory, np.zeros((m + loop.watermark.rank, *memory.shape[1:]))])
        self._low, self._high = column(plant.u_min - plant.u0, memory), column(plant.u_max - plant.u0, memory)
        self._limited = bool(np.isfinite(self._low).any() or np.isfinite(self._high).any())
        # increments = weights @ (ν², r²) + offsets
        weight = np.array([test.weight for test in tests])
        self._weights = np.kron(np.column_stack([weight, -np.diag(weight)]), np.ones(m))
        self._offsets = column(np.array([test.offset for test in tests]), memory) if tests else np.zeros(0)
        self._sums = sum(test.cusum for test in tests)  # CUSUMs come first in a bank
        self.statistics = self.increments = np.zeros((len(tests), *memory.shape[1:]))

    @property
    def memory(self) -> Array:
        return self._stack[: self._size]

    @property
    def noise(self) -> Array:
        """Fill this with standard normal samples before each step."""
        return self._stack[self._size + self._m :]

    def step(self, y: Array) -> Array:
        size, stack = self._size, self._stack
        stack[size : size + self._m] = y
        out = self._matrix.dot(stack)
        stack[:size] = out[:size]
        u: Array = out[size : size + self._p]
        if self._limited:
            applied = np.minimum(np.maximum(u, self._low), self._high)
            stack[: len(self._B)] += self._B.dot(applied - u)
            u = applied
        if len(self.statistics):
            squares = out[size + self._p :]
            squares *= squares
            self.increments = self._weights.dot(squares) + self._offsets
            carried = np.maximum(self.statistics[: self._sums], 0)
            self.statistics = self.increments.copy()
            self.statistics[: self._sums] += carried
        return u

    def keep(self, runs: Mask) -> None:
        self._stack = np.ascontiguousarray(self._stack[:, runs])
        self.statistics = self.statistics[:, runs]

    def forget(self, runs: Mask) -> None:
        self._stack[:, runs] = 0


class SteadyLoop:
    """Plant and controller, long after start-up, with the statistics at zero."""

    def __init__(
        self,
        solution: Solution,
        batch: tuple[int, ...],
        random: np.random.Generator,
        function: PlantFunction | None = None,
        tests: Sequence[Test] = (),
        virtual: bool = False,
    ) -> None:
        """`virtual` is the attacker's simulation: the model, with no watermark."""
        loop, truth = solution.loop, solution.scenario.truth
        lqg = loop.lqg
        n, p, m = lqg.plant.shape
        if virtual:
            loop = Loop(lqg, Watermark(np.zeros((p, 0))))
            truth = replace(truth, plant=lqg.plant, delay=0, sensor_step=np.zeros(m), differs=False)
        memory = root(loop.memory_covariance) @ random.standard_normal((loop.size, *batch))
        x = memory[:n] + root(lqg.P) @ random.standard_normal((n, *batch))
        self._random = random
        self.machine = Machine(solution, truth, x, random, function)
        self.controller = Controller(loop, tests, memory)
        self.reading: Array = memory[-m:]
        # That is the model's steady state. Any other plant has to find its own.
        self.as_modelled = not (truth.differs or function or limits_matter(loop))
        if not self.as_modelled:
            slowest = max(radius(lqg.closed), radius(lqg.decay))
            for _ in range(min(2000, truth.delay + round(5 / (1 - slowest)))):
                self.step(self.machine.sense())
            self.controller.statistics[:] = 0

    def step(self, reading: Array) -> Array:
        self._random.standard_normal(out=self.controller.noise)
        u = self.controller.step(reading)
        self.machine.advance(u)
        self.reading = reading
        return u

    def keep(self, runs: Mask) -> None:
        self.machine.keep(runs)
        self.controller.keep(runs)
