"""The board's flash file system, as `os` and `open` see it."""

import errno
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import SimpleNamespace

from loopmark.emulator.core import Core
from loopmark.emulator.sectors import BLOCK, Sectors

CHANGE_US = 25_000  # flash is slow


@dataclass
class Storage:
    """What survives a reset. Paths have no leading slash."""

    files: dict[str, bytes] = field(default_factory=dict)
    folders: set[str] = field(default_factory=lambda: {""})
    fat: bool = False  # a rename onto an existing file then takes two changes
    capacity: int = 1 << 20
    before_change: Callable[[], object] = bool  # a test can cut the power here
    sectors: Sectors | None = None  # on a Pyboard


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
        self.os = SimpleNamespace(**{name: getattr(self, name) for name in calls})

    def _change(self, path: str) -> str:
        path = _clean(path)
        self._storage.before_change()
        self._core.spend(CHANGE_US)
        if path.rpartition("/")[0] not in self._folders:
            raise _error(errno.ENOENT)
        return path

    def _wear(self, touched: Callable[[Sectors], Iterable[int | None]]) -> None:
        if sectors := self._storage.sectors:
            for sector in touched(sectors):
                sectors.touch(sector, self._core, self._lose)

    def _sync(self, path: str) -> None:
        """Bring a file's entry up to date."""
        if (sectors := self._storage.sectors) and path not in self._files and path not in self._folders:
            sectors.blocks.pop(path, None)
        self._wear(lambda sectors: [*sectors.entry(path), None])

    def _lose(self, sector: int) -> None:
        sectors = self._storage.sectors
        assert sectors
        for path, data in list(self._files.items()):
            if sector in sectors.entry(path):
                del self._files[path]
                sectors.blocks.pop(path, None)
            elif sector in sectors.holding(path):
                self._files[path] = b"\xff" * len(data)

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
        self._wear(lambda sectors: sectors.grow(path, BLOCK))
        self._sync(path)

    def rmdir(self, path: str) -> None:
        if self.listdir(path):
            raise _error(errno.ENOTEMPTY)
        self._folders.remove(path := self._change(path))
        self._sync(path)

    def remove(self, path: str) -> None:
        if self._files.pop(path := self._change(path), None) is None:
            raise _error(errno.ENOENT)
        self._sync(path)

    def rename(self, old: str, new: str) -> None:
        if _clean(old) not in self._files:
            raise _error(errno.ENOENT)
        if self._storage.fat and _clean(new) in self._files:
            self.remove(new)
        new = self._change(new)
        self._files[new] = self._files.pop(_clean(old))
        if sectors := self._storage.sectors:
            sectors.blocks[new] = sectors.blocks.pop(_clean(old), [])
        self._sync(new)

    def open(self, path: str, mode: str = "r") -> "io.IOBase | _Writer":
        if "r" in mode:
            if _clean(path) not in self._files:
                raise _error(errno.ENOENT)
            data = self._files[_clean(path)]
            return io.BytesIO(data) if "b" in mode else io.StringIO(data.decode())
        path = self._change(path)
        self._files[path] = self._files.get(path, b"") if "a" in mode else b""
        self._wear(lambda sectors: sectors.entry(path))
        return _Writer(lambda data: self._append(path, data), lambda: self._sync(path))

    def _append(self, path: str, data: bytes) -> None:
        """Each write lands at once, so a cut leaves a torn file."""
        self._change(path)
        if len(data) + sum(map(len, self._files.values())) > self._storage.capacity:
            raise _error(errno.ENOSPC)
        self._files[path] += data
        self._wear(lambda sectors: sectors.grow(path, len(self._files[path])))


class _Writer:
    def __init__(self, append: Callable[[bytes], None], sync: Callable[[], None]) -> None:
        self._append = append
        self._sync = sync

    def __enter__(self) -> "_Writer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, data: bytes | str) -> int:
        if data:
            self._append(data.encode() if isinstance(data, str) else bytes(data))
        return len(data)

    def close(self) -> None:
        sync, self._sync = self._sync, lambda: None
        sync()
