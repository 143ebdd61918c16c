"""Whether an outcome is what the scenario's [expect] asks for."""

from collections.abc import Iterator

from loopmark.common.wording import count
from loopmark.results.outcome import Outcome
from loopmark.scenario.model import Expect


def unmet(result: Outcome, expect: Expect, attack_expected: bool) -> Iterator[str]:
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
