"""How the families of boards differ. With no model, the emulator is a Pico that has every pin."""

from dataclasses import dataclass

SUFFIX = "(emulator)"  # ends sys.implementation._machine


@dataclass(frozen=True)
class Habits:
    platform: str
    machine: str
    pwm_sticks: bool = False  # a soft reset leaves each PWM pin high or low, and not floating
    resets_by_watchdog: bool = False  # so machine.reset() looks like a bite
    usb_jtag: bool = False
    sectors: bool = False  # FAT on flash that is erased 16 or 64 kB at a time


def habits_of(model: str | None) -> Habits:
    if model is None:
        return Habits("emulator", f"virtual board {SUFFIX}", pwm_sticks=True, resets_by_watchdog=True)
    if model == "pyboard":
        return Habits("pyboard", f"PYBv1.1 with STM32F405RG {SUFFIX}", sectors=True)
    if model.startswith("esp32"):
        return Habits("esp32", f"module with {model.upper()} {SUFFIX}", usb_jtag=True)
    board = f"Raspberry Pi {model.title()}" if model.startswith("pico") else "board"
    chip = "RP2350" if model.startswith(("pico2", "rp2350")) else "RP2040"
    return Habits("rp2", f"{board} with {chip} {SUFFIX}", pwm_sticks=True, resets_by_watchdog=True)
