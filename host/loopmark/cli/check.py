from typing import Any

import click

import loopmark
from loopmark.cli import common
from loopmark.cli.identify import log_options


@click.command()
@common.scenario_argument
@click.argument("log")
@log_options
@common.json_option
def command(scenario: str, log: str, as_json: bool, **options: Any) -> None:
    """Pass a healthy log through a design's tests. Exit 1 if they alarm."""
    with common.showing_progress() as progress:
        found = loopmark.check(scenario, log, progress=progress, **options)
    if as_json:
        common.print_json(found.to_dict())
    else:
        common.print_rows(
            f"{'PASS' if found.passed else 'FAIL'} {log} against {found.scenario}", found.summary
        )
    common.warn(found.warnings)
    click.get_current_context().exit(0 if found.passed else 1)
