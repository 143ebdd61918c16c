"""The stand-alone loop's side of the serial port. The work is cut into small jobs, and none of them waits.

The board speaks only when asked, and writes only what the port is sure to take, so a host that has stopped
reading cannot hold up the loop.
"""

import select
import sys
from array import array

import loopmark_config as config
import loopmark_kernel as kernel

from loopmark_fw.identity import identity
from loopmark_model import frames
from loopmark_model.frames import HEADER, PAGE, REPLY, header, pack, receive, text_words
from loopmark_model.layout import SETTLE, STATISTICS, zeros
from loopmark_model.viper import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from loopmark_fw.outputs import Outputs
    from loopmark_model.viper import Words

IDLE, BUSY, STOPPED = range(3)  # what a job gives

# A poll promises room for one byte. An ESP32's promises nothing: its USB-JTAG takes one write of up to 64
# bytes, and stalls the next for 200 ms if the host has left. So there a reply, which fits, goes whole.
_PIECE = frames.LONGEST if sys.platform == "esp32" else 1


@micropython.viper
def _copy(source: object, first: int, target: object, place: int, count: int) -> object:
    old = ptr32(source)
    new = ptr32(target)
    for i in range(count):
        new[place + i] = old[first + i]
    return None


def _poller(stream: "Any", event: int) -> "Any":
    poll = select.poll()
    poll.register(stream, event)
    poll.ipoll(0)  # the first poll allocates
    return poll.ipoll


class Telemetry:
    """Each call of `serve` does one job."""

    def __init__(self, words: "Words", outputs: "Outputs") -> None:
        self._words = words
        self._outputs = outputs
        self._shown = (kernel.Y if config.SHOW_INPUTS else kernel.U) - STATISTICS
        self.status = zeros(frames.KERNEL_WORDS + self._shown)  # the loop keeps its counters here
        self._identity = identity(frames.ALONE)
        self._tables = [self.status, array("I", kernel.ABOUT), text_words(config.LEGEND), zeros(0)]
        self.restart()

    def restart(self) -> None:
        """An exception in a job ends them all."""
        self.serve = self._jobs().__next__
        self.serve()

    def finish(self) -> None:
        """Let the reply to STOP out."""
        for _ in range(4 + 3 * frames.SHORTEST):
            self.serve()

    @micropython.native
    def _jobs(self) -> "Iterator[int]":
        readable, writable = _poller(sys.stdin, select.POLLIN), _poller(sys.stdout, select.POLLOUT)
        read, write = sys.stdin.buffer.readinto, sys.stdout.buffer.write
        inbox, byte, reply = frames.new_inbox(), bytearray(1), bytearray(frames.LONGEST)
        idle, busy = IDLE, BUSY
        sent = size = 0
        yield idle
        while True:
            if sent < size:
                for _ in writable(0):
                    yield busy
                    sent += write(reply, sent, _PIECE if size - sent > _PIECE else size - sent) or size
                    break
                else:  # nobody is reading, and a host that comes back will ask again
                    size = 0
                yield busy
                continue
            for _ in readable(0):
                break
            else:
                yield idle
                continue
            yield busy
            read(byte, 1)
            if receive(inbox, byte, 1) or inbox[HEADER] >> 22 & REPLY:
                yield busy
                continue

            head = inbox[HEADER]
            kind, count = head >> 22 & 15, head >> 16 & 63
            yield STOPPED if kind == frames.STOP else busy
            table, first, end = self._identity, 0, 0
            if kind == frames.STATUS:
                first = inbox[0] if count else 0
                table = self._table(first >> 16, first & 0xFFFF)
                first &= 0xFFFF
                end = len(table)
            elif kind == frames.HELLO:
                end = len(table)
            elif kind == frames.SET and count == kernel.TRACKED:
                _copy(inbox, 0, self._words, kernel.TARGETS, count)
            elif kind != frames.STOP:  # START too: a stand-alone board takes no key
                kind = frames.REFUSED
            yield busy
            head = header(kind | REPLY, head, max(0, min(end - first, PAGE)))
            yield busy
            sent, size = 0, pack(reply, head, table, first)
            yield busy

    @micropython.native
    def _table(self, number: int, first: int) -> "Words":
        """A request for the first page brings the table up to date."""
        outputs, status = self._outputs, self.status
        if number == frames.NOW and not first:
            status[frames.ALARM_STEP] = outputs.alarm_step
            status[frames.SETTLING] = self._words[SETTLE]
            status[frames.CAUSES] = outputs.causes
            status[frames.OUTPUTS] = outputs.state
            _copy(self._words, STATISTICS, status, frames.KERNEL_WORDS, self._shown)
        elif number == frames.ERROR and not first:
            self._tables[number] = text_words(outputs.text)
        return self._tables[number & 3]
