"""A TMP117 thermometer on I2C and a heater on PWM, for a Pico. It passes integers, and allocates nothing."""

from array import array

from machine import I2C, PWM, Pin

bus = I2C(0, sda=Pin(4), scl=Pin(5))
heater = PWM(Pin(16), freq=1000, duty_u16=0)
raw = bytearray(2)  # made once, and filled again at each reading


def read(counts: "array[int]") -> None:
    bus.readfrom_mem_into(0x48, 0, raw)  # an OSError here is a failed reading
    counts[0] = ((raw[0] << 8 | raw[1]) ^ 0x8000) - 0x8000  # two's complement


def write(counts: "array[int]") -> None:
    heater.duty_u16(counts[0])
