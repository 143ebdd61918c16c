"""Asks a board that runs alone how it is, and moves its set point. Nothing here holds up its loop."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from loopmark.common.wording import count, printable
from loopmark.errors import ScenarioError, TargetError
from loopmark.targets.link import Identity, Link, text_bytes
from loopmark.targets.port import Port
from loopmark_model import frames, layout
from loopmark_model.layout import BIAS

_CAUSES_1 = (*layout.TESTS, "failed readings", "exception")  # in version 1 of the protocol


@dataclass(frozen=True)
class Status:
    """docs/commands.md describes each field, under `monitor`."""

    steps: int
    settling: int
    alarm: list[str]
    alarm_step: int | None
    statistics: dict[str, float]
    overruns: int
    failed_reads: int
    worst_loop_us: int
    u: list[float] | None
    error: str | None
    outputs: str | None
    jitter_us: int | None
    suspects: list[int] | None
    challenges: int | None
    setpoint: list[float] | None


class SetPoint(NamedTuple):
    name: str
    boot: float
    low: float
    high: float
    unit: float


def _marked(names: Sequence[str], mask: int) -> list[str]:
    return [name for bit, name in enumerate(names) if mask >> bit & 1]


class Watcher:
    """`identity` saves a HELLO, if the caller has just had its reply."""

    def __init__(self, port: Port, identity: Identity | None = None) -> None:
        # A busy board sends a byte every other step, and a repeated request would double its work.
        self.link = Link(port, least_wait=port.patience / 5)
        identity = identity or self.link.await_hello(port.patience)
        if identity is None or not identity.alone:
            fix = "reset the board, or install one with `loopmark flash`; `loopmark doctor` says more"
            raise TargetError(f"no design is running alone on {port.name}; {fix}")
        self.identity: Identity = identity
        self._paged = identity.version > 1
        mask, *about = self._table(frames.ABOUT)[1:] if self._paged else identity.rest
        names = _marked(layout.STATISTIC_NAMES, mask)
        self._units = {name: 2.0 ** (BIAS - about[2 * i + 1]) for i, name in enumerate(names)}
        self._input_units = [2.0 ** (BIAS - word) for word in about[2 * len(names) :]]
        self.thresholds = {name: about[2 * i] * self._units[name] for i, name in enumerate(names)}
        self._legend = json.loads(self._text(frames.LEGEND)) if self._paged else {}
        self.setpoints = [SetPoint(*entry) for entry in self._legend.get("setpoints", ())]

    def status(self) -> Status:
        if self._paged:
            words = self._table(frames.NOW)
            alarm, first = layout.causes(words[frames.CAUSES]), frames.KERNEL_WORDS
        else:  # its kernel's flags stand where the causes do, and its statistics follow them
            words = self.link.request(frames.STATUS)
            alarm, first = _marked(_CAUSES_1, words[frames.CAUSES] >> layout.LATCH_SHIFT), frames.CAUSES + 1
        values = (word - BIAS for word in words[first:])
        statistics = {name: next(values) * unit for name, unit in self._units.items()}
        suspects = next(values) if "suspects" in self._legend else None
        challenges = next(values) if "challenges" in self._legend else None
        setpoint = [point.boot + next(values) * point.unit for point in self.setpoints]
        return Status(
            steps=words[frames.STEPS],
            settling=words[frames.SETTLING],
            alarm=alarm,
            alarm_step=words[frames.ALARM_STEP] if alarm else None,
            statistics=statistics,
            overruns=words[frames.OVERRUNS],
            failed_reads=words[frames.FAILED_READS],
            worst_loop_us=words[frames.WORST_US],
            u=[value * unit for value, unit in zip(values, self._input_units, strict=False)] or None,
            error=self._text(frames.ERROR) or None if alarm and self._paged else None,
            outputs=layout.OUTPUT_STATES[words[frames.OUTPUTS]] if self._paged else None,
            jitter_us=words[frames.JITTER_US] if self._paged else None,
            suspects=None if suspects is None else _sensors(suspects >> layout.SUSPECT_SHIFT or suspects),
            challenges=challenges,
            setpoint=setpoint or None,
        )

    def move(self, values: Sequence[float]) -> None:
        """Give the set points their targets, in the plant's units."""
        name, points = self.link.port.name, self.setpoints
        if not self._paged:
            problem = f"{name} was flashed by an earlier loopmark, and has no set point to move"
            raise TargetError(f"{problem}; give the scenario controller.setpoint, and flash again")
        if not points:
            fix = "give its scenario controller.setpoint_min and controller.setpoint_max, and flash again"
            raise ScenarioError(f"the design on {name} has no set point to move; {fix}")
        if len(values) != len(points):
            names = ", ".join(printable(point.name) for point in points)
            raise ScenarioError(f"give {count(len(points), 'value')} (for {names}), not {len(values)}")
        for value, point in zip(values, points, strict=True):
            if not (math.isfinite(value) and point.low <= value <= point.high):
                problem = f"{value:g} is outside the range of {printable(point.name)}"
                fix = "for more, change controller.setpoint_min or controller.setpoint_max, and flash again"
                raise ScenarioError(f"{problem}, which is {point.low:g} to {point.high:g}; {fix}")
        moves = zip(values, points, strict=True)
        self.link.request(frames.SET, [BIAS + round((value - at.boot) / at.unit) for value, at in moves])

    def _table(self, number: int) -> list[int]:
        words: list[int] = []
        while len(page := self.link.page(number + len(words) // frames.PAGE)) == frames.PAGE:
            words += page
        return words + page

    def _text(self, number: int) -> str:
        return text_bytes(self._table(number)).decode(errors="replace")


def _sensors(mask: int) -> list[int]:
    return [sensor for sensor in range(layout.SUSPECT_SHIFT) if mask >> sensor & 1]
