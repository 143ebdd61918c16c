"""Sensors and actuators: ADC and PWM pins, or the user's driver.

Each kind reads a word for each sensor into words[READ_AT:], and writes each actuator from words[WRITE_AT:].
`read` returns False, with the reason in `error`, when it has no reading.
"""

import math
import sys
from array import array

import loopmark_config as config
import machine

from loopmark_model.layout import BIAS
from loopmark_model.viper import micropython, ptr32, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeAlias

    from loopmark_model.viper import Words

    Wiring: TypeAlias = "Pins | CountDriver | FloatDriver"

FAILURES = (Exception, SystemExit)  # all that a driver can raise, but Ctrl-C


def describe(error: BaseException) -> str:
    return ("%s: %s" % (type(error).__name__, error))[:200]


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


def _writer(name: "int | str", timer: int, channel: int, duty: int) -> "Callable[[int], object]":
    if timer:
        return TimerChannel(machine.Pin(name), timer, channel, duty).duty_u16
    return machine.PWM(machine.Pin(name), freq=config.PWM_FREQUENCY, duty_u16=duty).duty_u16


def _reader(name: "int | str") -> "Callable[[], int]":
    adc: Any = machine.ADC(machine.Pin(name))
    if not hasattr(adc, "atten"):
        return adc.read_u16
    # An ESP32 may start with a range of 1 V, and only its read_uv is calibrated. 65535 is 3.3 V.
    adc.atten(adc.ATTN_11DB)
    microvolts = adc.read_uv
    return lambda: min(microvolts() // 1000 * 20336 >> 10, 65535)


class Pins:
    """ADC inputs and PWM outputs. The kernel scales the counts, so nothing here allocates."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self._writers = [_writer(*pin, duty) for pin, duty in zip(config.ACTUATORS, config.SAFE_COUNTS)]
        self._readers = [_reader(name) for name in config.SENSORS]
        self._read_at = config.READ_AT
        self._write_at = config.WRITE_AT

    @micropython.viper
    def read(self, words: object) -> bool:
        counts = ptr32(words)
        at = int(self._read_at)
        try:
            for read in self._readers:
                counts[at] = int(read())
                at += 1
        except OSError:
            return False
        return True

    @micropython.viper
    def write(self, words: object) -> object:
        duties = ptr32(words)
        at = int(self._write_at)
        for write in self._writers:
            write(duties[at])
            at += 1
        return None

    def safe(self) -> None:
        """One output that fails does not keep the others from going safe."""
        failure = None
        for i in range(len(self._writers)):
            try:
                self._writers[i](config.SAFE_COUNTS[i])
            except OSError as error:
                failure = error
        if failure:
            raise failure


class Rp2040Pins(Pins):
    """The same, through the registers, in a third of the time. `safe` still goes the ordinary way."""

    def __init__(self) -> None:
        super().__init__()
        self._sensors = array("I", [config.READ_AT, 0x4004C000])  # then each one's channel, and an end
        self._sensors.extend(array("I", [int(pin) - 26 << 12 for pin in config.SENSORS] + [1]))
        self._actuators = array("I", [config.WRITE_AT])  # then each one's slice and half, and an end
        for pin, _, _ in config.ACTUATORS:
            self._actuators.extend(array("I", [0x40050000 + 20 * (int(pin) >> 1 & 7), 16 * (int(pin) & 1)]))
        self._actuators.append(0)

    @micropython.viper
    def read(self, words: object) -> bool:
        table = ptr32(self._sensors)
        adc = ptr32(table[1])
        counts = ptr32(words)
        i = 0
        while table[i + 2] != 1:
            adc[0] = adc[0] & 3 | table[i + 2] | 4  # CS: stay on, select the channel, convert once
            while not adc[0] & 256:  # READY
                pass
            counts[table[0] + i] = adc[1] << 4 | adc[1] >> 8  # RESULT, from 12 bits to 16
            i += 1
        return True

    @micropython.viper
    def write(self, words: object) -> object:
        table = ptr32(self._actuators)
        duties = ptr32(words)
        at = table[0]
        i = 1
        while table[i]:
            pwm = ptr32(table[i])
            level = uint(duties[at] * (pwm[4] + 1) + 32767)  # TOP
            level = level + (level >> 16) + 1 >> 16  # over 65535
            pwm[3] = uint(pwm[3]) & uint(0xFFFF) << 16 - table[i + 1] | level << table[i + 1]  # CC
            at += 1
            i += 2
        return None


class CountDriver:
    """The user's read(counts) and write(counts), on integers that the kernel scales. It allocates nothing."""

    def __init__(self) -> None:
        import loopmark_driver

        self.error: BaseException | None = None
        self._read = loopmark_driver.read
        self._write = loopmark_driver.write
        self._sensed = array("i", config.SENSOR_LOW)
        self._driven = array("i", config.ACTUATOR_LOW)

    @micropython.native
    def read(self, words: "Words") -> bool:
        counts, at = self._sensed, config.READ_AT
        lows, tops = config.SENSOR_LOW, config.SENSOR_TOP
        try:
            if self._read(counts) is False:
                return False
            for i in range(len(counts)):
                count = counts[i] - lows[i]
                if not 0 <= count <= tops[i]:
                    raise ValueError("sensor %d read %d, which is outside its counts" % (i, counts[i]))
                words[at + i] = count
        except FAILURES as error:
            self.error = error
            return False
        return True

    @micropython.native
    def write(self, words: "Words") -> None:
        counts, lows, at = self._driven, config.ACTUATOR_LOW, config.WRITE_AT
        for i in range(len(counts)):
            counts[i] = lows[i] + words[at + i]
        self._write(counts)

    def safe(self) -> None:
        for i in range(len(self._driven)):
            self._driven[i] = config.ACTUATOR_LOW[i] + config.SAFE_COUNTS[i]
        self._write(self._driven)


class FloatDriver:
    """The user's read() and write(u), in the plant's units. Floats allocate, so this path does too."""

    def __init__(self) -> None:
        import loopmark_driver

        self.error: BaseException | None = None
        self._driver = loopmark_driver

    def read(self, words: "Words") -> bool:
        try:
            values = self._driver.read()
            if len(values) != len(config.Y0) or not all(math.isfinite(value) for value in values):
                raise ValueError("read() gave %r, not %d finite numbers" % (values, len(config.Y0)))
        except FAILURES as error:
            self.error = error
            return False
        for i, value in enumerate(values):
            words[config.READ_AT + i] = self.word(i, value)
        return True

    def word(self, sensor: int, value: float) -> int:
        scaled = (value - config.Y0[sensor]) * config.Y_SCALE[sensor]
        return BIAS + round(max(-BIAS // 2, min(BIAS // 2, scaled)))

    def write(self, words: "Words") -> None:
        at = config.WRITE_AT
        self._driver.write(
            [(words[at + i] - BIAS) / config.U_SCALE[i] + u0 for i, u0 in enumerate(config.U0)]
        )

    def safe(self) -> None:
        self._driver.write(list(config.SAFE))


def connect() -> "Wiring":
    if config.WIRING != "pins":
        return CountDriver() if config.WIRING == "counts" else FloatDriver()
    numbered = all(
        isinstance(pin, int) for pin in config.SENSORS + tuple(pin for pin, _, _ in config.ACTUATORS)
    )
    return Rp2040Pins() if numbered and sys.implementation._machine.endswith("RP2040") else Pins()
