"""Runs on real MicroPython: prints, after the frames, how many bytes one of the loops allocated."""

import gc
import sys

import loopmark_kernel as kernel
import micropython

from loopmark_fw import link
from loopmark_fw.loop import Loop
from loopmark_fw.outputs import Outputs
from loopmark_model.frames import FAILED_READS
from loopmark_model.layout import MODE

job, steps = sys.argv[1], int(sys.argv[2])
loop = Loop(Outputs())
loop.seed(bytes(32))
loop.max_overruns = 1 << 27
loop.words[MODE] = 0  # go on driving, whatever the tests make of these readings
if job != "link":
    loop.run(1, 0, 1000)  # past the first alarm


def locked():
    words, noise = loop.words, loop.noise
    micropython.heap_lock()
    for _ in range(steps):
        loop.outputs.wiring.read(words)
        kernel.sense(words)
        kernel.step(words, noise)
    micropython.heap_unlock()


jobs = {"locked": locked, "link": link.serve, "flat out": lambda: loop.run(1, 0, steps)}
jobs["paced"] = lambda: loop.run(1000, 500, steps)
gc.collect()
gc.disable()
before = gc.mem_alloc()
jobs[job]()
assert loop.outputs.trusted and not loop.status[FAILED_READS]
print("\n", gc.mem_alloc() - before)
