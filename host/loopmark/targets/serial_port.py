"""A board on a serial port or a pyserial URL."""

import difflib
import errno
import os
import re
import sys
import time
from contextlib import suppress

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from loopmark.errors import PortLost, ScenarioError, TargetAbsent, TargetError
from loopmark.targets.port import SIMULATORS, TICK

SILICON_LABS = 0x10C4
VENDORS = (  # on USB
    *(0x2E8A, 0xF055, 0x303A),  # Raspberry Pi, MicroPython, Espressif
    *(SILICON_LABS, 0x1A86, 0x0403),  # the UART bridges on ESP32 boards: CP210x, CH34x, FTDI
    *(0x2341, 0x239A, 0x1B4F, 0x16D0),  # Arduino, Adafruit, SparkFun, Pimoroni
    *(0x2886, 0x15BA, 0x37C5),  # Seeed, Olimex, OpenMV
)
# Pololu and pid.codes also number motor controllers, which must never be sent our bytes.
PRODUCTS = ((0x1FFB, 0x2043), (0x1FFB, 0x2044), (0x1209, 0xF502))
COMEBACK = 8.0  # seconds for a port to return after a reset
JOIN_GROUP = "add yourself to the port's group (`sudo usermod -aG dialout $USER`), then log in again"
NO_BOARD = "plug it in with a data cable, check that it runs MicroPython, or name its port with --target"


def boards() -> list[ListPortInfo]:
    ports = list_ports.comports()
    return sorted(port for port in ports if port.vid in VENDORS or (port.vid, port.pid) in PRODUCTS)


def _listing(name: str) -> ListPortInfo | None:
    """What the system says of the board on this port, however its name is spelt."""
    if "://" in name:
        return None
    spellings = name, os.path.realpath(name), name.removeprefix("\\\\.\\").upper()
    return next((port for port in boards() if port.device in spellings), None)


def check_target(target: str) -> None:
    """Refuse a name that no board could have, whether or not one is plugged in."""
    names = [*SIMULATORS, "auto", *(port.device for port in list_ports.comports())]
    if not (target in names or re.search(r"(?i)[/\\]|^COM\d+$", target) or os.path.exists(target)):
        close = difflib.get_close_matches(target.lower(), names, 1)
        choices = (
            f"give {', '.join(SIMULATORS)}, auto, a port such as /dev/ttyACM0 or COM3, or a pyserial URL"
        )
        raise ScenarioError(
            f"{target!r} is not a target; {f'did you mean {close[0]}?' if close else choices}"
        )


def resolve(target: str) -> str:
    """The port that a name stands for."""
    if target != "auto":
        return target
    found = [port.device for port in boards()]
    if not found:
        raise TargetAbsent(f"no board was found; {NO_BOARD}")
    if len(found) > 1:
        raise TargetError(f"auto will not choose between {' and '.join(found)}; name one with --target")
    return found[0]


def _explain(name: str, error: Exception) -> TargetError:
    code, text = getattr(error, "errno", None), str(error)
    if code == errno.EACCES and sys.platform != "win32":
        return TargetError(f"no permission to open {name}; {JOIN_GROUP}")
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:  # the last is how Windows says it
        return TargetError(f"{name} is in use; close the other program (Thonny, mpremote, a terminal)")
    if code in (errno.ENOENT, errno.ENXIO, errno.ENODEV) or "FileNotFoundError" in text:
        close = difflib.get_close_matches(name, [*SIMULATORS, "auto"], 1)
        others = " or ".join(port.device for port in boards())
        fix = (
            f"did you mean {close[0]}?"
            if close
            else "plug the board in" + f", or use {others}" * bool(others)
        )
        return TargetAbsent(f"there is no port {name}; {fix}")
    if isinstance(error.__context__, ConnectionError | TimeoutError):
        return TargetAbsent(f"nothing is listening at {name}; start the server, or check the address")
    return TargetError(f"cannot open {name} as a serial port ({text}); check --target")


class SerialPort:
    simulated = False
    patience = 5.0

    def __init__(self, name: str) -> None:
        self.name = name
        listing = _listing(name)
        self._serial_number = listing.serial_number if listing else None
        # An ESP32 resets while RTS is set and DTR is clear. Windows' driver for the CP210x can pass through
        # that state as it opens a port. Other systems set both at once, and clearing them would cause it.
        self._staged = sys.platform == "win32" and listing is not None and listing.vid == SILICON_LABS
        self._open()

    def _open(self) -> None:
        # The timeouts never change, since on Windows that would reconfigure the port.
        try:
            self._serial = serial.serial_for_url(
                self.name,
                115200,
                timeout=TICK,
                write_timeout=self.patience / 2,
                exclusive=True,
                do_not_open=True,
            )
            if self._staged:
                self._serial.dtr = self._serial.rts = False
            self._serial.open()
            if self._staged:
                self._serial.dtr = True
                self._serial.rts = True
        except (OSError, ValueError, NotImplementedError) as error:
            raise _explain(self.name, error) from None
        with suppress(AttributeError, ValueError, NotImplementedError):  # an FTDI adds 16 ms without it
            self._serial.set_low_latency_mode(True)

    def clock(self) -> float:
        return time.monotonic()

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException:
            raise TargetError(f"{self.name} takes no more bytes; reset the board") from None
        except OSError as error:
            raise PortLost(self.name) from error

    def read(self, expected: int = 1) -> bytes:
        try:
            data = self._serial.read(expected)
            while len(data) < 4096 and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        except OSError as error:
            raise PortLost(self.name) from error
        return data

    def reopen(self) -> None:
        self.close()
        deadline = time.monotonic() + COMEBACK
        while time.monotonic() < deadline:
            time.sleep(0.2)
            if self._serial_number:  # it may come back under another name, and another board under its own
                names = [port.device for port in boards() if port.serial_number == self._serial_number]
                if not names:
                    continue
                self.name = self.name if self.name in names else names[0]
            with suppress(TargetError):
                return self._open()
        raise TargetError(f"{self.name} did not come back after a reset; unplug the board and plug it in")

    def close(self) -> None:
        with suppress(OSError):
            self._serial.rts = False  # before DTR drops, or an ESP32 resets
        with suppress(OSError):
            self._serial.close()
