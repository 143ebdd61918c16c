"""`flash --target emulator` is judged as `run` is."""

from pathlib import Path

import pytest

from support import ROOT, invoke, invoke_json

BANK = (ROOT / "hil_configs/system_b_bank.hil.toml").read_text(encoding="utf-8")
SIMULATOR = """
import random

class Plant:
    def __init__(self, period, seed):
        self.x, self.random, self.k = 0.0, random.Random(seed), 0
    def read(self):
        return [self.x + self.random.gauss(0, 0.01)]
    def write(self, u):
        self.k += 1
        assert self.k < {lasts}
        self.x = 0.9 * self.x + 0.1 * (u[0] + 0.2) + self.random.gauss(0, 0.01)
"""
TRACKING = """
plant = { period = 0.05, A = 0.9, B = 0.1, C = 1, Q = 1e-4, R = 1e-4 }
controller = { Wy = 1, U = 0.1, integral = true }
tolerance = { load = 0.3 }
truth = { simulator = "rig.py" }
run = { steps = 600, moves = [{ at = 200, to = [1.5] }] }
[board]
sensors = [{ pin = 26, range = [-3, 3] }]
actuators = [{ pin = 16, range = [-5, 5] }]
safe = 0
enable_pin = 14
watchdog = "8 s"
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "failure"),
    [
        ("", "", None),
        ("cost = 10.0", "cost = 1e-6", "got none"),
        ("alarm_within = 200", "alarm_within = 1", "got it after"),
        ("[board]", "[truth]\nnoise = 30\n[board]", "expected no false alarm"),
        ('[attack]\nkind = "replay"\nstart = 500', "", "there is no attack"),
    ],
)
def test_the_verdict_and_the_exit_code_are_those_of_run(old, new, failure):
    Path("s.toml").write_text(BANK.replace(old, new), encoding="utf-8")
    code = int(failure is not None)
    flashed = invoke_json("flash", "s.toml", "--target", "emulator", code=code)
    assert flashed["passed"] == invoke_json("run", "s.toml", code=code)["passed"] == (not code)
    assert failure in flashed["rehearsal"]["failures"][0] if failure else not flashed["rehearsal"]["failures"]


def test_a_rehearsal_is_repeatable_and_warns_of_what_is_missing():
    first, second = (invoke("flash", "system_b_bank", "--target", "emulator") for _ in range(2))
    assert first.stdout == second.stdout
    assert first.stdout.startswith("PASS")
    assert ("no watchdog" in first.stderr, "no [tolerance]" in first.stderr) == (True, True)


def test_a_rehearsal_makes_the_moves_on_a_simulator():
    Path("s.toml").write_text(TRACKING)
    Path("rig.py").write_text(SIMULATOR.format(lasts=10**6))
    done = invoke_json("flash", "s.toml", "--target", "emulator")["rehearsal"]
    assert (done["setpoint"], done["alarm"], done["enable_pin"]) == (pytest.approx([1.5], abs=1e-4), [], 1)
    assert done["u"] == pytest.approx([1.3], abs=0.2)  # less the load, which only the simulator has
    Path("rig.py").write_text(SIMULATOR.format(lasts=300))
    said = invoke("flash", "s.toml", "--target", "emulator", code=2).stderr
    assert "AssertionError" in said
    assert "no watchdog" not in said


@pytest.mark.parametrize("name", ["system_a", "system_b", "system_b_bank"])
def test_a_rehearsal_alarms_when_run_does(name):
    step = invoke_json("flash", name, "--target", "emulator")["rehearsal"]["alarm_step"]
    assert step == pytest.approx(invoke_json("run", name)["first_alarm"], abs=2)
