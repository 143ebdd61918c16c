"""Refuses wiring that cannot work on a board."""

import re
from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from loopmark.errors import ScenarioError
from loopmark.scenario.model import Plant
from loopmark.scenario.pinouts_known import ANY_BOARD, FULL_SCALE, PINOUTS, Pin, Pinout, timer_channel
from loopmark.scenario.wiring import Board, Channel

FEWEST_LEVELS = 100  # of duty, so that one level is at most 1% of an actuator's range
NOISE_ROOM = 4  # standard deviations of a reading's noise that the ADC must have on each side of y0

_Faults = Iterator[tuple[str, str]]  # the key, and the problem with its fix


class _Job(NamedTuple):
    key: str
    name: str
    written: Pin
    pin: Pin  # by the name that the pinout uses


def model_of(platform: str, machine: str) -> str | None:
    """The model of a board with this `sys.platform` and `sys.implementation._machine`, if it is known."""
    board, _, chip = (re.sub("[ -]", "", part).lower() for part in machine.rpartition(" with "))
    if platform == "rp2":
        model = board.removeprefix("raspberrypi") if board.startswith("raspberrypi") else chip[:6]
    elif platform == "esp32" and (found := re.match(r"esp32(?:[schp]\d+)?", chip)):
        model = found[0]
    else:
        model = "pyboard" if platform == "pyboard" and board.startswith("pybv1.") else ""
    return model if model in PINOUTS else None


def readable(sensor: Channel, model: str | None) -> tuple[float, float]:
    """The least and the most that the ADC can read of this sensor, in the plant's units."""
    volts = (PINOUTS[model] if model else ANY_BOARD).volts
    low, high = sorted(float(np.interp(end, (0, FULL_SCALE), (sensor.low, sensor.high))) for end in volts)
    return low, high


def check_wiring(board: Board, plant: Plant, model: str | None) -> None:
    """Raise a ScenarioError that names the pins and the fix. With no model, only what fails on any board."""
    pinout = PINOUTS[model] if model else ANY_BOARD
    wired = [("sensors", f"sensor {i}", entry.pin) for i, entry in enumerate(board.sensors)]
    wired += [("actuators", f"actuator {i}", entry.pin) for i, entry in enumerate(board.actuators)]
    wired += [("alarm_pin", "the alarm", board.alarm_pin)] if board.alarm_pin is not None else []
    wired += [("enable_pin", "the enable", board.enable_pin)] if board.enable_pin is not None else []
    jobs = [_Job(key, name, pin, _own_name(pin, pinout)) for key, name, pin in wired]
    for faults in (
        _doubled(jobs),
        _unfit(jobs, pinout),
        _pwm_channels(board.actuators, pinout) if model else (),
        _duty_levels(board, pinout),
        _out_of_reach(board.sensors, plant, model) if model else (),
    ):
        for key, problem in faults:
            raise ScenarioError(problem, f"board.{key}")


def _own_name(pin: Pin, pinout: Pinout) -> Pin:
    return pinout.aliases.get(pin, pin) if isinstance(pin, str) else pin


def _label(pin: Pin, pinout: Pinout) -> str:
    return pin if isinstance(pin, str) else f"{pinout.prefix}{pin}"


def _listed(pins: Collection[Pin], pinout: Pinout) -> str:
    """The pins that are not reserved, with each unbroken run as "GP26 to GP28"."""

    def run_of(entry: tuple[int, str]) -> tuple[str, int]:
        stem = entry[1].rstrip("0123456789")
        return stem, int(entry[1][len(stem) :] or 0) - entry[0]

    labels = [_label(pin, pinout).removeprefix("pin ") for pin in pins if pin not in pinout.reserved]
    runs = [[label for _, label in run] for _, run in groupby(enumerate(labels), run_of)]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)


def _doubled(jobs: list[_Job]) -> _Faults:
    first: dict[Pin, _Job] = {}
    for job in jobs:
        if (other := first.setdefault(job.pin, job)) is not job:
            alias = f", as {job.written}," if job.written != other.written else ""
            problem = f"pin {other.written} is used twice, for {other.name} and{alias} for {job.name}"
            yield job.key, f"{problem}; give each job its own pin"


def _unfit(jobs: list[_Job], pinout: Pinout) -> _Faults:
    """Pins that are not there, are taken, or cannot do their job."""
    if pinout.pins is None:
        return
    outputs = [pin for pin in pinout.pins if pin not in pinout.input_only]
    for job in jobs:
        fit, verb, lack = outputs, "has outputs on", "can only be an input"
        if job.key == "sensors":
            fit, verb, lack = list(pinout.analog or pinout.pins), "reads on", "has no ADC"
        elif job.key == "actuators" and pinout.pwm:
            fit, verb, lack = list(pinout.pwm), "has PWM on", "has no PWM"
        if job.pin in pinout.reserved:
            lack = f"the board uses for {pinout.reserved[job.pin]}"
        elif job.pin in fit:
            continue
        elif job.pin not in pinout.pins:
            if isinstance(job.pin, str) and not re.fullmatch(rf"(?i)({pinout.prefix}|GPIO)?\d+", job.pin):
                if not pinout.all_names:
                    continue  # its maker may have given a pin this name
            elif isinstance(job.pin, str) and not pinout.timers:
                verb = f"takes a pin's number, with no quotes, and {verb}"
            lack = "is not the name of a pin" if isinstance(job.pin, str) else "does not exist"
        problem = f"{job.name} is on {_label(job.written, pinout)}, which {lack}"
        yield job.key, f"{problem}; {pinout.title} {verb} {_listed(fit, pinout)}"


def _pwm_channels(actuators: tuple[Channel, ...], pinout: Pinout) -> _Faults:
    if pinout.pwm_channels is not None and len(actuators) > pinout.pwm_channels:
        problem = f"{pinout.title} has {pinout.pwm_channels} PWM channels, not {len(actuators)}"
        yield "actuators", f"{problem}; use another board, or give board.driver"
    taken: dict[str, str] = {}
    for actuator in actuators:
        pin, label = _own_name(actuator.pin, pinout), _label(actuator.pin, pinout)
        channel = (pinout.pwm or {}).get(pin)
        if actuator.timer:
            channel = timer_channel(actuator.timer, actuator.channel)
            if pinout.timers is None:
                yield "actuators", f"timer and channel are for a Pyboard, not {pinout.title}; remove them"
            elif (actuator.timer, actuator.channel) not in pinout.timers[pin]:
                offered = " or ".join(timer_channel(*pair) for pair in pinout.timers[pin])
                yield "actuators", f"{label} is not on {channel}; give it {offered}"
        if channel in taken:
            problem = f"{taken[channel]} and {label} are one PWM channel ({channel}) on {pinout.title}"
            fix = "a pin on another channel" if pinout.timers else "a pin that is not 16 away from another's"
            yield "actuators", f"{problem}, so both would carry the same duty; move one actuator to {fix}"
        if channel:
            taken[channel] = label


def _duty_levels(board: Board, pinout: Pinout) -> _Faults:
    levels, needed = int(pinout.clock / board.pwm_frequency), FEWEST_LEVELS
    if pinout.whole_bits:
        levels, needed = 1 << levels.bit_length() - 1, 1 << (needed - 1).bit_length()
    if board.actuators and levels < needed:
        left = f"at most {levels}" if pinout is ANY_BOARD else f"only {levels}"
        problem = f"{board.pwm_frequency:,} Hz leaves {left} duty levels on {pinout.title}"
        yield "pwm_frequency", f"{problem}; lower it to {int(pinout.clock / needed):,} or less"


def _out_of_reach(sensors: tuple[Channel, ...], plant: Plant, model: str) -> _Faults:
    """Sensors that sit where an ADC which stops short of the rails cannot read them."""
    pinout = PINOUTS[model]
    if pinout.volts == ANY_BOARD.volts:
        return
    rooms = NOISE_ROOM * np.sqrt(np.diag(plant.C @ plant.Q @ plant.C.T + plant.R))
    for i, (sensor, y0, room) in enumerate(zip(sensors, plant.y0, rooms, strict=False)):
        low, high = readable(sensor, model)
        if not low < y0 - room <= y0 + room < high:
            reach = f"{pinout.title} reads only {pinout.volts[0]:g} V to {pinout.volts[1]:g} V"
            problem = (
                f"{reach}, which for sensor {i} on {_label(sensor.pin, pinout)} is {low:.4g} to {high:.4g}"
            )
            need = f"with its noise it needs {y0 - room:.4g} to {y0 + room:.4g}"
            fix = f"scale or shift its voltage, and give as its range y at 0 V and at {FULL_SCALE} V"
            yield "sensors", f"{problem}, but {need}; {fix}"
