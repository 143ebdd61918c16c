"""Each formula against a simulation written here, from the plant's equations alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import loopmark
from support import designed, random_plant


def simulate(design, attacked, steps=240, runs=1500, burn=80):
    """Arrays of shape (step, run, size), once the loop has settled."""
    plant, forgery, random = (
        design.scenario.plant,
        design.scenario.detector.attacker,
        np.random.default_rng(1),
    )

    def noise(covariance):
        return random.multivariate_normal(np.zeros(len(covariance)), covariance, runs, check_valid="ignore")

    x, predicted, z = np.zeros((runs, len(plant.A))), np.zeros((runs, len(plant.A))), noise(forgery.Q)
    rows = []
    for _ in range(steps):
        z = z @ forgery.A.T + noise(forgery.Q)
        y = z if attacked else x @ plant.C.T + noise(plant.R)
        gamma, e = y - predicted @ plant.C.T, noise(design.watermark_covariance)
        estimate = predicted + gamma @ design.K.T
        u = estimate @ design.L.T + e
        rows.append((x, u, y, gamma, e))
        predicted = estimate @ plant.A.T + u @ plant.B.T
        x = x @ plant.A.T + u @ plant.B.T + noise(plant.Q)
    return [np.array(signal[burn:]) for signal in zip(*rows, strict=True)]


def moment(signal):
    flat = signal.reshape(-1, signal.shape[-1])
    return flat.T @ flat / len(flat)


def divergence(design, gamma, residual):
    """The mean log-likelihood ratio, when the residual is what the attacked loop leaves unexplained."""
    Sigma = design.innovation_covariance
    healthy = np.trace(np.linalg.solve(Sigma, moment(gamma))) + np.linalg.slogdet(Sigma)[1]
    return (healthy - len(Sigma) - np.linalg.slogdet(moment(residual))[1]) / 2


@pytest.mark.parametrize("seed", range(6))
def test_closed_forms_agree_with_the_loop(seed):
    design = loopmark.design(random_plant(seed))
    found, scenario = loopmark.analyse(design), design.scenario

    x, u, _, gamma, _ = simulate(design, attacked=False)
    cost = np.sum(moment(x) * scenario.W) + np.sum(moment(u) * scenario.U)
    assert cost == pytest.approx(design.lqg_cost + found.added_cost, rel=0.015)
    assert_allclose(
        moment(gamma), design.innovation_covariance, atol=0.015 * design.innovation_covariance.max()
    )

    _, _, y, gamma, e = simulate(design, attacked=True)
    assert_allclose(moment(gamma), found.attacked_covariance, atol=0.015 * found.attacked_covariance.max())
    past = np.concatenate([gamma[lag : lag - 20] for lag in range(20)], axis=2).reshape(-1, 20 * y.shape[2])
    now = gamma[20:].reshape(len(past), -1)
    residuals = {
        "optimal": y[1:] - y[:-1] @ scenario.detector.attacker.A.T,
        "suboptimal": gamma[1:] + e[:-1] @ (scenario.plant.C @ scenario.plant.B).T,
        "innovation_only": now - past @ np.linalg.solve(past.T @ past, past.T @ now),
    }
    simulated = {name: divergence(design, gamma, residual) for name, residual in residuals.items()}
    assert found.divergence == pytest.approx(simulated, rel=0.025, abs=0.004)
    assert found.optimality_gap == pytest.approx(simulated["optimal"] - simulated["suboptimal"], abs=0.01)


def test_the_covariance_under_a_non_symmetric_attacker():
    attacker = {"A": [[0.4, 0.5], [-0.2, 0.7]]}
    found = loopmark.analyse(
        designed("system_b", watermark={"shape": "equal"}, detector={"attacker": attacker})
    )
    assert_allclose(found.attacked_covariance, [[8.977668, 0.081050], [0.081050, 6.446462]], atol=1e-6)


@pytest.mark.parametrize("test", ["optimal", "suboptimal"])
def test_the_stealthiest_variance_is_a_minimum(test):
    tables = random_plant(2)
    attacker = tables["detector"]["attacker"]
    variance = solve_discrete_lyapunov(attacker["A"], attacker["Q"])
    factor = loopmark.analyse(tables).stealthiest_variance[test][0, 0] / variance[0, 0]
    low, least, high = (
        loopmark.analyse(
            designed(tables, detector={"attacker": {"Q": attacker["Q"] * factor * k}})
        ).divergence[test]
        for k in (0.98, 1, 1.02)
    )
    assert low > least < high


def test_the_suboptimal_test_has_its_own_best_watermark():
    tables = random_plant(0)
    best = loopmark.analyse(tables).best_watermark
    found = {
        name: loopmark.analyse(designed(tables, watermark={"covariance": covariance})).divergence
        for name, covariance in best.items()
    }
    assert found["suboptimal"]["suboptimal"] > found["optimal"]["suboptimal"]
    assert found["optimal"]["optimal"] > found["suboptimal"]["optimal"]


@pytest.mark.parametrize(("name", "delay"), [("system_a", 10), ("dc_motor_speed", 300)])
def test_the_cheapest_watermark_just_meets_the_delay(name, delay):
    design = loopmark.cheapest_watermark(name, delay)
    assert (
        design.expected_delay
        <= delay
        < designed(name, watermark={"cost": 0.95 * design.watermark_cost}).expected_delay
    )


def test_analysis_needs_an_attacker():
    with pytest.raises(loopmark.ScenarioError, match=r"detector\.attacker"):
        loopmark.analyse("dc_motor_speed")
