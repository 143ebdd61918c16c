"""Opens a target by its name."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from loopmark.emulator.board import VirtualBoard
from loopmark.targets.port import SIMULATORS, Port
from loopmark.targets.serial_port import SerialPort, resolve
from loopmark.targets.simulators import PicoSim, UnixPort


@contextmanager
def opened(target: str | Port) -> Iterator[Port]:
    """A port that is passed in stays open."""
    if not isinstance(target, str):
        yield target
        return
    with closing(_open(target)) as port:
        yield port


def _open(target: str) -> Port:
    if target == "emulator":
        return VirtualBoard()
    if target in SIMULATORS:
        return UnixPort() if target == "micropython" else PicoSim()
    return SerialPort(resolve(target))
