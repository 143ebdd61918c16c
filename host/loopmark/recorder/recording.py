"""What `record` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loopmark.common.linalg import Array


@dataclass(frozen=True, eq=False)
class Recording:
    """Row k of `time`, `u` and `y` holds reading k and the input applied after it. Lost samples have no row.

    `stopped_by` is None if the recording ran to its end. Otherwise it is "bounds", "interrupt", "silence",
    "failed readings", "driver", "simulator", "link" or "log", and `why` is a sentence that says more.
    """

    scenario: str
    target: str
    log: Path | None
    closed_loop: bool
    period: float
    lost: int
    stopped_by: str | None
    why: str | None
    warnings: tuple[str, ...]
    time: Array = field(repr=False)
    u: Array = field(repr=False)
    y: Array = field(repr=False)

    @property
    def samples(self) -> int:
        return len(self.time)

    def to_dict(self) -> dict[str, Any]:
        """What `loopmark record --json` prints."""
        names = ("scenario", "target", "closed_loop", "period", "samples", "lost", "stopped_by", "why")
        log = self.log and str(self.log)
        return {name: getattr(self, name) for name in names} | {"log": log, "warnings": list(self.warnings)}
