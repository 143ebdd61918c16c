from importlib.resources import files
from pathlib import Path

import click

from loopmark.cli.common import force_option, json_option, print_json
from loopmark.common.outputs import write_files

DEFAULT = "my_plant.hil.toml"


@click.command()
@click.argument("path", default=DEFAULT, type=click.Path(path_type=Path))
@force_option
@json_option
def command(path: Path, force: bool, as_json: bool) -> None:
    """Write a commented scenario that runs."""
    path = path / DEFAULT if path.is_dir() else path
    write_files(path.parent, {path.name: files("loopmark.cli").joinpath("template.toml").read_bytes()}, force)
    if as_json:
        print_json({"files": [str(path)]})
    else:
        click.echo(f"Wrote {path}. Try `loopmark run {path}`, then put your own plant in it.")
