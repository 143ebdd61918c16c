"""The board's end of the serial port: sys.stdin, sys.stdout and `select`, with their bad habits."""

from collections.abc import Iterator
from types import SimpleNamespace

from loopmark.emulator.core import Core

CAPACITY = 256  # bytes that the board can queue for a host that is not reading
STALL_US = 500_000  # how long a write then blocks, before it drops its data
POLLIN, POLLOUT = 1, 4


class Console:
    def __init__(self, core: Core, outgoing: bytearray) -> None:
        self.interrupt_byte = -1
        self._core = core
        self._incoming = bytearray()
        self._outgoing = outgoing
        self.stdin = SimpleNamespace(buffer=SimpleNamespace(readinto=self.readinto, read=self.read))
        self.stdout = SimpleNamespace(buffer=SimpleNamespace(write=self.write), write=self.say)
        self.select = SimpleNamespace(poll=lambda: _Poll(self), POLLIN=POLLIN, POLLOUT=POLLOUT)

    def receive(self, data: bytes) -> None:
        """Bytes from the host. Ctrl-C interrupts a running program, and discards what was queued."""
        if self.interrupt_byte >= 0 and self.interrupt_byte in data:
            self._core.interrupted = True
            self._incoming.clear()
            data = data[data.rindex(self.interrupt_byte) + 1 :]
        self._incoming += data

    def kbd_intr(self, byte: int) -> None:
        self.interrupt_byte = byte

    def read(self, count: int) -> bytearray:
        """Blocks until all have come, with no timeout."""
        incoming = self._incoming
        if len(incoming) < count:
            self._core.wait(lambda: len(incoming) >= count)
        data = incoming[:count]
        del incoming[:count]
        return data

    def readinto(self, buffer: bytearray, count: int | None = None) -> int:
        count = len(buffer) if count is None else count
        buffer[:count] = self.read(count)
        return count

    def write(self, data: bytes, offset: int = 0, count: int | None = None) -> int:
        core, outgoing = self._core, self._outgoing
        data = data[offset : None if count is None else offset + count]
        core.spend(5)
        if len(outgoing) >= CAPACITY:
            core.wait(lambda: len(outgoing) < CAPACITY, core.now + STALL_US)
        if len(outgoing) < CAPACITY:
            outgoing += data
        return len(data)

    def say(self, text: str) -> None:
        self.write(text.replace("\n", "\r\n").encode(errors="replace"))

    def print(self, *values: object, sep: str = " ", end: str = "\n") -> None:
        self.say(sep.join(map(str, values)) + end)

    def events(self) -> int:
        self._core.spend(10)
        return POLLIN * bool(self._incoming) | POLLOUT * (len(self._outgoing) < CAPACITY)


class _Poll:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._wanted: list[tuple[object, int]] = []

    def register(self, stream: object, events: int) -> None:
        self._wanted.append((stream, events))

    def ipoll(self, timeout: int) -> Iterator[tuple[object, int]]:
        if timeout:
            raise NotImplementedError("the emulator polls with a timeout of 0 only")
        ready = self._console.events()
        return ((stream, events & ready) for stream, events in self._wanted if events & ready)
