"""A user's driver, of floats or of counts."""

import pytest

import loopmark
from loopmark.deploy.watch import Watcher
from support import designed, flashed

COUNTED = {
    "sensors": [{"counts": [-(1 << 23), (1 << 23) - 1], "range": [100, -100]}],
    "actuators": [{"counts": [-1000, 1000], "range": [-50, 50]}] * 2,
    "safe": [5, -1],
    "show_inputs": True,
}
ON_ADC = """
import machine
adc, pins = machine.ADC(0), [machine.PWM(pin) for pin in (1, 2)]
def read(counts):
    if adc.read_u16() == 1:
        return False
    counts[0] = (adc.read_u16() - 32768) * 256
def write(counts):
    for pin, count in zip(pins, counts):
        pin.duty_u16(2000 + count)
"""


def driven(folder, source, wiring=None, **changes):
    (folder / "driver.py").write_text(source)
    wiring = {"driver": folder / "driver.py", "sensors": None, "actuators": None} | (wiring or {})
    return flashed(loopmark.build(designed("system_a", board=wiring, **changes)))


def test_counts_are_scaled_by_the_scenario_both_ways(tmp_path):
    quiet = {"detector": {"settle": 10**6}, "watermark": {"cost": 1e-9}}
    on_pins = {"sensors": [{"pin": 26, "range": [100, -100]}], "show_inputs": True}
    boards = (
        driven(tmp_path, ON_ADC, COUNTED, **quiet),
        flashed(loopmark.build(designed("system_a", board=on_pins, **quiet))),
    )
    for board in boards:
        board.analog = lambda pin: 30000
        board.run(3)
    counted, plain = (Watcher(board).status().u for board in boards)
    assert counted == pytest.approx(plain, rel=1e-3)
    assert min(map(abs, counted)) > 0.2
    assert list(boards[0].pins.duties.values()) == pytest.approx([2000 + 20 * u for u in counted], abs=0.51)


@pytest.mark.parametrize(
    ("adc", "error"), [(1, None), (70000, "outside its counts"), (-5, "outside its counts")]
)
def test_no_count_or_one_out_of_range_is_a_failed_reading(tmp_path, adc, error):
    board = driven(tmp_path, ON_ADC, COUNTED)
    board.analog = lambda pin: adc
    board.run(0.1)
    status = Watcher(board).status()
    assert (status.alarm, board.pins.duties) == (["failed readings"], {1: 2100, 2: 1980})
    assert error in status.error if error else status.error is None


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def read(): return [sensro]\ndef write(u): pass", "most readings failed, with NameError.*sensro"),
        ("def read(): return [1, 2]\ndef write(u): pass", r"read\(\) gave \[1, 2\], not 1 finite"),
        ("def read(): return [0]\ndef write(u): moter(u)", "cannot use this wiring.*moter"),
        ("import smbus\ndef read(): return [0]\ndef write(u): pass", "cannot use this wiring.*smbus"),
        ("def read(counts): pass\ndef write(u): pass", r"should define read\(\) and write\(u\), since"),
    ],
)
def test_a_broken_driver_is_refused_with_its_own_error(tmp_path, source, words):
    with pytest.raises(loopmark.ScenarioError, match=words):
        driven(tmp_path, source)
