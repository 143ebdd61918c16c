"""What `run` returns."""

import os
from dataclasses import dataclass
from pathlib import Path

from loopmark.results.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """The outcome of a run."""

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the trace, a plot and an HTML report, under a name that no earlier run has there."""
        from loopmark.report.files import save_run  # matplotlib is slow to load

        return save_run(self, Path(folder))
