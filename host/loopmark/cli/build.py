from pathlib import Path

import click

import loopmark
from loopmark.cli import common
from loopmark.common.outputs import write_files


@click.command()
@common.scenario_argument
@click.option("--out", required=True, type=common.FOLDER, help="Where the files go.")
@common.force_option
@common.json_option
def command(scenario: str, out: Path, force: bool, as_json: bool) -> None:
    """Write the source of the files that would be flashed."""
    from loopmark.builder.build import KERNEL
    from loopmark.builder.packing import loader_files

    firmware = loopmark.build(scenario)
    sources = {**firmware.files, **loader_files(firmware.design.scenario.board)}
    force = force or _is_an_earlier_build(out)
    paths = write_files(out, {path: source.encode() for path, source in sources.items()}, force)
    if as_json:
        common.print_json(
            {"design_hash": firmware.hash, "kernel": firmware.kernel, "files": list(map(str, paths))}
        )
    else:
        click.echo(f"Wrote design {firmware.hash} to {out}: {len(paths)} files.")
        click.echo(f"The {firmware.kernel} kernel is {out / KERNEL}. To install it, use `loopmark flash`.")
    common.warn(firmware.design.warnings)


def _is_an_earlier_build(folder: Path) -> bool:
    from loopmark.builder.build import LOADER_MARK

    try:
        return (folder / "main.py").read_bytes().startswith(LOADER_MARK)
    except OSError:
        return False
