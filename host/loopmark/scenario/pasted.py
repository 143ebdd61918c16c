"""Numbers pasted into a string, as MATLAB, Octave, NumPy or Python writes or prints them."""

import re
from typing import Any

import numpy as np

from loopmark.errors import ScenarioError

_MOST_CHARACTERS = 100_000
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_CALL = re.compile(r"(?:np\.|numpy\.)?(array|matrix|diag)\((.*?)(?:, *dtype=[\w.]+)?\)", re.DOTALL)
_FACTOR = re.compile(r"(1\.0+e[-+]\d+) *\*\s*\n")  # MATLAB prints a common factor above the rows
_NAME = r"[A-Za-z]\w*\s*=\s*"
_FORMS = 'write a matrix as "[1 2; 3 4]", or name a file as "A.csv", "model.mat:A" or "model.npz:A"'


def looks_pasted(text: str) -> bool:
    """Whether a file's text is one matrix in brackets, or as MATLAB prints it, and so is no table."""
    return bool(re.match(rf"\s*({_NAME})?(([\w.]+\()?\[[\s\[]*[-+.\d]|{_FACTOR.pattern})", text))


def read_pasted(text: str) -> Any:
    if len(text) > _MOST_CHARACTERS:
        raise ScenarioError(f"is over {_MOST_CHARACTERS:,} characters long, more than any matrix needs")
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text)).replace("−", "-").strip().rstrip(";")
    text = re.sub(f"^{_NAME}", "", text)
    if re.search(r"\bColumns? \d", text):
        raise ScenarioError("was printed in blocks of columns; paste what mat2str(A) prints")
    if factor := _FACTOR.match(text):
        return _apply(_rows(text[factor.end() :]), lambda array: float(factor[1]) * array)
    if call := _CALL.fullmatch(text):
        rows = _rows(call[2].strip())
        if call[1] == "diag" and len(rows) > 1 < len(rows[0]):
            raise ScenarioError("diag takes one list here, as in diag([1 2])")
        return _apply(rows, lambda array: np.diag(array.ravel()[:100])) if call[1] == "diag" else rows
    return _apply(_rows(text[:-1]), np.transpose) if text.endswith("]'") else _rows(text)


def _apply(rows: list[list[float]], change: Any) -> Any:
    """Rows of different lengths are left for the caller to refuse."""
    return change(np.array(rows)) if len(set(map(len, rows))) == 1 else rows


def _rows(text: str) -> list[list[float]]:
    if nested := re.fullmatch(r"\[\s*\[(.*)\][\s,]*\]", text, re.DOTALL):
        lines = re.split(r"\]\s*[,;]?\s*\[", nested[1])  # NumPy wraps a long row, so only brackets end one
        if re.search(r"\][ \t]+\[", text) and not any("," in line for line in lines) and ";" not in text:
            raise ScenarioError("could be blocks side by side, or rows; put each row on its own line")
    else:
        lines = re.split(r"[;\n]", re.sub(r"^\[|\]$", "", text))
    rows = [line.replace(",", " ").split() for line in lines if line.strip()]
    for cell in (cell for row in rows for cell in row):
        if not _NUMBER.fullmatch(cell):
            raise ScenarioError(f"{cell!r:.40} is not a number; {_FORMS}")
    spaced = not text.startswith("[") or re.search(r"\d[ \t]+[-+.\d]", text)
    if (spaced and re.search(r"\d,\d", text)) or re.search(r"\d,0\d", text):
        raise ScenarioError("a comma here could be a decimal mark; write decimals with a point")
    return [[float(cell) for cell in row] for row in rows]
