"""The host's clock and its Ctrl-C, between two steps."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupt() -> Iterator[list[bool]]:
    """Hold a first Ctrl-C back, so that it falls between two steps. The list is then not empty."""
    pressed: list[bool] = []
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.append(True)
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        raise KeyboardInterrupt


class Pacer:
    """A grid of deadlines on the host's clock. A late step gives up the points that have gone by."""

    def __init__(self, period: float) -> None:
        self.misses = 0
        self._period = period
        self._due: float | None = None

    def wait(self, pressed: list[bool]) -> None:
        self._due = self._due or time.perf_counter()
        while not pressed and (slack := self._due - time.perf_counter()) > 0:
            if slack > 0.002:  # sleep overshoots, so spin for the last stretch
                time.sleep(min(slack - 0.002, 0.1))

    def done(self, now: float) -> None:
        self._due = (self._due or now) + self._period
        if now > self._due:
            self.misses += 1
            self._due += (now - self._due) // self._period * self._period
