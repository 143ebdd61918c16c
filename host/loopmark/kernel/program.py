"""A kernel as lists of operations on named signals.

A name may end in "@something" to tell apart values that share one variable: x0 is the prediction, and
x0@now is the estimate that replaces it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from loopmark_model.layout import STATISTICS

NOISE_SLOT = 49  # where noise.draw leaves its samples
Kind = Literal[
    "statistic",
    "suspects",
    "challenges",
    "setpoint",
    "input",
    "reading",
    "target",
    "count",
    "duty",
    "state",
    "noise",
]


@dataclass(frozen=True)
class Cell:
    """A word of memory that holds one signal."""

    kind: Kind
    slot: int
    low: float = -np.inf  # of an input: the actuator's limits and its safe value; a count runs from 0 to high
    high: float = np.inf
    safe: float = 0.0
    threshold: float = 0.0  # of a statistic: where it alarms, with which flag, and whether it accumulates
    flag: int = 0
    cusum: bool = False


@dataclass(frozen=True)
class Read:
    name: str
    cell: str


@dataclass(frozen=True)
class Sum:
    """name = constant + sum of coefficient * signal."""

    name: str
    terms: Mapping[str, float]
    constant: float = 0.0
    into: str | None = None  # the cell that receives it, saturated
    reach: float | None = None  # for a factor of a Dot: saturate at this size, and keep 16 bits
    blank: bool = False  # zero when there is no reading


@dataclass(frozen=True)
class Dot:
    name: str
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Mark:
    """A comment that opens a block, and with `action` a fixed piece of code."""

    title: str
    action: Literal["arm", "latch", "draw"] | None = None


Op = Read | Sum | Dot | Mark


@dataclass
class Program:
    cells: dict[str, Cell] = field(default_factory=dict)
    functions: dict[str, list[Op]] = field(default_factory=dict)

    def named(self, kind: Kind) -> list[str]:
        return [name for name, cell in self.cells.items() if cell.kind == kind]

    def ops(self) -> Iterator[Op]:
        for ops in self.functions.values():
            yield from ops

    @property
    def words(self) -> int:
        return STATISTICS + len(self.cells) - len(self.named("noise"))

    def add_cell(self, name: str, kind: Kind, **details: float) -> str:
        slot = NOISE_SLOT + len(self.named("noise")) if kind == "noise" else self.words
        self.cells[name] = Cell(kind, slot, **details)  # type: ignore[arg-type]
        return name
