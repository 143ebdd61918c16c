"""How long jobs tell their caller how far they are."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]  # what is being done, how much is done, and of how much


def no_progress(what: str, done: int, total: int) -> None:
    """The default for a caller that shows none."""
