"""A water tank that drains through a hole, as the source of an FMU. Build it with

pythonfmu build -f tank.py
"""

import math
import random

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real

AREA = 30.0  # cm²
OUTFLOW = 4.0  # cm³/s at a level of 1 cm; it grows with the level's square root
PUMP = 0.4  # cm³/s for each percent
PUMP_LAG = 3.0  # s
NOISE = 0.05  # cm


class Tank(Fmi2Slave):
    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.pump, self.level, self.seed = 0.0, 0.0, 0
        self.height, self.inflow = 15.0, 0.0
        self.register_variable(Real("pump", causality=Fmi2Causality.input))
        self.register_variable(Real("level", causality=Fmi2Causality.output))
        self.register_variable(
            Integer("seed", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
        )

    def exit_initialization_mode(self) -> None:
        self.random = random.Random(self.seed)
        self.measure()

    def do_step(self, current_time: float, step_size: float) -> bool:
        dt = step_size / 10
        for _ in range(10):
            self.inflow += dt * (PUMP * self.pump - self.inflow) / PUMP_LAG
            self.height = max(self.height + dt * (self.inflow - OUTFLOW * math.sqrt(self.height)) / AREA, 0)
        self.measure()
        return True

    def measure(self) -> None:
        self.level = self.height + self.random.gauss(0, NOISE)
