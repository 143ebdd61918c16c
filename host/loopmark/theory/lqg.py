"""The steady-state Kalman filter and the linear-quadratic regulator."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from loopmark.common.linalg import Array, radius, root, spread, stationary, symmetric, whitener
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Plant

STABLE = 1 - 1e-7  # a mode slower than this takes longer to settle than any run lasts


@dataclass(frozen=True, eq=False)
class Lqg:
    """x̂ = x̄ + K γ with γ = y - C x̄, then u = L x̂ + e and x̄' = A x̂ + B u."""

    plant: Plant
    P: Array
    S: Array
    K: Array
    L: Array
    Sigma: Array  # the covariance of γ
    whiten: Array  # ν = whiten γ has covariance I
    H: Array  # a watermark of covariance E adds tr(H E) to the cost
    cost: float
    F_radius: float
    fade: float  # 1, or the factor that makes an unstable F stable
    F: Array  # (A + B L)(I - K C) times `fade`

    @property
    def closed(self) -> Array:
        return self.plant.A + self.plant.B @ self.L

    @property
    def decay(self) -> Array:
        """A (I - K C): how the filter's error moves, whatever the inputs do."""
        return self.plant.A @ (np.eye(len(self.K)) - self.K @ self.plant.C)


def solve_lqg(plant: Plant, W: Array, U: Array) -> Lqg:
    A, B, C, Q, R = plant.A, plant.B, plant.C, plant.Q, plant.R
    reach, sight = B @ whitener(U).T, whitener(R) @ C
    scale = _balance(A, reach @ reach.T + Q, sight.T @ sight + W)
    both = np.outer(scale, scale)
    balanced = A * scale / scale[:, None]
    S = _riccati(balanced, reach / scale[:, None], W * both, "control") / both
    P = _riccati(balanced.T, (sight * scale).T, Q / both, "filter") * both

    Sigma = symmetric(C @ P @ C.T + R)
    whiten = whitener(Sigma)
    K = P @ C.T @ whiten.T @ whiten
    H = symmetric(B.T @ S @ B + U)
    L = -whitener(H).T @ whitener(H) @ B.T @ S @ A
    cost = float(np.trace(S @ Q) + np.trace(L.T @ H @ L @ (P - K @ C @ P)))
    F = (A + B @ L) @ (np.eye(len(A)) - K @ C)
    F_radius = radius(F)
    # An unstable F has no stationary response to the watermark. Weighting lag k by fade**k keeps a
    # finite horizon of it, which understates every drift.
    fade = 1.0 if F_radius < STABLE else min(1 / F_radius, 0.98) / F_radius
    return Lqg(plant, P, S, K, L, Sigma, whiten, H, cost, F_radius, fade, fade * F)


def _balance(A: Array, driven: Array, seen: Array) -> Array:
    """Units for the states in which each is as easily driven as seen."""
    step = A / max(1.0, radius(A))
    for _ in range(5):
        driven = driven + step @ driven @ step.T
        seen = seen + step.T @ seen @ step
        step = step @ step
    d, s = spread(driven), spread(seen)
    d, s = np.where(d > 0, d, 1 / np.where(s > 0, s, 1)), np.where(s > 0, s, 1 / np.where(d > 0, d, 1))
    return np.exp2(np.round(np.log2(d / s) / 2))


def _riccati(A: Array, B: Array, Q: Array, problem: str) -> Array:
    """The stabilising X = AᵀXA + Q - AᵀXB (BᵀXB + I)⁻¹ BᵀXA."""
    identity = np.eye(B.shape[1])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            X: Array = solve_discrete_are(A, B, Q, identity)
        for _ in range(2):  # Newton steps: they polish small entries and restore exact zeros
            gain = np.linalg.solve(B.T @ X @ B + identity, B.T @ X @ A)
            if not radius(A - B @ gain) < STABLE:
                raise ValueError
            X = stationary((A - B @ gain).T, Q + gain.T @ gain)
    except ValueError:  # LinAlgError is one
        raise _diagnose(A, B, Q, problem) from None
    return X


def _diagnose(A: Array, B: Array, Q: Array, problem: str) -> ScenarioError:
    """Find the mode at fault by the Popov-Belevitch-Hautus test."""

    def weakest(A: Array, B: Array, modes: list[complex]) -> tuple[float, str]:
        B = B / (np.linalg.norm(B) or 1.0)
        gaps = [np.linalg.svd(np.hstack([A - z * np.eye(len(A)), B]), compute_uv=False)[-1] for z in modes]
        z = modes[int(np.argmin(gaps))]
        return min(gaps), f"the mode at z = {z if abs(z.imag) > 1e-6 else z.real:.4g}"

    modes = sorted(map(complex, np.linalg.eigvals(A)), key=abs)
    modes = [z for z in modes if abs(z) > 1 - 1e-5] or modes[-1:]
    unreached, mode = weakest(A, B, modes)
    marginal = [z for z in modes if abs(z) < 1 + 1e-5]
    if marginal and unreached > 1e-9:
        ignored, idle = weakest(A.T, root(Q), marginal)
        if ignored < unreached and problem == "control":
            return ScenarioError(f"puts no weight on {idle}, so nothing holds it; weight it", "controller.W")
        if ignored < unreached:
            return ScenarioError(
                f"puts no noise on {idle}, so the filter ignores it; add a little", "plant.Q"
            )
    if problem == "control":
        cause = f"the plant is not stabilisable: no input reaches {mode}; check A and B, or add an actuator"
        return ScenarioError(cause, "plant.B")
    cause = f"the plant is not detectable: no sensor sees {mode}; check A and C, or add a sensor"
    return ScenarioError(cause, "plant.C")
