from pathlib import Path

import click

import loopmark
from loopmark.cli import common
from loopmark.common.outputs import check_writable, refuse_to_replace, write_files


@click.command()
@click.argument("scenarios", nargs=-1, metavar="[SCENARIO]...")
@click.option("--out", required=True, type=common.FOLDER, help="Where the plots and their CSV files go.")
@click.option("--runs", default=2000, show_default=True, help="Runs for each simulated point.")
@common.seed_option
@common.force_option
@common.json_option
def command(
    scenarios: tuple[str, ...], out: Path, runs: int, seed: int | None, force: bool, as_json: bool
) -> None:
    """Draw the paper's eight plots, for its plants or for yours."""
    from loopmark.analysis.evaluate import check_runs
    from loopmark.paper.experiments import Experiment
    from loopmark.paper.figures import STEMS, make_files

    check_runs(runs)
    loaded = [loopmark.load(scenario).rerun(seed, None) for scenario in scenarios or ("system_a", "system_b")]
    plants = [Experiment(scenario, runs) for scenario in loaded]
    check_writable(out)
    if not force:
        refuse_to_replace(out / f"{stem}{suffix}" for stem in STEMS for suffix in (".png", ".csv"))
    with common.showing_progress() as progress:
        paths = write_files(out, make_files(plants, progress), force)
    if as_json:
        common.print_json({"files": list(map(str, paths))})
    else:
        click.echo(
            f"Wrote {len(STEMS)} plots to {out}, each with its numbers as CSV:\n  " + "\n  ".join(STEMS)
        )
