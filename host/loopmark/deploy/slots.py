"""Designs on a board's file system. The firmware's boot.py describes the layout, and reads it."""

import hashlib
import re
from collections.abc import Mapping
from itertools import count

from loopmark.builder.build import LOADER, LOADER_MARK, firmware_source
from loopmark.errors import TargetError
from loopmark.targets.repl import Repl
from loopmark_model.layout import INSTALL_FORMAT

LABEL = "design"  # a file among the code that holds the design's hash


def slots(repl: Repl) -> dict[int, bool]:
    """The number of each slot, and whether it is sealed."""
    paths = repl.eval("[p for p in walk('loopmark') if p.count('/') == 2]", patience=3)
    numbers = [int(found[1]) for path in paths if (found := re.fullmatch(r"loopmark/(\d+)/", path))]
    return {number: f"loopmark/{number}/seal" in paths for number in numbers}


def newest(found: Mapping[int, bool]) -> int | None:
    """The slot that the board boots."""
    return max((number for number, sealed in found.items() if sealed), default=None)


def seal_of(files: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(files, key=lambda path: path.split("/")):
        digest.update(f"/{path}".encode() + files[path])
    return f"{INSTALL_FORMAT} {digest.hexdigest()}".encode()


def loader_installed(repl: Repl) -> bool:
    return repl.read_file("main.py", len(LOADER_MARK)) == LOADER_MARK


def write_checked(repl: Repl, path: str, data: bytes) -> None:
    repl.write_file(path, data)
    if repl.eval(f"hashes({path!r})") != {path: hashlib.sha256(data).hexdigest()}:
        raise TargetError(
            f"{path} on {repl.port.name} differs from what was sent; check the cable, and retry"
        )


def switch_to(repl: Repl, slot: str, files: Mapping[str, bytes]) -> str | None:
    """Make the board boot this slot, and return where its own main.py was copied to, if it had one.

    One rename changes what boots: that of the seal, or else that of the boot loader.
    """
    loader = firmware_source(LOADER).encode()
    present = repl.eval("hashes('main.py')").get("main.py")
    replaced = present != hashlib.sha256(loader).hexdigest()
    backup = _back_up(repl, present) if present and replaced and not loader_installed(repl) else None
    write_checked(repl, f"{slot}/seal.new", seal_of(files))
    if replaced:
        write_checked(repl, f"{slot}/main.new", loader)
    repl.exec(f"os.rename('{slot}/seal.new', '{slot}/seal')")
    if replaced:
        repl.exec(f"os.rename('{slot}/main.new', 'main.py')")
    return backup


def _back_up(repl: Repl, digest: str) -> str:
    for name in (f"main_backup{number if number > 1 else ''}.py" for number in count(1)):
        if (found := repl.eval(f"hashes({name!r})")) in ({}, {name: digest}):
            break
    if not found:
        write_checked(repl, "loopmark/backup.new", repl.read_file("main.py") or b"")
        repl.exec(f"os.rename('loopmark/backup.new', {name!r})")
    return name
