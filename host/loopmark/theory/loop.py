"""The controller as one linear system, and its stationary statistics with and without an attack.

Its memory between steps is z = (x̄, d, s, y_last): the prediction, the watermark's echo, the state of the
watermark's source, and the last reading. With ν the whitened innovation and n the secret noise,

    z' = A z + from_nu ν + from_noise n
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from loopmark.common.linalg import Array, stationary
from loopmark.scenario.model import Forgery
from loopmark.theory.lqg import Lqg


@dataclass(frozen=True, eq=False)
class Watermark:
    """e = gain s, where s' = pole s + sqrt(1 - |pole|²) n has covariance I.

    A zero pole is white noise. If the pole is not real, s has two entries, read as one complex number.
    """

    gain: Array
    pole: complex = 0j

    @property
    def covariance(self) -> Array:
        return self.gain @ self.gain.T

    @property
    def rank(self) -> int:
        return int(self.gain.shape[1])

    @property
    def rotation(self) -> Array:
        if not self.pole.imag:
            return self.pole.real * np.eye(self.rank)
        return np.array([[self.pole.real, -self.pole.imag], [self.pole.imag, self.pole.real]])

    @property
    def drive(self) -> float:
        return float(np.sqrt(1 - abs(self.pole) ** 2))


class Loop:
    """Signals are linear maps of (z, ν): `signals[name] @ [z, ν]`."""

    def __init__(self, lqg: Lqg, watermark: Watermark) -> None:
        self.lqg = lqg
        self.watermark = watermark
        B, C, echo = lqg.plant.B, lqg.plant.C, lqg.echo
        n, _, m = lqg.plant.shape
        self.size = size = n + len(echo.F) + watermark.rank + m
        x, d, s, last, nu = np.split(np.eye(size + m), np.cumsum([n, len(echo.F), watermark.rank, m]))
        gamma = np.linalg.inv(lqg.whiten) @ nu
        y = C @ x + gamma
        estimate = x + lqg.K @ gamma
        e = watermark.gain @ watermark.rotation @ s  # the part of e that is known before n is drawn
        self.signals = {
            "x": x,
            "d": d,
            "s": s,
            "last": last,
            "nu": nu,
            "gamma": gamma,
            "y": y,
            "echo": -echo.C @ d,
            "mu": -lqg.whiten @ echo.C @ d,
            "u": lqg.L @ estimate + e,
        }
        self.from_reading = np.vstack([x, d, s, last, lqg.whiten @ (nu - C @ x)])  # (z, y) -> (z, ν)
        following = np.vstack(
            [lqg.closed @ estimate + B @ e, echo.F @ d + echo.B @ e, watermark.rotation @ s, y]
        )
        self.A, self.from_nu = following[:, :size], following[:, size:]
        self.u_from_noise = watermark.drive * watermark.gain
        self.from_input = x[:, :size].T @ B  # what an input that the plant also gets does to z
        self.from_watermark = self.from_input + d[:, :size].T @ echo.B
        self.from_noise = self.from_watermark @ self.u_from_noise + watermark.drive * s[:, :size].T

    @cached_property
    def memory_covariance(self) -> Array:
        A = self.A - np.pad(self.lqg.leak, (0, self.size - len(self.lqg.leak)))
        return stationary(A, self.from_nu @ self.from_nu.T + self.from_noise @ self.from_noise.T)

    @cached_property
    def healthy(self) -> Array:
        """The covariance of (z, ν) on a healthy loop."""
        return np.asarray(block_diag(self.memory_covariance, np.eye(len(self.lqg.Sigma))))

    def covariance(self, name: str) -> Array:
        """Of one signal on a healthy loop."""
        own = self.u_from_noise @ self.u_from_noise.T if name == "u" else 0
        return self.signals[name] @ self.healthy @ self.signals[name].T + own

    @cached_property
    def state_covariance(self) -> Array:
        """Of the true state on a healthy loop."""
        n = len(self.lqg.steady.A)
        return (self.covariance("x") + self.lqg.P)[:n, :n]

    def forged(self, forgery: Forgery) -> tuple[Array, Array]:
        """The loop cut off from the plant: the matrix and the noise covariance of the state (z, y)."""
        n, _, m = self.lqg.plant.shape
        memory = np.hstack([self.A, self.from_nu]) @ self.from_reading
        A = np.vstack([memory, np.hstack([np.zeros((m, self.size)), forgery.A])])
        A[:n, :n] = self.lqg.echo.on_states  # the same, unless F has been faded or cut down
        return A, block_diag(self.from_noise @ self.from_noise.T, forgery.Q)

    def attacked(self, forgery: Forgery) -> Array:
        """The covariance of (z, ν) long after the forgery has replaced every sensor."""
        return self.from_reading @ stationary(*self.forged(forgery)) @ self.from_reading.T
