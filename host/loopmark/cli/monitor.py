import json
import time
from contextlib import suppress
from dataclasses import asdict
from itertools import count as forever
from pathlib import Path
from typing import TYPE_CHECKING

import click

from loopmark.cli import common
from loopmark.common.outputs import writing_to
from loopmark.errors import ScenarioError
from loopmark_model.layout import RECORDING_FORMAT

if TYPE_CHECKING:
    from loopmark.deploy.watch import Status

MOST_STATISTICS = 4  # on a line: those nearest their thresholds


@click.command()
@common.target_option("auto")
@click.option("--interval", default=0.5, show_default=True, type=float, help="Seconds between lines.")
@click.option("--count", type=click.IntRange(min=1), help="End after this many lines, and not at Ctrl-C.")
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="Add each line to this file, as JSON."
)
@common.json_option
def command(target: str, interval: float, count: int | None, out: Path | None, as_json: bool) -> None:
    """Watch a board that runs alone: statistics, alarms and timing."""
    from loopmark.deploy.watch import Watcher
    from loopmark.targets.opening import opened

    common.require_lasting(target)
    if not 0 <= interval <= 86400:
        raise ScenarioError(f"must be from 0 to 86,400 seconds, not {interval}", "--interval")
    with suppress(KeyboardInterrupt), opened(target) as port:
        watcher = Watcher(port)
        identity, thresholds = watcher.identity, watcher.thresholds
        if not as_json:
            click.secho(f"{port.name} runs design {identity.hash}, every {identity.period:g} s", bold=True)
        for number in forever() if count is None else range(count):
            time.sleep(interval if number else 0)
            status = watcher.status()
            about = {"format": RECORDING_FORMAT, "time": time.time(), "design_hash": identity.hash}
            record = about | asdict(status) | {"thresholds": thresholds}
            if out:
                with writing_to(out.parent), out.open("a", encoding="utf-8") as file:
                    file.write(json.dumps(record) + "\n")
            if as_json:
                common.print_json(record)
            else:
                click.echo(_line(status, thresholds))


def _line(status: "Status", thresholds: dict[str, float]) -> str:
    parts = [f"step {status.steps:>9,}", _state(status)]
    if status.setpoint:
        parts.append("set point " + " ".join(f"{value:.6g}" for value in status.setpoint))
    nearest = sorted(status.statistics, key=lambda name: -status.statistics[name] / thresholds[name])
    parts += [
        f"{name} {max(value, 0):4.1f}/{thresholds[name]:.1f}"
        for name, value in status.statistics.items()
        if name in nearest[:MOST_STATISTICS]
    ]
    parts += [f"challenges {status.challenges:,}"] if status.challenges else []
    parts += [f"worst {status.worst_loop_us:,} µs", f"overruns {status.overruns:,}"]
    parts += [f"failed reads {status.failed_reads:,}"] if status.failed_reads else []
    parts += ["u - u0: " + " ".join(f"{value:.4g}" for value in status.u)] if status.u else []
    return "  ".join(parts)


def _state(status: "Status") -> str:
    from loopmark.common.wording import printable

    if not status.alarm:
        return "settling" if status.settling else "armed"
    when = (
        "" if status.alarm == ["watchdog"] else f" at step {status.alarm_step:,}"
    )  # a reset loses the count
    text = f"ALARM{when} ({', '.join(status.alarm)}{': ' + printable(status.error) if status.error else ''})"
    if status.suspects:
        text += f", suspect sensor{'s' * (len(status.suspects) > 1)} {', '.join(map(str, status.suspects))}"
    if status.outputs:
        text += ", outputs " + {"unsafe": "NOT SAFE", "driven": "still driven"}.get(status.outputs, "safe")
    return click.style(text, fg="red", bold=True)
