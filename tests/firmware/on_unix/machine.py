"""Pins for the unix port, which has none."""


class Pin:
    OUT = 1

    def __init__(self, *arguments, **options):
        self.count = 30000

    def read_u16(self):
        self.count = 30000 + self.count * 7 % 4001
        return self.count

    def duty_u16(self, duty):
        self.duty = duty

    def readfrom_mem_into(self, address, register, buffer):
        buffer[0], buffer[1] = 25, self.read_u16() & 3


ADC = I2C = PWM = Pin
