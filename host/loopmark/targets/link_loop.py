"""Starts the firmware's link loop on a board, with a known key, and ends it again."""

import hashlib
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from loopmark.builder.build import Firmware, build
from loopmark.errors import TargetError
from loopmark.targets.link import Link
from loopmark.targets.repl import Facts, Repl
from loopmark_model import frames

BUNDLE = "loopmark.run"  # the code of a job that the host leads; the boot loader never looks at it


def key_for(seed: int) -> bytes:
    """The watermark's key in a test with this seed. It is no secret."""
    return hashlib.sha256(b"loopmark test run %d" % seed).digest()


def suited(firmware: Firmware, facts: Facts) -> Firmware:
    return firmware if facts.viper else build(firmware.design, viper=False)


def is_exact(firmware: Firmware, facts: Facts) -> bool:
    """Whether the twin must match bit for bit. A board's floats are not the host's."""
    return firmware.kernel == "fixed" or facts.emulated


@contextmanager
def linked(
    repl: Repl, bundle: str, firmware: Firmware, key: bytes, mode: int, settle: int, write: str = ""
) -> Iterator[Link]:
    """Run the link loop of the design in `bundle`. The board is back at its REPL afterwards.

    `write` is an expression for a function that the board sends its replies with, in place of its own.
    """
    link, name = Link(repl.port), repl.port.name
    repl.load(bundle, "from loopmark_fw.link import serve")
    repl.start(f"serve({write})")
    try:
        identity = link.await_hello(repl.port.patience, ask=False)
        if identity is None:
            raise TargetError(f"the firmware on {name} did not start; reset the board, and try again")
        if identity.hash != firmware.hash:
            problem = f"{name} runs design {identity.hash}, but this scenario is design {firmware.hash}"
            raise TargetError(f"{problem}; remove any loopmark_kernel from its files, reset it and try again")
        link.request(frames.START, [*struct.unpack("<16H", key), mode, settle])
        yield link
    except TargetError:
        raise  # the board may be gone, or may now run a flashed design: leave it alone
    except BaseException:
        with suppress(TargetError):
            repl.resume()
        raise
    repl.resume()
