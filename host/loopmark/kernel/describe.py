"""The control step, described once for both kernels."""

from collections.abc import Sequence

import numpy as np

from loopmark.common.linalg import Array, root, spread
from loopmark.kernel import logic
from loopmark.kernel.pins import describe_pins
from loopmark.kernel.program import Dot, Kind, Mark, Op, Program, Read, Sum
from loopmark.theory.detectors import INFLATION, Test
from loopmark.theory.guard import tolerance_of
from loopmark.theory.loads import reach
from loopmark.theory.sensors import Sensor
from loopmark.theory.solution import Solution
from loopmark_model.layout import FIRED

WILD = 3.5  # standard deviations at the worst corner


def _muted_by(test: Test, solution: Solution) -> str:
    if test.sensor is not None and solution.gate:
        return "mute or wide"
    return {"glitches": "settling", "echo_quiet": "mute or loud"}.get(test.name, "mute")


def _names(stem: str, count: int, suffix: str = "") -> list[str]:
    return [f"{stem}{i}{suffix}" for i in range(count)]


def _rows(*products: tuple[Array, Sequence[str]]) -> list[dict[str, float]]:
    """The terms of each row of a sum of matrix-vector products, with the zeros left out."""
    return [
        {name: float(c) for matrix, names in products for name, c in zip(names, matrix[i], strict=True) if c}
        for i in range(len(products[0][0]))
    ]


class _Describer:
    def __init__(self, solution: Solution, sensors: Sequence[Sensor], decorrelate: bool) -> None:
        self.solution = solution
        self.loop = loop = solution.loop
        self.plant = plant = loop.lqg.plant
        self.n, self.p, self.m = n, p, m = plant.shape
        scenario, self.sensors = solution.scenario, sensors
        # The kernel holds x and d in these bases.
        self.X = root(loop.covariance("x"), 1e-12) if decorrelate else np.eye(n)
        self.D = root(loop.covariance("d"), 1e-12) if decorrelate else np.eye(len(loop.lqg.echo.F))
        self.program = program = Program(basis=self.X if decorrelate else None)
        self.ops: list[Op] = program.functions.setdefault("step", [])
        for test in solution.bank:
            flag = 1 << FIRED.index("echo" if test.is_echo else test.name)
            details = {"threshold": solution.tests[test.name].threshold, "flag": flag, "cusum": test.cusum}
            program.add_cell(
                test.name,
                "statistic",
                muted_by=_muted_by(test, solution),
                on_hit=test.on_hit,
                **details,
            )
        if sensors:
            program.add_cell("suspects", "suspects")
        if solution.challenge:
            program.add_cell("challenges", "challenges")
        self.setpoint_cells("setpoint")
        limits = np.array([plant.u_min, plant.u_max, solution.scenario.board.safe]) - plant.u0
        for name, (low, high, safe) in zip(_names("u", p), limits.T, strict=True):
            program.add_cell(name, "input", low=low, high=high, safe=safe)
        self.y = self.cells("y", m, "reading")
        self.setpoint_cells("target")
        describe_pins(program, solution.scenario)
        self.x = self.cells("x", n, "state")
        self.d = self.cells("d", len(self.D) * bool({"echo", "np"} & set(solution.tests)), "state")
        remembered = bool(loop.watermark.pole) or "suboptimal" in solution.tests
        self.s = self.cells("s", loop.watermark.rank * remembered, "state")
        self.gamma, self.nu = _names("gamma", m), _names("nu", m)
        self.ramps = self.setpoint_cells("ramp")
        for name, wanted in (("wide", solution.gate), ("loud", solution.challenge)):
            if wanted:
                program.add_cell(name, "switch")
        self.noise = tolerance_of(scenario).noise
        self.loudest = 8 * max(solution.challenge.factor if solution.challenge else 1, self.noise**0.5)
        self.echo_reach = self.loudest * float(spread(loop.covariance("mu")).max())
        widest = 1.1 * solution.gate.levels[-1] ** 0.5 if solution.gate else 0.0
        self.reach = max(32.0, self.echo_reach, widest, 12 * self.noise**0.5)

    def setpoint_cells(self, kind: Kind) -> list[str]:
        """The three kinds share a scale, which holds any difference of two set points."""
        if not (tracking := self.solution.scenario.tracking):
            return []
        spreads = spread(self.loop.lqg.Sigma)[list(tracking.outputs)]
        sizes = 1.01 * np.maximum(reach(tracking, self.plant), spreads)
        return [
            self.program.add_cell(f"{kind}{i}", kind, low=-size, high=size, origin=origin)
            for i, (size, origin) in enumerate(zip(sizes, tracking.setpoint, strict=True))
        ]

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
        ops += [
            logic.ARM,
            Mark("Readings and memory."),
            *(Read(name, name) for name in self.y + x + d + self.s),
        ]

        ops.append(Mark("Innovation: gamma = y - C x, and nu, which is gamma whitened."))
        rows = _rows((np.eye(self.m), self.y), (-C @ X, x))
        ops += [Sum(name, row, zero_if="blind") for name, row in zip(self.gamma, rows, strict=True)]
        rows = _rows((lqg.whiten, self.gamma))
        ops += [Sum(name, row, reach=self.reach) for name, row in zip(self.nu, rows, strict=True)]
        self.describe_tests()

        ops.append(Mark("Kalman update: x += K gamma."))
        now = _names("x", self.n, "@now")
        ops += map(Sum, now, _rows((np.eye(self.n), x), (np.linalg.solve(X, lqg.K), self.gamma)))

        w = self.cells("n", watermark.rank, "noise")
        if w:
            ops += [logic.draw(len(w)), *(Read(name, name) for name in w)]
        if self.s:
            rows = _rows((watermark.rotation, self.s), (watermark.drive * np.eye(len(w)), w))
            updated = _names("w" if watermark.pole else "t@s", len(w))
            ops += [Sum(name, row, into=cell) for name, row, cell in zip(updated, rows, self.s, strict=True)]
            w = updated if watermark.pole else w

        w = self.describe_challenge(w)
        r = self.describe_setpoints()
        terms = "L x + N r + watermark" if r else "L x + watermark"
        ops.append(Mark(f"Control: u = {terms}, within the actuator's limits."))
        u = _names("u", self.p)
        ops += [
            Sum(name, row, into=name)
            for name, row in zip(u, _rows((lqg.L @ X, now), (lqg.N, r), (watermark.gain, w)), strict=True)
        ]
        ops.append(Mark("Prediction, from the input that was really applied: x = A x + B u."))
        self.store(x, (np.linalg.solve(X, A @ X), now), (np.linalg.solve(X, B), u))
        if d:
            ops.append(Mark("The watermark's echo: d = F d + B watermark."))
            self.store(
                d,
                (np.linalg.solve(D, lqg.echo.F @ D), d),
                (np.linalg.solve(D, lqg.echo.B @ watermark.gain), w),
            )
        return self.program

    def describe_tests(self) -> None:
        ops, solution = self.ops, self.solution
        if not all(test.is_echo for test in solution.bank):
            ops.append(Dot("nu_nu", [(name, name) for name in self.nu]))
        if len(self.sensors) > 1:
            ops.append(Mark("Each sensor's own innovation: g is gamma over its spread."))
            rows = _rows((np.diag(1 / spread(solution.innovation_covariance)), self.gamma))
            ops += [Sum(f"g{i}", row, reach=self.reach) for i, row in enumerate(rows)]
        if solution.gate:
            ops.append(logic.gate(solution.gate, self.gamma))
        if solution.challenge:
            ops.append(logic.WAS_LOUD)
        for test in solution.bank:
            if test.name != "glitches":
                self.describe_test(test)
        ops.append(logic.LATCH)
        if self.sensors:
            ops.append(logic.suspects(solution, self.sensors, WILD * self.noise**0.5))

    def describe_challenge(self, w: list[str]) -> list[str]:
        if not (challenge := self.solution.challenge):
            return w
        watched = [test.name for test in self.solution.bank if test.challenges]
        self.ops.append(logic.challenge(challenge, watched))
        for i, name in enumerate(w):
            self.ops.append(Sum(f"more@{i}", {name: challenge.factor - 1}, zero_if="not loud", rare=True))
            self.ops.append(Sum(f"v{i}", {name: 1.0, f"more@{i}": 1.0}))
        return _names("v", len(w))

    def describe_setpoints(self) -> list[str]:
        if tracking := self.solution.scenario.tracking:
            limits = (
                np.array([tracking.setpoint, tracking.low, tracking.high])
                - self.plant.y0[list(tracking.outputs)]
            )
            for i, (cell, rate) in enumerate(zip(self.ramps, self.solution.rates, strict=True)):
                boot, low, high = limits[:, i].tolist()
                self.ops += [logic.ramp(i, boot, low, high, rate), Read(f"r{i}@set", cell)]
        return _names("r", len(self.ramps), "@set")

    def describe_test(self, test: Test) -> None:
        ops, loop, name = self.ops, self.loop, test.name
        if name == "chi2":
            ops.append(Mark("Test chi2: nu.nu of this sample."))
            terms = {"nu_nu": 1.0}
        elif name == "energy":
            ops.append(Mark("Test energy: a CUSUM for an inflated innovation."))
            terms = {"nu_nu": (1 - 1 / INFLATION) / 2 / test.noise}
        elif name == "echo":
            ops.append(
                Mark(
                    "Test echo: a CUSUM of nu.mu less about mu.mu / 2; mu is the echo that a forgery leaves."
                )
            )
            mu = _names("mu", self.m)
            rows = _rows((-loop.lqg.whiten @ loop.lqg.echo.C @ self.D, self.d))
            ops += [Sum(part, row, reach=self.echo_reach) for part, row in zip(mu, rows, strict=True)]
            ops.append(Dot("nu_mu", list(zip(self.nu, mu, strict=True))))
            ops.append(Dot("mu_mu", [(part, part) for part in mu]))
            terms = {"nu_mu": 1.0, "mu_mu": -(1 + test.margin) / 2}
        elif name == "echo_quiet":
            ops.append(Mark("Test echo_quiet: the same, but it stands still during a challenge."))
            terms = {"nu_mu": 1.0, "mu_mu": -(1 + test.margin) / 2}
        elif (i := test.sensor) is not None:
            ops.append(Mark(f"Test {name}: the same for sensor {i} alone, whose own echo is m."))
            (row,) = _rows(
                (test.mu @ loop.signals["d"].T @ self.D, self.d),
                (test.mu @ loop.signals["x"].T @ self.X, self.x),
            )
            ops.append(
                Sum(f"m@{i}", row, reach=self.loudest * float(spread(test.mu @ loop.healthy @ test.mu.T)[0]))
            )
            ops += [Dot(f"g_m@{i}", [(f"g{i}", f"m@{i}")]), Dot(f"m_m@{i}", [(f"m@{i}", f"m@{i}")])]
            terms = {f"g_m@{i}": 1.0, f"m_m@{i}": -(1 + test.margin) / 2}
        else:
            ops.append(Mark(f"Test {name}: nu.nu against r.r, where r is small under the expected attack."))
            self.describe_residual(test)
            terms = {"nu_nu": test.weight / test.noise, f"r_r@{name}": -test.weight}
        ops.append(Sum(f"t@{name}", terms, test.offset, into=name))

    def describe_residual(self, test: Test) -> None:
        signals = {"y": self.y, "gamma": self.gamma, "s": self.s, "d": self.d}
        parts = {key: matrix @ self.D if key == "d" else matrix for key, matrix in test.parts.items()}
        last = parts.pop("last", None)
        rows = _rows(*((matrix, signals[key]) for key, matrix in parts.items()))
        past = [] if last is None else self.cells("past", self.m, "state")  # the last reading's share of r
        size = max(self.reach, 8 * float(spread(test.residual @ self.loop.healthy @ test.residual.T).max()))
        r = _names("r", self.m, f"@{test.name}")
        for i, row in enumerate(rows):
            if past:
                self.ops.append(Read(f"past@{i}", past[i]))
                row[f"past@{i}"] = 1.0
            self.ops.append(Sum(r[i], row, reach=size))
        if last is not None:
            self.store(past, (last, self.y))
        self.ops.append(Dot(f"r_r@{test.name}", [(part, part) for part in r]))


def describe(solution: Solution, sensors: Sequence[Sensor], decorrelate: bool = False) -> Program:
    """With `decorrelate`, the states are held in a basis where they are uncorrelated. That costs zeros.

    With `sensors`, each alarm comes with its suspects.
    """
    return _Describer(solution, sensors, decorrelate).describe()
