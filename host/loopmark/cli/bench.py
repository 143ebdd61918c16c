from typing import Any

import click

import loopmark
from loopmark.cli import common


@click.command()
@common.scenario_argument
@common.target_option("emulator")
@common.json_option
def command(scenario: str, target: str, as_json: bool) -> None:
    """Time the step on a target, and the simulations on the host.

    With a [board] table, this reads the sensors and holds the outputs at their safe values.
    """
    from loopmark.bench import board, host
    from loopmark.targets.opening import opened

    firmware = loopmark.build(scenario)
    with common.showing_progress() as progress:
        with opened(target) as port:
            found = board.measure(firmware, port, progress)
        found["host"] = host.measure(firmware, progress)
    if as_json:
        return common.print_json(found)
    _print_board(found)
    times = found["host"]
    slower = times["emulator_step_us"] / times["numpy_loop_us"]
    faster = times["evaluate_samples_per_second"] / times["numpy_samples_per_second"]
    rows = [
        ("NumPy loop", f"{times['numpy_loop_us']:,.1f} µs a sample"),
        ("run on emulator", f"{times['emulator_step_us']:,.1f} µs a step: {slower:.1f} times as long"),
        (
            "evaluate",
            f"{times['evaluate_samples_per_second']:,} samples a second: {faster:.0f} times as many",
        ),
    ]
    return common.print_rows("On the host", rows)


def _print_board(found: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    from loopmark.common.wording import printable

    def keys(kind: str) -> list[Any]:
        return [found[f"{kind}_{key}"] for key in ("step_us", "max_us", "heap_bytes_per_step")]

    rows = {
        "plain MicroPython": keys("baseline"),
        "float kernel": keys("float"),
        f"this design ({found['kernel']})": [*found["step_us"].values(), found["heap_bytes_per_step"]],
    }
    if found["loop_us"] is not None:
        rows["whole loop (mean)"] = [found["loop_us"], found["loop_max_us"], found["loop_heap_bytes"]]
    table = Table("", box=None, padding=(0, 0, 0, 2))
    for heading in ("median µs", "worst µs", "heap bytes", "speed-up"):
        table.add_column(heading, justify="right")
    for name, (median, worst, heap) in rows.items():
        gain = f"{found['baseline_step_us'] / median:.1f}" if median else "-"
        table.add_row(name, f"{median:,g}", f"{worst:,g}", "-" if heap is None else f"{heap:,}", gain)
    click.secho(
        printable(f"{found['scenario']} on {found['target']}: {found['board']}; {found['clock']} clock"),
        bold=True,
    )
    Console(highlight=False).print(table)
    click.echo(f"  One exchange of a lock-step run takes the board {found['exchange_us']:,g} µs.")
    if found["jitter_us"] is not None and found["max_rate_hz"]:
        jitter = f"each sample was taken within {found['jitter_us']:,} µs of its time"
        click.echo(f"  It held {found['max_rate_hz']:,} Hz with a host asking, and {jitter}.")
    elif found["max_rate_hz"]:
        click.echo(f"  The highest rate that it can hold is {found['max_rate_hz']:,} Hz.")
