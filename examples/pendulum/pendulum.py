"""An upright pendulum on a motor's shaft. The input is a torque in N·m, and the output an angle in radians.

Its scenario's model knows nothing of the sine, of the encoder's steps, or that the encoder is mounted askew.
"""

import math
import random

GRAVITY = 19.62  # g over the length, in 1/s²
INERTIA = 0.125  # kg·m²
FRICTION = 0.5  # 1/s
GUSTS = 0.02  # N·m: the standard deviation of a torque that changes at each sample
STEP = 2 * math.pi / 4096  # of the encoder
OFFSET = 0.02  # what it reads when the pendulum is upright
START = 0.1
SUBSTEPS = 10


class Plant:
    def __init__(self, period: float, seed: int) -> None:
        self.dt = period / SUBSTEPS
        self.random = random.Random(seed)
        self.angle, self.speed = START, 0.0

    def read(self) -> list[float]:
        return [STEP * round((self.angle + OFFSET) / STEP)]

    def write(self, u: list[float]) -> None:
        push = (u[0] + self.random.gauss(0, GUSTS)) / INERTIA
        for _ in range(SUBSTEPS):
            self.angle += self.dt / 2 * self.speed
            self.speed += self.dt * (GRAVITY * math.sin(self.angle) - FRICTION * self.speed + push)
            self.angle += self.dt / 2 * self.speed
