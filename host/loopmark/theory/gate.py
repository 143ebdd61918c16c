"""The gate, which keeps wild readings from the filter and the tests, and counts them.

A reading whose |ν|² passes the first level is a hit. The filter coasts, and the tests skip it, but for the
echo test, which may rise by a bounded step. A hit may be the truth, though, and a filter that coasts drifts
further off. So for a few samples after a hit the filter takes any reading up to the second level, and just
after it has taken a hit, which may have misled it, up to the third. Meanwhile ν rings, so the sensors' own
tests stand still. The count of hits then stops leaking, so that a forger cannot keep it so.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from loopmark.common.linalg import Array, lifetime, stationary
from loopmark.theory.lqg import Lqg

WAKE = 0.4  # what the `glitches` test counts for all the hits that follow from one, which counts 1
TOO_MANY = 8  # times the tolerated rate: above that the count climbs
NEVER = 1e-7  # the most often that a healthy loop may pass the second level


@dataclass(frozen=True)
class Gate:
    levels: tuple[float, float, float]  # of |ν|²
    wide_for: int  # samples after a hit
    taken: float  # what it counts for a hit that the filter takes
    leak: float  # what the count loses at each sample
    recovery: int  # after an alarm for glitches the gate opens for this many samples, to find the plant again
    rate: float  # of hits on a healthy loop, at worst
    burst: float  # the most that one hit and its wake add to the count
    wake: float  # the most that a glitch under the first level adds to the sum of |ν|²

    def threshold(self, arl: float) -> float:
        """Lundberg's bound, for the count's climb from a first hit."""
        tilt = brentq(lambda t: np.log1p(self.rate * np.expm1(t * self.burst)) - t * self.leak, 1e-6, 50)
        return self.burst + max(float(np.log(self.rate * arl)), 0.0) / tilt + 0.05


def quantile(weights: Array, chance: float) -> float:
    """The level that a sum of χ²₁ variables with these weights passes with this chance (Lugannani-Rice)."""
    top = float(weights.max())
    weights = weights / top

    def at(tilt: float) -> tuple[float, float]:
        tilted = weights / (1 - 2 * tilt * weights)
        level = float(tilted.sum())
        w = np.sqrt(2 * tilt * level + np.log1p(-2 * tilt * weights).sum())
        u = tilt * np.sqrt(2 * tilted @ tilted)
        return level, float(ndtr(-w) + np.exp(-w * w / 2) / np.sqrt(2 * np.pi) * (1 / u - 1 / w))

    chance = min(chance, 0.99 * at(0.01)[1])
    return top * at(brentq(lambda tilt: at(tilt)[1] - chance, 0.01, 0.499))[0]


def make_gate(lqg: Lqg, covariances: list[Array], glitches: float, arl: float) -> Gate:
    """`covariances` are those of ν at the corners, and `arl` is the gate's share of the false alarms."""
    spectra = [np.linalg.eigvalsh(covariance) for covariance in covariances]
    rare, rate = min(NEVER, 0.3 / arl), 1.25 * glitches
    first = max(quantile(weights, glitches / 4) for weights in spectra)
    plain = max(quantile(weights, rare) for weights in spectra)
    loudest = max(float(weights[-1]) for weights in spectra)

    # A reading that is skipped, or wrongly taken, leaves A K γ in the prediction.
    A, seen, decay = lqg.plant.A, lqg.whiten @ lqg.plant.C, lqg.decay
    kick = A @ lqg.K @ np.linalg.inv(lqg.whiten)
    second, error, coasted, chance = max(plain, first), kick, np.eye(len(seen)), rare
    while chance < 0.1:  # each further coast takes another glitch
        coasted = coasted + seen @ error @ (seen @ error).T
        second = max(second, quantile(loudest * np.linalg.eigvalsh(coasted), chance))
        error, chance = A @ error, chance / rate
    wakes, error = [], kick
    for _ in range(50):
        wakes.append(float(np.linalg.norm(seen @ error, 2)))
        error = decay @ error
    third = max(second, (max(wakes) * second**0.5 + plain**0.5) ** 2)
    after = 1 + sum(wake * second**0.5 > 0.7 * first**0.5 for wake in wakes)
    ringing = max((lag + 1 for lag, wake in enumerate(wakes) if wake > 0.3), default=0)
    wide_for = 1 + min(ringing, int(0.1 / rate))
    energy = np.linalg.eigvalsh(kick.T @ stationary(decay.T, seen.T @ seen) @ kick)[-1]
    leak = min(TOO_MANY * rate, 0.5)
    taken = float(f"{np.clip(3 * leak, min(WAKE / after, WAKE / 2), 1):.2g}")
    leak = max(leak, 2.5 * rate * (1 + taken * after))
    burst = 1 + taken * after + leak * wide_for
    recovery = int(min(5 * lifetime(decay), 1000))
    return Gate(
        (first, second, third), wide_for, taken, leak, recovery, rate, burst, first * (1 + float(energy))
    )
