"""The board's flash file system, as `os` and `open` see it."""

import errno
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace

from loopmark.emulator.core import Core

CHANGE_US = 25_000  # flash is slow


@dataclass
class Storage:
    """What survives a reset. Paths have no leading slash."""

    files: dict[str, bytes] = field(default_factory=dict)
    folders: set[str] = field(default_factory=lambda: {""})
    fat: bool = False  # a rename onto an existing file then takes two changes
    capacity: int = 1 << 20
    before_change: Callable[[], object] = bool  # a test can cut the power here


def _error(code: int) -> OSError:
    return OSError(code, errno.errorcode[code])


def _clean(path: str) -> str:
    return "/".join(part for part in path.split("/") if part not in ("", "."))


class FileSystem:
    def __init__(self, storage: Storage, core: Core) -> None:
        self._storage = storage
        self._files, self._folders = storage.files, storage.folders
        self._core = core
        calls = ("listdir", "ilistdir", "stat", "mkdir", "rmdir", "remove", "rename")
        # Some boards give the same "random" bytes after every reset. This is the worst of them.
        self.os = SimpleNamespace(urandom=bytes, **{name: getattr(self, name) for name in calls})

    def _change(self, path: str) -> str:
        path = _clean(path)
        self._storage.before_change()
        self._core.spend(CHANGE_US)
        if path.rpartition("/")[0] not in self._folders:
            raise _error(errno.ENOENT)
        return path

    def listdir(self, path: str = "") -> list[str]:
        if (path := _clean(path)) not in self._folders:
            raise _error(errno.ENOENT)
        entries = [entry.rpartition("/") for entry in (*self._folders, *self._files) if entry]
        return sorted(name for folder, _, name in entries if folder == path)

    def ilistdir(self, path: str = "") -> list[tuple[str, int, int, int]]:
        found = [(name, self.stat(f"{path}/{name}")) for name in self.listdir(path)]
        return [(name, status[0], 0, status[6]) for name, status in found]

    def stat(self, path: str) -> tuple[int, ...]:
        if (path := _clean(path)) not in self._files and path not in self._folders:
            raise _error(errno.ENOENT)
        return 0x8000 if path in self._files else 0x4000, *[0] * 5, len(self._files.get(path, b"")), 0, 0, 0

    def mkdir(self, path: str) -> None:
        if (path := self._change(path)) in self._folders or path in self._files:
            raise _error(errno.EEXIST)
        self._folders.add(path)

    def rmdir(self, path: str) -> None:
        if self.listdir(path):
            raise _error(errno.ENOTEMPTY)
        self._folders.remove(self._change(path))

    def remove(self, path: str) -> None:
        if self._files.pop(self._change(path), None) is None:
            raise _error(errno.ENOENT)

    def rename(self, old: str, new: str) -> None:
        if _clean(old) not in self._files:
            raise _error(errno.ENOENT)
        if self._storage.fat and _clean(new) in self._files:
            self.remove(new)
        new = self._change(new)
        self._files[new] = self._files.pop(_clean(old))

    def open(self, path: str, mode: str = "r") -> io.IOBase:
        if "r" in mode:
            if _clean(path) not in self._files:
                raise _error(errno.ENOENT)
            data = self._files[_clean(path)]
            return io.BytesIO(data) if "b" in mode else io.StringIO(data.decode())
        path = self._change(path)
        self._files[path] = self._files.get(path, b"") if "a" in mode else b""
        return _Writer(lambda data: self._append(path, data))

    def _append(self, path: str, data: bytes) -> None:
        """Each write lands at once, so a cut leaves a torn file."""
        self._change(path)
        if len(data) + sum(map(len, self._files.values())) > self._storage.capacity:
            raise _error(errno.ENOSPC)
        self._files[path] += data


class _Writer(io.IOBase):
    def __init__(self, append: Callable[[bytes], None]) -> None:
        self._append = append

    def write(self, data: bytes | str) -> int:
        self._append(data.encode() if isinstance(data, str) else bytes(data))
        return len(data)
