"""Stand-ins for `machine` and `time`. Each call takes a few virtual microseconds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace

from loopmark.emulator.core import Core

Name = int | str
TICKS = 1 << 30  # ticks_us wraps here, every 17.9 minutes


@dataclass
class Pins:
    """What the board drives. A pin that is in neither table is floating."""

    levels: dict[Name, int] = field(default_factory=dict)
    duties: dict[Name, int] = field(default_factory=dict)


def machine_module(core: Core, pins: Pins, analog: Callable[[Name], int]) -> SimpleNamespace:
    class Pin:
        IN, OUT = 0, 1

        def __init__(self, name: "Name | Pin", mode: int = IN, value: int | None = None) -> None:
            self.name: Name = name.name if isinstance(name, Pin) else name
            if mode == self.OUT:
                self.value(value or 0)

        def value(self, level: int | None = None) -> int:
            core.spend(2)
            if level is not None:
                pins.levels[self.name] = int(bool(level))
            return pins.levels.get(self.name, 0)

        def on(self) -> None:
            self.value(1)

        def off(self) -> None:
            self.value(0)

    class ADC:
        def __init__(self, pin: Name | Pin) -> None:
            self._name = Pin(pin).name

        def read_u16(self) -> int:
            core.spend(10)
            return analog(self._name)

    class PWM:
        def __init__(self, pin: Name | Pin, freq: int = 0, duty_u16: int = 0) -> None:
            self._name = Pin(pin).name
            self.duty_u16(duty_u16)

        def duty_u16(self, duty: int) -> None:
            core.spend(10)
            if not 0 <= duty <= 65535:
                raise ValueError("duty_u16 must be from 0 to 65535")
            pins.duties[self._name] = duty

    class WDT:
        def __init__(self, timeout: int) -> None:
            if timeout > 8388:
                raise ValueError("timeout exceeds 8388")
            self._timeout_us = 1000 * timeout
            self.feed()

        def feed(self) -> None:
            core.spend(2)
            core.watchdog = core.now + self._timeout_us

    return SimpleNamespace(Pin=Pin, ADC=ADC, PWM=PWM, WDT=WDT, reset=core.reset)


def time_module(core: Core, micros: Callable[[], int]) -> SimpleNamespace:
    def ticks(unit: int) -> int:
        core.spend(2)
        return micros() // unit % TICKS

    return SimpleNamespace(
        ticks_us=lambda: ticks(1),
        ticks_ms=lambda: ticks(1000),
        ticks_add=lambda start, delta: (start + delta) % TICKS,
        ticks_diff=lambda end, start: (end - start + TICKS // 2) % TICKS - TICKS // 2,
        sleep_us=lambda count: core.spend(max(count, 0)),
        sleep_ms=lambda count: core.spend(max(1000 * count, 0)),
        sleep=lambda count: core.spend(max(round(1e6 * count), 0)),
    )
