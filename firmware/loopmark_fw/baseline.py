"""The yardstick for `bench`: the paper's controller as one would first write it in MicroPython."""

import math
import random

TYPE_CHECKING = False
if TYPE_CHECKING:
    Vector = list[float]
    Matrix = list[Vector]


def times(matrix: "Matrix", vector: "Vector") -> "Vector":
    return [sum(a * b for a, b in zip(row, vector)) for row in matrix]


def plus(left: "Vector", right: "Vector") -> "Vector":
    return [a + b for a, b in zip(left, right)]


def minus(left: "Vector", right: "Vector") -> "Vector":
    return [a - b for a, b in zip(left, right)]


def quadratic(matrix: "Matrix", vector: "Vector") -> float:
    return sum(a * b for a, b in zip(vector, times(matrix, vector)))


def gauss() -> float:
    return math.sqrt(-2 * math.log(1 - random.random())) * math.cos(2 * math.pi * random.random())


class Baseline:
    """Lists of floats, a Box-Muller watermark and the optimal CUSUM."""

    def __init__(self, matrices: "list[Matrix]", offset: float, threshold: float) -> None:
        self.A, self.B, self.C, self.K, self.L, self.root, self.Aa, self.Qa_inv, self.Sigma_inv = matrices
        self.offset = offset
        self.threshold = threshold
        self.x = [0.0] * len(self.A)
        self.last = [0.0] * len(self.C)
        self.statistic = 0.0

    def step(self, y: "Vector") -> "tuple[Vector, bool]":
        innovation = minus(y, times(self.C, self.x))
        estimate = plus(self.x, times(self.K, innovation))
        watermark = times(self.root, [gauss() for _ in self.root])
        u = plus(times(self.L, estimate), watermark)
        self.x = plus(times(self.A, estimate), times(self.B, u))

        residual = minus(y, times(self.Aa, self.last))
        self.last = y
        ratio = (quadratic(self.Sigma_inv, innovation) - quadratic(self.Qa_inv, residual)) / 2 + self.offset
        self.statistic = max(0.0, self.statistic + ratio)
        return u, self.statistic >= self.threshold
