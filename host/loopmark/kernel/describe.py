"""The control step, described once for both kernels."""

from collections.abc import Sequence

import numpy as np

from loopmark.common.linalg import Array, root, spread
from loopmark.kernel.pins import describe_pins
from loopmark.kernel.program import Dot, Kind, Mark, Op, Program, Read, Sum
from loopmark.theory.detectors import INFLATION, Test
from loopmark.theory.solution import Solution
from loopmark_model.layout import TESTS


def _names(stem: str, count: int, suffix: str = "") -> list[str]:
    return [f"{stem}{i}{suffix}" for i in range(count)]


def _rows(*products: tuple[Array, Sequence[str]]) -> list[dict[str, float]]:
    """The terms of each row of a sum of matrix-vector products, with the zeros left out."""
    return [
        {name: float(c) for matrix, names in products for name, c in zip(names, matrix[i], strict=True) if c}
        for i in range(len(products[0][0]))
    ]


class _Describer:
    def __init__(self, solution: Solution, decorrelate: bool) -> None:
        self.solution = solution
        self.loop = loop = solution.loop
        self.plant = plant = loop.lqg.plant
        self.n, self.p, self.m = n, p, m = plant.shape
        # The kernel holds x and d in these bases.
        self.X = root(loop.covariance("x"), 1e-12) if decorrelate else np.eye(n)
        self.D = root(loop.covariance("d"), 1e-12) if decorrelate else np.eye(n)
        self.program = program = Program()
        self.ops: list[Op] = program.functions.setdefault("step", [])
        for test in solution.bank:
            threshold, flag = solution.tests[test.name].threshold, 1 << TESTS.index(test.name)
            program.add_cell(test.name, "statistic", threshold=threshold, flag=flag, cusum=test.cusum)
        limits = np.array([plant.u_min, plant.u_max, solution.scenario.board.safe]) - plant.u0
        for name, (low, high, safe) in zip(_names("u", p), limits.T, strict=True):
            program.add_cell(name, "input", low=low, high=high, safe=safe)
        self.y = self.cells("y", m, "reading")
        describe_pins(program, solution.scenario)
        self.x = self.cells("x", n, "state")
        self.d = self.cells("d", n * bool({"echo", "np"} & set(solution.tests)), "state")
        remembered = bool(loop.watermark.pole) or "suboptimal" in solution.tests
        self.s = self.cells("s", loop.watermark.rank * remembered, "state")
        self.gamma, self.nu = _names("gamma", m), _names("nu", m)
        self.echo_reach = 8 * float(spread(loop.covariance("mu")).max())
        self.reach = max(32.0, self.echo_reach)

    def cells(self, stem: str, count: int, kind: Kind) -> list[str]:
        return [self.program.add_cell(name, kind) for name in _names(stem, count)]

    def store(self, cells: Sequence[str], *products: tuple[Array, Sequence[str]]) -> None:
        self.ops += [
            Sum(f"t@{cell}", row, into=cell) for cell, row in zip(cells, _rows(*products), strict=True)
        ]

    def describe(self) -> Program:
        ops, lqg, watermark = self.ops, self.loop.lqg, self.loop.watermark
        A, B, C = self.plant.A, self.plant.B, self.plant.C
        X, D, x, d = self.X, self.D, self.x, self.d
        ops += [Mark("Readings and memory.", "arm"), *(Read(name, name) for name in self.y + x + d + self.s)]

        ops.append(Mark("Innovation: gamma = y - C x, and nu, which is gamma whitened."))
        rows = _rows((np.eye(self.m), self.y), (-C @ X, x))
        ops += [Sum(name, row, blank=True) for name, row in zip(self.gamma, rows, strict=True)]
        rows = _rows((lqg.whiten, self.gamma))
        ops += [Sum(name, row, reach=self.reach) for name, row in zip(self.nu, rows, strict=True)]
        if set(self.solution.tests) != {"echo"}:
            ops.append(Dot("nu_nu", [(name, name) for name in self.nu]))
        for test in self.solution.bank:
            self.describe_test(test)
        ops.append(Mark("Alarm: the first one latches, and sets the mode.", "latch"))

        ops.append(Mark("Kalman update: x += K gamma."))
        now = _names("x", self.n, "@now")
        ops += map(Sum, now, _rows((np.eye(self.n), x), (np.linalg.solve(X, lqg.K), self.gamma)))

        w = self.cells("n", watermark.rank, "noise")
        if w:
            ops += [Mark("Watermark source: secret noise n.", "draw"), *(Read(name, name) for name in w)]
        if self.s:
            rows = _rows((watermark.rotation, self.s), (watermark.drive * np.eye(len(w)), w))
            updated = _names("w" if watermark.pole else "t@s", len(w))
            ops += [Sum(name, row, into=cell) for name, row, cell in zip(updated, rows, self.s, strict=True)]
            w = updated if watermark.pole else w

        ops.append(Mark("Control: u = L x + watermark, within the actuator's limits."))
        u = _names("u", self.p)
        ops += [
            Sum(name, row, into=name)
            for name, row in zip(u, _rows((lqg.L @ X, now), (watermark.gain, w)), strict=True)
        ]
        ops.append(Mark("Prediction, from the input that was really applied: x = A x + B u."))
        self.store(x, (np.linalg.solve(X, A @ X), now), (np.linalg.solve(X, B), u))
        if d:
            ops.append(Mark("The watermark's echo: d = F d + B watermark."))
            self.store(d, (np.linalg.solve(D, lqg.F @ D), d), (np.linalg.solve(D, B @ watermark.gain), w))
        return self.program

    def describe_test(self, test: Test) -> None:
        ops, loop, name = self.ops, self.loop, test.name
        if name == "chi2":
            ops.append(Mark("Test chi2: nu.nu of this sample."))
            terms = {"nu_nu": 1.0}
        elif name == "energy":
            ops.append(Mark("Test energy: a CUSUM for an inflated innovation."))
            terms = {"nu_nu": (1 - 1 / INFLATION) / 2}
        elif name == "echo":
            ops.append(
                Mark("Test echo: a CUSUM of nu.mu - mu.mu / 2, where mu is the echo that a forgery leaves.")
            )
            mu = _names("mu", self.m)
            rows = _rows((-loop.lqg.whiten @ self.plant.C @ self.D, self.d))
            ops += [Sum(part, row, reach=self.echo_reach) for part, row in zip(mu, rows, strict=True)]
            ops.append(Dot("nu_mu", list(zip(self.nu, mu, strict=True))))
            ops.append(Dot("mu_mu", [(part, part) for part in mu]))
            terms = {"nu_mu": 1.0, "mu_mu": -0.5}
        else:
            ops.append(Mark(f"Test {name}: nu.nu against r.r, where r is small under the expected attack."))
            self.describe_residual(test)
            terms = {"nu_nu": test.weight, f"r_r@{name}": -test.weight}
        ops.append(Sum(f"t@{name}", terms, test.offset, into=name))

    def describe_residual(self, test: Test) -> None:
        signals = {"y": self.y, "gamma": self.gamma, "s": self.s, "d": self.d}
        parts = {key: matrix @ self.D if key == "d" else matrix for key, matrix in test.parts.items()}
        last = parts.pop("last", None)
        rows = _rows(*((matrix, signals[key]) for key, matrix in parts.items()))
        past = [] if last is None else self.cells("past", self.m, "state")  # the last reading's share of r
        reach = max(self.reach, 8 * float(spread(test.residual @ self.loop.healthy @ test.residual.T).max()))
        r = _names("r", self.m, f"@{test.name}")
        for i, row in enumerate(rows):
            if past:
                self.ops.append(Read(f"past@{i}", past[i]))
                row[f"past@{i}"] = 1.0
            self.ops.append(Sum(r[i], row, reach=reach))
        if last is not None:
            self.store(past, (last, self.y))
        self.ops.append(Dot(f"r_r@{test.name}", [(part, part) for part in r]))


def describe(solution: Solution, decorrelate: bool = False) -> Program:
    """With `decorrelate`, the states are held in a basis where they are uncorrelated. That costs zeros."""
    return _Describer(solution, decorrelate).describe()
