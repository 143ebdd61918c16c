"""Measurements on the board's own clock, for `bench` and for the self-test of `flash`."""

import gc
from time import ticks_diff, ticks_us

from loopmark_fw.noise import new_noise
from loopmark_model import frames
from loopmark_model.layout import CRASH, FLAGS, HOLD, LATCH_SHIFT, MODE, SETTLE, new_words, zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from loopmark_fw.baseline import Baseline

KEY = bytes(32)  # no watermark made here reaches an output
kept: "list[object]" = []


def _measure(
    step: "Callable[[Any, Any], object]", calls: "Callable[[int], Any]", count: int, repeat: int
) -> "list[int]":
    """The median and the worst time of step(*calls(i)), call included, and the most that one allocated.

    Each time is that of `repeat` calls.
    """
    times = zeros(count)
    heap = 0
    gc.collect()
    for i in range(count):
        first, second = calls(i)
        start = ticks_us()
        step(first, second)
        if repeat > 1:
            for _ in range(repeat - 1):
                step(first, second)
        times[i] = ticks_diff(ticks_us(), start)
    for i in range(4):
        first, second = calls(i)
        gc.collect()
        before = gc.mem_alloc()
        step(first, second)
        heap = max(heap, gc.mem_alloc() - before)
    ordered = sorted(times)
    return [ordered[count // 2], ordered[-1], heap]


def time_kernel(kernel: "Any", readings: "list[list[int]]", count: int, repeat: int) -> "list[int]":
    words = new_words(kernel.WORDS, 0, 0)
    arguments = words, new_noise(KEY)
    kernel.reset()

    def calls(i: int) -> object:
        for j, word in enumerate(readings[i % len(readings)]):
            words[kernel.Y + j] = word
        return arguments

    return _measure(kernel.step, calls, count, repeat)


def time_baseline(
    baseline: "Baseline", readings: "list[list[float]]", count: int, repeat: int
) -> "list[int]":
    return _measure(type(baseline).step, lambda i: (baseline, readings[i % len(readings)]), count, repeat)


def time_loop(count: int) -> "list[int]":
    """Run the stand-alone loop flat out, with the outputs held at their safe values.

    Returns the mean iteration, the worst (with a reply to the host in it, and a collection if the loop
    allocates), the bytes allocated and the number of failed readings.
    """
    import loopmark_config as config
    import loopmark_kernel as kernel

    from loopmark_fw.loop import Loop
    from loopmark_fw.wiring import alarm_pin, connect

    loop = Loop(connect(), KEY, None)
    kept.append(loop.wiring)
    alarm_pin()
    words = loop.words
    words[MODE], words[SETTLE], words[FLAGS] = HOLD, 0, CRASH << LATCH_SHIFT
    for i, word in enumerate(config.SAFE_WORDS):
        words[kernel.U + i] = word
    loop.alarmed = True
    status = loop.telemetry.status

    def allocated(steps: int) -> int:
        gc.collect()
        before = gc.mem_alloc()
        loop.run(1, 0, steps)
        return gc.mem_alloc() - before

    try:
        heap = allocated(12) - allocated(4)  # the difference leaves out what starting the loop takes
        start = ticks_us()
        loop.run(1, 0, count)
        mean = ticks_diff(ticks_us(), start) // count
        start = ticks_us()
        loop.telemetry.answer(frames.STATUS)
        if heap > 0:
            gc.collect()
        worst = max(mean, status[frames.WORST_US]) + ticks_diff(ticks_us(), start)
    finally:
        loop.wiring.safe()
    return [mean, worst, max(0, heap) // 8, status[frames.FAILED_READS]]
