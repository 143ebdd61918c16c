"""The examples, on simulators that know nothing of loopmark's idea of a plant."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import loopmark
from support import ROOT, invoke, invoke_json

EXAMPLES = ROOT / "examples"
STEPS = {"heater": 0.3223, "pendulum": 2 * np.pi / 4096}  # of each one's sensors
ATTACKS = {  # on the pendulum
    "ar": {"rho": 0.5, "variance": 1e-6},
    "virtual": {},
    "freeze": {},
    "zero": {},
    "bias": {"size": 0.03},
    "ramp": {"size": 0.01},
    "scale": {"size": 0.5},
}


@pytest.fixture(params=STEPS)
def name(request):
    if request.param == "heater":
        pytest.importorskip("tclab")
    return request.param


def path(name):
    return EXAMPLES / name / f"{name}.hil.toml"


def test_it_reaches_holds_and_moves_in_silence_and_then_catches_a_replay(name):
    scenario = loopmark.load(path(name), run={"steps": 10_700}, attack={"start": 10_000})
    result, tracking = loopmark.run(scenario), scenario.tracking
    y, move = result.trace.y, tracking.moves[0]
    assert result.passed and result.false_alarms == 0 and result.twin_mismatches == 0
    assert np.abs(y[0] - tracking.setpoint).min() > 20 * STEPS[name]
    assert np.abs(y[move.at - 300 : move.at].mean(axis=0) - tracking.setpoint).max() < STEPS[name]
    assert np.abs(y[9000:10_000].mean(axis=0) - move.to).max() < STEPS[name]


def test_a_replay_that_starts_during_a_move_is_caught(name):
    start = loopmark.load(path(name)).tracking.moves[0].at + 20
    result = loopmark.run(loopmark.load(path(name), run={"steps": start + 700}, attack={"start": start}))
    setpoint = result.trace.setpoints[0]
    assert setpoint[start] != setpoint[start + 1] and result.passed


@pytest.mark.parametrize("kind", ATTACKS)
def test_every_other_attack_is_caught(kind):
    attack = {"kind": kind, "start": 600} | ATTACKS[kind]
    run = {"steps": 900, "moves": {"at": 200, "to": 0.2}}
    result = loopmark.run(loopmark.load(path("pendulum"), attack=attack, run=run, expect={"survives": None}))
    assert result.passed and result.delay < 300


def test_evaluate_plays_the_simulator():
    run = {"steps": 700, "moves": None}
    scenario = loopmark.load(path("pendulum"), attack={"start": 300}, run=run, detector={"arl": 1e4})
    delay = loopmark.evaluate(scenario, runs=8).to_dict()["delay"]
    assert delay["missed"] == 0 and 0.3 < delay["mean"] / loopmark.design(scenario).replay_delay < 3


def test_a_flashed_board_passes_its_rehearsal(name):
    assert invoke_json("flash", path(name), "--target", "emulator")["passed"]


def test_the_fmu_is_built_and_then_run_by_pytest(pytester):
    pytest.importorskip("fmpy")
    pytest.importorskip("pythonfmu")
    shutil.copytree(EXAMPLES / "fmu", pytester.path, dirs_exist_ok=True)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "tank.py"], check=True)
    pytester.runpytest_subprocess("tank.hil.toml").assert_outcomes(passed=1)


def test_the_heater_goes_from_no_model_to_a_passing_run(tmp_path):
    pytest.importorskip("tclab")
    rig, log, scenario = EXAMPLES / "heater" / "rig.toml", tmp_path / "log.csv", tmp_path / "rig.hil.toml"
    assert invoke_json("record", rig, "--steps", 3000, "--out", log)["samples"] == 3000
    invoke("identify", log, "--base", rig, "--out", scenario)
    result = invoke_json("run", scenario)
    assert result["passed"] and result["delay"]


def test_a_simulator_that_fails_keeps_the_trace_so_far(tmp_path):
    shutil.copytree(EXAMPLES / "pendulum", tmp_path, dirs_exist_ok=True)
    with (tmp_path / "pendulum.py").open("a") as file:
        file.write("        assert self.angle < 0.15, 'it hit the frame'\n")
    said = invoke("run", tmp_path / "pendulum.hil.toml", "--out", tmp_path / "out", code=2).stderr
    steps = len(loopmark.Trace.load(tmp_path / "out" / "pendulum.npz"))
    assert 1000 < steps < 1200 and f"at step {steps - 1}: write(u) raised AssertionError: it hit" in said
