"""Runs on real MicroPython: prints, after the frames, how many bytes one of the loops allocated."""

import gc
import sys

import loopmark_kernel as kernel
import micropython

from loopmark_fw import link
from loopmark_fw.loop import Loop
from loopmark_fw.wiring import connect

job, steps = sys.argv[1], int(sys.argv[2])
loop = Loop(connect(), bytes(32), None)


def locked():
    words, noise = loop.words, loop.noise
    micropython.heap_lock()
    for _ in range(steps):
        loop.wiring.read(words)
        kernel.step(words, noise)
    micropython.heap_unlock()


jobs = {"locked": locked, "link": link.serve, "flat out": lambda: loop.run(1, 0, steps)}
jobs["paced"] = lambda: loop.run(1000, 500, steps)
gc.collect()
gc.disable()
before = gc.mem_alloc()
jobs[job]()
print("\n", gc.mem_alloc() - before)
