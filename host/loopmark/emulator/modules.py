"""MicroPython's import system: built-in modules, then files along sys.path."""

import builtins
import importlib
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

from loopmark.emulator.viper import compile_for_board, overflow

# CPython's own versions of these do what the board's do.
_BORROWED = ("array", "binascii", "collections", "errno", "hashlib", "json", "math", "random", "struct")


class Modules:
    def __init__(self, files: Mapping[str, bytes], viper: bool = True) -> None:
        self.path = ["", "lib"]
        self.loaded: dict[str, ModuleType] = {}
        self.stand_ins: dict[str, object] = {}
        self.builtins = vars(builtins) | {"__import__": self._import, "__overflow__": overflow}
        self.builtins["exec"] = self.execute
        self._files = files
        self._viper = viper

    def execute(self, source: bytes | str, names: dict[str, Any], path: str = "<stdin>") -> None:
        names["__builtins__"] = self.builtins
        exec(compile_for_board(source, path, self._viper), names)

    def load(self, name: str) -> Any:
        if name in self.stand_ins:
            return self.stand_ins[name]
        if name in _BORROWED:
            return importlib.import_module(name)
        if name not in self.loaded:
            package, _, own = name.rpartition(".")
            folders = [self.load(package).__file__.rpartition("/")[0]] if package else self.path
            paths = [
                f"{folder}/{own}{end}".lstrip("/") for folder in folders for end in ("/__init__.py", ".py")
            ]
            path = next((path for path in paths if path in self._files), None)
            if path is None:
                raise ImportError(f"no module named {name!r}")
            module = self.loaded[name] = ModuleType(name)
            module.__file__ = path
            try:
                self.execute(self._files[path], vars(module), path)
            except BaseException:
                del self.loaded[name]
                raise
            if package:
                setattr(self.loaded[package], own, module)
        return self.loaded[name]

    def _import(
        self,
        name: str,
        _globals: Any = None,
        _locals: Any = None,
        wanted: Sequence[str] = (),
        _level: int = 0,
    ) -> Any:
        module = self.load(name)
        for part in wanted or ():
            if not hasattr(module, part) and getattr(module, "__file__", "").endswith("/__init__.py"):
                self.load(f"{name}.{part}")
        return module if wanted else self.load(name.partition(".")[0])
