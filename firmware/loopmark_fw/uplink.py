"""The recording loop's side of the serial port.

A write to a host that has stopped reading would block, with the machine still driven. So each heartbeat
buys a number of bytes that the host's driver can buffer, and a frame that does not fit is dropped.
"""

import select
import sys
from array import array
from time import ticks_diff, ticks_us

import loopmark_record as config
import micropython

from loopmark_model import frames
from loopmark_model.frames import REPLY, header, pack
from loopmark_model.recording import CREDIT, SILENCE_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from loopmark_model.viper import Words


class Uplink:
    def __init__(self) -> None:
        self.greeted = self.stopped = False
        self._about = array("I", (frames.LINKED, 0, 0, 0, config.PERIOD_US))
        self._receiver = frames.Receiver()
        self._byte = bytearray(1)
        self._frame = bytearray(frames.LONGEST)
        self._read = sys.stdin.buffer.readinto
        self._write = sys.stdout.buffer.write
        incoming, outgoing = select.poll(), select.poll()
        incoming.register(sys.stdin, select.POLLIN)
        outgoing.register(sys.stdout, select.POLLOUT)
        self._readable = incoming.ipoll
        self._writable = outgoing.ipoll
        self.renew()

    def renew(self) -> None:
        self._heard = ticks_us()
        self._credit = CREDIT

    def silent(self) -> bool:
        return ticks_diff(ticks_us(), self._heard) > SILENCE_US

    @micropython.native
    def send(self, kind: int, payload: "Words", count: int) -> bool:
        """False means that the frame was dropped."""
        size = frames.SHORTEST + 5 * count
        if size <= self._credit:
            for _ in self._writable(0):
                self._credit -= size
                self._write(self._frame, 0, pack(self._frame, header(kind | REPLY, 0, count), payload, 0))
                return True
        return False

    @micropython.native
    def listen(self) -> bool:
        """Take one byte from the host. False means that there was none."""
        for _ in self._readable(0):
            if self._read(self._byte, 1) and self._receiver.feed(self._byte, 1):
                self._obey(self._receiver.kind)
            return True
        return False

    def _obey(self, kind: int) -> None:
        if kind == frames.STEP:
            self.greeted = True
            self.renew()
            self.send(kind, self._about, 0)  # so that the host too knows a long period from a dead board
        elif kind == frames.HELLO:
            self.send(kind, self._about, len(self._about))
        elif kind == frames.STOP:
            self.stopped = True
