"""The virtual board, as the host sees it: a serial port, a clock and some pins."""

import time
from collections.abc import Callable
from types import SimpleNamespace

from loopmark.emulator.console import Console
from loopmark.emulator.core import Core, Interrupt
from loopmark.emulator.hardware import Name, Pins, machine_module, time_module
from loopmark.emulator.modules import Modules
from loopmark.emulator.prompt import Prompt, describe
from loopmark.emulator.storage import FileSystem, Storage

PLATFORM = "emulator"
VERSION = (1, 28, 0)  # the MicroPython whose behaviour is followed
READ_US = 10_000


class VirtualBoard:
    """The board runs only inside `read` and `run`. `ticks` is where ticks_us starts at each boot."""

    name = "emulator"
    simulated = True
    patience = 5.0

    def __init__(self, storage: Storage | None = None, viper: bool = True, ticks: int = 0) -> None:
        self.storage = storage or Storage()
        self.analog: Callable[[Name], int] = lambda pin: 32768
        self.boots = 0
        self._viper = viper
        self._ticks = ticks
        self._host_clock = False
        self._outgoing = bytearray()
        self._power_up(0)

    def clock(self) -> float:
        return self._core.now / 1e6

    def write(self, data: bytes) -> None:
        self._console.receive(data)

    def read(self, expected: int = 1) -> bytes:
        outgoing = self._outgoing
        if len(outgoing) < expected:
            self._run(READ_US, lambda: len(outgoing) >= expected)
        data = bytes(outgoing)
        outgoing.clear()
        return data

    def run(self, seconds: float) -> None:
        """Let time pass, with a host that is not reading."""
        self._run(round(seconds * 1e6), bool)

    def reset(self) -> None:
        """Press the reset button. This may be called from inside the board, by a hook."""
        self._core.halted = True

    def reopen(self) -> None:
        """The port outlives a reset."""

    def close(self) -> None:
        self._core.stop()

    def _use_host_clock(self, wanted: bool) -> None:
        """For `bench`: virtual time does not count what the code itself takes."""
        self._host_clock = wanted

    def _micros(self) -> int:
        if self._host_clock:
            return time.perf_counter_ns() // 1000
        return self._ticks + self._core.now - self._core.started

    def _run(self, micros: int, served: Callable[[], bool]) -> None:
        until = self._core.now + micros
        self._core.run(until, served)
        while self._core.halted:
            self._power_up(self._core.now + 1000)
            self._core.run(until, served)

    def _power_up(self, now: int) -> None:
        self.boots += 1
        self.pins = Pins()
        self._core = Core(self._live, now)
        self._console = Console(self._core, self._outgoing)

    def _live(self) -> None:
        raw = False
        while True:
            prompt = Prompt(self._console, self._modules())
            if not raw and "main.py" in self.storage.files:
                self._console.say(prompt.execute(self.storage.files["main.py"], "main.py"))
            raw = prompt.serve(raw)
            self.pins.duties.clear()  # a soft reset stops PWM, but not the watchdog
            self._console.say("MPY: soft reboot\n")

    def _modules(self) -> Modules:
        core, console = self._core, self._console
        modules, files = Modules(self.storage.files, self._viper), FileSystem(self.storage, core)
        modules.builtins |= {"open": files.open, "print": console.print, "KeyboardInterrupt": Interrupt}
        modules.stand_ins = {
            "emulator": SimpleNamespace(use_host_clock=self._use_host_clock),
            "gc": SimpleNamespace(collect=lambda: core.spend(1000), mem_alloc=int),  # no heap is modelled
            "machine": machine_module(core, self.pins, lambda pin: self.analog(pin)),
            "micropython": SimpleNamespace(kbd_intr=console.kbd_intr, const=lambda value: value),
            "os": files.os,
            "select": console.select,
            "time": time_module(core, self._micros),
            "sys": SimpleNamespace(
                platform=PLATFORM,
                implementation=SimpleNamespace(name="micropython", version=VERSION, _machine="virtual board"),
                path=modules.path,
                modules=modules.loaded,
                stdin=console.stdin,
                stdout=console.stdout,
                print_exception=lambda error: console.say(describe(error)),
            ),
        }
        return modules
