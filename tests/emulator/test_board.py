import pytest

from loopmark.emulator.board import VirtualBoard
from loopmark.emulator.modules import Modules
from loopmark.errors import BoardException
from loopmark.targets.repl import Repl


def viper(body, x):
    names = {}
    Modules({}).execute(f"@micropython.viper\ndef f(x: int) -> int:\n    {body}", names)
    return names["f"](x)


@pytest.mark.parametrize(
    "body", ["return x * 4", "return x * 4 >> 8", "x += x; return 0", "return x + x > 0", "return x << 1 | 1"]
)
def test_an_overflow_raises(body):
    viper(body, 1 << 28)
    with pytest.raises(OverflowError):
        viper(body, 1 << 30)


def test_a_wrap_that_was_asked_for_does_not():
    assert viper("return x * 9 & 255", (1 << 30) + 1) == 9
    assert viper("return uint(x * 5)", 1 << 30) == 1 << 30
    assert viper("return x * 4 - x * 3", 1 << 30) == 1 << 30


def test_one_source_under_two_paths_is_named_by_each():
    modules = Modules({f"{name}.py": b"def fail():\n    1 / 0" for name in "ab"})
    assert [modules.load(name).fail.__code__.co_filename for name in "ab"] == ["a.py", "b.py"]
    with pytest.raises(SyntaxError, match=r"c\.py, line 1"):
        Modules({"c.py": b"def"}).load("c")


def test_the_friendly_repl_evaluates():
    board = VirtualBoard()
    board.write(b"6 * 7\r")
    assert board.read(200).endswith(b"42\r\n>>> ")


def test_ctrl_c_interrupts_a_program():
    board = VirtualBoard()
    board.storage.files["main.py"] = b"import time\nwhile True: time.sleep_ms(5)"
    board.run(1)
    board.write(b"\x03")
    assert b"KeyboardInterrupt" in board.read()


def test_a_write_stalls_when_nobody_reads():
    board = VirtualBoard()
    board.storage.files["main.py"] = (
        b"import time\nprint('x' * 300)\nt = time.ticks_ms()\nopen('t', 'w').write(str(t))"
    )
    board.run(2)
    assert board.storage.files["t"] == b"500"


def test_the_watchdog_bites_at_the_repl():
    board = VirtualBoard()
    Repl(board).exec("import machine\nmachine.WDT(timeout=200)")
    board.run(1)
    assert board.boots == 2


def test_the_board_has_no_typing_module():
    with pytest.raises(BoardException, match="ImportError"):
        Repl(VirtualBoard()).exec("import typing")
