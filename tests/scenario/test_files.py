"""Scenarios and models as people save them."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import loopmark
from support import ROOT

TEXT = (ROOT / "hil_configs/system_a.hil.toml").read_text(encoding="utf-8")
A_LINE = "A = [[0.75, 0.2], [0.2, 1.0]]"
CLEAN = loopmark.load("system_a")


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return loopmark.load(tmp_path / "s.toml")

    return load


def assert_clean(scenario):
    for name in "ABCQR":
        assert_array_equal(getattr(scenario.plant, name), getattr(CLEAN.plant, name))
    assert (scenario.attack.kind, scenario.detector.tests, scenario.steps) == ("ar", ("optimal",), 1000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252", "mac-roman"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings(load, encoding, newline):
    assert_clean(load(TEXT.replace("\n", newline).encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.upper(),
        TEXT.lower(),
        TEXT.replace(A_LINE, 'A = "[0.75 0.2; 0.2, 1]"'),
        TEXT.replace("C = [[1.0, -1.0]]", "C = [[1.0], [-1.0]]"),
        TEXT.replace("C = [[1.0, -1.0]]", 'C = "[1; -1]\'"'),
        TEXT.replace("Q = [1, 1]", "Q = [[1], [1]]"),
    ],
    ids=range(6),
)
def test_spellings(load, text):
    assert_clean(load(text))


@pytest.mark.parametrize("source", ["m.mat", "m.mat:A", "m.npz:A", "a.csv", "excel.csv"])
def test_matrices_from_files(load, tmp_path, source):
    scipy.io.savemat(tmp_path / "m.mat", {"A": CLEAN.plant.A, "B": CLEAN.plant.B})
    np.savez(tmp_path / "m.npz", A=CLEAN.plant.A)
    (tmp_path / "a.csv").write_text("x1,x2\n0.75,0.2\n0.2,1\n")
    (tmp_path / "excel.csv").write_bytes("0,75;0,2\r\n0,2;1\r\n".encode("utf-8-sig"))
    assert_clean(load(TEXT.replace(A_LINE, f'A = "{source}"')))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost = 5.0", "cots = 5.0", r"line 19: watermark\.cots: unknown key; did you mean cost"),
        ("cost = 5.0", "cost = 5,0", "line 19.*decimals with a point"),
        ("cost = 5.0", "cost = nan", r"watermark\.cost.*finite"),
        ("cost = 5.0", "cost = 5\nCOST = 4", "twice"),
        ("cost = 5.0", "cost = 5\ncost_percent = 4", "keep one"),
        ('kind = "ar"', 'kind = "repley"', "did you mean replay"),
        ("format = 1", "format = 2", "upgrade"),
        (A_LINE, "A = [[0.75, inf], [0.2, 1.0]]", r"line 8: plant\.A.*finite"),
        (A_LINE, "A = [[0.75, 0.2], [0.2]]", r"plant\.A.*differ in length"),
        (A_LINE, "A = [0.75 0.2; 0.2 1]", "line 8.*in quotes"),
        (A_LINE, 'A = "gone.mat"', r"plant\.A: there is no file"),
        (A_LINE, f"A = {np.eye(17).tolist()}", "at most 16"),
        ("C = [[1.0, -1.0]]", "C = [[1, 2, 3]]", r"plant\.C: should have 2 columns.*1x3"),
        ("Q = [1, 1]", "Q = [[1, 2], [2, 1]]", r"plant\.Q: has a negative eigenvalue"),
        ("Q = [1, 1]", "Q = [[1, 0.5], [0, 1]]", r"plant\.Q: is not symmetric"),
        ("R = 1", "R = 0", r"plant\.R.*positive definite"),
        ("steps = 1000", "steps = 100000000000", r"run\.steps"),
        ("steps = 1000", "steps = 400", r"attack\.start"),
        ("arl = 1000", 'false_alarm_every = "soon"', "not a duration"),
        ("alarm_pin = 15", "alarm_pin = 16", "used twice"),
        ("safe = 0", "", r"board\.safe: is missing"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_input_names_the_key_and_the_cause(load, old, new, message):
    with pytest.raises(loopmark.ScenarioError, match=message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("every", "seconds"), [("8 h", 28_800), ("30 days", 2_592_000), ("1 year", 31_557_600)]
)
def test_false_alarm_every(every, seconds):
    assert loopmark.load("system_a", detector={"false_alarm_every": every}).detector.arl == pytest.approx(
        seconds / 0.01
    )


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_state_space_objects(make):
    parts = [[0, 1], [-4, -1]], [[0], [2]], [[1, 0]], [[0]]
    sampled = control.ss(*parts).sample(0.05)
    for plant in (
        {"model": make(*parts), "period": 0.05},
        {"model": make(sampled.A, sampled.B, *parts[2:], dt=0.05)},
    ):
        found = loopmark.load(plant=plant | {"Q": 1, "R": 1}, controller={"W": 1, "U": 1}).plant
        assert_allclose(np.c_[found.A, found.B], np.c_[sampled.A, sampled.B])
        assert found.period == 0.05


values = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=8)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)
KEYS = [key.split(".") for key in CLEAN.origin.lines if key.count(".") == 1]


@given(st.sampled_from(KEYS), values)
def test_any_value_loads_or_is_refused_clearly(key, value):
    try:
        assert loopmark.load("system_a", **{key[0]: {key[1]: value}}).name == "system_a"
    except loopmark.ScenarioError as error:
        assert error.key


def test_a_spreadsheets_error_is_not_taken_for_a_comment(load, tmp_path):
    (tmp_path / "c.csv").write_text("# sensors\n#DIV/0!,1\n1,-1\n")
    with pytest.raises(loopmark.ScenarioError, match="line 2: '#DIV/0!' is not a number"):
        load(TEXT.replace("C = [[1.0, -1.0]]", 'C = "c.csv"'))
