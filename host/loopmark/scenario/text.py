"""From a scenario's text to TOML tables, with the line of each key."""

import re
import tomllib
from itertools import accumulate, chain
from typing import Any

from loopmark.errors import ScenarioError
from loopmark.tables.text import UNDECODED

MAX_DEPTH = 16
TOO_DEEP = f"lists or keys are nested over {MAX_DEPTH} deep; a matrix has two levels, and a key three"
_STRING_OR_COMMENT = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*''')
_QUOTE_IT = 'put a pasted matrix in quotes, as in "[1 2; 3 4]", or in triple quotes if it has several lines'
_HINTS = (
    (r"[“”‘’]", "use plain quotes"),
    (r"[−–—]", "use a plain hyphen for minus"),
    (r"=\s*-?\d+,\d+\s*$", "write decimals with a point"),
    (r"=\s*\[[^\"']*(;|[\d.]\s+[-\d])", _QUOTE_IT),
    (r"=\s*(np\.)?(array|diag)\(", _QUOTE_IT),
    (r"=\s*[\d.]+ *[a-zµ]+$", 'put a duration in quotes, as in "50 ms"'),
    (r"[\[=,]\s*[-+]?(Inf|INF)\b", "write inf in small letters"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "a decimal point needs a digit on each side, as in 0.5 or 1.0"),
    (r"=\s*\"[^\"]*\\", "write a Windows path in single quotes, or with forward slashes"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def parse(text: str, label: str) -> tuple[dict[str, Any], dict[str, int]]:
    """The tables in a scenario, and the line on which each dotted, lower-case key stands."""
    text = _plain(text)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if UNDECODED.search(line):
            problem = "this line is not UTF-8, and its code page cannot be known; save the file as UTF-8"
            raise ScenarioError(problem, place=f"{label}, line {number}")
    if not text.strip():
        raise ScenarioError("has no keys in it; `loopmark init` writes an example", place=label)
    if _depth(text) > MAX_DEPTH:
        raise ScenarioError(TOO_DEEP, place=label)
    try:
        return tomllib.loads(text), _key_lines(lines)
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()
        cause = str(error).split(" (at ")[0]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "this must be TOML")
        if "overwrite" in cause or "twice" in cause:
            hint = "give each key and table once"
        raise ScenarioError(f"{cause} in `{line[:60]}`; {hint}", place=f"{label}, line {number}") from None


def _depth(text: str) -> int:
    """How deep brackets or dotted keys go. The TOML parser's time and memory grow with its square."""
    code = _STRING_OR_COMMENT.sub("s", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", code))
    keys = re.findall(r"(?m)(?:^[ \t]*\[*|[{,])([\w.\- \t]+)(?==|\][ \t\]]*$)", code)
    dots = (key.count(".") for key in keys if not re.search(r"\d[ \t]+[-\d]", key))  # not [0.1 0.2 0.3]
    return max(chain(brackets, dots), default=0)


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
