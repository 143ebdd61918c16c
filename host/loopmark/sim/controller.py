"""The controller and its tests in float64: the engine of Monte Carlo, and the yardstick for the kernel."""

from collections.abc import Sequence

import numpy as np

from loopmark.common.linalg import Array, spread
from loopmark.sim.machine import Mask, column
from loopmark.theory.detectors import Test
from loopmark.theory.loop import Loop


def limits_matter(loop: Loop, deviations: float = 8) -> bool:
    """Whether a healthy loop comes within so many standard deviations of its actuator limits."""
    return bool((loop.lqg.plant.room < deviations * spread(loop.covariance("u"))).any())


class Controller:
    """One matrix product a step. Signals are deviations, of shape (size, *batch)."""

    def __init__(self, loop: Loop, tests: Sequence[Test], memory: Array) -> None:
        plant, N = loop.lqg.plant, loop.lqg.N
        _, p, m = plant.shape
        self._size, self._p, self._m, self._B = loop.size, p, m, plant.B
        self._rank = loop.watermark.rank
        squared, self._weights = _squares(tests, loop.size + m)  # increments = weights @ squares + offsets
        rows = np.vstack([np.hstack([loop.A, loop.from_nu]), loop.signals["u"], squared])
        given = np.block([[loop.from_noise, loop.from_input @ N], [loop.u_from_noise, N]])
        self._matrix = np.hstack([rows @ loop.from_reading, np.pad(given, ((0, len(squared)), (0, 0)))])
        self._stack = np.concatenate([memory, np.zeros((m + given.shape[1], *memory.shape[1:]))])
        self._low, self._high = column(plant.u_min - plant.u0, memory), column(plant.u_max - plant.u0, memory)
        self._limited = bool(np.isfinite(self._low).any() or np.isfinite(self._high).any())
        self._offsets = column(np.array([test.offset for test in tests]), memory) if tests else np.zeros(0)
        self._caps = (
            column(np.where([test.cusum for test in tests], np.inf, 0), memory) if tests else np.zeros(0)
        )
        self.statistics = self.increments = np.zeros((len(tests), *memory.shape[1:]))

    @property
    def memory(self) -> Array:
        return self._stack[: self._size]

    @property
    def noise(self) -> Array:
        """Fill this with standard normal samples before each step."""
        return self._stack[self._size + self._m :][: self._rank]

    @property
    def setpoints(self) -> Array:
        return self._stack[self._size + self._m + self._rank :]

    def step(self, y: Array, applied: Array | None = None) -> Array:
        """`applied` is the input that the plant got, if something else chose it."""
        size, stack = self._size, self._stack
        stack[size : size + self._m] = y
        out = self._matrix.dot(stack)
        stack[:size] = out[:size]
        if len(self.statistics):
            squares = out[size + self._p :]
            squares *= squares
            self.increments = self._weights.dot(squares) + self._offsets
            self._test()
        u = self._input(out[size : size + self._p])
        if applied is None and self._limited:
            applied = np.minimum(np.maximum(u, self._low), self._high)
        if applied is None:
            return u
        stack[: len(self._B)] += self._B.dot(applied - u)
        return applied

    def _test(self) -> None:
        self.statistics = np.minimum(np.maximum(self.statistics, 0), self._caps) + self.increments

    def _input(self, u: Array) -> Array:
        return u

    def keep(self, runs: Mask) -> None:
        self._stack = np.ascontiguousarray(self._stack[:, runs])
        self.statistics = self.statistics[:, runs]

    def forget(self, runs: Mask) -> None:
        self._stack[:, runs] = 0


def _squares(tests: Sequence[Test], width: int) -> tuple[Array, Array]:
    """The rows whose squares the tests add up, each once, and each test's weight on them."""
    places: dict[bytes, int] = {}
    weights = np.zeros((len(tests), sum(len(test.base) + len(test.residual) for test in tests)))
    for i, test in enumerate(tests):
        for rows, weight in ((test.base, test.weight), (test.residual, -test.weight)):
            for row in rows[rows.any(axis=1)]:
                weights[i, places.setdefault(row.tobytes(), len(places))] += weight
    return np.frombuffer(b"".join(places)).reshape(-1, width), weights[:, : len(places)]
