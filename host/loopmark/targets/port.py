"""The byte stream that every target offers, and how to open one by name."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Protocol

SIMULATORS = ("emulator", "micropython", "pico-sim")
SLOW_PATIENCE = 60.0  # seconds, for a simulator whose clock runs far slower than the host's
TICK = 0.01  # seconds: the longest that one read waits


class Port(Protocol):
    name: str
    simulated: bool
    patience: float  # seconds of silence after which the target is given up

    def clock(self) -> float:
        """Seconds. All timeouts use it, since the emulator's time is virtual."""

    def write(self, data: bytes) -> None: ...

    def read(self, expected: int = 1) -> bytes:
        """All that has come, after waiting a tick at most for `expected` bytes."""

    def reopen(self) -> None:
        """Find the board again after a reset has dropped its port."""

    def close(self) -> None: ...


@contextmanager
def opened(target: str | Port) -> Iterator[Port]:
    """A port that is passed in stays open."""
    if not isinstance(target, str):
        yield target
        return
    with closing(_open(target)) as port:
        yield port


def _open(target: str) -> Port:
    from loopmark.emulator.board import VirtualBoard
    from loopmark.targets.serial_port import SerialPort, resolve
    from loopmark.targets.simulators import PicoSim, UnixPort

    if target == "emulator":
        return VirtualBoard()
    if target in SIMULATORS:
        return UnixPort() if target == "micropython" else PicoSim()
    return SerialPort(resolve(target))
