"""The errors that users see. Each message names the cause and the fix."""


class LoopmarkError(Exception):
    """The base of every error that loopmark raises on purpose."""

    exit_code = 2


class ScenarioError(LoopmarkError, ValueError):
    """Bad input. `key` is the scenario key at fault, such as "plant.B", if there is one."""

    def __init__(self, problem: str, key: str | None = None, place: str | None = None) -> None:
        super().__init__(": ".join(part for part in (place, key, problem) if part))
        self.problem = problem
        self.key = key


class TargetError(LoopmarkError, OSError):
    """The target or the link to it failed."""

    exit_code = 3


class TargetAbsent(TargetError):
    """The target is not there at all: no such port, no board, or a simulator that is not installed."""
