import random

from hypothesis import given
from hypothesis import strategies as st

from loopmark_model import frames
from loopmark_model.layout import WORD_MASK
from support import frame, parse

payloads = st.lists(st.integers(0, WORD_MASK), max_size=63)


def crc30(bits):
    """CRC-30/CDMA, a bit at a time."""
    crc = WORD_MASK
    for bit in bits:
        crc = (crc << 1 & WORD_MASK) ^ (0x2030B9C7 if crc >> 29 != int(bit) else 0)
    return crc ^ WORD_MASK


@given(payloads)
def test_the_checksum_is_crc_30_cdma(payload):
    assert crc30("".join(f"{byte:08b}" for byte in b"123456789")) == 0x04C34ABF  # its published check value
    bits = "".join(f"{byte & 63:06b}" for byte in frame(frames.STEP, 7, payload)[1:])
    assert int(bits[-30:], 2) == crc30(bits[:-30])


@given(st.binary(max_size=400), st.integers(0, 65535), payloads)
def test_a_frame_is_found_after_any_garbage(garbage, sequence, payload):
    assert parse(garbage + frame(frames.STEP, sequence, payload))[-1] == (frames.STEP, sequence, payload)


@given(payloads)
def test_no_byte_of_a_frame_means_anything_to_a_repl(payload):
    assert min(frame(frames.STEP, 3, payload)) >= 128


def test_no_flipped_bit_passes():
    sound = frame(frames.STEP, 9, [1, 2, 3])
    for bit in range(8 * len(sound)):
        assert parse((int.from_bytes(sound) ^ 1 << bit).to_bytes(len(sound))) == []


def test_random_bytes_make_no_frame():
    source = random.Random(1)
    nearly = bytes(255 if source.random() < 0.01 else 128 + source.randrange(64) for _ in range(200_000))
    assert parse(source.randbytes(200_000) + nearly) == []
