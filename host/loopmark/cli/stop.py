import click

from loopmark.cli import common


@click.command()
@common.target_option("auto")
@common.json_option
def command(target: str, as_json: bool) -> None:
    """Make a board's outputs safe, and get its REPL back."""
    from loopmark.targets.opening import opened
    from loopmark.targets.repl import Repl

    common.require_lasting(target)
    with opened(target) as port:
        repl = Repl(port, stop=True)
        repl.leave()
    stopped = repl.interrupted and repl.interrupted.hash
    if as_json:
        common.print_json({"target": port.name, "stopped": stopped})
    elif stopped:
        click.echo(f"Stopped design {stopped}. {port.name} is at its REPL; a reset starts the design again.")
    else:
        click.echo(f"No design was running alone. {port.name} is at its REPL.")
