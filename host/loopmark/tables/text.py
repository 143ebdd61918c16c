"""From bytes as editors save them to text, in blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from loopmark.errors import ScenarioError

MAX_TEXT_BYTES = 4 << 20
UNDECODED = re.compile("[\udc80-\udcff]")
_BLOCK = 1 << 19
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def first_bytes(path: Path, limit: int, fix: str = "") -> bytes:
    """The start of a file, once it is known to be readable and of at most `limit` bytes."""
    try:
        if path.stat().st_size > limit:
            raise _too_large(path, limit, fix)
        if not (path.is_file() or path.is_dir()):
            raise ScenarioError(f"{path} is a pipe or a device; save what it gives in a file")
        with path.open("rb") as file:
            return file.read(512)
    except OSError as error:
        raise ScenarioError(f"cannot read {path}: {error.strerror}; check the path") from None


def read_text(path: Path) -> str:
    """A small text file, whole."""
    text = "".join(blocks(path, MAX_TEXT_BYTES))
    if "\0" in text:
        raise _not_text(path)
    return text


def blocks(path: Path, limit: int) -> Iterator[str]:
    """A file's text, with plain line ends. Bytes of an unknown code page stay in it as lone surrogates."""
    rest, size = "", 0
    for piece in _decoded(path):
        if not size and "\0" in piece[:100].rstrip("\0"):
            raise _not_text(path)
        size += len(piece)
        if size > limit:
            raise _too_large(path, limit)
        rest += piece
        end = rest.rfind("\n") + 1 or rest.rstrip("\r").rfind("\r") + 1
        if end:
            yield _plain(rest[:end])
            rest = rest[end:]
        elif len(rest) > MAX_TEXT_BYTES:
            raise ScenarioError(f"{path} has a line of over {MAX_TEXT_BYTES >> 20} MB; save one row a line")
    if rest := rest.rstrip("\x1a\0"):  # a DOS end mark, or the padding that a power cut leaves
        yield _plain(rest)


def _decoded(path: Path) -> Iterator[str]:
    try:
        with path.open("rb") as file:
            start = file.peek(4)[:4]
            encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
            if encoding == "utf-8" and 0 in start[:2]:
                encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
            text = io.TextIOWrapper(file, encoding, "surrogateescape", newline="")
            while piece := text.read(_BLOCK):
                yield piece
    except OSError as error:
        raise ScenarioError(f"cannot read {path}: {error.strerror}; check the path") from None
    except UnicodeError:
        raise _not_text(path) from None


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")


def _too_large(path: Path, limit: int, fix: str = "") -> ScenarioError:
    problem = f"{path} is larger than {limit >> 20} MB, the most that loopmark reads"
    return ScenarioError(f"{problem}; {fix or 'check that it is the right file'}")


def _not_text(path: Path) -> ScenarioError:
    return ScenarioError(f"{path} is not a text file; save it as UTF-8")


def western(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows' Western code page."""
    return UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
