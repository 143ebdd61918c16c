"""The board's REPL: the raw one with raw paste, which tools use, and a one-line friendly one."""

import re
import traceback
from typing import Any

from loopmark.emulator.console import Console
from loopmark.emulator.core import Interrupt
from loopmark.emulator.modules import Modules

BANNER = "MicroPython emulator; loopmark virtual board\n"
RAW_BANNER = "raw REPL; CTRL-B to exit\n"
CTRL_A, CTRL_B, CTRL_C, CTRL_D = 1, 2, 3, 4
PASTE_WINDOW = 1 << 14
_PASTE_END = re.compile(rb"[\x03\x04]")


def describe(error: BaseException) -> str:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    ours = [frame for frame in frames if "__overflow__" in frame.f_builtins]
    places = [f'  File "{f.f_code.co_filename}", line {f.f_lineno}, in {f.f_code.co_name}\n' for f in ours]
    return f"Traceback (most recent call last):\n{''.join(places)}{type(error).__name__}: {error}\n"


class Prompt:
    def __init__(self, console: Console, modules: Modules) -> None:
        self._console = console
        self._modules = modules
        self._names: dict[str, Any] = {"__name__": "__main__"}

    def execute(self, source: bytes, path: str = "<stdin>") -> str:
        """Run a program with Ctrl-C armed, and return its traceback, if any."""
        self._console.kbd_intr(CTRL_C)
        try:
            self._modules.execute(source, self._names, path)
        except (Exception, Interrupt) as error:
            return describe(error)
        except SystemExit:
            pass
        finally:
            self._console.kbd_intr(-1)
        return ""

    def serve(self, raw: bool) -> bool:
        """Run until a soft reset, and say whether it came in raw mode."""
        while self._raw() if raw else self._friendly():
            raw = not raw
        return raw

    def _friendly(self) -> bool:
        say, line = self._console.say, b""
        say(BANNER + ">>> ")
        while (byte := self._console.read(1)[0]) not in (CTRL_A, CTRL_D):
            if byte in (CTRL_B, CTRL_C, 13):
                say("\n" + BANNER * (byte == CTRL_B))
                if byte == 13 and line:
                    say(self.execute(_printing(line)))
                say(">>> ")
                line = b""
            elif 32 <= byte < 127:
                say(chr(byte))
                line += bytes([byte])
        say("\n")
        return byte == CTRL_A

    def _raw(self) -> bool:
        console, line = self._console, bytearray()
        console.say(RAW_BANNER + ">")
        while (byte := console.read(1)[0]) != CTRL_B:
            if byte == CTRL_A and line == b"\x05A":
                self._answer(self._paste())
            elif byte == CTRL_A:
                console.say(RAW_BANNER + ">")
            elif byte == CTRL_D:
                console.say("OK" if line else "OK\n")
                if not line:
                    return False
                self._answer(bytes(line))
            elif byte != CTRL_C:
                line.append(byte)
                continue
            line.clear()
        console.say("\n")
        return True

    def _paste(self) -> bytes:
        console, source = self._console, bytearray()
        console.write(b"R\x01" + PASTE_WINDOW.to_bytes(2, "little"))
        while (data := console.read_until(_PASTE_END))[-1] not in (CTRL_C, CTRL_D):
            console.write(b"\x01" * ((len(source) + len(data)) // PASTE_WINDOW - len(source) // PASTE_WINDOW))
            source += data
        console.write(b"\x04")
        return bytes(source + data[:-1]) if data[-1] == CTRL_D else b"raise KeyboardInterrupt"

    def _answer(self, source: bytes) -> None:
        self._console.say(f"\x04{self.execute(source)}\x04>")


def _printing(line: bytes) -> bytes:
    """An expression typed at the prompt shows its value."""
    try:
        compile(line, "", "eval")
    except SyntaxError:
        return line
    return b"_ = " + line.strip() + b"\nif _ is not None: print(repr(_))"
