import struct

import numpy as np
import pytest

from loopmark.emulator.modules import Modules
from support import built

# Two blocks for an all-zero 256-bit key and IV: test case 1 of draft-strombergson-chacha-test-vectors.
CHACHA8 = bytes.fromhex(
    "3e00ef2f895f40d67f5bb8e81f09a5a12c840ec3ce9a7f3b181be188ef711a1e"
    "984ce172b9216f419f445367456d5619314a42a3da86b001387bfdb80e0cfe42"
    "d2aefa0deaa5c151bf0adb6c01f2a5adc0fd581259f9a2aadcf20f8fd566a26b"
    "5032ec38bbc5da98ee0c6f568b872a65a08abf251deb21bb4b56e5d8821e68aa"
)


@pytest.fixture
def noise():
    return Modules({path: text.encode() for path, text in built("system_a").files.items()}).load(
        "loopmark_fw.noise"
    )


def test_the_cipher_gives_its_published_key_stream(noise):
    state, stream = noise.new_noise(bytes(32)), b""
    for _ in range(2):
        stream += struct.pack("<16I", *state[32:48])
        for count in (1, 7, 8):
            noise.draw(state, count)
    assert stream == CHACHA8


def test_samples_are_white_and_standard_normal(noise):
    state, samples = noise.new_noise(bytes(range(32))), []
    for _ in range(30_000):
        noise.draw(state, 2)
        samples.append(state[49:51])
    samples = np.array(samples) / 4096 - 8
    flat = samples.ravel()
    assert np.cov(samples.T) == pytest.approx(np.eye(2), abs=0.025)
    assert np.mean(flat**4) == pytest.approx(3, abs=0.12)
    assert max(abs(np.mean(flat[lag:] * flat[:-lag])) for lag in range(1, 40)) < 4 / np.sqrt(len(flat))


def test_every_bit_of_the_key_matters(noise):
    blocks = {tuple(noise.new_noise((1 << bit).to_bytes(32))[32:48]) for bit in range(256)}
    assert len(blocks) == 256
