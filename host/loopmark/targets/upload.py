"""Compiles firmware for one board, and sends it there as one file."""

import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import mpy_cross

from loopmark.builder.packing import bundle
from loopmark.common.progress import Progress, no_progress
from loopmark.errors import TargetError
from loopmark.targets.repl import Facts, Repl

MPY_VERSION = 6 | 3 << 8  # the .mpy version and sub-version that mpy-cross writes
ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)


def compiled(sources: Mapping[str, str], facts: Facts) -> dict[str, bytes]:
    """.mpy files where the board can load ours. Any other board gets the source, and compiles it itself."""
    architecture = dict(enumerate(ARCHITECTURES)).get(facts.mpy >> 10 & 15)
    if facts.mpy & 0x3FF != MPY_VERSION or (facts.viper and not architecture):
        return {path: source.encode() for path, source in sources.items()}
    return {path[:-2] + "mpy": compile_file(path, source, architecture) for path, source in sources.items()}


def compile_file(path: str, source: str, architecture: str | None) -> bytes:
    with tempfile.TemporaryDirectory(prefix="loopmark-") as folder:
        Path(folder, "in.py").write_bytes(source.encode())
        options = ["-s", path, "-o", "out.mpy", *([f"-march={architecture}"] if architecture else [])]
        process = mpy_cross.run(
            *options, "in.py", cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        said = process.communicate()[0].decode(errors="replace").strip().split("\n")
        if process.returncode:
            raise TargetError(
                f"{path} does not compile for this board: {' '.join(' '.join(said[-2:]).split())}"
            )
        return Path(folder, "out.mpy").read_bytes()


def upload(repl: Repl, path: str, files: Mapping[str, bytes], progress: Progress = no_progress) -> None:
    """Send the files as a bundle, unless it is there already. `Repl.load` imports from it."""
    data = bundle(files)
    if not repl.holds(path, data):
        repl.write_file(path, data, progress)
