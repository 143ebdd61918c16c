from pathlib import Path
from typing import TYPE_CHECKING

import click

import loopmark
from loopmark.cli import common
from loopmark.common.wording import count
from loopmark.errors import LoopmarkError

if TYPE_CHECKING:
    from loopmark.recorder.recording import Recording


@click.command()
@common.scenario_argument
@common.target_option(None)
@click.option("--steps", type=int, default=3000, show_default=True, help="How many samples to take.")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The log, a CSV file.")
@common.seed_option
@common.force_option
@common.json_option
def command(
    scenario: str, target: str | None, steps: int, out: Path, seed: int | None, force: bool, as_json: bool
) -> None:
    """Excite a machine, and log its inputs and readings for `identify`.

    SCENARIO needs no model: only plant.period, the limits, [board] and [record]. With a model and a
    controller, the loop is closed. The default target is the board that is plugged in, or the emulator if
    the scenario has a simulator or no wiring.
    """
    try:
        with common.showing_progress() as progress:
            recording = loopmark.record(
                scenario,
                target,
                steps=steps,
                out=out,
                seed=seed,
                force=force,
                progress=progress,
                warn=lambda text: common.warn([text]),
            )
    except (LoopmarkError, KeyboardInterrupt) as error:
        if partial := getattr(error, "result", None):
            _show(partial, scenario, as_json)
        raise
    _show(recording, scenario, as_json)
    click.get_current_context().exit(1 if recording.stopped_by else 0)


def _show(recording: "Recording", scenario: str, as_json: bool) -> None:
    if as_json:
        return common.print_json(recording.to_dict())
    span = (recording.samples + recording.lost) * recording.period
    loop = "closed" if recording.closed_loop else "open"
    rows: list[tuple[str, object]] = [
        ("log", recording.log or "none was written"),
        ("lost", count(recording.lost, "sample")),
    ]
    if recording.stopped_by:
        rows.append(
            ("stopped by", recording.why if recording.stopped_by == "bounds" else recording.stopped_by)
        )
    else:
        rows.append(("next", f"loopmark identify {recording.log} --base {scenario} --out NEW.hil.toml"))
    title = f"{recording.scenario} on {recording.target}: {count(recording.samples, 'sample')}"
    return common.print_rows(f"{title} over {span:,.6g} s, in {loop} loop", rows)
