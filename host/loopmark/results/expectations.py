"""Whether an outcome is what the scenario's [expect] asks for, and what a bare verdict would hide."""

from collections.abc import Iterator

from loopmark.common.wording import count
from loopmark.results.outcome import Events, Outcome, caught_at, lost_at
from loopmark.scenario.model import Expect


def unmet(result: Outcome | Events, expect: Expect, attack_expected: bool) -> Iterator[str]:
    """Each failure, as what was expected and what happened."""
    start, delay, lost = result.attack_start, result.delay, lost_at(result)
    # With no attack, `alarm = true` asks for false alarms: any number, unless the scenario gives one.
    unlimited = expect.alarm and not attack_expected and not expect.false_alarms
    if result.false_alarms > expect.false_alarms and not unlimited:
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
        key = "expect.alarm_within" if expect.alarm_within else "expect.alarm"
        yield f"expected an alarm, but there is no attack; add [attack], or remove {key}"
    if lost is not None and (start is None or lost <= start):
        yield f"expected a stable loop, but the plant diverged at step {lost:,} with no attack"
    elif lost is not None and expect.survives:
        yield f"expected the plant to survive until the alarm, but it diverged {divergence(result)}"
    if result.twin_mismatches:
        yield f"expected the emulator's replies bit for bit, but {result.twin_mismatches:,} differed"
    if expect.deadline_misses is not None and result.deadline_misses > expect.deadline_misses:
        allowed = count(expect.deadline_misses, "deadline miss")
        yield f"expected at most {allowed}, got {result.deadline_misses:,}"


def caveats(result: Outcome | Events) -> list[str]:
    """What belongs in the first line beside the verdict, whatever the scenario expects."""
    found, attacked = [], result.attack_start is not None
    if lost_at(result) is not None:
        found.append(f"the plant was lost {divergence(result)}")
    if not attacked and result.attack_due is not None:
        found.append(f"the attack never started (it was due at step {result.attack_due:,})")
    if result.armed_at >= result.steps:
        found.append(f"the tests never armed (they settle until step {result.armed_at:,})")
    elif result.attack_start is not None and result.attack_start < result.armed_at:
        found.append(f"the attack began while the tests were settling, until step {result.armed_at:,}")
    if result.false_alarms:
        found.append(f"{count(result.false_alarms, 'false alarm')} came{' before the attack' * attacked}")
    if attacked and result.delay is None:
        found.append("the attack raised no alarm")
    return found


def verdict(passed: bool, subject: str, remarks: list[str]) -> str:
    """A first line: PASS or FAIL, what was run, and its caveats."""
    word, link = ("PASS", ", but ") if passed else ("FAIL", "; ")
    return f"{word} {subject}{link + '; '.join(remarks) if remarks else ''}"


def divergence(result: Outcome | Events) -> str:
    """When a plant that diverged did so, beside the attack and its alarm."""
    step, start, caught = result.diverged_at or 0, result.attack_start, caught_at(result)
    if start is None or step <= start:
        order = "with no attack"
    elif caught is None:
        order = "with no alarm under attack"
    elif caught == step:
        order = "as the alarm came"
    else:
        order = "after the alarm" if caught < step else f"{count(caught - step, 'step')} before the alarm"
    return f"at step {step:,}, {order}"
