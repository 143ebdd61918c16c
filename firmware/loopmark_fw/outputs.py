"""The one rule for the outputs: they are driven only while the loop is on time and trusted.

Otherwise they are safe and the enable pin is low, and going safe is tried again until it works. Nothing
else in the firmware touches an actuator, the enable pin, the alarm pin or the watchdog. Before this loads,
the few lines that `flash` writes to loopmark_safe.py and main.py have set the pins as they are at a fault.
"""

import sys
from time import sleep_ms

import loopmark_config as config
import machine

from loopmark_fw import memory
from loopmark_fw.wiring import FAILURES, connect, describe
from loopmark_model.layout import CRASH, DRIVING, KEEPER, RESTING, UNSAFE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from loopmark_fw.wiring import Wiring
    from loopmark_model.viper import Words

LAST_TRIES = 100  # to go safe before the loop is left, 20 ms apart


def _set(name: "int | str | None", level: bool) -> None:
    if name is not None:
        machine.Pin(name, machine.Pin.OUT, value=level)


class Outputs:
    """Making one sets the outputs safe. The alarm pin is high until they are first driven.

    With `lasting`, an alarm outlives a reset. Without `live`, the enable pin is never raised, and the alarm
    pin is touched only by a fault.
    """

    wiring: "Wiring"
    state: int
    drive: "Callable[[Words], object]"  # it changes with the state, so look it up at each step

    def __init__(self, lasting: bool = False, live: bool = True) -> None:
        if live:
            _set(config.ALARM_PIN, True)
        self.causes = self.alarm_step = 0
        self.text = ""  # of the first exception
        # With no watchdog, feeding does nothing but takes as long, so the self-test times what will run.
        self.feed: Callable[[], object] = [].reverse
        self._lasting = lasting
        self._live = live
        self._watched = self._stored = False
        self.halted = memory.wake() == memory.HALTING
        if lasting:
            self.causes, self.alarm_step, self.text = memory.recall()
        self.trusted = not self.causes
        sys.modules[KEEPER] = self  # type: ignore[assignment]
        self.safe()
        self._store()

    def start(self) -> None:
        """Start the watchdog, if the scenario has one."""
        if config.WATCHDOG_MS:
            memory.mark(memory.WATCHED)
            self.feed = machine.WDT(timeout=config.WATCHDOG_MS).feed
            self._watched = True

    def _resume(self, words: "Words") -> None:
        """What `drive` is while the outputs are not being driven. Then it is the wiring's own write."""
        if not self.trusted:
            self.safe()
            return
        self.wiring.write(words)
        if self.state != DRIVING:
            self.state, self.drive = DRIVING, self.wiring.write
            if self._live:
                _set(config.ALARM_PIN, bool(self.causes))
                _set(config.ENABLE_PIN, True)

    def safe(self) -> bool:
        """False means that the outputs could not be written, and that this must be called again."""
        _set(config.ENABLE_PIN, False)
        self.state, self.drive = UNSAFE, self._resume
        try:
            if not hasattr(self, "wiring"):
                self.wiring = connect()
            self.wiring.safe()
        except FAILURES as error:
            self.trusted = False
            self._latch(CRASH, self.alarm_step)
            self.text = self.text or describe(error)
            return False
        self.state = RESTING
        if not self.trusted:
            self.drive = len  # there is nothing more to do, and a fast loop has no time to do it again
        return True

    def fail(self, cause: int, error: "BaseException | None" = None, step: int = 0) -> None:
        """Raise the alarm, and never drive again."""
        _set(config.ENABLE_PIN, False)
        self.trusted = False
        self._latch(cause, step)  # before a driver has the chance to hang
        self.safe()
        if error is not None:
            self.text = describe(error)
        self._store()

    def warn(self, cause: int, step: int, holding: bool) -> None:
        """Raise the alarm, and go on driving until the next reset, as on_alarm asks."""
        self._latch(cause, step)
        if holding:  # a loop that still controls has no time to write a file
            self._store()

    def close(self) -> None:
        """Leave the outputs safe for the REPL."""
        for _ in range(LAST_TRIES):
            self.feed()
            if self.safe():
                break
            sleep_ms(20)
        self._store()
        if self._live:
            _set(config.ALARM_PIN, bool(self.causes))
        if self._watched:  # it cannot be stopped, and would bite at the REPL
            memory.mark(memory.HALTING)
            sleep_ms(20)  # for the last reply to leave
            machine.reset()

    def _latch(self, cause: int, step: int) -> None:
        _set(config.ALARM_PIN, True)
        if not self.causes:
            self.alarm_step = step
        self.causes |= cause
        if self._lasting:
            memory.latch(self.causes, self.alarm_step)

    def _store(self) -> None:
        if self._lasting and self.causes and not self._stored:
            self._stored = memory.store(self.causes, self.alarm_step, self.text, self._watched)


def hold() -> None:
    """After a soft reset, which stops PWM with its pins high or low: make safe what was safe before it.

    Not at power-up: a Pico has no USB until boot.py ends, so a driver that hung here would lock its user out.
    """
    if memory.state() == memory.HOLDING:
        Outputs(live=False)


def clear() -> None:
    """Forget a latched alarm. Only a person's command leads here."""
    memory.clear()
    _set(config.ALARM_PIN, False)
