"""The tclab package's simulator: two heaters, in percent, and two thermometers, in °C.

It needs `pip install tclab`. Left alone, tclab follows the wall clock and draws its noise from the global
generator; here each copy keeps its own time and its own seed.
"""

import contextlib
import io
import random

import tclab


class Lab(tclab.TCLabModel):
    def __init__(self, seed: int) -> None:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints a banner
            super().__init__(synced=False)
        self.tlast = 0.0
        self.random = random.Random(seed)

    def measurement(self, T: float) -> float:
        return self.quantize(T + self.random.normalvariate(0, 0.043))


class Plant:
    def __init__(self, period: float, seed: int) -> None:
        self.lab = Lab(seed)
        self.period = period

    def read(self) -> list[float]:
        return [self.lab.T1, self.lab.T2]

    def write(self, u: list[float]) -> None:
        self.lab.Q1(u[0])
        self.lab.Q2(u[1])
        self.lab.update(self.lab.tlast + self.period)
