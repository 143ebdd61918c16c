"""Writing the user's files: a failure names the path, and nothing of theirs is replaced unasked."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from loopmark.errors import LoopmarkError, ScenarioError


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except LoopmarkError:
        raise
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise ScenarioError(
            f"cannot write to {error.filename or folder} ({cause}); choose another place"
        ) from None


def check_writable(folder: Path) -> None:
    """Before a long job, rather than after it."""
    with writing_to(folder):
        tempfile.TemporaryFile(dir=folder).close()


def refuse_to_replace(paths: Iterable[Path]) -> None:
    if taken := next((path for path in paths if path.exists()), None):
        raise ScenarioError(f"{taken} exists; choose another place, or replace it with --force")


def write_files(folder: Path, files: Mapping[str, bytes], force: bool) -> list[Path]:
    wanted = {folder / name: data for name, data in files.items()}
    with writing_to(folder):
        if not force:
            refuse_to_replace(
                path for path, data in wanted.items() if path.exists() and path.read_bytes() != data
            )
        for path, data in wanted.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    return list(wanted)
