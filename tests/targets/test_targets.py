import errno
import os
import socket
import sys
from types import SimpleNamespace

import pytest
import serial
from serial.tools.list_ports_common import ListPortInfo

import loopmark
from loopmark.targets import serial_port
from loopmark.targets.server import PtyDoor
from support import built, designed, invoke, invoke_json

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")


def same_as_emulator(name, target, steps=2000):
    result = loopmark.run(built(name), target, steps=steps)
    return (
        result.twin_mismatches == 0
        and result.trace_sha256 == loopmark.run(built(name), steps=steps).trace_sha256
    )


def usb(device, serial_number="1", vid=0x2E8A):
    port = ListPortInfo(device, skip_link_detection=True)
    port.vid, port.serial_number = vid, serial_number
    return port


@pytest.mark.parametrize("name", ["system_a", "system_b", "cart_pole", "quadrotor"])
def test_real_micropython_is_bit_exact(unix, name):
    assert same_as_emulator(name, "micropython")


@pytest.mark.parametrize("name", ["system_a", "system_b"])
def test_the_emulated_pico_is_bit_exact(pico, name):
    assert same_as_emulator(name, "pico-sim")


def test_the_float_kernel_runs_on_real_micropython(unix):
    result = loopmark.run(designed("system_b", board={"kernel": "float"}), "micropython")
    assert result.passed
    assert result.twin_mismatches is None


@pytest.mark.parametrize("options", [pytest.param([], marks=posix), ["--port", "0"]])
def test_pyserial_reaches_a_served_board(emulate, options):
    port, _ = emulate(*options)
    assert same_as_emulator("system_a", port)
    assert same_as_emulator("system_b", port, 600)


def test_a_served_port_drops_a_web_request(emulate):
    port, _ = emulate("--port", "0")
    with socket.create_connection(("127.0.0.1", int(port.rpartition(":")[2])), timeout=10) as client:
        client.sendall(b"POST / HTTP/1.1\r\n\r\n6 * 7\r")
        assert b"42" not in client.makefile("rb").read()


def test_a_board_that_disappears_leaves_the_trace(emulate):
    port, process = emulate()

    def unplug(k, y):
        process.kill()
        process.wait()
        return y

    with pytest.raises(loopmark.TargetError, match="disappeared") as caught:
        loopmark.run(built("system_a"), port, attacker=unplug)
    assert caught.value.result.steps == 500


def test_a_missing_port(tmp_path):
    assert "there is no port" in invoke("run", "system_a", "--target", tmp_path / "gone", code=3).stderr


def test_doctor_on_a_missing_port_speaks_of_that_port_and_of_those_that_are_there(tmp_path, monkeypatch):
    ports = []
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: ports)
    assert "no board was found" not in invoke("doctor", "--target", tmp_path / "gone", code=3).stdout
    ports.append(usb("first"))
    assert "plug the board in, or use first" in invoke("doctor", "--target", tmp_path / "gone", code=3).stdout


@posix
def test_a_silent_port():
    door = PtyDoor()
    assert "it is silent" in invoke("run", "system_a", "--target", door.name, code=3).stderr
    door.close()


@posix
def test_a_port_in_use(emulate):
    port, _ = emulate()
    with serial.Serial(port, exclusive=True):
        assert "is in use" in invoke("run", "system_a", "--target", port, code=3).stderr


@posix
def test_a_forbidden_port_names_the_group(monkeypatch):
    def refuse(*arguments, **options):
        raise serial.SerialException(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    assert "dialout" in invoke("stop", "--target", "board", code=3).stderr


def test_auto_takes_one_board_and_refuses_two(monkeypatch):
    ports = [usb("modem", vid=0x1234), usb("first")]
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: ports)
    assert serial_port.resolve("auto") == "first"
    ports.append(usb("second"))
    assert "first and second" in invoke("run", "system_a", "--target", "auto", code=3).stderr
    ports.clear()
    assert "no board was found" in invoke("stop", code=3).stderr
    assert invoke_json("doctor")["problems"] == 0


@pytest.mark.parametrize(
    ("vid", "pid", "found"),
    [
        *((vid, 1, True) for vid in (0x2341, 0x239A, 0x1B4F, 0x16D0)),
        (0x1FFB, 0x2043, True),  # Pololu's robot
        (0x1FFB, 0x0089, False),  # and another of its products
    ],
)
def test_auto_knows_other_makers_boards(monkeypatch, vid, pid, found):
    port = usb("board", vid=vid)
    port.pid = pid
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: [port])
    assert bool(serial_port.boards()) == found


class Bridge(serial.SerialBase):
    """A CP210x, which notes each state of its lines. An ESP32 behind it resets on RTS without DTR."""

    def __init__(self, windows):
        super().__init__()
        self.windows, self.states = windows, [{"dtr": False, "rts": False}]

    def _set(self, **lines):
        self.states.append(self.states[-1] | lines)

    def _update_dtr_state(self):
        self._set(dtr=self.dtr)

    def _update_rts_state(self):
        self._set(rts=self.rts)

    def open(self):
        self.is_open = True
        self._set(**({"rts": self.rts} if self.windows else {"dtr": True, "rts": True}))
        self._update_dtr_state()
        self._update_rts_state()

    def close(self):
        self._set(dtr=False)
        self._set(rts=False)


@pytest.mark.parametrize(
    ("platform", "name"),
    [("win32", "COM12"), ("win32", "com12"), ("win32", r"\\.\COM12"), ("linux", "COM12")],
)
def test_opening_and_closing_never_reset_an_esp32(monkeypatch, platform, name):
    bridge = Bridge(platform == "win32")
    monkeypatch.setattr(serial_port, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: [usb("COM12", vid=0x10C4)])
    monkeypatch.setattr(serial, "serial_for_url", lambda *arguments, **options: bridge)
    port = serial_port.SerialPort(name)
    assert bridge.states[-1] == {"dtr": True, "rts": True}
    port.close()
    assert {"dtr": False, "rts": True} not in bridge.states


@posix
def test_a_board_is_found_again_by_its_serial_number(monkeypatch):
    before, after = PtyDoor(), PtyDoor()
    ports = [usb(before.name, "ours")]
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: ports)
    port = serial_port.SerialPort(before.name)
    ports[:] = usb(before.name, "another"), usb(after.name, "ours")
    port.reopen()
    port.write(b"here")
    assert after.receive(5) == b"here"
    for end in (port, before, after):
        end.close()
