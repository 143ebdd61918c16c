"""Numbers as engineers have them: lists, MATLAB-style strings, and .mat, .npz, .npy or CSV files."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from loopmark.errors import ScenarioError
from loopmark.scenario.text import read_text

_FILE = re.compile(r"(.+\.(mat|npz|npy|csv|tsv|txt))(?::(\w+))?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's #DIV/0! is no comment
MAX_FILE_BYTES = 256 << 20


def resolve(value: Any, key: str, folder: Path) -> Any:
    """The numbers that a string or a path stands for; any other value, unchanged."""
    if not isinstance(value, str | Path):
        return value
    text = str(value).strip()
    if not (match := _FILE.fullmatch(text)):
        return _matlab(text, key)
    path = folder / match[1].replace("\\", "/")
    if not path.is_file():
        raise ScenarioError(f"there is no file {path}; a path starts from the scenario's folder", key)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ScenarioError(f"{path} is too large; save the model's matrices in a file of their own", key)
    if match[2].lower() in ("mat", "npz", "npy"):
        return _binary(path, match[3], key)
    return _delimited(path, key)


def _matlab(text: str, key: str) -> Any:
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text)).replace("−", "-").strip().rstrip(";")
    transposed = text.endswith("]'")
    body = re.sub(r"^\[|\]'?$", "", text)
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", body) if row.strip()]
    for cell in (cell for row in rows for cell in row):
        if not _NUMBER.fullmatch(cell):
            problem = f'{cell!r:.40} is not a number; write a matrix as "[1 2; 3 4]", or name a file as '
            raise ScenarioError(problem + '"A.csv", "model.mat:A" or "model.npz:A"', key)
    if re.search(r"\d,\d", body) and (body == text or re.search(r"\d[ \t]+[-+.\d]", body)):
        raise ScenarioError("a comma here could be a decimal mark; write decimals with a point", key)
    numbers = [[float(cell) for cell in row] for row in rows]
    return np.array(numbers).T if transposed and len(set(map(len, rows))) == 1 else numbers


def _binary(path: Path, name: str | None, key: str) -> Any:
    wanted = name or key.rpartition(".")[2]
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path)
        if path.suffix.lower() == ".npz":
            with np.load(path) as archive:
                return archive[_choose(archive.files, wanted, name is None, path, key)]
        from scipy.io import loadmat, whosmat

        chosen = _choose([entry[0] for entry in whosmat(path)], wanted, name is None, path, key)
        found = loadmat(path, variable_names=[chosen])[chosen]
        return found.toarray() if hasattr(found, "toarray") else found
    except ScenarioError:
        raise
    except Exception as error:  # these readers raise many kinds for a damaged file
        fix = "save plain numeric arrays, with numpy.savez or MATLAB's save -v7"
        raise ScenarioError(f"cannot read {path} ({error}); {fix}", key) from None


def _choose(names: list[str], wanted: str, guess: bool, path: Path, key: str) -> str:
    if wanted in names:
        return wanted
    if guess and len(names) == 1:
        return names[0]
    problem = f'{path} has no variable {wanted}; name one of {", ".join(names)}, as in "{path.name}:NAME"'
    raise ScenarioError(problem, key)


def _delimited(path: Path, key: str) -> list[list[float]]:
    try:
        lines = [_COMMENT.sub("", line).replace("−", "-") for line in read_text(path).split("\n")]
    except ScenarioError as error:
        raise ScenarioError(error.problem, key) from None
    data = "\n".join(line for line in lines if re.fullmatch(r"[-+\d.,;\seE\"]*", line))
    delimiter = next((mark for mark in ";\t," if mark in data), None)
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line[:100_000]], delimiter=delimiter), []) if delimiter else line.split()
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if delimiter in (";", "\t"):  # the spreadsheets that write these may write a decimal comma
            cells = [_decimal_comma(cell, data) for cell in cells]
        if not cells or (not rows and not any(re.match(r"[-+.]*\d|(?i:nan|inf)$", cell) for cell in cells)):
            continue  # a blank line, a title or a header
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                fix = "keep only numbers below the header, with a decimal point and no thousands mark"
                raise ScenarioError(f"{path}, line {number}: {cell!r:.40} is not a number; {fix}", key)
        if rows and len(cells) != len(rows[0]):
            problem = f"{path}, line {number}: {len(cells)} numbers, where the first row has {len(rows[0])}"
            raise ScenarioError(problem, key)
        rows.append([float(cell) for cell in cells])
    return rows


def _decimal_comma(cell: str, data: str) -> str:
    """Read 0,75 as 0.75, unless the file has points too, or every comma could mark thousands."""
    if "." in data or not re.search(r"(?<!\d)0,|,(\d{1,2}|\d{4,})(?!\d)", data):
        return cell
    return cell.replace(",", ".")
