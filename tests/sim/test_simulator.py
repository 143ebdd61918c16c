"""A simulator that is a Python file."""

import gc
import sys

import numpy as np
import pytest

from loopmark.errors import ScenarioError
from loopmark.sim.simulator import Simulator

PLANT = """{top}
class Plant:
    def __init__(self, period, seed):
        self.period, self.seed, self.x, self.k = period, seed, [0.0, 0.0], 0
    def read(self):
        return {read}
    def write(self, u):
        self.x[0] += self.period * u[0]
        self.k += 1
        {write}
    def close(self):
        {close}
"""


def started(folder, seed=1, outputs=("level", "flow"), top="", read="self.x", write="pass", close="pass"):
    folder.mkdir(exist_ok=True)
    (folder / "rig.py").write_text(PLANT.format(top=top, read=read, write=write, close=close))
    return Simulator(folder / "rig.py", 0.5, seed, ("pump",), outputs)


def refusal(folder, **parts):
    with pytest.raises(ScenarioError) as caught:
        simulator = started(folder, **parts)
        for _ in range(5):
            simulator.read()
            simulator.write([1.0])
    assert caught.value.key == "truth.simulator"
    return str(caught.value)


def test_copies_are_independent_and_share_one_run_of_the_file(tmp_path, capsys):
    first, second = (started(tmp_path, top="print('loaded')") for _ in range(2))
    before = first.read()
    first.write([4.0])
    assert (before.tolist(), first.read().tolist(), second.read().tolist()) == ([0, 0], [2, 0], [0, 0])
    assert capsys.readouterr() == ("", "loaded\n")


def test_a_later_run_starts_with_fresh_globals(tmp_path):
    for _ in range(2):
        simulator = started(tmp_path, top="seen = []", read="[len(seen), 0]", write="seen.append(u)")
        simulator.write([0])
        assert simulator.read()[0] == 1
        simulator.close()


def test_the_seed_suits_numpy_and_a_small_one_is_unchanged(tmp_path):
    seeds = [started(tmp_path, seed, read="[self.seed, 0]").read()[0] for seed in (7, 2**63 - 1)]
    assert seeds == [7, 2**31 - 1]


@pytest.mark.parametrize("read", ["3", "np.float32(3)", "(3,)", "np.array([[3.0]])", "[Fraction(3)]"])
def test_any_spelling_of_one_reading_is_taken(tmp_path, read):
    top = "import numpy as np; from fractions import Fraction"
    assert started(tmp_path, outputs=("y",), top=top, read=read).read().tolist() == [3.0]


def test_it_cannot_change_the_callers_input(tmp_path):
    u = np.ones(1)
    started(tmp_path, write="u[0] = 9").write(u)
    assert u[0] == 1


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"write": "1 / (3 - self.k)"}, "line 10, at step 2: write(u) raised ZeroDivisionError"),
        ({"write": "raise SystemExit(0)"}, "line 10, at step 0: write(u) raised SystemExit"),
        (
            {"top": "import json", "read": "json.loads('')"},
            "line 6, at step 0: read() raised JSONDecodeError",
        ),
        ({"top": "def ("}, "line 1, at step 0: starting it raised SyntaxError"),
        ({"top": "import no_such_package"}, "No module named 'no_such_package'; install it"),
        (
            {"read": "[0, float('nan') if self.k == 4 else 0]"},
            "line 5, at step 4: read() returned NaN for flow",
        ),
        ({"read": "[1e999, 0]"}, "infinity for level"),
        ({"read": "[1, 2, 3]"}, "3 numbers, a wrong length for the scenario's 2 outputs (level, flow)"),
        ({"read": "None"}, "returned None"),
        ({"read": "['1', '2']"}, "returned ['1', '2']"),
        ({"read": "[1j, 0]"}, "returned [1j, 0]"),
        ({"read": "[1, [2, 3]]"}, "returned [1, [2, 3]]"),
        ({"close": "pass\ndel Plant"}, "has no Plant"),
        ({"close": "pass\ndel Plant.write"}, "has no method write"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, parts, words):
    message = refusal(tmp_path, **parts)
    assert words in message and str(tmp_path / "rig.py") in message


def test_ctrl_c_is_not_blamed_on_it(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        started(tmp_path, write="raise KeyboardInterrupt").write([0])


def test_each_file_imports_its_own_neighbours(tmp_path):
    path = list(sys.path)
    for value in (1, 2):
        folder = tmp_path / str(value)
        folder.mkdir()
        (folder / "physics.py").write_text(f"G = {value}\ndef fail():\n    raise OSError('jammed')")
        (folder / "late.py").write_text(f"G = {10 * value}")
        simulator = started(folder, top="import physics", read="[physics.G, __import__('late').G]")
        assert simulator.read().tolist() == [value, 10 * value]
    assert "physics.py, line 3" in refusal(folder, top="import physics", write="physics.fail()")
    assert sys.path == path


def test_what_it_prints_goes_to_standard_error(tmp_path, capfd):
    started(tmp_path, top="import os", write="print('a', flush=True); os.write(1, b'b')").write([0])
    assert capfd.readouterr() == ("", "a\nb")


def test_it_is_closed_once_even_if_forgotten(tmp_path, capsys):
    simulator = started(tmp_path, close="print('closed')")
    simulator.close()
    simulator.close()
    started(tmp_path, close="print('closed'); 1 / 0")
    gc.collect()
    printed = capsys.readouterr().err
    assert printed.count("closed\n") == 2 and "ZeroDivisionError" in printed
