"""A board and what is wired to it, once [board] has been checked."""

from dataclasses import dataclass

from loopmark.common.linalg import Array

NO_PIN = ""
PIN_COUNTS = (0, 65535)  # of read_u16 and duty_u16


@dataclass(frozen=True)
class Channel:
    """A sensor or an actuator, and its values in the plant's units at its first count and at its last.

    Its pin is NO_PIN if a driver passes its counts. The kernel sees them from 0 to `top`.
    """

    pin: int | str
    low: float
    high: float
    timer: int = 0
    channel: int = 0
    counts: tuple[int, int] = PIN_COUNTS

    @property
    def top(self) -> int:
        return self.counts[1] - self.counts[0]

    @property
    def per_count(self) -> float:
        return (self.high - self.low) / self.top

    def count(self, value: float) -> int:
        """The nearest that it has, from 0 to `top`."""
        return round(min(max((value - self.low) / self.per_count, 0), self.top))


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
    warnings: tuple[str, ...] = ()

    @property
    def wired(self) -> bool:
        return bool(self.sensors) or self.driver is not None

    @property
    def on_pins(self) -> bool:
        """Whether the firmware itself reads the ADC and sets the PWM."""
        return bool(self.sensors) and self.driver is None
