"""What a board remembers from one boot to the next.

A note of two words, in memory that outlives a reset but not a power cut, says what the firmware was doing
and holds a latched alarm. The alarm also goes into the name of a file, which outlives both.
"""

import os
import sys

import machine

from loopmark_model.layout import ALARM_FILE, WATCHDOG

# What the firmware was doing.
HOLDING = 1  # it had charge of the outputs, with no watchdog
WATCHED = 2  # it had started the watchdog
HALTING = 3  # it was resetting to be rid of the watchdog, and must not start again

_MARK = 0x2B5  # tells a note from what another program left there
_NOTE_FILE = "loopmark.note"  # for a board that has no such memory


def _address() -> int:
    """Of the two registers that hold the note, if the board has any."""
    if sys.platform == "rp2":  # the watchdog's scratch registers
        return 0x400D800C if "RP2350" in sys.implementation._machine else 0x4005800C
    if sys.platform == "pyboard":  # the backup registers, which a battery on VBAT keeps through a cut
        import stm

        if hasattr(stm, "RTC_BKP0R"):
            return stm.RTC + stm.RTC_BKP0R
    return 0


def _read() -> "tuple[int, int, int]":
    """The state, and the causes and the step of the alarm."""
    if address := _address():
        note = machine.mem32[address] & 0xFFFFFFFF | machine.mem32[address + 4] << 32
    elif hasattr(getattr(machine, "RTC", None), "memory"):
        note = int.from_bytes(machine.RTC().memory()[:8], "little")
    elif _NOTE_FILE in os.listdir():
        with open(_NOTE_FILE, "rb") as file:
            note = int.from_bytes(file.read(8), "little")
    else:
        note = 0
    return (note >> 16 & 15, note & 0xFFFF, note >> 32) if note >> 20 & 0xFFF == _MARK else (0, 0, 0)


def _write(state: int, causes: int, step: int) -> None:
    if (state, causes, step) == _read():
        return
    first = _MARK << 20 | state << 16 | causes
    data = first.to_bytes(4, "little") + step.to_bytes(4, "little")
    if address := _address():
        if sys.platform == "pyboard":
            machine.RTC().datetime()  # the clock, and its registers, start at their first use
        machine.mem32[address] = first
        machine.mem32[address + 4] = step
    elif hasattr(getattr(machine, "RTC", None), "memory"):
        machine.RTC().memory(data)
    else:
        with open(_NOTE_FILE, "wb") as file:
            file.write(data)


def state() -> int:
    return _read()[0]


def mark(state: int) -> None:
    _write(state, *_read()[1:])


def wake() -> int:
    """Take charge of the outputs, and return the state before. A bite of the watchdog becomes an alarm."""
    before, causes, step = _read()
    # On rp2 the cause alone cannot tell a bite from machine.reset().
    if before == WATCHED and machine.reset_cause() == machine.WDT_RESET:
        causes |= WATCHDOG
    _write(HOLDING, causes, step)
    return before


def latch(causes: int, step: int) -> None:
    _write(state(), causes, step)


def _alarm_files() -> "list[str]":
    return [name for name in os.listdir() if name.startswith(ALARM_FILE)]


def store(causes: int, step: int, text: str, watched: bool) -> bool:
    """Keep the alarm through a power cut. False means that only the note has it."""
    if watched and sys.platform == "pyboard":  # a bite during the write would lose the whole sector
        return False
    try:
        if not _alarm_files():
            with open("%s%d.%d" % (ALARM_FILE, causes, step), "w") as file:
                file.write(text)
    except OSError:
        return False
    return True


def recall() -> "tuple[int, int, str]":
    """The causes, the step and the text of a latched alarm. With none, the causes are 0."""
    _, causes, step = _read()
    for name in _alarm_files():
        stored, first = name[len(ALARM_FILE) :].split(".")
        with open(name) as file:
            return causes | int(stored), int(first), file.read()
    return causes, step, ""


def clear() -> None:
    for name in _alarm_files():
        os.remove(name)
    _write(HOLDING, 0, 0)
