"""The stand-alone loop's side of the serial port. It moves one byte at a call and never waits.

The board speaks only when asked, and writes only when the port says that it can, so a host that has
stopped reading cannot hold up the loop.
"""

import select
import sys
from time import ticks_diff, ticks_us

import loopmark_config as config
import loopmark_kernel as kernel
import micropython

from loopmark_fw.identity import identity
from loopmark_model import frames
from loopmark_model.frames import REPLY, header, pack
from loopmark_model.layout import FLAGS, SETTLE, zeros
from loopmark_model.viper import ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from loopmark_model.viper import Words

STALL_US = 50_000  # an ESP32 always claims that it can write, and then may block for 200 ms
MUTED_REQUESTS = 100


@micropython.viper
def _copy(words: object, status: object, count: int) -> object:
    source, target = ptr32(words), ptr32(status)
    first, place = int(FLAGS), int(frames.STATUS_FLAGS)
    for i in range(count):
        target[place + i] = source[first + i]
    return None


class Telemetry:
    def __init__(self, words: "Words") -> None:
        self.stopped = False
        self._words = words
        self._shown = (kernel.Y if config.SHOW_INPUTS else kernel.U) - FLAGS
        self.status = zeros(frames.STATUS_FLAGS + self._shown)  # the loop keeps its counters here
        self._about = identity(frames.ALONE)
        self._receiver = frames.Receiver()
        self._byte = bytearray(1)
        self._reply = bytearray(frames.LONGEST)
        self._sent = self._size = self._muted = 0
        self._asked = False
        self._read = sys.stdin.buffer.readinto
        self._write = sys.stdout.buffer.write
        incoming, outgoing = select.poll(), select.poll()
        incoming.register(sys.stdin, select.POLLIN)
        outgoing.register(sys.stdout, select.POLLOUT)
        self._readable = incoming.ipoll
        self._writable = outgoing.ipoll
        self._readable(0)  # the first poll allocates
        self._writable(0)

    @micropython.native
    def serve(self) -> bool:
        """Do one small piece of work. False means that there was none."""
        if self._asked:
            self._asked = False
            self.answer(self._receiver.kind)
            return True
        if self._size:
            for _ in self._writable(0):
                self._send()
                return True
        for _ in self._readable(0):
            if self._read(self._byte, 1) and self._receiver.feed(self._byte, 1):
                self._asked = self._receiver.kind < REPLY
            return True
        return False

    @micropython.native
    def answer(self, kind: int) -> None:
        """Prepare the reply. START is refused with the rest: a stand-alone board takes no key."""
        payload = self.status
        count = 0
        if kind == frames.STATUS:
            payload[frames.SETTLING] = self._words[SETTLE]
            _copy(self._words, payload, self._shown)
            count = len(payload)
        elif kind == frames.HELLO:
            payload = self._about
            count = len(payload)
        elif kind == frames.STOP:
            self.stopped = True
        else:
            kind = frames.REFUSED
        if self._muted:
            self._muted -= 1
        else:
            self._size = pack(self._reply, header(kind | REPLY, self._receiver.sequence, count), payload, 0)
            self._sent = 0

    def _send(self) -> None:
        start = ticks_us()
        self._write(self._reply, self._sent, 1)
        self._sent += 1
        if ticks_diff(ticks_us(), start) > STALL_US:
            self._muted = MUTED_REQUESTS
        if self._muted or self._sent == self._size:
            self._size = 0
