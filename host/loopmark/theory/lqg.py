"""The steady-state Kalman filter and the linear-quadratic regulator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from loopmark.common.linalg import Array, lifetime, radius, symmetric, whitener
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Plant
from loopmark.theory.modes import stuck_last, without_stuck
from loopmark.theory.regulator import Regulator
from loopmark.theory.riccati import STABLE, balance, riccati


@dataclass(frozen=True, eq=False)
class Echo:
    """d' = F d + B e and γ = -C d: what the watermark e adds to γ once the sensors ignore the plant."""

    F: Array  # (A + B L)(I - K C) times `fade`, less any lasting modes that play no part
    B: Array
    C: Array
    on_states: Array  # F again, acting on the filter's states
    radius: float  # before fading
    fade: float  # 1, or the factor that makes an unstable F stable


@dataclass(frozen=True, eq=False)
class Lqg:
    """x̂ = x̄ + K γ with γ = y - C x̄, then u = L x̂ + N r + e and x̄' = A x̂ + B u, for the set point r."""

    plant: Plant  # what the filter believes: the scenario's plant, and after its states any load states
    steady: Plant  # the scenario's plant, with `leak`
    leak: Array  # taken from A, this makes a bias or a load fade, so that it has a spread
    P: Array
    S: Array
    K: Array
    L: Array
    N: Array
    at_rest: Array  # the steady state, for each set point
    Sigma: Array  # the covariance of γ
    whiten: Array  # ν = whiten γ has covariance I
    H: Array  # a watermark of covariance E adds tr(H E) to the cost
    cost: float
    control_time: float  # samples in which the regulator's slowest mode falls by 1/e
    echo: Echo

    @property
    def closed(self) -> Array:
        return self.plant.A + self.plant.B @ self.L

    @property
    def holding(self) -> Array:
        """The steady input, for each set point."""
        return self.L @ self.at_rest + self.N

    @property
    def decay(self) -> Array:
        """A (I - K C): how the filter's error moves, whatever the inputs do."""
        return self.plant.A @ (np.eye(len(self.K)) - self.K @ self.plant.C)


def solve_lqg(
    plant: Plant, W: Array, U: Array, tracked: Sequence[int] = (), model: Plant | None = None
) -> Lqg:
    """`tracked` lists the outputs that have a set point, and `model` is the plant with its load states."""
    model, n = model or plant, len(plant.A)
    A, B, C, Q, R = model.A, model.B, model.C, model.Q, model.R
    loads = len(A) - n
    W = np.pad(W, (0, loads))
    reach, sight = B @ whitener(U).T, whitener(R) @ C
    scale = balance(A, reach @ reach.T + Q, sight.T @ sight + W)
    both = np.outer(scale, scale)
    try:
        regulator = Regulator(model, W, U, scale, np.eye(len(A)), loads, patient=False)
    except ScenarioError:
        T, stuck = stuck_last(plant.A, plant.B, scale[:n])
        regulator = Regulator(model, W, U, scale, block_diag(T, np.eye(loads)), stuck + loads, patient=True)
    N, at_rest = regulator.track(tracked, loads)
    S, H, L = regulator.S, regulator.H, regulator.L
    P = riccati((A * scale / scale[:, None]).T, (sight * scale).T, Q / both, "filter", patient=True) * both

    Sigma = symmetric(C @ P @ C.T + R)
    whiten = whitener(Sigma)
    K = P @ C.T @ whiten.T @ whiten
    cost = float(np.trace(S @ Q) + np.trace(L.T @ H @ L @ (P - K @ C @ P)))
    correct = np.eye(len(A)) - K @ C
    leak = regulator.stuck_motion / np.clip(10 * max(regulator.time, lifetime(A @ correct)), 100, 1e6)
    steady = replace(plant, A=plant.A - leak[:n, :n])
    echo = _echo((A + B @ L) @ correct, B, C, scale)
    return Lqg(model, steady, leak, P, S, K, L, N, at_rest, Sigma, whiten, H, cost, regulator.time, echo)


def _echo(F: Array, B: Array, C: Array, scale: Array) -> Echo:
    onto: Array = np.eye(len(F))
    back = onto
    if radius(F) >= STABLE:  # integral action puts modes at 1, which γ does not show
        back, onto = (part.T for part in without_stuck(F.T, C.T, 1 / scale))
        inner = without_stuck(onto @ F @ back, onto @ B, scale @ (back != 0))
        onto, back = inner[0] @ onto, back @ inner[1]
    F = onto @ F @ back
    size = radius(F)
    # An unstable F has no stationary response to the watermark. Weighting lag k by fade**k keeps a
    # finite horizon of it, which understates every drift.
    fade = 1.0 if size < STABLE else min(1 / size, 0.98) / size
    return Echo(fade * F, onto @ B, C @ back, back @ (fade * F) @ onto, size, fade)
