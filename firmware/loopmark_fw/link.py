"""The link loop: the host sends each reading, and the board answers with u. No pin is touched."""

import sys

import loopmark_kernel as kernel
import micropython

from loopmark_fw.identity import identity
from loopmark_fw.noise import new_noise
from loopmark_model import frames
from loopmark_model.frames import REPLY, SEQUENCE_MASK, SHORTEST, STEP, VERSION, header, pack
from loopmark_model.layout import FLAGS, new_words


def serve() -> None:
    """Answer frames until STOP."""
    micropython.kbd_intr(-1)  # line noise may hold a Ctrl-C
    try:
        _serve()
    finally:
        micropython.kbd_intr(3)


def _serve() -> None:
    read = sys.stdin.buffer.readinto
    write = sys.stdout.buffer.write
    receiver = frames.Receiver()
    feed = receiver.feed
    payload = receiver.payload
    chunk = bytearray(SHORTEST)
    note = bytearray(frames.LONGEST)
    reply = bytearray(frames.LONGEST)  # kept, to answer a repeated request without stepping again
    reply_size = 0
    answered = -1
    about = identity(frames.LINKED)
    step = kernel.step
    outputs = kernel.OUTPUTS
    y = kernel.Y
    step_reply = header(STEP | REPLY, 0, y - FLAGS)
    words = noise = about  # until START

    write(note, 0, pack(note, header(frames.HELLO | REPLY, 0, len(about)), about, 0))
    while True:
        # A read blocks until it is filled. Asking for no more than the shortest frame means that the
        # host's next attempt always frees it, even after a damaged length.
        count = min(receiver.need, SHORTEST)
        if read(chunk, count) != count:
            return
        if not feed(chunk, count):
            continue
        kind = receiver.kind
        sequence = receiver.sequence
        ours = receiver.version == VERSION
        if ours and kind == STEP and answered >= 0 and receiver.count == outputs:
            if sequence == (answered + 1) & SEQUENCE_MASK:
                for i in range(outputs):
                    words[y + i] = payload[i]
                step(words, noise)
                reply_size = pack(reply, step_reply | sequence, words, FLAGS)
                answered = sequence
            if sequence == answered:
                write(reply, 0, reply_size)
        elif ours and kind == frames.START and receiver.count == frames.KEY_WORDS + 2:
            if answered < 0:
                key = b"".join(payload[i].to_bytes(2, "little") for i in range(frames.KEY_WORDS))
                noise = new_noise(key)
                words = new_words(kernel.WORDS, payload[frames.KEY_WORDS], payload[frames.KEY_WORDS + 1])
                kernel.reset()
                reply_size = pack(reply, header(frames.START | REPLY, sequence, 0), words, 0)
                answered = sequence
            if sequence == answered:
                write(reply, 0, reply_size)
        elif kind < REPLY:
            if kind != frames.HELLO and kind != frames.STOP:
                kind = frames.REFUSED
            count = len(about) if kind == frames.HELLO else 0
            write(note, 0, pack(note, header(kind | REPLY, sequence, count), about, 0))
            if kind == frames.STOP:
                return
