"""A Pyboard 1.x's flash under FAT: which sectors each change rewrites, and what a cut in that time loses.

It follows MicroPython's flashbdev.c. One sector is cached, and is erased and written back when another is
touched or the file system syncs. Sector 0 holds the table and the root folder.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count

from loopmark.emulator.core import Core, Halted

BLOCK = 512
FIRST_BLOCK = 34  # of data: after the boot block, the table and the root folder
REWRITE_US = (300_000, 300_000, 300_000, 800_000)  # three sectors of 16 kB and one of 64 kB


def _sector(block: int) -> int:
    return min(block // 32, 3)


@dataclass
class Sectors:
    blocks: dict[str, list[int]] = field(default_factory=dict)  # of each file and folder
    erased: list[int] = field(default_factory=list)  # each sector that was rewritten, in order
    dirty: int | None = None

    def holding(self, path: str) -> set[int]:
        return set(map(_sector, self.blocks.get(path, ())))

    def entry(self, path: str) -> Iterator[int]:
        """The sectors that a change to a file's name or size touches."""
        yield 0
        yield from self.holding(path.rpartition("/")[0])

    def grow(self, path: str, size: int) -> Iterator[int]:
        """Give a file its blocks, and yield the sectors that are written."""
        own = self.blocks.setdefault(path, [])
        taken = {block for blocks in self.blocks.values() for block in blocks}
        free = (block for block in count(FIRST_BLOCK) if block not in taken)
        while len(own) * BLOCK < size:
            own.append(next(free))
            yield _sector(own[-1])

    def touch(self, sector: int | None, core: Core, lose: Callable[[int], None]) -> None:
        """Move the cache to a sector, or with None sync it."""
        if self.dirty not in (None, sector):
            rewritten, self.dirty = self.dirty or 0, None
            self.erased.append(rewritten)
            try:
                core.spend(REWRITE_US[rewritten])
            except Halted:
                lose(rewritten)
                raise
        self.dirty = sector
