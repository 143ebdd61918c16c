"""An Excel workbook's table, as the lines of text that the table reader takes."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from loopmark.errors import ScenarioError
from loopmark.tables.layout import MAX_COLUMNS

_MOST_UNPACKED = 128 << 20


def workbook_blocks(path: Path, size: int, lines: int, sheet: str | None) -> list[str]:
    """The first lines of the sheet of that name, or else of the only one that holds numbers."""
    import openpyxl

    limit = min(size, _MOST_UNPACKED)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limit:
                raise ScenarioError(f"{path} unpacks to over {limit >> 20} MB; save its table as CSV")
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            rows = islice(_rows(_choose(book.worksheets, sheet, path)), lines)
            text = ("\t".join(map(_text, row[: MAX_COLUMNS + 1])) + "\t\n" for row in rows)
            return list(iter(lambda: "".join(islice(text, 5000)), ""))
    except ScenarioError:
        raise
    except Exception as error:  # a damaged workbook raises many kinds
        raise ScenarioError(f"cannot read {path} as a workbook ({error}); save it as .xlsx or CSV") from None


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs store a wrong size
    return sheet.iter_rows(values_only=True)


def _choose(sheets: list[Any], name: str | None, path: Path) -> Any:
    def has_numbers(sheet: Any) -> bool:
        return any(isinstance(cell, int | float) for row in islice(_rows(sheet), 200) for cell in row)

    if name:
        found = [sheet for sheet in sheets if sheet.title == name]
    else:
        found = list(filter(has_numbers, sheets)) or sheets[:1]
    if len(found) != 1:
        problem = f"has no sheet {name}" if name else "has numbers on several sheets"
        titles = ", ".join(sheet.title for sheet in sheets)
        raise ScenarioError(f'{path} {problem}; name one of {titles}, as in "{path.name}:SHEET"')
    return found[0]


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.days} days {timedelta(0, cell.seconds, cell.microseconds)}"
    if isinstance(cell, float):
        return f"{cell:.17e}"  # unlike 1.234, this shows the decimal mark
    return "" if cell is None else " ".join(str(cell).replace('"', "").split())
