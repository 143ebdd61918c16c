"""A simulator that is an FMI 2 or 3 co-simulation FMU, run through FMPy."""

import atexit
import math
import shutil
import tempfile
import zipfile
from contextlib import chdir
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from loopmark.common.linalg import Array
from loopmark.common.wording import count
from loopmark.errors import ScenarioError

_REALS = ("Real", "Float32", "Float64")
_NOT_NUMBERS = ("String", "Binary", "Clock")


class _Signal(NamedTuple):
    """One number: a variable, or an element of an array."""

    variable: Any
    element: int = 0
    size: int = 1


class FmuPlant:
    read_line = None

    def __init__(
        self, path: Path, period: float, seed: int, inputs: tuple[str, ...], outputs: tuple[str, ...]
    ) -> None:
        version = path.stat().st_mtime_ns, path.stat().st_size
        description, signals = _describe(path, version)
        self._inputs = _match(path, signals, inputs, "input", "u")
        self._outputs = _match(path, signals, outputs, "output", "y")
        self._period, self._steps = period, 0
        self._fmi3 = description.fmiVersion.startswith("3")
        # An FMU that keeps its state in globals needs a copy of its library for each instance.
        alone = description.coSimulation.canBeInstantiatedOnlyOncePerProcess
        self._own_folder = _unpack(path) if alone else None
        with chdir("."):  # FMPy leaves the working folder if the library does not load
            self._fmu = _fmpy().instantiate_fmu(
                self._own_folder or _unpack_once(path, version), description, "CoSimulation"
            )
        if not self._fmi3:
            self._fmu.setupExperiment(startTime=0.0)
        if "seed" in signals and signals["seed"].variable.causality == "parameter":
            self._set(signals["seed"], seed)
        self._fmu.enterInitializationMode()
        self._fmu.exitInitializationMode()

    def read(self) -> list[float]:
        return [self._get(signal)[signal.element] for signal in self._outputs]

    def write(self, u: Array) -> None:
        for signal, value in zip(self._inputs, u.tolist(), strict=True):
            self._set(signal, value)
        result = self._fmu.doStep(self._steps * self._period, self._period)
        self._steps += 1
        if self._fmi3 and result[1]:
            raise RuntimeError("the FMU asked to end the simulation")

    def close(self) -> None:
        """The library stays loaded, since some crash when they are unloaded."""
        fmu = self._fmu
        try:
            fmu.terminate()
        except _fmpy().fmi1.FMICallException:
            pass  # it has failed already, and that was reported
        finally:
            (fmu.fmi3FreeInstance if self._fmi3 else fmu.fmi2FreeInstance)(fmu.component)
            if self._own_folder:
                shutil.rmtree(self._own_folder, ignore_errors=True)

    def _accessor(self, verb: str, signal: _Signal) -> Any:
        kind = signal.variable.type.replace("Enumeration", "Int64" if self._fmi3 else "Integer")
        return getattr(self._fmu, verb + kind)

    def _get(self, signal: _Signal) -> list[float]:
        length = [signal.size] if self._fmi3 else []
        return self._accessor("get", signal)([signal.variable.valueReference], *length)

    def _set(self, signal: _Signal, value: float) -> None:
        values = self._get(signal) if signal.size > 1 else [value]
        values[signal.element] = value if signal.variable.type in _REALS else round(value)
        self._accessor("set", signal)([signal.variable.valueReference], values)


def _refusal(problem: str) -> ScenarioError:
    return ScenarioError(problem, "truth.simulator")


def _fmpy() -> Any:
    try:
        import fmpy  # an extra, and slow to import
    except ImportError:
        raise _refusal("an FMU needs FMPy; run `pip install fmpy`, or install loopmark[fmu]") from None
    return fmpy


@cache
def _describe(path: Path, version: object) -> tuple[Any, dict[str, _Signal]]:
    """The model description, and its numbers by name. `version` tells an edited file from the cached one."""
    fmpy = _fmpy()
    try:
        description = fmpy.read_model_description(str(path), validate=False)
        platforms = fmpy.supported_platforms(str(path))
    except (zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise _refusal(f"{path} is not an FMU ({error}); export it again") from None
    if description.fmiVersion.startswith("1") or description.coSimulation is None:
        raise _refusal(f"{path} is not an FMI 2 or 3 co-simulation FMU; export it again as one")
    if fmpy.platform not in platforms:
        fix = "compile it with `fmpy compile`" if "c-code" in platforms else "export it for this platform"
        raise _refusal(f"{path} has no binary for {fmpy.platform}; {fix}")
    signals = {}
    for variable in description.modelVariables:
        if variable.type not in _NOT_NUMBERS:
            size = math.prod(variable.shape or ())
            for i in range(size):
                signals[f"{variable.name}[{i + 1}]" if size > 1 else variable.name] = _Signal(
                    variable, i, size
                )
    return description, signals


def _match(
    path: Path, signals: dict[str, _Signal], names: tuple[str, ...], causality: str, stem: str
) -> list[_Signal]:
    """By name; or, if the scenario gives no names, in the FMU's order. Any variable can be read."""
    offered = {name: signal for name, signal in signals.items() if signal.variable.causality == causality}
    unnamed = names == tuple(f"{stem}{i}" for i in range(len(names)))
    known = offered if causality == "input" or unnamed else signals
    missing = [name for name in names if name not in known]
    if names and not missing:
        return [known[name] for name in names]
    if unnamed and len(names) in (0, len(offered)):
        return list(offered.values())
    has = f"{path} has {count(len(offered), causality)} ({', '.join(offered) or 'none'})"
    cause = f"and the scenario has {len(names)}" if unnamed else f"and none is called {missing[0]!r}"
    raise _refusal(f"{has}, {cause}; name the ones to use in plant.{causality}s")


def _unpack(path: Path) -> str:
    folder = tempfile.mkdtemp(prefix="loopmark-fmu-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _fmpy().extract(str(path), folder)
    return folder


@cache
def _unpack_once(path: Path, version: object) -> str:
    return _unpack(path)
