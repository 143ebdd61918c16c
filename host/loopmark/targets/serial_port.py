"""A board on a serial port or a pyserial URL."""

import difflib
import errno
import os
import sys
import time
from contextlib import suppress

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from loopmark.errors import PortLost, TargetAbsent, TargetError
from loopmark.targets.port import SIMULATORS, TICK

# USB vendors: Raspberry Pi, MicroPython, Espressif, and the UART bridges on ESP32 boards.
VENDORS = (0x2E8A, 0xF055, 0x303A, 0x10C4, 0x1A86, 0x0403)
COMEBACK = 8.0  # seconds for a port to return after a reset
JOIN_GROUP = "add yourself to the port's group (`sudo usermod -aG dialout $USER`), then log in again"
NO_BOARD = "plug it in with a data cable, check that it runs MicroPython, or name its port with --target"


def boards() -> list[ListPortInfo]:
    return sorted(port for port in list_ports.comports() if port.vid in VENDORS)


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
        fix = f"did you mean {close[0]}?" if close else "plug the board in; `loopmark doctor` lists the ports"
        return TargetAbsent(f"there is no port {name}; {fix}")
    if isinstance(error.__context__, ConnectionError | TimeoutError):
        return TargetAbsent(f"nothing is listening at {name}; start the server, or check the address")
    return TargetError(f"cannot open {name} as a serial port ({text}); check --target")


class SerialPort:
    simulated = False
    patience = 5.0

    def __init__(self, name: str) -> None:
        self.name = name
        self._open()
        device = os.path.realpath(name)
        ours = [] if "://" in name else [port for port in boards() if port.device in (name, device)]
        self._serial_number = ours[0].serial_number if ours else None

    def _open(self) -> None:
        try:
            # The timeouts never change, since on Windows that would reconfigure the port.
            self._serial = serial.serial_for_url(
                self.name, baudrate=115200, timeout=TICK, write_timeout=self.patience / 2, exclusive=True
            )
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
