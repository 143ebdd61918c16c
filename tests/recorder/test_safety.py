"""However a recording ends, the outputs are safe and the log is kept."""

import errno
import io
import itertools
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import loopmark
from loopmark.deploy.watch import Watcher
from loopmark.emulator.board import VirtualBoard
from loopmark.errors import PortLost, ScenarioError, TargetError
from loopmark.targets.repl import Repl
from loopmark_model import frames
from loopmark_model.recording import CREDIT
from support import Tampered, built, flashed, frame, invoke_json, parse

PERIOD = 0.01
SAFE = 6554  # 10%
PLANT = {"period": PERIOD, "u_min": 0, "u_max": 100}
PINS = {"sensors": [{"pin": 26, "range": [0, 100]}], "actuators": [{"pin": 16, "range": [0, 100]}]}


class Bench:
    """A board whose sensor and driver call back into the test, with the number of steps driven so far."""

    def __init__(self, folder, board=None):
        self.board, self.log = board or VirtualBoard(), folder / "log.csv"
        self.reading, self.writing = lambda step: 50.0, lambda step, u: None
        self.began, self.last_driven, self.u = None, None, None
        self.board.analog = lambda pin: round(655.35 * self._read()[0])
        self.board.extras["bench"] = SimpleNamespace(read=self._read, write=self._write)
        (folder / "driver.py").write_text("from bench import read, write")
        self.driver = {"driver": str(folder / "driver.py")}

    @property
    def step(self):
        return -1 if self.began is None else round((self.board.clock() - self.began) / PERIOD)

    def _read(self):
        if self.board.pins.levels.get(14):
            self.began = self.began or self.board.clock() - PERIOD
            self.last_driven = self.board.clock()
        return [self.reading(self.step)]

    def _write(self, u):
        self.writing(self.step, u)
        self.u = u

    def record(self, wiring=PINS, port=None, steps=100, plant=PLANT, record=(), **options):
        tables = {"plant": plant, "board": wiring | {"safe": 10, "enable_pin": 14}, "record": dict(record)}
        return loopmark.record(tables, port or self.board, steps=steps, out=self.log, **options)

    def failure(self, words, *arguments, kind=TargetError, **options):
        with pytest.raises(kind, match=words) as caught:
            self.record(*arguments, **options)
        assert caught.value.result.samples == len(self.rows)
        return caught.value.result

    @property
    def rows(self):
        return np.loadtxt(self.log, delimiter=",", skiprows=1, ndmin=2)

    @property
    def safe(self):
        pins = self.board.pins
        return pins.levels[14] == 0 and (self.u == [10] if self.u else pins.duties[16] == SAFE)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def fail_between(first, last):
    def call(step, *_):
        if first <= step <= last:
            raise OSError("no answer on the bus")
        return 50.0

    return call


def test_the_end_is_safe_and_the_board_is_left_at_its_prompt(bench):
    recording = bench.record()
    assert (recording.samples, len(bench.rows), bench.safe) == (100, 100, True)
    assert bench.last_driven - bench.began == pytest.approx(99 * PERIOD, abs=1e-4)
    bench.board.write(b"6 * 7\r")
    assert b"42" in bench.board.read(999)


@pytest.mark.parametrize("options", [{"viper": False}, {"ticks": 2**30 - 500_000}])
def test_a_board_with_no_compiler_or_a_clock_that_wraps_keeps_an_odd_period(tmp_path, options):
    bench = Bench(tmp_path, VirtualBoard(**options))
    assert bench.record(plant=PLANT | {"period": 1 / 300}, steps=901).lost == 0
    assert bench.last_driven - (bench.began + PERIOD) == pytest.approx(899 / 300, abs=2e-5)


@pytest.mark.parametrize("value", [80.1, 19.9])
@pytest.mark.parametrize("driven", [False, True])
def test_a_reading_out_of_bounds_is_the_last(bench, value, driven):
    bench.reading = lambda step: value if step == 30 else 50.0
    recording = bench.record(bench.driver if driven else PINS, record={"y_min": 20, "y_max": 80})
    assert (recording.stopped_by, recording.samples, recording.lost, bench.safe) == ("bounds", 31, 0, True)
    assert bench.rows[-1] == pytest.approx([0.3, 10, value], abs=0.002)
    assert "y0 read" in recording.why and "20 to 80, at step 30" in recording.why
    assert bench.last_driven - bench.began < 30.5 * PERIOD


def test_a_machine_that_starts_out_of_bounds_is_never_driven(bench):
    recording = bench.record(record={"y_max": 40})
    assert (recording.samples, bench.began) == (1, None) and "nothing was driven" in recording.why


def test_the_end_of_a_sensors_range_is_out_of_any_bound_beyond_it(bench):
    bench.reading = lambda step: 100.0 if step == 20 else 0.0
    recording = bench.record(record={"y_min": 0, "y_max": 150})
    assert (recording.stopped_by, recording.samples) == ("bounds", 21) and "end of its range" in recording.why
    assert "record.y_min = 0 cannot guard it" in recording.warnings[0]


def test_ctrl_c(bench):
    def press(what, done, total):
        if what == "record" and done == 20:
            signal.raise_signal(signal.SIGINT)

    recording = bench.failure(None, kind=KeyboardInterrupt, progress=press)
    assert recording.stopped_by == "interrupt" and 20 <= recording.samples <= 22 and bench.safe


def test_a_fault_on_the_host_stops_the_board_at_once(bench):
    def crash(what, done, total):
        assert what != "record" or done < 20

    with pytest.raises(AssertionError):
        bench.record(progress=crash)
    assert len(bench.rows) == 20 and bench.safe and bench.last_driven - bench.began < 0.25


@pytest.mark.parametrize("period", [PERIOD, 30])
def test_the_board_goes_safe_two_seconds_after_the_host_falls_silent(bench, period):
    def sleep(what, done, total):
        if what == "record" and done == 1:
            bench.board.run(1.7)
            assert not bench.safe
            bench.board.run(0.4)
            assert bench.safe
            bench.board.run(60)

    recording = bench.failure("heard nothing", steps=1000, plant=PLANT | {"period": period}, progress=sleep)
    assert recording.stopped_by == "silence"


def test_bounds_hold_and_the_grid_is_kept_while_the_host_does_not_read(bench):
    def sleep(what, done, total):
        if what == "record" and done == 1:
            bench.board.run(1.5)

    bench.reading = lambda step: 90.0 if step == 120 else 50.0
    recording = bench.record(steps=200, record={"y_max": 80}, progress=sleep)
    assert (recording.stopped_by, recording.samples + recording.lost) == ("bounds", 121)
    assert recording.lost > 50 and bench.last_driven - bench.began == pytest.approx(1.2, abs=1e-3)


def test_the_board_sends_no_more_than_a_heartbeat_has_bought(bench):
    port = Tampered(bench.board, outgoing=lambda data: b"" if 0 < bench.step < 220 else data)
    recording = bench.failure("heard nothing", port=port, steps=1000)
    assert recording.samples == (CREDIT - frames.SHORTEST) // 26 and recording.lost > 80


def test_a_closed_loop_coasts_over_a_failed_reading_and_does_not_reuse_the_last(tmp_path):
    def next_input(reading):
        bench = Bench(tmp_path)
        bench.reading = reading
        plant = PLANT | {"A": 0.9, "B": 0.1, "C": 1, "Q": 1, "R": 1, "u0": 50, "y0": 45}
        tables = {"plant": plant, "controller": {"W": 1, "U": 1}, "record": {"amplitude": 1}}
        tables["board"] = bench.driver | {"safe": 10, "enable_pin": 14}
        return loopmark.record(tables, Tampered(bench.board), steps=22).u[-1, 0]

    assert abs(next_input(fail_between(20, 20)) - next_input(lambda step: 50.0)) > 0.01


def test_a_full_disk_stops_the_board_and_keeps_the_rows(bench, monkeypatch):
    class Filling(io.TextIOWrapper):
        def write(self, text):
            if bench.step >= 30:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(text)

    def opened(path, *how, usual=Path.open, **options):
        return Filling(usual(path, "wb")) if path == bench.log else usual(path, *how, **options)

    monkeypatch.setattr(Path, "open", opened)
    recording = bench.failure("No space left", kind=ScenarioError, steps=1000)
    assert (recording.stopped_by, bench.safe) == ("log", True) and 25 < recording.samples <= 30


def test_a_pulled_cable_keeps_the_log(bench):
    def pull(data):
        if bench.step > 30:
            raise PortLost("emulator")
        return data

    recording = bench.failure("disappeared", port=Tampered(bench.board, incoming=pull), steps=1000)
    assert recording.stopped_by == "link" and recording.samples >= 30
    bench.board.run(2.1)
    assert bench.safe


def test_a_board_that_resets_is_noticed(bench):
    bench.reading = lambda step: bench.board.reset() or 50.0 if step == 30 else 50.0
    assert bench.failure("was reset").samples == 30


def test_lost_samples_are_counted_and_never_invented(bench):
    random = np.random.default_rng(1)

    def garble(data):
        sample = any(kind == frames.STEP | frames.REPLY for kind, _, _ in parse(data))
        return data[:7] + data[8:] if sample and bench.step > 0 and random.random() < 0.2 else data

    bench.reading = lambda step: max(step, 0) / 2
    recording = bench.record(port=Tampered(bench.board, incoming=garble), steps=200)
    assert 20 < recording.lost == 200 - len(bench.rows) < 60
    assert bench.rows[:, 2] == pytest.approx(bench.rows[:, 0] / PERIOD / 2, abs=0.002)


def test_failed_and_late_readings_are_gaps(bench):
    def reading(step):
        if step == 50:
            bench.board.stall(3.5 * PERIOD)
        return fail_between(10, 12)(step)

    bench.reading = reading
    recording = bench.record(bench.driver)
    missing = set(range(100)) - set(np.round(recording.time / PERIOD))
    assert missing == {10, 11, 12, 50, 51, 52, 53} and recording.lost == 7


def test_too_many_failed_readings(bench):
    bench.reading = fail_between(10, 13)
    recording = bench.failure("no answer on the bus.* at step 13", bench.driver)
    assert (recording.stopped_by, recording.samples, recording.lost) == ("failed readings", 10, 4)
    assert bench.safe


def test_safe_is_tried_again_after_a_write_fails(bench):
    bench.writing = fail_between(10, 40)
    assert bench.failure("no answer on the bus at step 10", bench.driver).stopped_by == "driver"
    assert bench.safe


def test_outputs_that_cannot_be_made_safe_are_reported(bench):
    bench.writing = fail_between(10, 10**6)
    bench.failure("switch the machine off", bench.driver)
    assert bench.board.pins.levels[14] == 0


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (lambda bench: 1 / 0, "board.driver: .*ZeroDivisionError"),
        (lambda bench: bench.board.stall(0.02) or 1.0, "plant.period: is 10,000 µs, but .* 0.028 or more"),
    ],
)
def test_what_the_trial_finds_is_refused_before_anything_is_driven(bench, reading, words):
    bench.reading = lambda step: reading(bench)
    with pytest.raises(ScenarioError, match=words):
        bench.record(bench.driver)
    assert bench.began is None and bench.safe and not bench.log.exists()


def test_a_period_that_a_slow_link_cannot_carry_is_refused(bench):
    def uart(data):  # 115,200 baud
        bench.board.run(len(data) / 11_520)
        return data

    port = Tampered(bench.board, incoming=uart)
    with pytest.raises(ScenarioError, match=r"plant.period: is 2,000 µs, but .* its link 2,"):
        bench.record(port=port, plant=PLANT | {"period": 0.002})
    assert bench.record(port=port, plant=PLANT | {"period": 0.004}).lost == 0


@pytest.mark.parametrize("watchdog", [{}, {"watchdog": "200 ms"}])
def test_a_design_on_the_board_survives_and_does_not_start(tmp_path, watchdog):
    firmware = built("system_a")
    bench = Bench(tmp_path, flashed(firmware))
    with pytest.raises(TargetError, match="loopmark stop"):
        bench.record()
    Repl(bench.board, stop=True).leave()
    assert bench.record(PINS | watchdog, plant=PLANT | {"period": 0.5}, steps=4).samples == 4
    bench.board.run(5)
    with pytest.raises(TargetError, match="no design is running"):
        Watcher(bench.board)
    bench.board.reset()
    assert Watcher(bench.board).identity.hash == firmware.hash


def test_a_design_that_starts_at_a_reset_is_noticed_and_stopped(tmp_path):
    bench = Bench(tmp_path, flashed(built("system_a")))
    Repl(bench.board, stop=True).leave()
    presses = [bench.board.reset]
    bench.reading = lambda step: presses.pop()() or 50.0 if step == 30 and presses else 50.0
    assert bench.failure("started its installed design").samples == 30
    bench.board.run(5)
    with pytest.raises(TargetError, match="no design is running"):
        Watcher(bench.board)


def test_an_esp32_keeps_its_grid_when_the_host_leaves(tmp_path):
    def leave(what, done, total):
        if what == "record" and done == 1:
            bench.board.leave()
            bench.board.run(1.5)

    bench, steps = Bench(tmp_path, VirtualBoard(model="esp32s3")), set()
    bench.reading = lambda step: steps.add(step) or 50.0
    bench.record(bench.driver, steps=200, progress=leave)
    assert len(steps) > 170


def test_nothing_is_driven_before_the_first_sound_reading(bench):
    calls, written = itertools.count(), []
    bench.reading = lambda step: fail_between(4, 5)(next(calls))  # the trial takes four
    bench.writing = lambda step, u: written.append(u != [10])
    recording = bench.record(bench.driver, steps=10)
    assert recording.samples == sum(written) == 8


def test_the_end_is_heard_though_a_last_frame_is_damaged(bench):
    last, seen = frame(frames.STOP | frames.REPLY, 0, [0, 100, 0, 1]), []

    def garble(data):
        if seen or last not in data:
            return data
        seen.append(data)
        return data.replace(last, last[:-2], 1)

    assert bench.record(port=Tampered(bench.board, incoming=garble)).stopped_by is None and seen


def test_the_watchdog_ends_a_hang(bench):
    bench.reading = lambda step: bench.board.stall(60) or 50.0 if step == 30 else 50.0
    assert bench.failure("was reset", bench.driver | {"watchdog": "200 ms"}).samples == 30
    assert not bench.board.pins.levels.get(14)


def test_on_a_pico(pico, tmp_path):
    """Its ADC reads nothing there, so a driver closes a loop of its own."""
    (tmp_path / "lag.py").write_text(
        "x = [0.0]\ndef read(): return x\ndef write(u): x[0] = 0.5 * x[0] + u[0]"
    )
    (tmp_path / "rig.toml").write_text(
        '[plant]\nperiod = 0.02\nu_min = -2\nu_max = 2\n[board]\ndriver = "lag.py"\nsafe = 0'
    )
    log = tmp_path / "log.csv"
    printed = invoke_json("record", tmp_path / "rig.toml", "-t", "pico-sim", "--steps", 40, "--out", log)
    _, u, y = np.loadtxt(log, delimiter=",", skiprows=1).T
    assert (printed["samples"], printed["lost"]) == (40, 0)
    assert y[1:] == pytest.approx(0.5 * y[:-1] + u[:-1], abs=1e-5)
