"""A matrix from a table, which may have labels, or rows and columns that only number the others."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from loopmark.common.linalg import Array
from loopmark.errors import ScenarioError
from loopmark.tables.cells import is_absent, is_number
from loopmark.tables.layout import Layout, Row, counts_up
from loopmark.tables.read import Limits, Table, open_table
from loopmark.tables.text import MAX_TEXT_BYTES

Fits = Callable[[Array], bool]
_LIMITS = Limits(MAX_TEXT_BYTES, 10_000, "save each matrix in a file of its own")
_MOST_ROWS = 100


class Odds(IntEnum):
    POSSIBLE = 0
    PLAIN = 1  # every number is an entry
    LIKELY = 2


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read a table. `claim` is what sets it apart from the plain way."""

    values: Array
    cells: Sequence[Row]
    odds: Odds = Odds.PLAIN
    claim: str = ""
    fix: str = ""


def read_grid(path: Path, sheet: str | None, fits: Fits, warn: Callable[[str], None]) -> Array:
    """The likeliest reading whose shape `fits`, with a warning if another might be meant."""
    table = open_table(path, _LIMITS, sheet)
    plain = _plain(table)
    readings = [plain, *_other_readings(plain, table)]
    fitting = sorted((reading for reading in readings if fits(reading.values)), key=lambda r: -r.odds)
    best, *others = fitting or [plain]
    if best is plain and others:
        doubt = f"every number in {path.name} was taken for an entry, but perhaps {others[0].claim}"
        warn(f"{doubt}; {others[0].fix}")
    elif best is not plain and (others or best.odds is Odds.POSSIBLE):
        warn(f"{path.name} was read as if {best.claim}; {best.fix}")
    return best.values


def _plain(table: Table) -> Reading:
    """The table without what is surely a label."""
    layout, path = table.layout, table.path
    header = layout.header + ("",) * (layout.width - len(layout.header))
    cells = [row + [""] * (layout.filled - len(row)) for row in layout.sample]
    first = next(i for i in range(layout.filled) if header[i] or any(row[i] for row in cells))
    labels = [row[first] for row in cells]
    if first + 1 < layout.filled and _are_labels(labels, header[first], _has_header(layout)):
        first += 1
        names = list(header[first:])
        if sorted(labels) == sorted(names) and labels != names:
            raise ScenarioError(f"{path} has its rows and its columns in different orders; put both in one")
    if layout.width > layout.filled and (len(layout.sample[0]) >= layout.width or _alike(layout.header)):
        raise ScenarioError(f"{path} has no values in column {header[-1]!r}; fill it in, or remove it")
    rows = table.read(range(first, layout.filled))
    if rows.fault:
        raise ScenarioError(f"{path}, {rows.fault}")
    if len(rows.values) > _MOST_ROWS:
        raise ScenarioError(
            f"{path} has {len(rows.values):,} rows, far more than a model's matrix; is it a log?"
        )
    for row, column in np.argwhere(np.isnan(rows.values)):
        problem = f"column {first + column + 1} has no value; write 0 if it is zero"
        raise ScenarioError(f"{path}, line {rows.lines[row]}: {problem}")
    return Reading(rows.values, [row[first : layout.filled] for row in cells])


def _has_header(layout: Layout) -> bool:
    """A line of text that does not match the columns may be a title, unless its words are alike."""
    return _alike(layout.header) if layout.cornerless else len(layout.header) == layout.filled


def _alike(names: Sequence[str]) -> bool:
    """As V1 and V2 are."""
    return len({name.rstrip("0123456789") for name in names if name}) == 1


def _are_labels(column: list[str], name: str, headed: bool) -> bool:
    if all(re.match(r"[^\W\d]", cell) and not (is_number(cell) or is_absent(cell)) for cell in column):
        return True
    indexes = re.fullmatch(r"|#|index|row|unnamed: 0", name, re.IGNORECASE)
    return headed and bool(indexes) and (counts_up(column) or (not name and all(map(str.isdigit, column))))


def _other_readings(plain: Reading, table: Table) -> Iterator[Reading]:
    values, cells = plain.values, plain.cells
    first_row, first_column = cells[0], [row[0] for row in cells]
    headed = len(cells) > 1 and not _has_header(table.layout) and counts_up(first_row)
    if headed:
        claim = f"its first row ({', '.join(first_row)}) is a header"
        yield _without(values[1:], cells[1:], claim, first_row)
    if len(first_row) > 1 and counts_up(first_column) and (len(cells) > 1 or len(first_row) > 2):
        yield _without(
            values[:, 1:], [row[1:] for row in cells], "its first column is an index", first_column
        )
    if headed and len(first_row) > 1 and counts_up(first_column[1:]):
        claim = "its first row is a header and its first column an index"
        yield _without(values[1:, 1:], [row[1:] for row in cells[1:]], claim, first_row)
    joined = [",".join(row) for row in cells]
    commas = table.layout.separator == "," and not _has_header(table.layout)
    if commas and all(re.fullmatch(r"-?\d+,\d+(e[-+]?\d+)?", row, re.I) for row in joined):
        if np.isin(values, (-1, 0, 1)).all():
            return
        long = any(len(after) > len(before.lstrip("-")) for before, after in cells)
        padded = any(after.endswith("0") for _, after in cells)  # a spreadsheet writes 2,5 and not 2,50
        yield Reading(
            np.array([[float(row.replace(",", "."))] for row in joined]),
            [[row] for row in joined],
            Odds.LIKELY if long and not padded else Odds.POSSIBLE,
            "its commas are decimal marks",
            "write every number with a decimal point, as in 2.0",
        )


def _without(values: Array, cells: Sequence[Row], claim: str, labels: Row) -> Reading:
    """pandas counts its labels from 0, and writes a whole entry as 1.0."""
    rest = [cell for row in cells for cell in row]
    as_pandas = labels[0] == "0" and not any(re.fullmatch(r"-?\d+", cell) for cell in rest)
    likely = len(rest) > 1 and as_pandas and any(re.search(r"\d[.,]0$", cell) for cell in rest)
    fix = "to leave no doubt, save only the entries, each with a decimal point, as numpy.savetxt does"
    return Reading(values, cells, Odds.LIKELY if likely else Odds.POSSIBLE, claim, fix)
