import json

import numpy as np
import pytest

import loopmark
from loopmark.scenario.loader import shipped
from support import built, designed


def test_a_diverging_plant_is_reported_with_no_nan():
    result = loopmark.run(built("system_a"), steps=20_000)
    assert result.passed
    assert result.steps == 20_000
    assert result.attack_start < result.first_alarm < result.diverged_at
    assert result.alarm_before_divergence
    assert np.isfinite(result.trace.y).all()
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_delay_counts_the_forged_samples_read():
    result = loopmark.run(designed("system_b_bank", attack={"kind": "bias", "size": 1000}))
    assert (result.first_alarm, result.delay) == (500, 1)
    assert "chi2" in result.caught_by


def test_the_seed_decides_the_trace():
    hashes = [loopmark.run(built("system_a"), seed=seed, steps=50).trace_sha256 for seed in (1, 1, 2)]
    assert hashes[0] == hashes[1] != hashes[2]


def test_the_watermark_has_its_covariance_and_no_memory():
    design = designed("system_b", watermark={"covariance": [[2, 1], [1, 3]]}, attack=None)
    trace, plant = loopmark.run(design, steps=20_000).trace, design.scenario.plant
    predicted, marks = np.zeros(4), []
    for y, u in zip(trace.reported, trace.u, strict=True):
        estimate = predicted + design.K @ (y - plant.C @ predicted)
        marks.append(u - design.L @ estimate)
        predicted = plant.A @ estimate + plant.B @ u
    marks = np.array(marks)
    assert np.cov(marks.T) == pytest.approx(design.watermark_covariance, abs=0.08)
    assert max(np.abs(marks[lag:].T @ marks[:-lag]).max() for lag in range(1, 20)) / len(marks) < 0.08


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"expect": {"alarm_within": 1}}, "expected an alarm within 1 sample, got it after"),
        ({"attack": {"kind": "zero"}, "watermark": {"cost": 1}}, "got none in 500 forged samples"),
        ({"detector": {"arl": 10}}, "expected no false alarm"),
        ({"expect": {"alarm": False, "alarm_within": None}}, "to go unnoticed"),
        ({"attack": None}, "there is no attack"),
        ({"truth": {"B": [[0, 0], [0, 0]]}, "expect": {"false_alarms": 1000}}, "with no attack"),
    ],
)
def test_unmet_expectations(changes, failure):
    result = loopmark.run(designed("system_a", **changes))
    assert not result.passed
    assert failure in result.failures[0]


def test_an_operating_point_shifts_the_trace_and_nothing_else():
    plain = loopmark.run(designed("system_a", board=None))
    shifted = loopmark.run(designed("system_a", board=None, plant={"y0": 1000, "u0": [5, -5]}))
    assert shifted.trace_sha256 == plain.trace_sha256
    assert shifted.trace.u - [5, -5] == pytest.approx(plain.trace.u)
    assert shifted.trace.reported - 1000 == pytest.approx(plain.trace.reported)


@pytest.mark.parametrize(("mode", "expected"), [("safe", lambda u: [1, -2]), ("hold", lambda u: u)])
def test_on_alarm(mode, expected):
    result = loopmark.run(designed("system_b_bank", detector={"on_alarm": mode}, board={"safe": [1, -2]}))
    assert (result.trace.u[result.first_alarm :] == expected(result.trace.u[result.first_alarm - 1])).all()


def test_only_the_chosen_sensors_are_forged():
    trace = loopmark.run("system_b_freeze").trace
    assert (trace.reported[500:, 0] == trace.y[499, 0]).all()
    assert (trace.reported[:, 1] == trace.y[:, 1]).all()


def test_a_quantised_sensor():
    assert not (loopmark.run("system_b_healthy", steps=100).trace.reported % 0.25).any()


def test_ones_own_plant_and_attacker():
    plant = built("system_b_bank").design.scenario.plant
    result = loopmark.run(
        built("system_b_bank"),
        plant=lambda x, u: 50 * np.tanh(plant.A @ x / 50) + plant.B @ u,
        attacker=lambda k, y: -y,
    )
    assert result.passed
    assert (result.trace.reported[500:] == -result.trace.y[500:]).all()


def test_realtime_counts_the_deadlines_of_an_impossible_period():
    design = designed("system_a", plant={"period": 1e-6}, expect={"deadline_misses": 0})
    result = loopmark.run(design, realtime=True, steps=20)
    assert result.deadline_misses == 20
    assert "deadline" in result.failures[0]
    assert list(result.latency_us.values()) == sorted(result.latency_us.values())


def test_the_shipped_scenarios_cover_every_attack_and_a_healthy_run():
    kinds = {getattr(loopmark.load(name).attack, "kind", None) for name in shipped()}
    assert kinds == {"ar", "replay", "virtual", "freeze", "zero", "bias", "ramp", "scale", None}
