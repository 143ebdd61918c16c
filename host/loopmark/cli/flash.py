from dataclasses import asdict

import click

import loopmark
from loopmark.cli import common


@click.command()
@common.scenario_argument
@common.target_option("auto")
@common.json_option
def command(scenario: str, target: str, as_json: bool) -> None:
    """Install a design on a board, to run alone from every reset.

    On `emulator`, the board then runs the scenario against the simulated plant, through its pins.
    """
    from loopmark.builder.config import check_standalone
    from loopmark.deploy.install import flash
    from loopmark.deploy.rehearsal import Rig
    from loopmark.emulator.board import VirtualBoard
    from loopmark.targets.opening import opened

    firmware = loopmark.build(scenario)
    check_standalone(firmware.design)
    common.warn(firmware.design.warnings)
    with opened(target) as port, common.showing_progress() as progress:
        wired = firmware.design.scenario.board.sensors
        rig = Rig(port, firmware.design) if isinstance(port, VirtualBoard) and wired else None
        done = flash(firmware, port, progress)
        rehearsal = rig.rehearse(progress) if rig else None
    if as_json:
        return common.print_json(asdict(done) | {"rehearsal": rehearsal and asdict(rehearsal)})
    timing = f"{done.loop_us:,} µs, at worst {done.worst_loop_us:,}, of {done.period_us:,.0f}"
    rows = [
        ("board", done.board),
        ("self-test", f"{done.self_test_steps} steps agree with the twin"),
        ("iteration", timing + " (emulated)" * done.emulated),
    ]
    if done.backup:
        rows.append(("main.py", f"was not loopmark's; the board keeps a copy as {done.backup}"))
    if rehearsal:
        rows.append(("rehearsal", str(rehearsal)))
    if port.simulated:
        rows.append(
            ("note", f"this board ends with the command; `loopmark emulate --target {target}` keeps one")
        )
    return common.print_rows(
        f"{done.scenario} is running on {done.target}, as design {done.design_hash}", rows
    )
