import tempfile
from pathlib import Path

import click

import loopmark
from loopmark.cli import common
from loopmark.common.outputs import check_writable
from loopmark.errors import LoopmarkError

COLOURS = {"pass": "green", "qualified": "yellow", "fail": "red"}


@click.command()
@click.argument("scenarios", nargs=-1, required=True, metavar="SCENARIO...")
@common.target_option("emulator")
@common.seed_option
@click.option("--steps", type=int, help="In place of the scenario's.")
@click.option(
    "--realtime", is_flag=True, help="Pace the loop at the plant's period, and count deadline misses."
)
@click.option("--out", type=common.FOLDER, help="Save the trace, a plot and an HTML report here.")
@common.json_option
def command(
    scenarios: tuple[str, ...],
    target: str,
    seed: int | None,
    steps: int | None,
    realtime: bool,
    out: Path | None,
    as_json: bool,
) -> None:
    """Run the firmware against a simulated plant and attacker."""
    designs = [loopmark.design(loopmark.load(scenario).rerun(seed, steps)) for scenario in scenarios]
    if out:
        check_writable(out)
    passed = True
    for design in designs:
        try:
            with common.showing_progress() as progress:
                result = loopmark.run(design, target, realtime=realtime, progress=progress)
        except (LoopmarkError, KeyboardInterrupt) as error:
            if partial := getattr(error, "result", None):
                _show(partial, out or Path(tempfile.mkdtemp(prefix="loopmark-")), as_json)
            raise
        _show(result, out, as_json)
        common.warn(design.warnings)
        passed &= result.passed
    click.get_current_context().exit(0 if passed else 1)


def _show(result: "loopmark.Result", out: Path | None, as_json: bool) -> None:
    from loopmark.report.summary import as_line, as_text, grade

    if not as_json:
        text = as_text(result)
        click.echo(click.style(text[:4], fg=COLOURS[grade(result)], bold=True) + text[4:])
    files = [str(path) for path in result.save(out)] if out else []
    if as_json:
        common.print_json(result.to_dict() | {"files": files})
    elif files:
        click.echo(as_line(result, "saved", ", ".join(files)))
