import loopmark
from loopmark.deploy.checkup import examine
from loopmark.deploy.stopping import stop
from loopmark_model import frames
from support import Tampered, built, flashed, parse

DRIVER = """
import os
def read():
    return sensro.value if "read fails" in os.listdir() else [0.0]
def write(u):
    assert "write fails" not in os.listdir()
"""


def problems(board):
    return [finding.text for finding in examine(board) if finding.problem]


def noting(board, sent):
    return Tampered(board, outgoing=lambda data: sent.extend(data) or data)


def test_a_running_board_is_greeted_once_and_not_reset():
    board, sent = flashed(built("system_a")), bytearray()
    boots = board.boots
    assert any("is running" in finding.text for finding in examine(noting(board, sent)))
    assert (sent.count(frames.ASK + frames.IDENTITY), parse(sent), board.boots) == (1, [], boots)


def test_a_stopped_design_is_checked_on_the_board_and_not_downloaded():
    board, heard = flashed(built("system_a")), bytearray()
    stop(board, False)
    assert problems(Tampered(board, incoming=lambda data: heard.extend(data) or data)) == []
    assert 0 < len(heard) < len(board.storage.files["loopmark.design.1"]) / 10


def crashed(folder, fault):
    (folder / "driver.py").write_text(DRIVER)
    wiring = {"driver": str(folder / "driver.py"), "sensors": None, "actuators": None}
    board = flashed(loopmark.build(loopmark.load("system_a", board=wiring)))
    board.storage.files[fault] = b""
    board.run(1)
    return board


def test_outputs_that_cannot_be_made_safe_are_the_first_problem(tmp_path):
    assert "cut the machine's power" in problems(crashed(tmp_path, "write fails"))[0]


def test_a_drivers_error_is_shown_and_its_alarm_is_a_problem_until_it_is_cleared(tmp_path):
    board = crashed(tmp_path, "read fails")
    assert "sensro" in problems(board)[0]
    stop(board, False)
    assert "still latched; find the cause, clear it with `loopmark stop --clear`" in problems(board)[0]
    stop(board, True)
    assert problems(board) == []
