"""The verdict in words. The terminal, the HTML report and pytest all show these lines."""

from loopmark.common.wording import count, printable
from loopmark.results.outcome import Outcome, caught_at
from loopmark.targets.port import SIMULATORS


def headline(result: Outcome) -> str:
    verdict = "PASS" if result.passed else "FAIL"
    length = count(result.steps, "step")
    return f"{verdict} {printable(result.scenario)} on {result.target}: {length}, seed {result.seed}"


def rows(result: Outcome) -> list[tuple[str, str]]:
    attack = "none" if result.attack is None else f"{result.attack}, from step {result.attack_start:,}"
    found = [("attack", attack), ("alarm", _alarm(result))]
    if result.delay is not None:
        seconds = result.delay * result.trace.period
        predicted = "" if result.expected_delay is None else f"; predicted {result.expected_delay:,.1f}"
        found.append(("delay", f"{count(result.delay, 'sample')} ({seconds:.3g} s){predicted}"))
    if result.diverged_at is not None:
        order = "after the alarm" if result.alarm_before_divergence else "before any alarm"
        found.append(("plant", f"diverged at step {result.diverged_at:,}, {order}"))
    if result.lqg_cost is not None:
        found.append(("cost", f"{result.lqg_cost:.4g} while healthy; predicted {result.expected_cost:.4g}"))
    twin = "not compared with the twin"
    if result.twin_mismatches is not None:
        twin = count(result.twin_mismatches, "twin mismatch")
    found.append(("link", f"{count(result.link_errors, 'error')}, {twin}"))
    if result.realtime:
        levels = ", ".join(f"{name} {value:,.0f}" for name, value in result.latency_us.items())
        levels += " (emulated board)" * (result.target in SIMULATORS)
        found.append(("timing", f"{count(result.deadline_misses, 'deadline miss')}; latency in µs: {levels}"))
    return found + [("note", note) for note in result.notes] + [("failed", text) for text in result.failures]


def _alarm(result: Outcome) -> str:
    false = count(result.false_alarms, "false alarm") if result.false_alarms else "no false alarm"
    if result.attack_start is None:
        return f"{false}, the first at step {result.first_alarm:,}" if result.false_alarms else "none"
    if result.delay is None:
        return f"none under attack; {false}"
    return f"step {caught_at(result):,}, by {' and '.join(result.caught_by)}; {false}"


def as_text(result: Outcome) -> str:
    return "\n".join([headline(result), *(f"  {label:<7}{text}" for label, text in rows(result))])
