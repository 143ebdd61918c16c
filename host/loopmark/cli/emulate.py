import sys
from contextlib import closing, suppress

import click

import loopmark
from loopmark.cli import common
from loopmark.errors import ScenarioError
from loopmark.targets.port import SIMULATORS


@click.command()
@click.argument("scenario", required=False)
@click.option("--target", "-t", type=click.Choice(SIMULATORS), default="emulator", help="The board to serve.")
@click.option(
    "--port", type=click.IntRange(0, 65535), help="Listen on this loopback port (0: any), not on a pty."
)
@common.json_option
def command(scenario: str | None, target: str, port: int | None, as_json: bool) -> None:
    """Serve a virtual board on a port, until Ctrl-C.

    With a SCENARIO, its plant and its attacker are wired to the board's pins.
    """
    from loopmark.deploy.rehearsal import Harness
    from loopmark.emulator.board import VirtualBoard
    from loopmark.targets.opening import opened
    from loopmark.targets.server import PtyDoor, SocketDoor, serve

    if scenario and target != "emulator":
        raise ScenarioError("a plant can be wired only to the emulator; leave the scenario out", "--target")
    port = 0 if port is None and sys.platform == "win32" else port
    design = loopmark.design(scenario) if scenario else None
    model = design.scenario.board.model if design else None
    with opened(target, model) as board, closing(PtyDoor() if port is None else SocketDoor(port)) as door:
        if design and isinstance(board, VirtualBoard):
            Harness(board, design)
        with suppress(KeyboardInterrupt):
            if as_json:
                common.print_json({"port": door.name})
            else:
                click.echo(door.name)
                click.echo("Give that to another command as its --target. Ctrl-C ends the board.", err=True)
            if port is not None:
                common.warn(["any program on this computer can run code as you through this port."])
            serve(board, door)
