"""The byte stream that every target offers."""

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
