"""Sensors and actuators: ADC and PWM pins, or the user's driver. Making either sets the outputs safe."""

import math

import loopmark_config as config
import loopmark_kernel as kernel
import machine
import micropython

from loopmark_model.layout import BIAS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from loopmark_model.viper import Words


class TimerChannel:
    """PWM for a Pyboard before MicroPython 1.28, which has no machine.PWM."""

    def __init__(self, pin: machine.Pin, timer: int, channel: int, duty: int) -> None:
        import pyb

        clock = pyb.Timer(timer, freq=config.PWM_FREQUENCY)
        self._top = clock.period() + 1
        self._channel = clock.channel(channel, pyb.Timer.PWM, pin=pin, pulse_width=self._width(duty))

    def _width(self, duty: int) -> int:
        return int((duty >> 8) * self._top + ((duty & 255) * self._top >> 8)) >> 8

    def duty_u16(self, duty: int) -> None:
        self._channel.pulse_width(self._width(duty))


class Pins:
    """ADC inputs and PWM outputs. The kernel scales the counts, so nothing here allocates."""

    def __init__(self) -> None:
        self._writers: list[Callable[[int], object]] = []
        for (name, timer, channel), duty in zip(config.ACTUATORS, config.SAFE_DUTY):
            pin = machine.Pin(name)
            if timer:
                self._writers.append(TimerChannel(pin, timer, channel, duty).duty_u16)
            else:
                self._writers.append(machine.PWM(pin, freq=config.PWM_FREQUENCY, duty_u16=duty).duty_u16)
        self._readers = []
        for name in config.SENSORS:
            adc = machine.ADC(machine.Pin(name))
            if hasattr(adc, "atten"):  # an ESP32 may start with a range of 1 V
                adc.atten(adc.ATTN_11DB)
            self._readers.append(adc.read_u16)
        self._counts = kernel.COUNTS
        self._duties = kernel.DUTIES
        self._sense = kernel.sense
        self._drive = kernel.drive

    @micropython.native
    def read(self, words: "Words") -> bool:
        at = self._counts
        try:
            for read in self._readers:
                words[at] = read()
                at += 1
        except OSError:
            return False
        self._sense(words)
        return True

    @micropython.native
    def write(self, words: "Words") -> None:
        self._drive(words)
        at = self._duties
        for write in self._writers:
            write(words[at])
            at += 1

    @micropython.native
    def safe(self) -> None:
        at = 0
        for write in self._writers:
            write(config.SAFE_DUTY[at])
            at += 1


class Driver:
    """The user's read() and write(u), in the plant's units. Floats allocate, so this path does too."""

    def __init__(self) -> None:
        import loopmark_driver

        self._driver = loopmark_driver
        self.safe()

    def read(self, words: "Words") -> bool:
        try:
            values = self._driver.read()
            if len(values) != kernel.OUTPUTS or not all(math.isfinite(value) for value in values):
                return False
        except Exception:
            return False
        for i, value in enumerate(values):
            scaled = (value - config.Y0[i]) * config.Y_SCALE[i]
            words[kernel.Y + i] = BIAS + round(max(-BIAS // 2, min(BIAS // 2, scaled)))
        return True

    def write(self, words: "Words") -> None:
        self._driver.write(
            [(words[kernel.U + i] - BIAS) / config.U_SCALE[i] + config.U0[i] for i in range(kernel.INPUTS)]
        )

    def safe(self) -> None:
        self._driver.write(list(config.SAFE))


def connect() -> "Pins | Driver":
    return Driver() if config.DRIVER else Pins()


def alarm_pin() -> "machine.Pin | None":
    return None if config.ALARM_PIN is None else machine.Pin(config.ALARM_PIN, machine.Pin.OUT, value=0)
