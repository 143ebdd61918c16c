"""The wire protocol: frames of 30-bit words with a version, a sequence number and a CRC.

A frame is the byte 0xFF, a header word, up to 63 payload words and a CRC word. A word travels as five
bytes 0b10xxxxxx. So 0xFF always begins a frame, which is how a receiver recovers from garbage, and no
frame holds a byte that a REPL would act on. docs/protocol.md describes each message.
"""

from loopmark_model.layout import zeros
from loopmark_model.viper import micropython, ptr8, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from loopmark_model.viper import Bytes, Words

VERSION = 1
HELLO = 1
START = 2
STEP = 3
STATUS = 4
STOP = 5
REFUSED = 7
REPLY = 8  # added to the kind of a request

SEQUENCE_MASK = 0xFFFF
SHORTEST = 11
LONGEST = SHORTEST + 5 * 63
KEY_WORDS = 16  # START carries the 256-bit key in 16-bit pieces

# The reply to HELLO, word by word. Then come each test's threshold and scale, and each input's scale.
ROLE, HASH_HIGH, HASH_LOW, MICROPYTHON, PERIOD_US, TEST_MASK, ABOUT_TESTS = range(7)
LINKED = 0
ALONE = 1

# The reply to STATUS. The kernel's words follow, from FLAGS on.
STEPS, OVERRUNS, FAILED_READS, WORST_US, ALARM_STEP, SETTLING, STATUS_FLAGS = range(7)


def _crc_table() -> "Words":
    """CRC-30/CDMA, ten bits at a time. Thirty bits fit a small integer, so it never allocates."""
    table = zeros(1024)
    power = 0x2030B9C7
    for bit in range(10):
        for lower in range(1 << bit):
            table[1 << bit | lower] = power ^ table[lower]
        power = (power & 0x1FFFFFFF) << 1 ^ (0x2030B9C7 if power >> 29 else 0)
    return table


_TABLE = _crc_table()


def header(kind: int, sequence: int, count: int) -> int:
    return VERSION << 26 | kind << 22 | count << 16 | sequence & SEQUENCE_MASK


@micropython.viper
def pack(frame: object, head: int, payload: object, first: int) -> int:
    """Write a frame whose payload starts at payload[first], and return its length."""
    out = ptr8(frame)
    words = ptr32(payload)
    table = ptr32(_TABLE)
    last = 6 + 5 * (head >> 16 & 63)
    crc = 0x3FFFFFFF
    word = head
    out[0] = 255
    at = 1
    while True:
        out[at] = word >> 24 | 128
        out[at + 1] = word >> 18 & 63 | 128
        out[at + 2] = word >> 12 & 63 | 128
        out[at + 3] = word >> 6 & 63 | 128
        out[at + 4] = word & 63 | 128
        if at == last:
            return at + 5
        at += 5
        crc ^= word
        crc = (crc & 0xFFFFF) << 10 ^ table[crc >> 20]
        crc = (crc & 0xFFFFF) << 10 ^ table[crc >> 20]
        crc = (crc & 0xFFFFF) << 10 ^ table[crc >> 20]
        if at == last:
            word = crc ^ 0x3FFFFFFF
        else:
            word = words[first]
            first += 1


@micropython.viper
def _unpack(frame: object, size: int, payload: object) -> int:
    """Decode the payload, and return the header, or -1 if the CRC is wrong."""
    raw = ptr8(frame)
    words = ptr32(payload)
    table = ptr32(_TABLE)
    crc = 0x3FFFFFFF
    head = 0
    count = -1
    at = 0
    last = size - 6
    while True:
        word = raw[at] << 24 | raw[at + 1] << 18 | raw[at + 2] << 12 | raw[at + 3] << 6 | raw[at + 4]
        if at == last:
            return head if word == crc ^ 0x3FFFFFFF else -1
        at += 5
        crc ^= word
        crc = (crc & 0xFFFFF) << 10 ^ table[crc >> 20]
        crc = (crc & 0xFFFFF) << 10 ^ table[crc >> 20]
        crc = (crc & 0xFFFFF) << 10 ^ table[crc >> 20]
        if count < 0:
            head = word
        else:
            words[count] = word
        count += 1


@micropython.viper
def _gather(frame: object, held: int, data: object, count: int) -> int:
    """Append the six-bit symbols in data to the frame. `held` is -1 between frames."""
    out = ptr8(frame)
    source = ptr8(data)
    i = 0
    while i < count:
        symbol = source[i] ^ 128
        i += 1
        if symbol < 64:
            if held >= 0:
                out[held] = symbol
                held += 1
        elif symbol == 127:
            held = 0
    return held


class Receiver:
    """Finds frames in a byte stream. Feed it at most `need` bytes at a time."""

    def __init__(self) -> None:
        self.need = SHORTEST
        self.version = self.kind = self.count = self.sequence = 0
        self.payload = zeros(63)
        self._frame = bytearray(LONGEST)
        self._held = -1

    def feed(self, data: "Bytes", count: int) -> bool:
        """Take `count` bytes. True means that they ended a sound frame, now in the attributes."""
        frame = self._frame
        held = _gather(frame, self._held, data, count)
        size = SHORTEST if held < 5 else SHORTEST + 5 * ((frame[1] & 15) << 2 | frame[2] >> 4)
        if held + 1 < size:
            self._held = held
            self.need = size - held - 1
            return False
        self._held = -1
        self.need = SHORTEST
        head = _unpack(frame, size, self.payload)
        if head < 0:
            return False
        self.version = head >> 26
        self.kind = head >> 22 & 15
        self.count = head >> 16 & 63
        self.sequence = head & SEQUENCE_MASK
        return True
