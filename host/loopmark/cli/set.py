import click

from loopmark.cli import common
from loopmark.errors import TargetError


# A negative value looks like an option, so what is not a known one is taken for a value.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("values", nargs=-1, required=True, type=float, metavar="VALUE...")
@common.target_option("auto")
@common.json_option
def command(values: tuple[float, ...], target: str, as_json: bool) -> None:
    """Move a running board's set point: one VALUE for each tracked output, in the plant's units.

    The board ramps there, with its tests on. A reset goes back to the scenario's set point.
    """
    from loopmark.common.wording import printable
    from loopmark.deploy.watch import Watcher
    from loopmark.targets.opening import opened

    common.require_lasting(target)
    with opened(target) as port:
        watcher = Watcher(port)
        status = watcher.status()
        if status.setpoint and status.alarm and status.outputs != "driven":
            problem = f"{port.name} has stopped controlling, at an alarm ({', '.join(status.alarm)})"
            raise TargetError(f"{problem}; find the cause, run `loopmark stop --clear`, and reset the board")
        watcher.move(values)
    if status.alarm:
        common.warn([f"{port.name} has an alarm latched ({', '.join(status.alarm)})."])
    if as_json:
        return common.print_json({"target": port.name, "setpoint": list(values)})
    moves = zip(watcher.setpoints, status.setpoint or (), values, strict=True)
    said = "; ".join(f"{printable(point.name)} from {old:.6g} to {new:g}" for point, old, new in moves)
    return click.echo(f"{port.name} is moving {said}.")
