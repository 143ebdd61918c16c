"""The viper compiler's names, so that viper source is also ordinary Python.

Inside a viper function the compiler supplies its own casts and ignores these. Elsewhere (on the host, or
on a board with no native compiler) they do the same job, given an array("I") for ptr32 and bytes for ptr8.

Viper integers are 32 bits wide on a board and 64 on the unix port, where ptr32 loads zero-extend. To get
the same results on both, firmware never stores a negative word and masks wherever it wants a wrap.
Nor does it assign several integers in one statement, which makes objects of them.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import TypeAlias, TypeVar

    Function = TypeVar("Function")
    Words: TypeAlias = array[int]
    Bytes: TypeAlias = bytes | bytearray


class micropython:
    """The compiler acts on the decorator's name, so a board never calls this."""

    @staticmethod
    def viper(function: "Function") -> "Function":
        return function

    native = viper


def const(value: int) -> int:
    return value


def ptr8(buffer: object) -> bytearray:
    return buffer  # type: ignore[return-value]


def ptr32(buffer: object) -> "Words":
    return buffer  # type: ignore[return-value]


def uint(value: int) -> int:
    return value & 0xFFFFFFFF
