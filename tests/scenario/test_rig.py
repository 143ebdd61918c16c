"""A scenario with no model."""

import pytest

import loopmark
from loopmark.errors import ScenarioError
from loopmark.scenario.rig import load_rig

PINS = {
    "sensors": [{"pin": 26, "range": [10, 90]}, {"pin": 27, "range": [200, 100]}],
    "actuators": [{"pin": 16, "range": [0, 80]}],
    "safe": 0,
}
MODEL = {"A": 0.9, "B": 2, "C": 1, "Q": 0.01, "R": 0.01}


def test_the_wiring_gives_the_signals_and_narrows_the_limits():
    rig = load_rig({"plant": {"period": "50 ms", "u_min": 0, "u_max": 100}, "board": PINS})
    plant = rig.plant
    assert (plant.shape, plant.period, rig.modelled, rig.scenario) == ((0, 1, 2), 0.05, False, None)
    assert (plant.u_min[0], plant.u0[0], plant.u_max[0]) == (0, 40, 80)
    assert (plant.inputs, plant.outputs) == (("u0",), ("y0", "y1"))


@pytest.mark.parametrize(
    ("plant", "record", "shape"),
    [
        ({"inputs": ["a", "b"], "outputs": "c"}, {}, (2, 1)),
        ({"u_min": [0, 0, 0], "u_max": 9}, {"y_max": "[1 2]"}, (3, 2)),
        ({"u_min": 5}, {"amplitude": [1, 2], "y_max": 3}, (2, 5)),
        ({"u_max": -5}, {}, (4, 5)),
    ],
)
def test_any_list_counts_the_signals_and_a_lone_number_does_not(plant, record, shape):
    assert (
        load_rig({"plant": plant, "record": record}, period=1, inputs=4, outputs=5).plant.shape[1:] == shape
    )


def test_a_model_needs_no_controller_and_may_be_the_truth_alone():
    for tables in ({"plant": MODEL}, {"plant": {"period": 1}, "truth": MODEL}):
        rig = load_rig(tables)
        assert (rig.modelled, rig.scenario, rig.truth.plant.B.item()) == (True, None, 2)


def test_a_controller_counts_only_with_a_model():
    design = {"controller": {"Wy": 1, "U": 1, "integral": True}, "run": {"moves": {"at": 5, "to": 1}}}
    assert load_rig({"plant": {"period": 1}} | design).scenario is None
    assert load_rig({"plant": MODEL} | design).scenario.tracking.integral
    assert load_rig(loopmark.load("system_a")).scenario.name == "system_a"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[plant]\nu_min = 0", "line 1: plant.period: is missing"),
        ("[plant]\nperiod = 1\nu_min = 5\nu_max = 5", "line 3: plant.u_min: should be below u_max"),
        (
            "[plant]\nperiod = 1\nu_min = [0, 0]\nu_max = [1, 1, 1]",
            "line 3: plant.u_min: should be one number",
        ),
        ("[plant]\nperiod = 1\n[record]\namplitud = 1", "line 4: record.amplitud: unknown key; did you mean"),
        ("[plant]\nperiod = 1\n[truth]\nsimulator = 'no.py'", "line 4: truth.simulator: there is no file"),
        ("[plant]\nperiod = 1\nu_min = 5\n[board]\nactuators = [{pin = 1, range = [0, 1]}]", "must overlap"),
        ("plant = 3", "plant: should be a table"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, words):
    (tmp_path / "rig.toml").write_text(text)
    with pytest.raises(ScenarioError, match=words):
        load_rig(tmp_path / "rig.toml")
