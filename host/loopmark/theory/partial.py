"""A replay of one sensor, while the others tell the truth.

The honest sensors still cancel their share of the echo, which counts against the echo test. So a sensor is
protected only if it carries most of the echo, or if the others contradict it.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from loopmark.common.linalg import Array, root
from loopmark.theory.detectors import Test
from loopmark.theory.loop import Loop

RUNAWAY = 1e12  # growth in variance past which rounding would leak into what the sensors see


def covariance_under_replay(loop: Loop, sensor: int, horizon: float) -> Array:
    """Of (z, ν), about `horizon` samples into the replay, or sooner if the plant runs away."""
    plant = loop.lqg.plant
    n, _, m = plant.shape
    # The real loop and the recorded one each have a state (x, z) and noises (w, v, watermark).
    sizes = [n, loop.size] * 2 + [n, m, loop.watermark.rank] * 2
    x, z, x_old, z_old, w, v, e, w_old, v_old, e_old = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    recorded = plant.C @ x_old + root(plant.R) @ v_old
    reported = plant.C @ x + root(plant.R) @ v
    reported[sensor] = recorded[sensor]

    def advance(x: Array, z: Array, y: Array, w: Array, e: Array) -> list[Array]:
        both = loop.from_reading @ np.vstack([z, y])
        u = loop.signals["u"] @ both + loop.u_from_noise @ e
        memory = np.hstack([loop.A, loop.from_nu]) @ both + loop.from_noise @ e
        return [plant.A @ x + plant.B @ u + root(plant.Q) @ w, memory]

    following = np.vstack(advance(x, z, reported, w, e) + advance(x_old, z_old, recorded, w_old, e_old))
    A, G = np.split(following, [len(following)], axis=1)
    lift = np.vstack([np.eye(n, loop.size), np.eye(loop.size)])
    healthy = lift @ loop.memory_covariance @ lift.T + block_diag(loop.lqg.P, 0 * loop.A)
    state = start = block_diag(healthy, healthy)
    gathered = G @ G.T
    for _ in range(int(np.log2(horizon)) + 1):
        later = A @ start @ A.T + gathered
        if np.trace(later) > RUNAWAY * np.trace(start):
            break
        state, gathered, A = later, gathered + A @ gathered @ A.T, A @ A
    seen = loop.from_reading @ np.vstack([z, reported])
    return seen @ block_diag(state, np.eye(G.shape[1])) @ seen.T


def rough_delay(test: Test, covariance: Array, threshold: float) -> float:
    """Takes the increments as independent: Wald's formula for a CUSUM, and a scaled χ² for one sample."""
    weights = test.spectrum(covariance)
    mean, variance = test.mean(covariance), max(2 * float(weights @ weights), 1e-200)
    if not test.cusum:
        tail = chdtrc(2 * mean**2 / variance, 2 * mean * threshold / variance) if mean > 0 else 0
        return 1 / max(float(tail), 1e-100)
    if mean * threshold > -1e-3 * variance:
        return threshold**2 / (variance + max(mean, 0) * threshold)
    # The largest tilt at which E exp(tilt * increment) is still below 1.
    tilts = np.geomspace(1e-6, 100 / threshold, 400)
    tilts = tilts[2 * tilts * weights.max() < 1]
    below = tilts * test.offset < np.log1p(-2 * np.outer(tilts, weights)).sum(axis=1) / 2
    z = threshold * float(tilts[below].max(initial=1e-6))
    return float(np.expm1(z) - z) * threshold / (z * min(-mean, 1))
