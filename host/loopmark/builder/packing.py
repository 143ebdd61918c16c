"""The firmware's files in the forms that a board stores or is sent."""

import ast
import hashlib
import zlib
from collections.abc import Mapping
from functools import cache

from loopmark.builder.build import LOADER, LOADER_MARK, firmware_source
from loopmark.scenario.wiring import Board
from loopmark_model.layout import INSTALL_FORMAT

# Put before whatever boot.py holds. The bare except is for a stray Ctrl-C too, which would skip main.py.
BOOT_HOOK = b"""try:  # loopmark: keeps the outputs safe through a soft reset
    __import__("loopmark_boot").hold()
except:
    pass
"""


def bundle(files: Mapping[str, bytes]) -> bytes:
    """The firmware's bundle.py describes the format, and reads it."""
    files = {path: zlib.compress(data, 9, wbits=-10) for path, data in files.items()}
    index = " ".join(f"{path} {len(data)}" for path, data in files.items())
    body = f"{index}\n".encode() + b"".join(files.values())
    return f"loopmark {INSTALL_FORMAT} {hashlib.sha256(body).hexdigest()}\n".encode() + body


@cache
def self_contained(path: str) -> str:
    """A firmware file joined to bundle.py, less what only a reader needs: a board compiles it at each use."""
    tree = ast.parse(firmware_source("loopmark_fw/bundle.py") + firmware_source(path))
    tree.body = [
        node for node in tree.body if not ast.unparse(node).startswith(("from loopmark_fw.bundle", "'", '"'))
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        if isinstance(node, ast.arg):
            node.annotation = None
    return ast.unparse(tree).replace("    ", " ") + "\n"


def loader_files(board: Board) -> dict[str, str]:
    """What starts a design. main.py sets the two pins before anything that could fail."""
    lines = [LOADER_MARK.decode(), "from machine import Pin", ""]
    if board.enable_pin is not None:
        lines.append(f"Pin({board.enable_pin!a}, Pin.OUT, value=0)  # enable")
    if board.alarm_pin is not None:
        lines.append(f"Pin({board.alarm_pin!a}, Pin.OUT, value=1)  # alarm, until the loop runs")
    lines.append('__import__("loopmark_boot").start()\n')
    return {"loopmark_boot.py": self_contained(LOADER), "main.py": "\n".join(lines)}
