"""`truth.simulator`: a plant that someone else wrote, behind checks that blame it clearly."""

import ctypes
import os
import reprlib
import sys
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from loopmark.common.linalg import Array
from loopmark.common.wording import count
from loopmark.errors import ScenarioError
from loopmark.sim.simulator_file import PythonPlant
from loopmark.sim.simulator_fmu import FmuPlant

KEY = "truth.simulator"
SEEDS = 2**31  # what NumPy's global generator and an FMU's integer both take
_flush_c_streams = (ctypes.cdll.ucrtbase if sys.platform == "win32" else ctypes.CDLL(None)).fflush


class Simulator:
    """One running copy of a Python file's `Plant`, or of an FMU. Signals are in the plant's own units.

    Call `read`, then `write`, once a sample. Whatever goes wrong inside is a ScenarioError that names the
    step, and whatever it prints goes to standard error. With no `outputs` named, it may give any number.
    """

    def __init__(
        self, path: Path, period: float, seed: int, inputs: tuple[str, ...], outputs: tuple[str, ...]
    ) -> None:
        self._path = path
        self._outputs = outputs
        self._step = 0
        start = float(period), int(seed) % SEEDS
        self._plant: PythonPlant | FmuPlant
        if path.suffix.lower() == ".fmu":
            self._plant = self._call("starting it", FmuPlant, path, *start, inputs, outputs)
        else:
            self._plant = self._call("starting it", PythonPlant, path, *start)
        self._finalizer = weakref.finalize(self, _close, self._plant, path)

    def read(self) -> Array:
        given = self._call("read()", self._plant.read)
        y = _numbers(given)
        if y is None:
            problem = f"returned {reprlib.repr(given)}; return one number for each output"
        elif self._outputs and len(y) != len(self._outputs):
            wanted = f"{count(len(self._outputs), 'output')} ({', '.join(self._outputs)})"
            problem = (
                f"returned {count(len(y), 'number')}, a wrong length for the scenario's {wanted}; "
                "return one for each"
            )
        elif not np.isfinite(y).all():
            worst = int(np.isfinite(y).argmin())
            value = "NaN" if np.isnan(y[worst]) else "infinity"
            name = self._outputs[worst] if self._outputs else f"output {worst}"
            problem = f"returned {value} for {name}; keep every reading finite"
        else:
            return y
        raise self._error(self._plant.read_line, f"read() {problem}")

    def write(self, u: Any) -> None:
        """Apply u, and let one period pass."""
        self._call("write(u)", self._plant.write, np.array(u, dtype=float).ravel())
        self._step += 1

    def close(self) -> None:
        self._finalizer()

    def _call(self, what: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return _aside(function, *arguments)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if isinstance(error, ScenarioError) and error.key == KEY:
                raise
            file, line = _place(error, self._path)
            text = error.msg if isinstance(error, SyntaxError) else str(error).rstrip(".")
            fix = "install it, or correct the import" if isinstance(error, ImportError) else "correct it"
            cause = type(error).__name__ + (f": {text}" if text else "")
            raise self._error(line, f"{what} raised {cause}; {fix}", file) from error

    def _error(self, line: int | None, problem: str, file: Path | None = None) -> ScenarioError:
        place = f"{file or self._path}" + (f", line {line}" if line else "")
        return ScenarioError(f"{place}, at step {self._step}: {problem}", KEY)


def _numbers(given: Any) -> Array | None:
    """A copy, as a flat array; None if it is anything but real numbers."""
    with suppress(Exception):
        values = np.asarray(given)
        if values.dtype.kind in "fiub":
            return values.astype(float).ravel()
        if values.dtype.kind == "O":  # such as fractions
            return np.array([value.__float__() for value in values.flat])
    return None


def _place(error: BaseException, path: Path) -> tuple[Path, int | None]:
    """The innermost line of the simulator's file or of a neighbour, and not one deep in a library."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    own = [(Path(name), line) for name, line in places if Path(name).parent == path.parent]
    return own[-1] if own else (path, None)


def _aside(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it with standard output sent to standard error, for Python and for C, so that JSON stays whole."""
    stream, sys.stdout = sys.stdout, sys.stderr
    try:
        kept = os.dup(1)
        os.dup2(2, 1)
    except OSError:  # a program with no console
        kept = None
    try:
        return function(*arguments)
    finally:
        sys.stdout = stream
        if kept is not None:
            _flush_c_streams(None)
            os.dup2(kept, 1)
            os.close(kept)


def _close(plant: PythonPlant | FmuPlant, path: Path) -> None:
    """By now the result is in hand, and no fault here should cost it."""
    try:
        _aside(plant.close)
    except (Exception, SystemExit) as error:
        print(f"Warning: closing {path} raised {error!r}", file=sys.stderr)
