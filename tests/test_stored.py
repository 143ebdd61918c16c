"""What users stored with each released format must still open. Never regenerate these files."""

import zipfile

import loopmark
from loopmark.deploy.checkup import examine
from loopmark.deploy.install import flash
from loopmark.deploy.watch import Watcher
from loopmark.emulator.board import VirtualBoard
from loopmark.emulator.storage import Storage
from loopmark.targets.repl import Repl
from support import ROOT, built

STORED = ROOT / "tests/stored"


def test_scenario_format_1():
    scenario = loopmark.load(STORED / "scenario_1.toml")
    assert (scenario.plant.shape, scenario.board.alarm_pin) == ((2, 1, 1), 15)
    assert loopmark.run(scenario).passed


def test_trace_format_1():
    trace = loopmark.Trace.load(STORED / "trace_1.npz")
    assert (trace.x.shape, trace.u.shape, trace.attack_start, trace.period) == ((40, 2), (40, 2), 10, 0.01)
    assert trace.statistics["optimal"][trace.alarm > 0].min() >= trace.thresholds["optimal"]


def test_board_format_1():
    with zipfile.ZipFile(STORED / "board_1.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    folders = {path[:end] for path in files for end in range(len(path)) if not end or path[end] == "/"}
    board = VirtualBoard(Storage(files, folders))
    assert list(Watcher(board).status().statistics) == ["optimal"]
    assert Repl(board, stop=True).interrupted
    assert any("is installed and stopped" in finding.text for finding in examine(board))
    assert flash(built("system_b"), board).backup is None
