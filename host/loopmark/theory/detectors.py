"""The tests. Each adds up, or compares with its threshold, one increment a sample:

    weight * (|base|² - |r|²) + offset

where the base and the residual r are linear in the loop's signals. On an exact model the base is ν, and a
CUSUM's increment is the log-likelihood ratio of "r is standard normal" against "ν is standard normal".
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from loopmark.common.linalg import Array, log_det, root, whitener
from loopmark.scenario.model import Forgery
from loopmark.theory.loop import Loop

INFLATION = 3.0  # the energy test looks for this multiple of Σ


@dataclass(frozen=True, eq=False)
class Test:
    __test__ = False  # not for pytest

    name: str
    cusum: bool
    parts: Mapping[str, Array]  # r = sum of parts[signal] @ signal
    base: Array  # as a map of (z, ν)
    residual: Array  # likewise
    weight: float
    offset: float
    noise: float = 1.0  # the multiple of Σ that it takes for healthy
    margin: float = 0.0  # δ, in an echo test's ν·μ - ½ (1 + δ) |μ|²
    sensor: int | None = None  # for the echo test of one sensor
    cross_check: bool = False  # such a test whose μ draws on the other sensors as well as the watermark
    on_hit: float = 0.0  # the most that it rises for a reading beyond the gate

    @property
    def form(self) -> Array:
        """The increment, less its offset, is the quadratic form of (z, ν) with this matrix."""
        return self.weight * (self.base.T @ self.base - self.residual.T @ self.residual)

    @property
    def is_echo(self) -> bool:
        return self.name.startswith("echo")

    @property
    def challenges(self) -> bool:
        """Whether its doubt sets off a challenge, which then speeds it."""
        return self.is_echo and self.name != "echo_quiet" and not self.cross_check

    @property
    def mu(self) -> Array:
        """An echo test's μ."""
        return (self.base - self.residual) / (1 + self.margin)

    def mean(self, covariance: Array) -> float:
        """The mean increment, when (z, ν) has this covariance."""
        return float(np.sum(self.form * covariance)) + self.offset

    def spectrum(self, covariance: Array) -> Array:
        """The increment, less its offset, is then a sum of χ²₁ variables with these weights."""
        half = root(covariance)
        return np.linalg.eigvalsh(half.T @ self.form @ half)


def make_test(name: str, loop: Loop, attacker: Forgery | None = None, inflation: float = INFLATION) -> Test:
    lqg = loop.lqg
    B, C = lqg.plant.B, lqg.plant.C
    m = len(C)
    parts: dict[str, Array]
    if name == "optimal":
        assert attacker is not None
        T = whitener(attacker.Q)
        parts = {"y": T, "last": -T @ attacker.A}
    elif name == "suboptimal":
        assert attacker is not None
        gamma, heard = loop.signals["gamma"], C @ B @ loop.watermark.gain
        T = whitener(gamma @ loop.attacked(attacker) @ gamma.T - heard @ heard.T)
        parts = {"gamma": T, "s": T @ heard}
    elif name == "np":
        T = whitener(lqg.Sigma + loop.covariance("echo"))
        parts = {"gamma": T, "d": T @ lqg.echo.C}
    elif name == "echo":
        return echo_test(loop)
    else:
        parts = {"nu": np.eye(m) / np.sqrt(inflation) if name == "energy" else np.zeros((m, m))}
    residual = np.sum([matrix @ loop.signals[signal] for signal, matrix in parts.items()], axis=0)
    cusum = name not in ("chi2", "np")
    weight, offset = (0.5, log_det(residual[:, -m:])) if cusum else (1.0, 0.0)
    return Test(name, cusum, parts, loop.signals["nu"], residual, weight, offset)


def echo_test(loop: Loop) -> Test:
    return with_margin("echo", loop.signals["nu"], loop.signals["mu"], 0.0)


def with_margin(name: str, base: Array, mu: Array, margin: float, sensor: int | None = None) -> Test:
    """The echo test base·μ - ½ (1 + margin) |μ|²."""
    return Test(name, True, {}, base, base - (1 + margin) * mu, 0.5 / (1 + margin), 0.0, 1.0, margin, sensor)


def echo_drift(loop: Loop) -> float:
    """½ E|μ|²: the echo test's mean increment under any forgery that is independent of the watermark."""
    return float(np.trace(loop.covariance("mu"))) / 2


def drift(test: Test, loop: Loop, attacker: Forgery | None) -> float:
    """The mean increment under the expected attacker or, if none is given, under a replay.

    For a sensor's own test, it is a replay of that sensor.
    """
    if test.is_echo:
        return (1 - test.margin) * float(np.trace(test.mu @ loop.healthy @ test.mu.T)) / 2
    if attacker is not None:
        return test.mean(loop.attacked(attacker))
    # In a replay, ν is the recording's ν, plus this watermark's echo, less the recorded one's.
    nu, mu = loop.signals["nu"], loop.signals["mu"]
    mix = np.eye(len(loop.healthy)) + nu.T @ mu
    return test.mean(mix @ loop.healthy @ mix.T + nu.T @ loop.covariance("mu") @ nu)
