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


ADC = PWM = Pin
