"""Shape and sanity checks. Each error names the key, what was expected and what was found."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from loopmark.common.linalg import Array, symmetric
from loopmark.errors import ScenarioError
from loopmark.scenario.sources import resolve

LARGEST = 1e30
_SECONDS = {
    "us µs microsecond": 1e-6,
    "ms millisecond": 1e-3,
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
    "d day": 86400.0,
    "w week": 7 * 86400.0,
    "month": 30 * 86400.0,
    "y yr year": 365.25 * 86400.0,
}


def frozen(values: Any) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def seconds(value: Any, key: str) -> float:
    """A duration such as "8 h" or "30 days"."""
    if match := re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?)\s*([a-zµ]+)", str(value).strip().lower()):
        for names, size in _SECONDS.items():
            if any(match[2] in (name, name + "s" * (len(name) > 1)) for name in names.split()):
                return float(match[1]) * size
    raise ScenarioError(f'{value!r:.40} is not a duration; write one as "500 ms", "8 h" or "30 days"', key)


def _has_truth_value(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list) and any(map(_has_truth_value, value)))


class Reader:
    """Turns the values of one scenario into arrays. Files are found from `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def numbers(self, value: Any, key: str, infinite: bool = False) -> Array:
        if value is None:
            raise ScenarioError("is missing; add it (`loopmark init` writes an example)", key)
        value = resolve(value, key, self.folder)
        try:
            array = np.asarray(value)
        except ValueError:
            raise ScenarioError("its rows differ in length; give every row the same count", key) from None
        if array.dtype.kind not in "iuf" or _has_truth_value(value) or array.ndim > 2 or not array.size:
            raise ScenarioError(f"should be a real number, a list or a list of rows, not {value!r:.60}", key)
        bad = ~((np.abs(array) <= LARGEST) | (infinite & np.isinf(array)))
        if bad.any():
            raise ScenarioError(f"holds {array[bad][0]}; every entry must be finite, within {LARGEST:g}", key)
        return frozen(array)

    def matrix(self, value: Any, key: str, rows: int | None, columns: int | None, why: str) -> Array:
        """A matrix. A row is taken for a column, or the reverse, where only that reading fits."""
        found = np.atleast_2d(self.numbers(value, key))

        def fits(matrix: Array) -> bool:
            return rows in (None, matrix.shape[0]) and columns in (None, matrix.shape[1])

        if fits(found):
            return found
        if 1 in found.shape and fits(found.T):
            return frozen(found.T)
        wanted = f"be {rows}x{columns}" if rows and columns else f"have {rows or columns} "
        wanted += "" if rows and columns else "rows" if rows else "columns"
        hint = "; is it transposed?" if fits(found.T) else ""
        raise ScenarioError(f"should {wanted} ({why}), but its shape is {_shape(found)}{hint}", key)

    def vector(self, value: Any, key: str, size: int, each: str, infinite: bool = False) -> Array:
        found = self.numbers(value, key, infinite)
        if found.size == 1 or (found.size == size and size in found.shape):
            return frozen(np.broadcast_to(found.ravel(), size))
        problem = f"should be one number, or {size} (one for each {each}), but its shape is {_shape(found)}"
        raise ScenarioError(problem, key)

    def square(self, value: Any, key: str, size: int, each: str) -> Array:
        """A square matrix, where a list is its diagonal and a number is that number times I."""
        found = self.numbers(value, key)
        if found.shape == (size, size):
            return found
        if np.ndim(value) == 0 and found.size == 1:
            return frozen(found.item() * np.eye(size))
        if found.size == size and size in found.shape:
            return frozen(np.diag(found.ravel()))
        wanted = f"{size}x{size} (a row for each {each}), a diagonal of {size} or a number"
        raise ScenarioError(f"should be {wanted}, but its shape is {_shape(found)}", key)

    def covariance(self, value: Any, key: str, size: int, each: str, definite: bool = False) -> Array:
        """A covariance or a weight. It is judged as correlations, so that units do not matter."""
        found = self.square(value, key, size, each)
        kind = "weight" if key.startswith("controller") else "covariance"
        need = f"a {kind} here must be symmetric and positive {'' if definite else 'semi'}definite"
        diagonal = np.diag(found)
        if diagonal.min() < 0 or (definite and diagonal.min() == 0):
            raise ScenarioError(f"has {diagonal.min():g} on its diagonal; {need}", key)
        spread = np.sqrt(np.where(diagonal > 0, diagonal, 1e-24 * diagonal.max() or 1e-60))
        scaled = found / np.outer(spread, spread)
        skew = np.abs(scaled - scaled.T)
        if skew.max() > 1e-6:
            i, j = np.unravel_index(skew.argmax(), skew.shape)
            problem = f"is not symmetric: [{i}][{j}] is {found[i, j]:g} but [{j}][{i}] is {found[j, i]:g}"
            raise ScenarioError(f"{problem}; {need}", key)
        least = np.linalg.eigvalsh(scaled)[0]
        if least < (1e-12 if definite else -1e-6):
            cause = "has a negative eigenvalue" if least < -1e-6 else "is singular"
            raise ScenarioError(f"{cause}; {need}", key)
        return frozen(symmetric(found))


def _shape(array: Array) -> str:
    return "x".join(map(str, np.atleast_2d(array).shape))
