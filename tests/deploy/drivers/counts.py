"""A driver of counts on the emulator's own ADC and PWM, so that a test's hooks reach it."""

import machine

adc = machine.ADC(26)
if calibrated := hasattr(adc, "atten"):
    adc.atten(adc.ATTN_11DB)
pwms = [machine.PWM(pin, duty_u16=32768) for pin in (16, 18)]


def read(counts):
    counts[0] = (adc.read_uv() // 806 if calibrated else adc.read_u16() // 16) - 2048


def write(counts):
    for i in range(2):
        pwms[i].duty_u16(32768 + 32 * counts[i])
