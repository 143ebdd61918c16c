"""The columns of a log, and which of them tell the time."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from loopmark.errors import ScenarioError
from loopmark.tables.cells import decimal_mark, number
from loopmark.tables.layout import Layout, counts_up, name_and_unit
from loopmark.tables.text import western
from loopmark.tables.times import SECONDS, is_stamp, is_time_unit

Kind = Literal["signal", "time", "stamps", "counter", "period", "other"]
SIGNAL_NAMES = re.compile(r"(u|in|input)[ _]?\d*", re.I), re.compile(r"(y|out|output)[ _]?\d*", re.I)
LARGEST = 1e30  # instruments write 9.9e37 for a reading that is out of range
_TIME = re.compile(r"\bt\b|time|elapsed|epoch|clock|zeit|temps|tiempo|tempo|tijd")
_COUNTER = re.compile(r"|#|[ikn]|n[or]|i?dx?|index|row|samples?|steps?|count(er)?|seq|ticks?|unnamed 0")
_PERIOD = re.compile(r"ts|dt|period|sampl(e|ing) (time|period)")


@dataclass(frozen=True)
class Column:
    index: int
    label: str  # as the header has it
    name: str
    unit: str
    kind: Kind
    first_cell: str

    def __str__(self) -> str:
        return self.name or f"column {self.index}"

    @property
    def seconds(self) -> float | None:
        """The unit of time that the label gives, as in "Time (ms)", "time_ms" or "millis"."""
        word = self.unit.lower().rstrip(".") or "".join(_words(self.name).split()[-1:])
        return SECONDS.get(word)


def find_columns(layout: Layout) -> list[Column]:
    if 0 < len(layout.header) < layout.filled and layout.separator == ",":
        problem = (
            f"its header has {len(layout.header)} columns, but line {layout.first_line} has {layout.filled}"
        )
        fix = "if the commas are decimal marks, save it with decimal points; otherwise name every column"
        raise ScenarioError(f"{problem}; {fix}")
    labels = [*map(western, layout.header), *[""] * (layout.width - len(layout.header))]
    parts = [name_and_unit(label) for label in labels]
    names = [name for name, _ in parts]
    columns: list[Column] = []
    for i, (label, (name, unit)) in enumerate(zip(labels, parts, strict=True)):
        cells = [row[i] for row in layout.sample if i < len(row)]
        first = all(column.kind in ("counter", "other") for column in columns)
        kind = _kind(_words(name) if layout.header else None, cells, first)
        if kind == "time" and "time" not in name.lower() and any(column.kind == "time" for column in columns):
            kind = "signal"  # such as a temperature T that climbs steadily
        columns.append(
            Column(i, label, name if names.count(name) == 1 else label, unit, kind, "".join(cells[:1]))
        )
        if kind == "time" and not layout.header and counts_up(cells) and i + 1 < layout.filled:
            beside = [row[i + 1] for row in layout.sample if i + 1 < len(row)]
            if _kind(None, beside, first) in ("time", "stamps"):
                columns[i] = replace(columns[i], kind="counter")
    return columns


def listing(columns: list[Column]) -> str:
    if not any(column.label for column in columns):
        return f"it has no header, and its columns are 0 to {len(columns) - 1}"
    shown = ", ".join(
        f"{column.index} {column.name or '(no name)'}{' (no plain numbers)' * (column.kind == 'other')}"
        for column in columns[:40]
        if column.name or column.kind != "other"
    )
    return f"its columns are {shown}{', ...' * (len(columns) > 40)}"


def named(name: str, columns: list[Column]) -> list[Column]:
    """The columns of that name: as it is written or, failing that, in any letter case and unit."""
    exact = [column for column in columns if name in (column.label, column.name)]
    loose = name_and_unit(name)[0].casefold()
    return exact or [column for column in columns if column.name.casefold() == loose]


def pick(given: str | int, columns: list[Column], flag: str) -> Column:
    """The column that a flag means by a name or a number."""
    text = str(given).strip()
    found = columns[int(text) :][:1] if text.isdecimal() else named(text, columns) if text else []
    if len(found) != 1:
        problem = f"{len(found)} columns are called {text!r}, so give its number"
        raise ScenarioError(
            f"{problem if found else f'there is no column {text!r}'}; {listing(columns)}", flag
        )
    return found[0]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _kind(name: str | None, cells: list[str], first: bool) -> Kind:
    """Judged by the name and the first rows together, since T may be a temperature."""
    if sum(map(is_stamp, cells)) > len(cells) / 2:
        return "stamps"
    mark = decimal_mark(cells) or "."
    values = np.array([value for cell in cells if (value := number(cell, mark)) is not None])
    values = values[np.abs(values) <= LARGEST]
    if name and _PERIOD.fullmatch(name) and len(set(values)) == 1 and (name != "ts" or len(values) == 1):
        return "period"
    if len(values) <= len(cells) / 2:
        return "other" if len(values) <= 1 else "signal"
    steps = np.diff(values)
    if name is not None and _COUNTER.fullmatch(name) and _mostly(steps == 1):
        return "counter"
    usual = np.median(steps) if len(steps) else 0.0
    if name and (_TIME.search(name) or is_time_unit(name) or name == "ts"):
        spelt_out = "time" in name and first
        return "time" if spelt_out or (usual and _mostly(np.abs(steps / usual - 1) < 0.5)) else "signal"
    if not first or usual <= 0 or any(pattern.fullmatch(name or "") for pattern in SIGNAL_NAMES):
        return "signal"
    steady = (steps > 0).mean() > 0.98 and _mostly(np.abs(steps / usual - 1) < 0.4)
    return "time" if steady else "signal"


def _mostly(holds: NDArray[np.bool_]) -> bool:
    return len(holds) > 1 and holds.mean() > 0.8
