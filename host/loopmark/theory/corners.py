"""The controller on a plant that is not its model: the corners of a tolerance, and the loop's margins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from loopmark.common.linalg import Array, radius, root, stationary
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Tolerance
from loopmark.theory.loop import Loop, Watermark
from loopmark.theory.lqg import Lqg

LONGEST_MARGIN = 32  # samples; a delay margin is not sought beyond this


class Corner:
    """The closed loop when each input is `gain` times as strong as the model says, and `delay` samples late.

    Its state ξ is the plant's, the inputs on their way, and z. ξ' = A ξ + G ω and (z, ν) = C ξ + D ω, where
    ω is the three noises, each standard normal, and then the set points. The slices pick them out.
    """

    def __init__(self, loop: Loop, gain: Array, delay: int) -> None:
        plant, N, self.delay = loop.lqg.steady, loop.lqg.N, delay
        n, p, m = plant.shape
        sizes = [n, p * delay, loop.size, n, m, loop.watermark.rank, N.shape[1]]
        x, queue, z, w, v, secret, r = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
        seen = loop.from_reading @ np.vstack([z, plant.C @ x + root(plant.R) @ v])
        queue = np.vstack([queue, loop.signals["u"] @ seen + loop.u_from_noise @ secret + N @ r])
        moved = plant.A @ x + plant.B * gain @ queue[:p] + root(plant.Q) @ w
        memory = np.hstack([loop.A, loop.from_nu]) @ seen + loop.from_noise @ secret + loop.from_input @ N @ r
        self.A, self.G = np.split(np.vstack([moved, queue[p:], memory]), [sum(sizes[:3])], axis=1)
        self.C, self.D = np.split(seen, [len(self.A)], axis=1)
        edges = np.cumsum([0, *sizes[3:]])
        self.process, self.sensor, self.secret, self.setpoint = map(slice, edges[:-1], edges[1:])
        self.feedback = n + p * delay + len(loop.lqg.K)  # the states after these only listen

    @property
    def stable(self) -> bool:
        return radius(self.A[: self.feedback, : self.feedback]) < 1

    def scales(self, process: float, sensor: float, loudness: float) -> Array:
        """The size of each entry of ω, for these multiples of Q and R and of the watermark's amplitude."""
        scales = np.zeros(self.G.shape[1])
        scales[self.process], scales[self.sensor], scales[self.secret] = process**0.5, sensor**0.5, loudness
        return scales

    def covariance(self, scales: Array) -> Array:
        """Of (z, ν)."""
        G, D = self.G * scales, self.D * scales
        seen = np.hstack([self.C, D])
        return seen @ block_diag(stationary(self.A, G @ G.T), np.eye(len(scales))) @ seen.T


def _directions(inputs: int) -> Array:
    """How the gains may err: each alone and all together, and for a few inputs every mixture."""
    ways = [*np.eye(inputs), *-np.eye(inputs), np.ones(inputs), -np.ones(inputs)]
    return np.unique(
        ways + [np.array(signs) for signs in product((-1, 1), repeat=inputs) if inputs <= 3], axis=0
    )


def corner_points(tolerance: Tolerance, inputs: int) -> list[tuple[Array, int]]:
    """The gains and the delay at each corner. The model itself comes first."""
    gains = [np.ones(inputs), *(1 + tolerance.gain * _directions(inputs) if tolerance.gain else ())]
    return [(gain, delay) for delay in sorted({0, tolerance.delay // 2, tolerance.delay}) for gain in gains]


def corners(loop: Loop, tolerance: Tolerance) -> list[Corner]:
    return [Corner(loop, *point) for point in corner_points(tolerance, len(loop.lqg.H))]


def unmarked(lqg: Lqg) -> Loop:
    """The loop with no watermark."""
    return Loop(lqg, Watermark(np.zeros((len(lqg.H), 0))))


def stable_within(lqg: Lqg, tolerance: Tolerance) -> bool:
    return all(corner.stable for corner in corners(unmarked(lqg), tolerance))


@dataclass(frozen=True)
class Margins:
    """The largest tolerance.gain, and the largest tolerance.delay, that the loop survives, each by itself."""

    gain: float
    delay: int


def _largest(holds: Callable[[int], bool], most: int) -> int:
    """Up to `most`, the last whole number before something stops holding. Small ones are tried first."""
    low, high = 0, 1
    while holds(high):
        if high == most:
            return most
        low, high = high, min(2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _largest_gain(lqg: Lqg, tolerance: Tolerance) -> float:
    return _largest(lambda count: stable_within(lqg, replace(tolerance, gain=count / 100)), 99) / 100


def _largest_delay(lqg: Lqg, tolerance: Tolerance) -> int:
    return _largest(lambda count: stable_within(lqg, replace(tolerance, delay=count)), LONGEST_MARGIN)


def exact(inputs: int) -> Tolerance:
    """The tolerance that holds the model alone."""
    return Tolerance(0.0, 1.0, 0.0, 0, np.zeros(inputs))


def margins(lqg: Lqg) -> Margins:
    none = exact(len(lqg.H))
    return Margins(_largest_gain(lqg, none), _largest_delay(lqg, none))


def require_stable(lqg: Lqg, tolerance: Tolerance) -> None:
    if stable_within(lqg, tolerance):
        return
    gentler = "or make the controller gentler, with a larger controller.U"
    if stable_within(lqg, replace(tolerance, gain=0.0)):
        late = f" and a delay of {tolerance.delay}" if tolerance.delay else ""
        problem = f"the loop is unstable with a gain error of {tolerance.gain:g}{late}"
        fix = f"the largest that would do is {_largest_gain(lqg, tolerance):g}"
        raise ScenarioError(f"{problem}; {fix}. Use that, {gentler}", "tolerance.gain")
    gain = min(tolerance.gain, _largest_gain(lqg, replace(tolerance, delay=0)))
    fix = f"the largest that would do is {_largest_delay(lqg, replace(tolerance, gain=gain))}"
    fix += f", with gain = {gain:g}" * (gain < tolerance.gain)
    problem = f"the loop is unstable with a delay of {tolerance.delay}"
    raise ScenarioError(f"{problem}; {fix}. Use that, {gentler}", "tolerance.delay")
