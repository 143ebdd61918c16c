from dataclasses import asdict

import click

from loopmark.cli import common


@click.command()
@common.target_option("auto")
@click.option("--clear", is_flag=True, help="Also clear a latched alarm, so that a reset starts the design.")
@common.json_option
def command(target: str, clear: bool, as_json: bool) -> None:
    """Make a board's outputs safe, and get its REPL back."""
    from loopmark.deploy.stopping import stop
    from loopmark.targets.opening import opened

    common.require_lasting(target)
    with opened(target) as port:
        done = stop(port, clear)
    if as_json:
        return common.print_json({"target": port.name} | asdict(done))
    said = [f"Stopped design {done.stopped}." if done.stopped else "No design was running alone."]
    said.append(f"{port.name} is at its REPL.")
    if done.alarm:
        said.append(
            f"Its alarm ({', '.join(done.alarm)}) {'is cleared' if done.cleared else 'stays latched'}."
        )
    if done.alarm and not done.cleared:
        said.append("Once you have found the cause, clear it with `loopmark stop --clear`.")
    elif done.stopped or done.cleared:
        said.append("A reset starts the design again.")
    return click.echo(" ".join(said))
