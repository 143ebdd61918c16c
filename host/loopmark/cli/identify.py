from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import loopmark
from loopmark.cli import common

_COLUMNS = "by name or by number from 0, with commas between. Not needed for a log from `record`."
_LOG_OPTIONS = (
    click.option("--inputs", metavar="COLUMNS", help=f"The log's inputs, {_COLUMNS}"),
    click.option("--outputs", metavar="COLUMNS", help="Its outputs, likewise."),
    click.option("--period", type=float, metavar="SECONDS", help="The time between its rows."),
    click.option("--time", metavar="COLUMN", help="The column that holds its times."),
)


def log_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_LOG_OPTIONS):
        function = option(function)
    return function


@click.command()
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The scenario to write. A plot of the fit goes beside it.",
)
@click.option("--base", metavar="SCENARIO", help="Lends its [board], [truth] and limits.")
@click.option(
    "--order", type=int, help="The number of states, dead time included. Default: found from the log."
)
@log_options
@common.force_option
@common.json_option
def command(logs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Fit a model to logs of a machine, and write a scenario that runs."""
    with common.showing_progress() as progress:
        found = loopmark.identify(logs, progress=progress, **options)
    if as_json:
        common.print_json(found.to_dict())
    else:
        common.print_rows(f"Wrote {' and '.join(map(str, found.files))}", found.summary)
    common.warn(found.warnings)
