"""The result of a run, and whether it is what the scenario expects."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from loopmark.scenario.model import Expect
from loopmark.trace import Trace


@dataclass(frozen=True, eq=False)
class Result:
    """docs/commands.md describes each field, under `run`."""

    scenario: str
    target: str
    seed: int
    design_hash: str
    kernel: str
    steps: int
    attack: str | None
    attack_start: int | None
    first_alarm: int | None
    delay: int | None
    caught_by: tuple[str, ...]
    expected_delay: float | None
    false_alarms: int
    diverged_at: int | None
    lqg_cost: float | None
    expected_cost: float
    twin_mismatches: int | None
    realtime: bool
    deadline_misses: int
    latency_us: dict[str, float]
    link_errors: int
    trace_sha256: str
    trace: Trace = field(repr=False)
    failures: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def alarm_before_divergence(self) -> bool | None:
        """None if the plant did not diverge."""
        if self.diverged_at is None:
            return None
        caught = caught_at(self)
        alarm = self.first_alarm if caught is None else caught
        return alarm is not None and alarm < self.diverged_at

    def to_dict(self) -> dict[str, Any]:
        """What `loopmark run --json` prints."""
        values = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "trace"}
        return {"passed": self.passed, **values, "alarm_before_divergence": self.alarm_before_divergence}

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the trace, a plot and an HTML report, under a name that no earlier run has there."""
        from loopmark.report.files import save_run

        return save_run(self, Path(folder))


def caught_at(result: Result) -> int | None:
    """The step of the first alarm under attack."""
    if result.attack_start is None or result.delay is None:
        return None
    return result.attack_start + result.delay - 1


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def unmet(result: Result, expect: Expect, attack_expected: bool) -> Iterator[str]:
    """Each failure, as what was expected and what happened."""
    start, delay = result.attack_start, result.delay
    if result.false_alarms > expect.false_alarms and not (expect.alarm and not attack_expected):
        allowed = (
            f"at most {count(expect.false_alarms, 'false alarm')}"
            if expect.false_alarms
            else "no false alarm"
        )
        yield f"expected {allowed}, got {result.false_alarms:,}, the first at step {result.first_alarm:,}"
    if start is not None:
        within = "" if expect.alarm_within is None else f" within {count(expect.alarm_within, 'sample')}"
        if expect.alarm is False:
            if delay is not None:
                yield f"expected the attack to go unnoticed, got an alarm after {count(delay, 'sample')}"
        elif delay is None:
            yield f"expected an alarm{within}, got none in {count(result.steps - start, 'forged sample')}"
        elif delay > (expect.alarm_within or delay):
            yield f"expected an alarm{within}, got it after {delay:,}"
    elif not attack_expected and (expect.alarm_within or (expect.alarm and result.first_alarm is None)):
        yield "expected an alarm, but there is no attack; add [attack], or remove the expectation"
    if result.diverged_at is not None and (start is None or result.diverged_at <= start):
        yield f"expected a stable loop, but the plant diverged at step {result.diverged_at:,} with no attack"
    if result.twin_mismatches:
        yield f"expected the emulator's replies bit for bit, but {result.twin_mismatches:,} differed"
    if expect.deadline_misses is not None and result.deadline_misses > expect.deadline_misses:
        allowed = count(expect.deadline_misses, "deadline miss")
        yield f"expected at most {allowed}, got {result.deadline_misses:,}"
