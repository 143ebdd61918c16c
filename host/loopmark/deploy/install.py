"""`flash`: put a design in a new slot, test it there, switch over, and see it start."""

import secrets
from contextlib import suppress
from dataclasses import dataclass

from loopmark.builder.build import Firmware
from loopmark.builder.config import check_standalone
from loopmark.common.progress import Progress, no_progress
from loopmark.deploy import selftest, slots
from loopmark.errors import LoopmarkError, PortLost, ScenarioError, TargetError
from loopmark.targets import link_loop
from loopmark.targets.link import Link
from loopmark.targets.port import Port
from loopmark.targets.repl import Facts, Repl, taken_over
from loopmark.targets.upload import compiled, upload


@dataclass(frozen=True)
class Installation:
    scenario: str
    target: str
    board: str
    design_hash: str
    kernel: str
    self_test_steps: int
    loop_us: int
    worst_loop_us: int
    period_us: float
    backup: str | None
    emulated: bool


def flash(firmware: Firmware, port: Port, progress: Progress = no_progress) -> Installation:
    """A running design is stopped first. It stays installed unless the new one passes its self-test."""
    check_standalone(firmware.design)
    with taken_over(port, stop=True) as repl:
        try:
            installation = _install(link_loop.suited(firmware, repl.facts), repl, progress)
        except LoopmarkError as error:
            if repl.interrupted:
                error.add_note("The design that was running has been stopped. Reset the board to start it.")
            raise
        progress("restart", 0, 1)
        with suppress(TargetError):  # the port may drop before the board has acknowledged
            repl.start("import machine\nmachine.reset()")
        _await_start(port, installation.design_hash)
    return installation


def _install(firmware: Firmware, repl: Repl, progress: Progress) -> Installation:
    scenario = firmware.design.scenario
    _check_board(firmware, repl.facts)
    files = compiled(firmware.files, repl.facts)
    files |= {"secret": secrets.token_bytes(32), slots.LABEL: firmware.hash.encode()}
    found = slots.slots(repl)
    current = slots.newest(found)
    for path in [link_loop.FOLDER, *(f"loopmark/{number}" for number in found if number != current)]:
        repl.exec(f"erase({path!r})", patience=3)
    slot = f"loopmark/{(current or 0) + 1}"
    upload(repl, f"{slot}/code", files, progress)
    repl.write_file(f"{slot}/boot.0", b"")

    progress("self-test", 0, 1)
    steps = selftest.compare_with_twin(repl, f"{slot}/code", firmware)
    timing = selftest.time_loop(repl, firmware)
    selftest.check_timing(timing, firmware)

    backup = slots.switch_to(repl, slot, files)
    if current is not None:
        repl.exec(f"erase('loopmark/{current}/seal')\nerase('loopmark/{current}')", patience=3)
    repl.exec("getattr(os, 'sync', int)()")
    about = scenario.name, repl.port.name, str(repl.facts), firmware.hash, firmware.kernel
    times = timing.mean_us, timing.worst_us, scenario.plant.period * 1e6
    return Installation(*about, steps, *times, backup, repl.simulated)


def _check_board(firmware: Firmware, facts: Facts) -> None:
    board, locate = firmware.design.scenario.board, firmware.design.scenario.origin.locate
    if facts.unix:
        raise TargetError(
            "MicroPython's unix port has no pins and cannot reset; flash a board, or a simulator"
        )
    if "PWM" not in facts.features and any(not pin.timer for pin in board.actuators):
        problem = f"{facts} has no machine.PWM; give each actuator a timer and a channel, or upgrade to 1.28"
        raise locate(ScenarioError(problem, "board.actuators"))
    if board.watchdog and "WDT" not in facts.features:
        raise locate(ScenarioError(f"{facts} has none; remove it", "board.watchdog"))


def _await_start(port: Port, design_hash: str) -> None:
    link = Link(port)
    try:
        identity = link.await_hello(3 * port.patience)
    except PortLost:
        port.reopen()
        identity = link.await_hello(3 * port.patience)
    if not (identity and identity.alone and identity.hash == design_hash):
        said = link.heard.decode(errors="replace").strip()[-200:]
        problem = (
            f"the design is installed on {port.name}, but did not start after a reset (it said {said!r})"
        )
        raise TargetError(f"{problem}; check its boot.py, and run `loopmark doctor`")
