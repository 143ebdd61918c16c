"""What the board says of itself in reply to HELLO."""

import sys
from array import array

import loopmark_kernel as kernel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from loopmark_model.viper import Words


def identity(role: int) -> "Words":
    version = sys.implementation.version
    release = version[0] << 16 | version[1] << 8 | version[2]
    return array("I", (role,) + kernel.HASH + (release, kernel.ABOUT[0]))
