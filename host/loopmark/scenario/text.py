"""From bytes as editors save them to TOML tables, with the line of each key."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from loopmark.errors import ScenarioError

MAX_BYTES = 4 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*''')
_UNDECODED = re.compile("[\udc80-\udcff]")
_HINTS = (
    (r"[“”‘’]", "use plain quotes"),
    (r"[−–—]", "use a plain hyphen for minus"),
    (r"=\s*-?\d+,\d+\s*$", "write decimals with a point"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "a decimal point needs a digit on each side, as in 0.5 or 1.0"),
    (r"=\s*\[[^\"']*(;|\d\s+[-\d])", 'put a MATLAB-style matrix in quotes, as in "[1 2; 3 4]"'),
    (r"=\s*\"[^\"]*\\", "write a Windows path in single quotes, or with forward slashes"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_text(path: Path) -> str:
    """Decode a text file. Bytes of an unknown code page stay in it as lone surrogates."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > MAX_BYTES:
        raise ScenarioError(f"{path} is larger than {MAX_BYTES >> 20} MB, the most that loopmark reads")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ScenarioError(f"{path} is not a text file; save it as UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def parse(text: str, label: str) -> tuple[dict[str, Any], dict[str, int]]:
    """The tables in a scenario, and the line on which each dotted, lower-case key stands."""
    text = _plain(text)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if _UNDECODED.search(line):
            problem = "this line is not UTF-8, and its code page cannot be known; save the file as UTF-8"
            raise ScenarioError(problem, place=f"{label}, line {number}")
    try:
        return tomllib.loads(text), _key_lines(lines)
    except RecursionError:
        raise ScenarioError("lists are nested too deeply; a matrix has two levels", place=label) from None
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()
        cause = str(error).split(" (at ")[0]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "this must be TOML")
        if "overwrite" in cause or "twice" in cause:
            hint = "give each key and table once"
        raise ScenarioError(f"{cause} in `{line[:60]}`; {hint}", place=f"{label}, line {number}") from None


def _plain(text: str) -> str:
    """Drop comments, and outside strings mend what can only mean one thing: odd spaces, True, FALSE."""

    def mend(code: str) -> str:
        code = re.sub("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", " ", code)
        return re.sub(r"\b(true|false)\b", lambda word: word[0].lower(), code, flags=re.IGNORECASE)

    pieces = []
    end = 0
    for match in _STRING_OR_COMMENT.finditer(text):
        pieces += [mend(text[end : match.start()]), "" if match[0][0] == "#" else match[0]]
        end = match.end()
    return "".join(pieces) + mend(text[end:])


def _key_lines(lines: list[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    table = ""
    for number, line in enumerate(lines, 1):
        bare = re.sub(r"[\s\"']", "", line).lower()
        if heading := re.fullmatch(r"\[+([a-z][\w.-]*)\]+", bare):
            table = heading[1] + "."
            found.setdefault(heading[1], number)
        elif key := re.match(r"([\w.-]+)=", bare):
            found.setdefault(table + key[1], number)
    return found
