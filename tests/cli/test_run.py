"""What `run` says."""

import json
from unittest.mock import Mock

import loopmark
from support import ROOT, built, invoke, invoke_json


def test_a_plant_lost_before_its_alarm_is_in_the_first_line_and_survives_fails_it(tmp_path):
    shown = invoke("run", "cart_pole", "--steps", 4300)
    assert shown.stdout.splitlines()[0] == (
        "PASS cart_pole on emulator: 4,300 steps, seed 1, "
        "but the plant was lost at step 3,116, 1,100 steps before the alarm"
    )
    text = (ROOT / "hil_configs/cart_pole.hil.toml").read_text(encoding="utf-8")
    (tmp_path / "strict.toml").write_text(text + "\n[expect]\nsurvives = true\n", encoding="utf-8")
    assert "survive" in invoke_json("run", tmp_path / "strict.toml", "--steps", 4300, code=1)["failures"][0]


def test_a_pass_shows_the_designs_warnings_on_standard_error():
    shown = invoke("run", "cart_pole", "--steps", 10, "--json")
    assert json.loads(shown.stdout)["passed"]
    assert "Warning: The expected delay" in shown.stderr


def test_a_run_that_ends_before_its_attack_says_so_first():
    assert "the attack never started" in invoke("run", "system_a", "--steps", 10).stdout.splitlines()[0]


def test_any_error_in_mid_run_keeps_the_trace(tmp_path, monkeypatch):
    error = loopmark.ScenarioError("the simulator raised")
    error.result = loopmark.run(built("system_a"), steps=7)
    monkeypatch.setattr(loopmark, "run", Mock(side_effect=error))
    assert "the simulator raised" in invoke("run", "system_a", "--out", tmp_path, code=2).stderr
    assert len(loopmark.Trace.load(tmp_path / "system_a.npz")) == 7
