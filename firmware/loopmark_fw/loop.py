"""The control loop at a fixed rate: read, step, write, then wait for the next point of the grid."""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

import loopmark_config as config
import loopmark_kernel as kernel
import micropython

from loopmark_fw.noise import new_noise
from loopmark_fw.telemetry import Telemetry
from loopmark_model.frames import ALARM_STEP, FAILED_READS, OVERRUNS, STEPS, WORST_US
from loopmark_model.layout import (
    BLIND,
    FLAGS,
    LATCH_SHIFT,
    MODE,
    SAFE,
    SENSOR_FAULT,
    WORD_MASK,
    new_words,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from loopmark_fw.wiring import Driver, Pins

GUARD_US = 800  # no more telemetry this close to the next step
NAP_US = 20_000  # the longest sleep between looks at the port and the watchdog


class Loop:
    def __init__(self, wiring: "Pins | Driver", key: bytes, alarm: "Callable[[], object] | None") -> None:
        self.wiring = wiring
        self.alarm = alarm
        self.feed: Callable[[], object] | None = None
        self.noise = new_noise(key)
        self.words = new_words(kernel.WORDS, config.ON_ALARM, config.SETTLE)
        self.telemetry = Telemetry(self.words)
        self.alarmed = False
        kernel.reset()

    @micropython.native
    def run(self, period_us: int, extra_ns: int, count: int = -1) -> None:
        """Step every period_us + extra_ns / 1000 microseconds, `count` times or until STOP."""
        words, noise, telemetry, feed = self.words, self.noise, self.telemetry, self.feed
        read, write, step, serve = self.wiring.read, self.wiring.write, kernel.step, telemetry.serve
        status = telemetry.status
        now, since, later = ticks_us, ticks_diff, ticks_add
        alarmed = self.alarmed
        safe = False
        failures = carry = worst = steps = 0
        due = now()
        while steps != count:
            start = now()
            if read(words):
                if failures:
                    failures = words[BLIND] = 0
            else:
                failures = self._go_blind(failures)
            step(words, noise)
            if not alarmed and words[FLAGS]:
                self.alarmed = alarmed = True
                status[ALARM_STEP] = steps
                if self.alarm:
                    self.alarm()
            if alarmed:
                safe = words[MODE] == SAFE
            if safe:
                self.wiring.safe()
            else:
                write(words)

            status[STEPS] = steps = steps + 1 if steps < WORD_MASK else 0
            if feed:
                feed()
            # Once a step whatever the slack, so that even an overloaded board hears STOP.
            if serve() and telemetry.stopped:
                return
            end = now()
            if since(end, start) > worst:
                status[WORST_US] = worst = since(end, start)

            due = later(due, period_us)
            if extra_ns:
                carry += extra_ns
                if carry >= 1000:
                    carry -= 1000
                    due = later(due, 1)
            slack = since(due, end)
            if slack < 0:
                # Late: start at once, and give up the points of the grid that have gone by whole.
                skipped = -slack // period_us
                status[OVERRUNS] = min(status[OVERRUNS], WORD_MASK - skipped - 1) + skipped + 1
                due = later(due, skipped * period_us)
            elif not self.wait(due):
                return

    def wait(self, due: "Any") -> bool:
        """Serve the port until `due`. False means that the host has said STOP."""
        telemetry = self.telemetry
        slack = ticks_diff(due, ticks_us())
        while slack > GUARD_US:
            if self.feed:
                self.feed()
            if not telemetry.serve():
                sleep_us(min(slack - GUARD_US, NAP_US))
            elif telemetry.stopped:
                return False
            slack = ticks_diff(due, ticks_us())
        if slack > 0:
            sleep_us(slack)
        return True

    def fail(self, cause: int) -> None:
        """Latch an alarm that makes the outputs safe, whatever on_alarm says."""
        self.words[MODE] = SAFE
        self.words[FLAGS] |= cause << LATCH_SHIFT

    def _go_blind(self, failures: int) -> int:
        """The filter coasts over a few failed readings in a row; one more is a fault."""
        self.words[BLIND] = 1
        status = self.telemetry.status
        status[FAILED_READS] = min(status[FAILED_READS], WORD_MASK - 1) + 1
        if failures < config.MAX_FAILED_READS:
            return failures + 1
        self.fail(SENSOR_FAULT)
        return 1 + config.MAX_FAILED_READS
