"""A replay of one sensor, while the others tell the truth.

The honest sensors still cancel their share of the echo, which counts against the echo test. So a sensor is
protected by that test only if it carries most of the echo.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from loopmark.common.linalg import Array, root, spread, stationary
from loopmark.theory.corners import Corner
from loopmark.theory.detectors import Test, echo_drift, with_margin
from loopmark.theory.loop import Loop

RIDGE = 1e-3  # keeps large coefficients that cancel out of the kernel
ENOUGH = 20.0  # evidence, as drift times samples
LOUDEST = 0.25  # a drift that needs no more
FAINT = 0.02
RUNAWAY = 1e12  # growth in variance past which rounding would leak into what the sensors see


def covariances_under_replay(loop: Loop, sensor: int, horizon: float) -> Iterator[tuple[int, Array]]:
    """Of (z, ν), 1, 2, 4... samples into the replay, up to about `horizon` or until the plant runs away."""
    plant = loop.lqg.steady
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
    corner = Corner(loop, np.ones(plant.B.shape[1]), 0)
    noises = corner.G * corner.scales(1, 1, 1)
    start = block_diag(*[stationary(corner.A, noises @ noises.T)] * 2)
    seen, direct = np.split(loop.from_reading @ np.vstack([z, reported]), [len(A)], axis=1)
    gathered, units = G @ G.T, np.where(np.diag(start) > 0, np.diag(start), np.inf)
    for power in range(int(np.log2(horizon)) + 1):
        state = A @ start @ A.T + gathered
        if power and (np.diag(state) / units).max() > RUNAWAY:
            return
        yield 1 << power, seen @ state @ seen.T + direct @ direct.T
        gathered, A = gathered + A @ gathered @ A.T, A @ A


def sensor_test(loop: Loop, sensor: int) -> Test:
    """The echo test of one sensor: its γ over its spread, against the echo that its own replay leaves.

    That echo is its share of μ if the sensors are independent, and otherwise the best guess from d. Where
    that is faint and the loop has one resting place, the guess also draws on x̄, and so on the other sensors.
    """
    lqg, signals, name = loop.lqg, loop.signals, f"echo_{sensor}"
    base, plain = (signals[key][[sensor]] / np.sqrt(lqg.Sigma[sensor, sensor]) for key in ("gamma", "echo"))
    history = list(covariances_under_replay(loop, sensor, 1e4))

    def guessed(rows: Array) -> tuple[Test, float, Array]:
        units = spread(rows @ loop.healthy @ rows.T)
        rows = rows[units > 0] / units[units > 0, None]
        own = rows @ loop.healthy @ rows.T + RIDGE * np.eye(len(rows))
        for elapsed, covariance in history:
            mu = np.linalg.solve(own, rows @ covariance @ base.T).T @ rows
            drift = float(np.sum(mu @ loop.healthy * mu)) / 2
            if elapsed * drift > ENOUGH:  # a plant that runs away would make the echo ever larger
                break
        mu = mu * np.sqrt(LOUDEST / max(drift, LOUDEST))
        return with_margin(name, base, mu, 0.0, sensor), min(drift, LOUDEST), covariance

    test, drift, covariance = guessed(signals["d"])
    if drift < min(FAINT, echo_drift(loop) / 10) and not (lqg.N.size or lqg.leak.any()):
        wider, more, _ = guessed(np.vstack([signals["x"], signals["d"]]))
        if more > 16 * drift:
            return replace(wider, cross_check=True)
    simple = with_margin(name, base, plain, 0.0, sensor)
    return simple if simple.mean(covariance) >= 0.8 * drift else test


def rough_delay(test: Test, covariance: Array, threshold: float) -> float:
    """Takes the increments as independent: Wald's formula for a CUSUM, and a scaled χ² for one sample."""
    rows = np.vstack([test.base, test.residual])
    half, signs = root(rows @ covariance @ rows.T), np.repeat([1, -1], [len(test.base), len(test.residual)])
    weights = test.weight * np.linalg.eigvalsh(half.T * signs @ half)
    mean, variance = float(weights.sum()) + test.offset, max(2 * float(weights @ weights), 1e-200)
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
