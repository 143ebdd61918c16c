"""The simulated plant. Signals are deviations from the operating point, of shape (size, *batch)."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopmark.common.linalg import Array, root, spread
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Truth
from loopmark.theory.solution import Solution

Mask = NDArray[np.bool_]
PlantFunction = Callable[[Array, Array], Any]
DIVERGED = 1e3  # healthy standard deviations
CEILING = 1e6  # times that: a runaway state is held there, so that it stays finite


def column(vector: Array, like: Array) -> Array:
    """A vector, shaped to broadcast against a signal."""
    return vector.reshape(-1, *[1] * (like.ndim - 1))


def call(function: Callable[..., Any], what: str, shape: tuple[int, ...], *arguments: Any) -> Array:
    """Call a user's function, whose arrays have the signal on their last axis."""
    result = np.asarray(function(*arguments), dtype=float)
    try:
        return np.broadcast_to(result, shape[::-1]).T
    except ValueError:
        problem = f"returned shape {result.shape}, where {shape[::-1]} was expected"
        raise ScenarioError(f"{problem}; index the last axis, as in y[..., 0]", what) from None


def divergence_bound(solution: Solution) -> Array:
    healthy = spread(solution.loop.state_covariance)
    healthy = np.where(healthy > 0, healthy, np.inf)
    x0 = solution.scenario.truth.x0
    return healthy * max(DIVERGED, 0 if x0 is None else 100 * float(np.max(np.abs(x0) / healthy)))


class Machine:
    """Call `sense`, then `advance`, once a sample."""

    def __init__(
        self,
        solution: Solution,
        truth: Truth,
        x: Array,
        random: np.random.Generator,
        function: PlantFunction | None,
    ) -> None:
        plant = truth.plant
        n, p, m = plant.shape
        self._n, self._noise = n, n + p
        self._random = random
        self._function = function
        self._u0 = column(plant.u0, x)
        self._move = np.hstack([plant.A, plant.B, root(plant.Q), np.zeros((n, m))])
        self._see = np.hstack([plant.C, np.zeros((m, p + n)), root(plant.R)])
        self._stack = np.concatenate([x, np.zeros((p + n + m, *x.shape[1:]))])  # x, u, w, v
        self._bound = column(divergence_bound(solution), x)
        self._ceiling = np.minimum(CEILING * self._bound, 1e30)
        self._waiting = deque(np.zeros((truth.delay, p, *x.shape[1:])))
        self._y0 = column(plant.y0, x)
        self._step = column(truth.sensor_step, x) if truth.sensor_step.any() else None
        self._count = 0

    @property
    def x(self) -> Array:
        return self._stack[: self._n]

    def sense(self) -> Array:
        self._random.standard_normal(out=self._stack[self._noise :])
        y: Array = self._see.dot(self._stack)
        if self._step is not None:
            step = np.where(self._step > 0, self._step, 1.0)
            y = np.where(self._step > 0, np.round((y + self._y0) / step) * step - self._y0, y)
        return y

    def advance(self, u: Any) -> None:
        stack, n = self._stack, self._n
        if self._waiting:
            self._waiting.append(np.array(u))
            u = self._waiting.popleft()
        stack[n : self._noise] = u
        stack[:n] = self._move.dot(stack) if self._function is None else self._custom(self._function)
        self._count += 1
        if self._function is not None or not self._count & 7:
            np.clip(stack[:n], -self._ceiling, self._ceiling, out=stack[:n])

    def _custom(self, function: PlantFunction) -> Array:
        x, u = self.x, self._stack[self._n : self._noise] + self._u0
        following = call(function, "plant function", x.shape, x.T.copy(), u.T)
        sound = np.isfinite(following).all(axis=0)
        if not (sound | (np.abs(x) > self._bound).any(axis=0)).all():
            raise ScenarioError("returned NaN or infinity for a state in the normal range", "plant function")
        return np.where(sound, following, x) + self._move[:, self._noise :] @ self._stack[self._noise :]

    def keep(self, runs: Mask) -> None:
        self._stack = np.ascontiguousarray(self._stack[:, runs])
        self._waiting = deque(u[:, runs] for u in self._waiting)
