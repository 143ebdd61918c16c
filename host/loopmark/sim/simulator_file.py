"""A simulator that is a Python file with a `Plant` class."""

import sys
import weakref
from collections.abc import Callable
from importlib import invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from loopmark.common.linalg import Array
from loopmark.errors import ScenarioError

_SHAPE = "class Plant, with __init__(self, period, seed), read(self) and write(self, u)"


class _Program:
    """A file that has been run. Plants that live at the same time share it; a later one starts afresh."""

    def __init__(self, path: Path, source: bytes) -> None:
        self._folder = str(path.parent)
        while _neighbours:  # those of an earlier simulator may have the same names, or have been edited
            sys.modules.pop(_neighbours.pop(), None)
        invalidate_caches()
        module = ModuleType(f"loopmark_simulator_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up
        self.call(exec, compile(source, path, "exec", dont_inherit=True), vars(module))
        self.Plant: Any = getattr(module, "Plant", None)
        if not callable(self.Plant):
            raise ScenarioError(f"{path} has no Plant; it should define {_SHAPE}", "truth.simulator")

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """With the file's folder first on the import path, as if it had been run as a script."""
        known = len(sys.modules)
        sys.path.insert(0, self._folder)
        try:
            return function(*arguments)
        finally:
            if self._folder in sys.path:
                sys.path.remove(self._folder)
            if len(sys.modules) > known:
                _neighbours.extend(filter(self._is_neighbour, list(sys.modules)[known:]))

    def _is_neighbour(self, name: str) -> bool:
        home = Path(self._folder, name.partition(".")[0])
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        return file.suffix == ".py" and (file.with_suffix("") == home or home in file.parents)


_programs: weakref.WeakValueDictionary[tuple[Path, bytes], _Program] = weakref.WeakValueDictionary()
_neighbours: list[str] = []


class PythonPlant:
    def __init__(self, path: Path, period: float, seed: int) -> None:
        key = path, path.read_bytes()
        self._program = _programs[key] = _programs.get(key) or _Program(*key)
        self._plant = self._program.call(self._program.Plant, period, seed)
        if lacking := [name for name in ("read", "write") if not callable(getattr(self._plant, name, None))]:
            problem = f"the Plant in {path} has no method {lacking[0]}; the file should define {_SHAPE}"
            raise ScenarioError(problem, "truth.simulator")
        code = getattr(self._plant.read, "__code__", None)
        self.read_line: int | None = code.co_firstlineno if code and code.co_filename == str(path) else None

    def read(self) -> Any:
        return self._program.call(self._plant.read)

    def write(self, u: Array) -> None:
        self._program.call(self._plant.write, u)

    def close(self) -> None:
        try:
            self._program.call(getattr(self._plant, "close", lambda: None))
        finally:
            del self._program
