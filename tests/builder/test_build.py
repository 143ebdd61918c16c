import pytest

import loopmark
from loopmark.builder import build
from support import built, designed


def test_the_hash_changes_with_each_setting_that_changes_what_the_board_does():
    changes = [
        {"detector": {"on_alarm": "hold"}},
        {"detector": {"on_alarm": "safe"}},  # a test run then goes safe too
        {"detector": {"settle": 7}},
        *({"board": {key: 3}} for key in ("alarm_pin", "enable_pin")),
        {"board": {"watchdog": "3 s"}},
        *(
            {"board": change}
            for change in ({"max_failed_reads": 9}, {"pwm_frequency": 999}, {"show_inputs": True})
        ),
        {"board": {"sensors": [{"pin": 27, "range": [-100, 100]}]}},
        {},
    ]
    assert len({loopmark.build(designed("system_a", **change)).hash for change in changes}) == len(changes)
    assert loopmark.build(designed("system_a", run={"seed": 9})).hash == built("system_a").hash


def test_the_hash_covers_a_design_with_no_board():
    assert (
        loopmark.build(designed("dc_motor_speed", detector={"settle": 7})).hash
        != built("dc_motor_speed").hash
    )


@pytest.mark.parametrize("changed", ["loopmark_fw/outputs.py", "loopmark_model/frames.py"])
def test_the_hash_covers_the_firmware(monkeypatch, changed):
    before, source = built("system_a"), build.firmware_source
    monkeypatch.setattr(build, "firmware_source", lambda path: source(path) + "pass\n" * (path == changed))
    assert loopmark.build(before.design).hash != before.hash


def test_the_hash_covers_a_driver(tmp_path):
    hashes = set()
    for reading in (0, 1):
        (tmp_path / "d.py").write_text(f"def read(): return [{reading}]\ndef write(u): pass")
        wiring = {"driver": tmp_path / "d.py", "sensors": None, "actuators": None}
        hashes.add(loopmark.build(designed("system_a", board=wiring)).hash)
    assert len(hashes) == 2
