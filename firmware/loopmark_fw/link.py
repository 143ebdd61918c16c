"""The link loop: the host sends each reading, and the board answers with u. No pin is touched."""

import sys

import loopmark_kernel as kernel
import micropython

from loopmark_fw.identity import identity
from loopmark_fw.noise import new_noise
from loopmark_model import frames
from loopmark_model.frames import HEADER, REPLY, SHORTEST, STEP, header, pack, receive
from loopmark_model.layout import FLAGS, new_words
from loopmark_model.viper import ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def serve(write: "Any" = None) -> None:
    """Answer frames until STOP."""
    micropython.kbd_intr(-1)  # line noise may hold a Ctrl-C
    try:
        _Session(write or sys.stdout.buffer.write).run()
    finally:
        micropython.kbd_intr(3)


class _Session:
    def __init__(self, write: "Any") -> None:
        self.read: Any = sys.stdin.buffer.readinto
        self.write = write
        self.inbox = frames.new_inbox()
        self.note = bytearray(frames.LONGEST)
        self.identity = identity(frames.LINKED)
        self.words = self.noise = self.identity  # until START
        self.started = -1  # the sequence number of START

    @micropython.viper
    def run(self) -> object:
        # Viper keeps a local in a machine word, and looks up any other name each time.
        read, write, inbox = self.read, self.write, self.inbox
        take, put, step, words, noise = receive, pack, kernel.step, self.words, self.noise
        box = ptr32(inbox)
        cells = ptr32(words)
        shortest = int(SHORTEST)
        at_header = int(HEADER)
        flags = int(FLAGS)
        y = int(kernel.Y)
        given = int(kernel.OUTPUTS) + int(kernel.TRACKED)
        asks = int(header(STEP, 0, given))
        answers = int(header(int(STEP) | int(REPLY), 0, y - flags))
        chunk = bytearray(frames.LONGEST)
        reply = bytearray(frames.LONGEST)  # kept, to answer a repeated request without stepping again
        size = 0
        answered = -1
        need = shortest
        self.say(frames.HELLO, 0)
        while True:
            # A read blocks until it is filled. Asking for no more than the shortest frame, or the rest of a
            # STEP, means that the host's next attempt frees it even after a damaged length.
            if need > shortest and need != 5 * given:
                need = shortest
            if int(read(chunk, need)) != need:
                return None
            need = int(take(inbox, chunk, need))
            if need:
                continue
            need = shortest
            sequence = box[at_header] & 0xFFFF
            if box[at_header] == asks | sequence and answered >= 0:
                if sequence == (answered + 1) & 0xFFFF:
                    for i in range(given):
                        cells[y + i] = box[i]
                    step(words, noise)
                    size = int(put(reply, answers | sequence, words, flags))
                    answered = sequence
                if sequence == answered:
                    write(reply, 0, size)
            elif not self.answer(box[at_header]):
                return None
            elif answered < 0:
                answered = int(self.started)
                words = self.words
                noise = self.noise
                cells = ptr32(words)

    def answer(self, head: int) -> bool:
        """Any request but a STEP that is in order. False means STOP."""
        kind, sequence, inbox = head >> 22 & 15, head & frames.SEQUENCE_MASK, self.inbox
        if head == header(frames.START, sequence, frames.KEY_WORDS + 2):
            if self.started < 0:
                self.noise = new_noise(
                    b"".join(word.to_bytes(2, "little") for word in inbox[: frames.KEY_WORDS])
                )
                self.words = new_words(kernel.WORDS, inbox[frames.KEY_WORDS], inbox[frames.KEY_WORDS + 1])
                kernel.reset()
                self.started = sequence
            if sequence == self.started:
                self.say(kind, sequence)
        elif kind < REPLY:
            self.say(kind if kind in (frames.HELLO, frames.STOP) else frames.REFUSED, sequence)
        return kind != frames.STOP

    def say(self, kind: int, sequence: int) -> None:
        count = len(self.identity) if kind == frames.HELLO else 0
        self.write(self.note, 0, pack(self.note, header(kind | REPLY, sequence, count), self.identity, 0))
