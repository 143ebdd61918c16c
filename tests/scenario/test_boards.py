import pytest

import loopmark

COUNTS = {"counts": [0, 4095], "range": [-50, 50]}


@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ({"safe": [0, 30]}, "board.safe: is 30 for u1, which lies outside the actuator's limits, -20 to 20"),
        ({"safe": 60}, "outside the range of its actuator, -50 to 50"),
        ({"enable_pin": 15}, "pin 15 is used twice"),
        ({"model": "pico", "enable_pin": 40}, "GP40, which does not exist"),
        ({"model": "arduino"}, "board.model"),
        ({"sensors": [COUNTS] * 2}, "counts are for board.driver"),
        ({"driver": "d.py"}, "either a driver or pins"),
        ({"driver": "d.py", "sensors": [COUNTS] * 2, "actuators": None}, "board.actuators: should list 2"),
        (
            {"driver": "d.py", "sensors": [COUNTS | {"counts": [5, 5]}] * 2, "actuators": [COUNTS] * 2},
            "should rise",
        ),
    ],
)
def test_wiring_that_cannot_work_is_refused(tmp_path, monkeypatch, wiring, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.py").write_text("def read(counts): pass\ndef write(counts): pass")
    wiring = wiring | {"driver": tmp_path / "d.py"} if "driver" in wiring else wiring
    with pytest.raises(loopmark.ScenarioError, match=words):
        loopmark.load("system_b_bank", board=wiring)


def test_sensors_that_replace_y_range_say_so():
    warnings = loopmark.design(loopmark.load("system_b_bank", plant={"y_range": 500})).warnings
    assert any("plant.y_range (500, 500) is not used" in text for text in warnings)
    assert loopmark.load("system_b_bank", plant={"y_range": 100}).board.warnings == ()
