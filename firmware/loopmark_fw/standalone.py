"""The life of a flashed board: safe outputs, a chance to break in, a fresh key, the loop, safe outputs."""

import gc
import hashlib
import os
import sys
from time import sleep_ms, ticks_add, ticks_us

import loopmark_config as config
import machine
import micropython

from loopmark_fw.loop import NAP_US, Loop
from loopmark_fw.wiring import alarm_pin, connect
from loopmark_model.frames import ALARM_STEP, STEPS
from loopmark_model.layout import CRASH

GRACE_MS = 1000


def boot_key(slot: str) -> bytes:
    """A key that no other boot has had.

    os.urandom is weak or missing on some boards, so it is mixed with a secret written by `flash` and a
    count of boots. The count is a file's name, which one rename advances even on FAT.
    """
    counter = next(name for name in os.listdir(slot) if name.startswith("boot."))
    advanced = "boot.%d" % (int(counter[5:]) + 1)
    os.rename(slot + "/" + counter, slot + "/" + advanced)
    if hasattr(os, "sync"):
        os.sync()
    with open(slot + "/code/secret", "rb") as file:
        mix = hashlib.sha256(file.read())
    mix.update(advanced.encode())
    if hasattr(os, "urandom"):
        mix.update(os.urandom(32))
    return mix.digest()


def main(slot: str, keep: "list[object]") -> None:
    """Run the design in `slot`. What is put in `keep` outlives this call, and holds the outputs safe."""
    wiring = connect()
    keep.append(wiring)
    pin = alarm_pin()
    if "halt" in os.listdir(slot):
        os.remove(slot + "/halt")
        print("loopmark: stopped")
        return
    print("loopmark: starting; Ctrl-C now gives the REPL")
    sleep_ms(GRACE_MS)

    loop = Loop(wiring, boot_key(slot), pin.on if pin else None)
    if config.DRIVER:
        wiring.read(loop.words)  # a driver that hangs does so here, where Ctrl-C still works
    micropython.kbd_intr(-1)  # from here only a STOP frame ends the loop, not a stray byte
    try:
        _run(loop)
        for _ in range(100):  # let the reply to STOP out
            loop.telemetry.serve()
        if loop.feed:
            # A watchdog cannot be stopped, and would bite at the REPL. Reset, and do not start next time.
            loop.feed()
            open(slot + "/halt", "w").close()
            sleep_ms(20)
            machine.reset()
    finally:
        micropython.kbd_intr(3)
        wiring.safe()
    print("loopmark: stopped")


def _run(loop: Loop) -> None:
    try:
        gc.collect()
        if config.WATCHDOG_MS:
            loop.feed = machine.WDT(timeout=config.WATCHDOG_MS).feed
        loop.run(config.PERIOD_US, config.PERIOD_EXTRA_NS)
        loop.wiring.safe()
    except Exception as error:
        if loop.alarm:
            loop.alarm()
        loop.fail(CRASH)
        if not loop.alarmed:
            loop.telemetry.status[ALARM_STEP] = loop.telemetry.status[STEPS]
        try:
            loop.wiring.safe()
        except Exception as second:  # the driver itself is broken: the alarm pin is all that is left
            sys.print_exception(second)
        sys.print_exception(error)
        while loop.wait(ticks_add(ticks_us(), NAP_US)):  # stay, so that `monitor` can tell what happened
            pass
