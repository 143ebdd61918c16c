import pytest

import loopmark
from loopmark.bench.board import measure
from loopmark.emulator.board import VirtualBoard
from loopmark.targets.opening import opened
from support import built, designed


def test_a_bench_leaves_the_outputs_safe_and_never_enables_them():
    board, levels = VirtualBoard(), set()
    board.before_duty = lambda pin: levels.add(board.pins.levels[14])
    found = measure(built("system_b_full"), board)
    assert (levels, board.pins.duties, board.watched) == ({0}, {16: 32768, 18: 32768}, False)
    assert min(found["exchange_us"], found["loop_us"], found["max_rate_hz"]) > 0


def test_the_unix_port_times_an_exchange_and_has_no_loop(unix):
    with opened("micropython") as port:
        found = measure(built("system_b_bank"), port)
    assert (found["exchange_us"] > 0, found["heap_bytes_per_step"], found["loop_us"]) == (True, 0, None)


def test_wiring_that_the_board_cannot_do_is_refused_before_anything_is_written():
    board = VirtualBoard(model="pico")
    with pytest.raises(loopmark.ScenarioError, match="no ADC"):
        measure(
            loopmark.build(designed("system_a", board={"sensors": [{"pin": 4, "range": [-9, 9]}]})), board
        )
    assert board.storage.files == {}
