"""`emulate`: offers a simulated board to other programs, on a pty or a loopback port."""

import os
import re
import select
import socket
import sys
import time
from contextlib import suppress
from typing import NoReturn

from loopmark.errors import TargetError
from loopmark.targets.port import TICK, Port


class PtyDoor:
    def __init__(self) -> None:
        if sys.platform == "win32":
            raise TargetError("Windows has no pty; serve on a loopback port with --port 0")
        import pty
        import tty

        self._end, self._far = pty.openpty()  # the far end stays open, so that clients can come and go
        tty.setraw(self._far)
        os.set_blocking(self._end, False)
        self.name = os.ttyname(self._far)

    def receive(self, timeout: float) -> bytes:
        return os.read(self._end, 4096) if select.select([self._end], [], [], timeout)[0] else b""

    def send(self, data: bytes) -> None:
        """What nobody reads is dropped."""
        while data and select.select([], [self._end], [], TICK)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._end, data) :]

    def close(self) -> None:
        os.close(self._end)
        os.close(self._far)


class SocketDoor:
    """One client at a time; the next waits its turn."""

    def __init__(self, number: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", number))
        except OSError as error:
            raise TargetError(f"cannot listen on port {number} ({error.strerror}); try --port 0") from None
        self._client: socket.socket | None = None
        self._greeted = False
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def receive(self, timeout: float) -> bytes:
        if not select.select([self._client or self._listener], [], [], timeout)[0]:
            return b""
        if self._client is None:
            self._client, self._greeted = self._listener.accept()[0], False
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.settimeout(TICK)
            return b""
        with suppress(OSError):
            data = self._client.recv(4096)
            # The REPL runs what it is sent, and any web page can post to a loopback port.
            if data and (self._greeted or not re.match(rb"[A-Z]+ /", data)):
                self._greeted = True
                return data
        self._client.close()
        self._client = None
        return b""

    def send(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.sendall(data)

    def close(self) -> None:
        for end in filter(None, (self._client, self._listener)):
            end.close()


def serve(board: Port, door: PtyDoor | SocketDoor) -> NoReturn:
    """Carry bytes both ways, and hold a virtual clock back to the real one."""
    offset = board.clock() - time.monotonic()
    answered = False
    while True:
        ahead = board.clock() - time.monotonic() - offset
        if ahead < -1:  # do not race to catch up
            offset += ahead
        asked = door.receive(min(max(ahead, TICK / 5 * answered), TICK))
        if asked:
            board.write(asked)
        if asked or answered or ahead <= TICK:
            data = board.read()
            door.send(data)
            answered = bool(data)
