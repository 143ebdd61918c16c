"""`set`, and what `monitor` shows of a design with every feature on."""

from contextlib import nullcontext
from functools import cache

import pytest

import loopmark
from loopmark.deploy.rehearsal import Harness
from loopmark.deploy.watch import Watcher
from loopmark.targets.link import Link
from loopmark_model import frames
from loopmark_model.layout import WORD_MASK
from support import built, designed, flashed, invoke, invoke_json


@cache
def tracking():
    controller = {"integral": True, "setpoint": [2, 0], "setpoint_min": -10, "setpoint_max": [10, 5]}
    changes = {"plant": {"outputs": ["left", "right"]}, "attack": {"start": 4000, "sensors": [1]}}
    changes["run"] = {"steps": 7000}
    return loopmark.build(designed("system_b_bank", controller=controller, tolerance={}, **changes))


@pytest.fixture
def plug_in(monkeypatch):
    def plug(board):
        monkeypatch.setattr("loopmark.targets.opening.opened", lambda target: nullcontext(board))
        return board

    return plug


@pytest.fixture
def board(plug_in):
    board = plug_in(flashed(tracking()))
    Harness(board, tracking().design)
    board.run(3)
    return board


def test_a_set_point_ramps_to_where_it_is_sent_until_a_reset(board):
    assert invoke_json("monitor", "--count", 1)["setpoint"] == [2, 0]
    assert invoke_json("set", -7.5, "-1e0")["setpoint"] == [-7.5, -1]
    board.run(0.03)
    assert -7.5 < Watcher(board).status().setpoint[0] < 2
    board.run(20)
    status = Watcher(board).status()
    assert (status.setpoint, status.alarm) == (pytest.approx([-7.5, -1], abs=1e-4), [])
    assert "left from -7.5 to 3" in invoke("set", "--target", "x", 3, -2).stdout
    board.reset()
    board.run(4)
    assert Watcher(board).status().setpoint == [2, 0]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([0, 5.1], "5.1 is outside the range of right, which is -10 to 5"),
        (["nan", 0], "nan is outside"),
        ([1], "give 2 values (for left, right), not 1"),
        (["--tagret", "x"], "not a valid float"),
    ],
)
def test_a_bad_set_point_is_refused(board, values, words):
    assert words in invoke("set", *values, code=2).stderr
    board.run(1)
    assert Watcher(board).status().setpoint == [2, 0]


def test_the_board_itself_keeps_a_set_point_in_its_range(board):
    with pytest.raises(loopmark.TargetError):
        Link(board).request(frames.SET, [0])
    Link(board).request(frames.SET, [0, WORD_MASK])
    board.run(25)
    assert Watcher(board).status().setpoint == pytest.approx([-10, 5], abs=1e-4)


def test_monitor_names_the_suspect_and_set_is_refused_after_an_alarm(board):
    board.run(60)
    status = invoke_json("monitor", "--count", 1)
    assert status["alarm_step"] >= 4000
    assert 1 in status["suspects"]
    assert status["challenges"] > 0
    assert len(status["statistics"]) == len(status["thresholds"]) == len(tracking().design.tests) > 4
    line = invoke("monitor", "--count", 1).stdout.splitlines()[1]
    assert ("suspect sensor" in line, "outputs safe" in line, line.count("/")) == (True, True, 4)
    assert "stopped controlling" in invoke("set", 0, 0, code=3).stderr
    assert "stays latched" in invoke("stop").stdout
    assert invoke_json("stop", "--clear")["cleared"]


def test_a_design_with_no_set_point_says_so(plug_in):
    plug_in(flashed(built("system_a")))
    assert "has no set point" in invoke("set", 1, code=2).stderr


def test_a_range_beyond_the_sensor_is_refused():
    controller = {"setpoint_min": -10, "setpoint_max": 150}
    with pytest.raises(loopmark.ScenarioError, match="its sensor reads only -100 to 100"):
        flashed(loopmark.build(designed("system_b_bank", controller=controller)))
