"""The watermark that buys the most detection for a given added cost."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from loopmark.common.linalg import Array, root, spread, stationary, whitener
from loopmark.scenario.model import Forgery
from loopmark.theory.divergences import of_test
from loopmark.theory.loop import Loop, Watermark
from loopmark.theory.lqg import Lqg

COHERENCE_SHARE = 0.2  # of the expected delay: a longer memory would let an observer predict the watermark
NEARLY = 0.97
WORTHWHILE = 1.25  # colour must raise the drift by this factor, since it also makes the drift less steady


def added_cost(lqg: Lqg, watermark: Watermark) -> float:
    return float(np.trace(lqg.H @ watermark.covariance))


def from_covariance(covariance: Array) -> Watermark:
    """A white watermark, with no more sources than its rank."""
    scale = spread(covariance)
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    kept = values > 1e-10
    if kept.all():
        return Watermark(root(covariance))
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(values))])
    return Watermark(scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def equal(lqg: Lqg, cost: float) -> Watermark:
    """The same variance on every input."""
    return from_covariance(cost / np.trace(lqg.H) * np.eye(len(lqg.H)))


class _Hearing:
    """How much of a watermark's echo reaches the whitened innovation, per unit of cost."""

    def __init__(self, lqg: Lqg) -> None:
        self.F = lqg.F
        self.unit = whitener(lqg.H).T  # e = unit v costs |v|²
        self.B = lqg.plant.B @ self.unit
        seen = lqg.whiten @ lqg.plant.C
        self.X = stationary(lqg.F.T, seen.T @ seen)

    def best(self, pole: complex) -> tuple[float, Array]:
        """E|μ|² at unit cost, and the complex direction of e that gives it."""
        half = self.B.T @ self.X @ np.linalg.solve(np.eye(len(self.F)) - np.conj(pole) * self.F, self.B)
        values, vectors = np.linalg.eigh(half + half.conj().T - self.B.T @ self.X @ self.B)
        top = vectors[:, -1]
        largest = top[np.abs(top).round(9).argmax()]
        return float(values[-1]), self.unit @ (top * np.conj(largest) / abs(largest))  # a fixed phase

    def tune(self, size: float) -> tuple[float, complex]:
        """The best pole of the given size."""
        modes = np.abs(np.angle(np.linalg.eigvals(self.F)))
        grid = np.unique(np.r_[np.linspace(0, np.pi, 65), np.geomspace(1e-5, np.pi, 97), modes].round(12))

        def loss(angle: float) -> float:
            return -self.best(size * np.exp(1j * angle))[0]

        at = int(np.argmin([loss(angle) for angle in grid]))
        bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
        found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-7})
        return -float(found.fun), complex(size * np.exp(1j * round(found.x, 6)))


def best_white(lqg: Lqg, cost: float) -> Watermark:
    """For the optimal and echo tests: the top generalised eigenvector of (BᵀXB, H)."""
    return Watermark(np.sqrt(cost) * _Hearing(lqg).best(0)[1].real[:, None])


def best_for_suboptimal(lqg: Lqg, cost: float, attacker: Forgery) -> Watermark:
    """The divergence is convex in the covariance, so the best has rank one; search over its direction."""
    unit = np.sqrt(cost) * whitener(lqg.H).T
    inputs = len(unit)

    def loss(direction: Array) -> float:
        loop = Loop(lqg, Watermark((unit @ direction / np.linalg.norm(direction))[:, None]))
        return -of_test("suboptimal", loop, attacker)

    starts = [np.linalg.solve(unit, best_white(lqg, cost).gain[:, 0]), *np.eye(inputs), np.ones(inputs)]
    found = min((minimize(loss, start, method="BFGS") for start in starts), key=lambda r: round(r.fun, 9)).x
    return Watermark((unit @ (found / np.linalg.norm(found)).round(6))[:, None])


def _last(holds: Callable[[float], bool], most: float) -> float:
    """The largest value from 1 to `most` at which something holds, by bisection."""
    low, high = 1.0, most
    for _ in range(11):
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def resonant(lqg: Lqg, cost: float, delay: Callable[[float], float]) -> Watermark:
    """Narrow-band noise at the frequency that is heard best, or white noise where that gains nothing.

    `delay` gives the expected delay at a drift. A narrower band raises the drift, and the delay in turn
    limits the coherence time 1 / (1 - |pole|). Of the bands within that limit, the widest that is heard
    nearly as well is taken: it is harder to predict, and its power is steadier.
    """
    hearing = _Hearing(lqg)

    def tuned(coherence: float) -> tuple[float, complex]:
        return hearing.tune(1 - 1 / coherence)

    def allowed(coherence: float) -> bool:
        heard = tuned(coherence)[0]
        return heard > 0 and coherence <= COHERENCE_SHARE * delay(cost * heard / 2)

    longest = _last(allowed, 1e5)
    best = tuned(longest)[0]
    if best <= WORTHWHILE * hearing.best(0)[0]:
        return best_white(lqg, cost)
    pole = tuned(_last(lambda coherence: tuned(coherence)[0] < NEARLY * best, longest))[1]
    if abs(pole.imag) < 0.01 * (1 - abs(pole)):  # at 0 Hz or at half the sample rate, one source is enough
        return Watermark(np.sqrt(cost) * hearing.best(pole.real)[1].real[:, None], complex(pole.real))
    direction = np.sqrt(cost) * hearing.best(pole)[1]
    return Watermark(np.column_stack([direction.real, -direction.imag]), pole)
