"""A board and what is wired to it, once [board] has been checked."""

from dataclasses import dataclass

from loopmark.common.linalg import Array


@dataclass(frozen=True)
class Channel:
    """A pin, and the values in the plant's units at count 0 and at count 65535."""

    pin: int | str
    low: float
    high: float
    timer: int = 0
    channel: int = 0

    @property
    def per_count(self) -> float:
        return (self.high - self.low) / 65535


@dataclass(frozen=True, eq=False)
class Board:
    sensors: tuple[Channel, ...]
    actuators: tuple[Channel, ...]
    driver: str | None  # the source of the user's driver file
    safe: Array
    alarm_pin: int | str | None
    watchdog: float | None
    pwm_frequency: int
    max_failed_reads: int
    show_inputs: bool
    kernel: str
    model: str | None
    enable_pin: int | str | None

    @property
    def wired(self) -> bool:
        return bool(self.sensors) or self.driver is not None
