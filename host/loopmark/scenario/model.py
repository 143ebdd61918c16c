"""A scenario once it has been checked: discrete time, full matrices, every default filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from loopmark.common.linalg import Array
from loopmark.errors import ScenarioError

MAX_STATES = 16
MAX_INPUTS = 8
MAX_OUTPUTS = 12
MAX_STEPS = 10_000_000


@dataclass(frozen=True, eq=False)
class Plant:
    """x' = A x + B (u - u0) + w and y = y0 + C x + v, with w ~ N(0, Q) and v ~ N(0, R)."""

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    period: float
    y0: Array
    u0: Array
    u_min: Array
    u_max: Array
    y_range: Array  # how far from y0 the kernel must be able to read

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs."""
        return len(self.A), self.B.shape[1], len(self.C)


@dataclass(frozen=True, eq=False)
class Truth:
    """The plant that is simulated, which may differ from the model."""

    plant: Plant
    delay: int
    sensor_step: Array
    x0: Array | None
    differs: bool


@dataclass(frozen=True, eq=False)
class Forgery:
    """The paper's attacker: z' = A z + w with w ~ N(0, Q)."""

    A: Array
    Q: Array


@dataclass(frozen=True, eq=False)
class Budget:
    shape: str
    cost: float | None = None
    cost_percent: float | None = None
    covariance: Array | None = None


@dataclass(frozen=True, eq=False)
class Detector:
    tests: tuple[str, ...]
    arl: float
    threshold: str
    on_alarm: str | None
    attacker: Forgery | None
    settle: int | None


@dataclass(frozen=True, eq=False)
class Attack:
    kind: str
    start: int
    sensors: tuple[int, ...]
    size: Array
    forgery: Forgery | None = None


@dataclass(frozen=True)
class Expect:
    alarm: bool | None
    alarm_within: int | None
    false_alarms: int
    deadline_misses: int | None


@dataclass(frozen=True)
class Channel:
    """A pin, and the values in the plant's units at count 0 and at count 65535."""

    pin: int | str
    low: float
    high: float
    timer: int = 0
    channel: int = 0

    @property
    def per_count(self) -> float:
        return (self.high - self.low) / 65535


@dataclass(frozen=True, eq=False)
class Board:
    sensors: tuple[Channel, ...]
    actuators: tuple[Channel, ...]
    driver: str | None  # the source of the user's driver file
    safe: Array
    alarm_pin: int | str | None
    watchdog: float | None
    pwm_frequency: int
    max_failed_reads: int
    show_inputs: bool
    kernel: str

    @property
    def wired(self) -> bool:
        return bool(self.sensors) or self.driver is not None


@dataclass(frozen=True)
class Origin:
    """Where a scenario came from, so that an error can point at its line."""

    label: str
    path: Path | None = None
    lines: Mapping[str, int] = field(default_factory=dict)

    def locate(self, error: ScenarioError) -> ScenarioError:
        key = (error.key or "").lower().split("[")[0]
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        place = f"{self.label}, line {self.lines[key]}" if key else self.label
        return ScenarioError(error.problem, error.key, place)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A plant, its controller and detector, and a test of them. `loopmark.load` makes one."""

    name: str
    origin: Origin
    plant: Plant
    W: Array
    U: Array
    watermark: Budget
    detector: Detector
    attack: Attack | None
    steps: int
    seed: int
    expect: Expect
    truth: Truth
    board: Board

    def rerun(self, seed: int | None, steps: int | None) -> "Scenario":
        """The same scenario with another seed or length."""
        for name, value, least, most in (("seed", seed, 0, 2**63 - 1), ("steps", steps, 1, MAX_STEPS)):
            if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
                raise ScenarioError(f"must be a whole number from {least} to {most:,}, not {value!r}", name)
        return replace(self, seed=self.seed if seed is None else int(seed), steps=int(steps or self.steps))
