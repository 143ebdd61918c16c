"""What happened at each step of a run, and the file that holds it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from loopmark.common.linalg import Array
from loopmark.errors import ScenarioError
from loopmark_model.layout import TESTS, TRACE_FORMAT

_SIGNALS = ("x", "y", "reported", "u")


@dataclass(frozen=True, eq=False)
class Trace:
    """One row for each step. y, reported and u are in the plant's units, operating point included."""

    x: Array
    y: Array
    reported: Array
    u: Array
    statistics: Mapping[str, Array]
    alarm: NDArray[np.uint8]  # bit i is set when the test TESTS[i] fired
    latency: Array  # seconds from sending y to having u, on the host's clock
    thresholds: Mapping[str, float]
    period: float
    attack_start: int | None

    def __len__(self) -> int:
        return len(self.alarm)

    def write(self, file: BinaryIO, **labels: Any) -> None:
        """An .npz of columns and single values, so that `pandas.DataFrame(dict(numpy.load(f)))` opens it."""
        columns: dict[str, Any] = {"step": np.arange(len(self), dtype=np.int32)}
        for name in _SIGNALS:
            columns |= {f"{name}_{i}": column for i, column in enumerate(getattr(self, name).T)}
        columns |= {**self.statistics, "alarm": self.alarm, "latency": self.latency}
        columns |= {f"{name}_threshold": threshold for name, threshold in self.thresholds.items()}
        start = -1 if self.attack_start is None else self.attack_start
        np.savez(file, **columns, period=self.period, attack_start=start, format=TRACE_FORMAT, **labels)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Trace":
        """Open a trace that `run --out` wrote."""
        try:
            with np.load(path) as file:
                if (found := int(file["format"])) == TRACE_FORMAT:
                    return cls._from_columns(file)
        except (OSError, KeyError, ValueError, TypeError, EOFError, BadZipFile) as error:
            raise ScenarioError(f"cannot read {path} as a trace ({error}); name an .npz from `run`") from None
        raise ScenarioError(
            f"{path} has trace format {found}, and this loopmark reads {TRACE_FORMAT}; upgrade"
        )

    @classmethod
    def _from_columns(cls, file: Mapping[str, Any]) -> "Trace":
        x, y, reported, u = (
            np.column_stack([file[key] for key in file if key.startswith(f"{name}_")]) for name in _SIGNALS
        )
        statistics = {name: file[name] for name in TESTS if name in file}
        thresholds = {name: float(file[f"{name}_threshold"]) for name in statistics}
        start = int(file["attack_start"])
        timing = float(file["period"]), None if start < 0 else start
        return cls(x, y, reported, u, statistics, file["alarm"], file["latency"], thresholds, *timing)
