"""The six tests. Each adds up, or compares with its threshold, one increment a sample:

    weight * (|ν|² - |r|²) + offset

where the residual r is linear in the loop's signals. For a CUSUM the weight is ½ and the increment is the
log-likelihood ratio of "r is standard normal" against "ν is standard normal".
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
    residual: Array  # the same, as a map of (z, ν)
    offset: float

    @property
    def weight(self) -> float:
        return 0.5 if self.cusum else 1.0

    @property
    def form(self) -> Array:
        """The increment, less its offset, is the quadratic form of (z, ν) with this matrix."""
        m, size = self.residual.shape
        nu = np.eye(size)[-m:]
        return self.weight * (nu.T @ nu - self.residual.T @ self.residual)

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
        T = whitener(lqg.Sigma + C @ loop.covariance("d") @ C.T)
        parts = {"gamma": T, "d": T @ C}
    elif name == "echo":
        parts = {"nu": np.eye(m), "mu": -np.eye(m)}
    else:
        parts = {"nu": np.eye(m) / np.sqrt(inflation) if name == "energy" else np.zeros((m, m))}
    residual = np.sum([matrix @ loop.signals[signal] for signal, matrix in parts.items()], axis=0)
    cusum = name not in ("chi2", "np")
    return Test(name, cusum, parts, residual, log_det(residual[:, -m:]) if cusum else 0.0)


def echo_drift(loop: Loop) -> float:
    """½ E|μ|²: the echo test's mean increment under any forgery that is independent of the watermark."""
    return float(np.trace(loop.covariance("mu"))) / 2


def drift(test: Test, loop: Loop, attacker: Forgery | None) -> float:
    """The mean increment under the expected attacker or, if none is given, under a replay."""
    if test.name == "echo":
        return echo_drift(loop)
    if attacker is not None:
        return test.mean(loop.attacked(attacker))
    # In a replay, ν is the recording's ν, plus this watermark's echo, less the recorded one's.
    nu, mu = loop.signals["nu"], loop.signals["mu"]
    mix = np.eye(len(loop.healthy)) + nu.T @ mu
    return test.mean(mix @ loop.healthy @ mix.T + nu.T @ loop.covariance("mu") @ nu)
