"""`doctor`: what is there, what is wrong with it, and how to mend that."""

import os
import statistics
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from loopmark.common.wording import count, printable
from loopmark.deploy import slots
from loopmark.deploy.watch import Watcher
from loopmark.errors import TargetError
from loopmark.targets import serial_port, simulators
from loopmark.targets.link import Identity, Link
from loopmark.targets.opening import opened
from loopmark.targets.port import SLOW_PATIENCE, Port
from loopmark.targets.repl import Repl

ASKING = 2.5  # seconds: time for a board that the open has reset to start its design
SLOW_ROUND_TRIP = 0.03  # seconds
CLEAR = "find the cause, clear it with `loopmark stop --clear`, then reset the board"


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    problem: bool = False


def examine(target: str | Port | None) -> Iterator[Finding]:
    """With no target, look at the host, and at its board if it has exactly one."""
    boards = serial_port.boards()
    for board in boards:
        yield Finding("port", f"{board.device}: {board.description}")
        if sys.platform != "win32" and not os.access(board.device, os.R_OK | os.W_OK):
            yield Finding("permission", f"you may not open {board.device}; {serial_port.JOIN_GROUP}", True)
    if not boards and target is None:
        yield Finding("port", f"no board was found; to use one, {serial_port.NO_BOARD}")
    for name, command in (("micropython", simulators.unix_command), ("pico-sim", simulators.pico_command)):
        try:
            command()
            yield Finding("simulator", f"{name} is installed")
        except TargetError as error:
            yield Finding("simulator", str(error))
    if target is None and len(boards) > 1:
        yield Finding("board", "there are several; name the one to examine with --target")
    elif target or boards:
        try:
            with opened(target or "auto") as port:
                yield from _examine_board(port)
        except TargetError as error:
            yield Finding("board", str(error), True)


def _examine_board(port: Port) -> Iterator[Finding]:
    identity = Link(port).await_hello(ASKING)
    if identity and identity.alone:  # it may be driving a machine: ask, and do not interrupt
        yield from _running(port, identity)
        return
    repl = Repl(port)
    try:
        yield Finding("board", f"{port.name} is {repl.facts}")
        repl.require_supported()
        if not repl.facts.viper:
            yield Finding("board", "it has no viper, so it gets the slower float kernel")
        yield from _installed(repl)
        yield _round_trip(repl)
    finally:
        repl.leave()


def _running(port: Port, identity: Identity) -> Iterator[Finding]:
    watcher = Watcher(port, identity)
    began, status = port.clock(), watcher.status()
    yield Finding("board", f"{port.name} runs MicroPython {'.'.join(map(str, identity.micropython))}")
    yield Finding("design", f"{identity.hash} is running, at step {status.steps:,}")
    yield Finding("round trip", f"{1e3 * (port.clock() - began):.1f} ms for a whole status")
    if status.outputs == "unsafe":
        yield Finding("outputs", "the board cannot make them safe; cut the machine's power now", True)
    if status.alarm:
        error = f" ({printable(status.error)})" if status.error else ""
        yield Finding(
            "alarm", f"{', '.join(status.alarm)} at step {status.alarm_step:,}{error}; {CLEAR}", True
        )
    if status.overruns:
        yield Finding(
            "timing", f"{count(status.overruns, 'overrun')}; lengthen plant.period, and flash again", True
        )


def _installed(repl: Repl) -> Iterator[Finding]:
    design = slots.installed(repl)
    if design is None:
        yield Finding("design", "none is installed; `loopmark flash` installs one")
    elif not design.whole:
        yield Finding("design", "it is damaged, and will not start; run `loopmark flash` again", True)
    elif not design.starts:
        problem = f"{design.hash} will not start, as main.py is not loopmark's; flash it again"
        yield Finding("design", problem, True)
    elif design.alarm:
        yield Finding("design", f"{design.hash} is installed and stopped")
        yield Finding("alarm", f"{', '.join(design.alarm)}, still latched; {CLEAR}", True)
    else:
        yield Finding("design", f"{design.hash} is installed and stopped; reset the board to start it")


def _round_trip(repl: Repl) -> Finding:
    times = []
    for _ in range(5):
        began = repl.port.clock()
        repl.exec("0")
        times.append((repl.port.clock() - began) / 2)  # a command takes two
    time = statistics.median(times)
    if time > SLOW_ROUND_TRIP and not repl.simulated and repl.port.patience < SLOW_PATIENCE:
        fix = "use a direct USB port, or set the adapter's latency timer to 1 ms"
        return Finding("round trip", f"{1e3 * time:.1f} ms, which is slow; {fix}", True)
    return Finding("round trip", f"{1e3 * time:.1f} ms" + " (emulated)" * repl.simulated)
