"""Gathers a run's steps into a trace, a block at a time, so that a long run stays small."""

import hashlib
from typing import Any

import numpy as np

from loopmark.builder.build import Firmware
from loopmark.common.linalg import Array
from loopmark.results.trace import Trace
from loopmark.sim.machine import divergence_bound
from loopmark_model.layout import BIAS, LATCH_SHIFT

BLOCK = 512
DOUBLE_VALUES = 8_000_000  # a trace with more values than this holds float32


class Tracer:
    def __init__(self, firmware: Firmware, steps: int, attack_start: int | None) -> None:
        self._design = design = firmware.design
        self._attack_start = attack_start
        self._units = np.r_[firmware.plan.units("statistic"), firmware.plan.units("input")]
        self._bound = divergence_bound(design)
        n, p, m = design.scenario.plant.shape
        widths = [n, m, m, p, len(design.tests), 1]
        self._splits = np.cumsum(widths[:-1])
        self._table = np.empty((steps, sum(widths)), "f8" if steps * sum(widths) <= DOUBLE_VALUES else "f4")
        self._alarm = np.zeros(steps, np.uint8)
        self._pending: list[tuple[Any, ...]] = []
        self._count = self._healthy = 0
        self._cost = 0.0
        self.digest = hashlib.sha256()
        self.diverged_at: int | None = None

    def add(self, x: Array, y: Array, reported: Array, reply: list[int], latency: float) -> None:
        self._pending.append((x, y, reported, reply, latency))
        if len(self._pending) == BLOCK:
            self._flush()

    def _flush(self) -> None:
        x, y, reported, replies, latency = map(np.array, zip(*self._pending, strict=True))
        self._pending.clear()
        scenario, first = self._design.scenario, self._count
        self._count += len(x)
        self.digest.update(replies.astype("<u4").tobytes())
        statistics, u = np.split((replies[:, 1:] - BIAS) * self._units, [len(self._design.tests)], axis=1)
        if self.diverged_at is None and (beyond := (np.abs(x) > self._bound).any(axis=1)).any():
            self.diverged_at = first + int(beyond.argmax())
        healthy = slice(None if self._attack_start is None else max(self._attack_start - first, 0))
        self._healthy += len(x[healthy])
        self._cost += np.sum(x[healthy] @ scenario.W * x[healthy]) + np.sum(
            u[healthy] @ scenario.U * u[healthy]
        )
        y0, u0 = scenario.plant.y0, scenario.plant.u0
        rows = np.column_stack([x, y + y0, reported + y0, u + u0, statistics, latency])
        self._table[first : self._count] = rows.clip(-1e38, 1e38)
        self._alarm[first : self._count] = replies[:, 0] & (1 << LATCH_SHIFT) - 1

    @property
    def lqg_cost(self) -> float | None:
        """The mean over the steps before the attack."""
        return float(self._cost / self._healthy) if self._healthy else None

    def finish(self) -> Trace:
        if self._pending:
            self._flush()
        tests = self._design.tests
        x, y, reported, u, statistics, latency = np.split(self._table[: self._count], self._splits, axis=1)
        return Trace(
            x=x,
            y=y,
            reported=reported,
            u=u,
            statistics=dict(zip(tests, statistics.T, strict=True)),
            alarm=self._alarm[: self._count],
            latency=latency[:, 0],
            thresholds={name: test.threshold for name, test in tests.items()},
            period=self._design.scenario.plant.period,
            attack_start=self._attack_start,
        )
