"""Nothing allocates, on real MicroPython."""

import shutil
import subprocess
from pathlib import Path

import pytest

from loopmark.common.outputs import write_files
from loopmark_model import frames
from loopmark_model.layout import BIAS
from support import ROOT, built, frame, parse


@pytest.fixture
def growth(unix, tmp_path):
    shutil.copytree(Path(__file__).parent / "on_unix", tmp_path, dirs_exist_ok=True)

    def run(job, steps, requests=b"", scenario="system_b_bank"):
        write_files(tmp_path, {path: text.encode() for path, text in built(scenario).files.items()}, True)
        command = [*unix, "growth.py", job, str(steps)]
        done = subprocess.run(command, input=requests, capture_output=True, cwd=tmp_path, timeout=120)
        assert done.returncode == 0, done.stdout[-500:] + done.stderr
        return int(done.stdout.split()[-1]), done.stdout

    return run


def test_the_step_runs_with_the_heap_locked(growth):
    assert growth("locked", 100_000)[0] == 0


def test_the_link_loop_does_not_grow(growth):
    def grown(steps):
        requests = [frame(frames.STEP, k, [BIAS + 999 * k, BIAS - k]) for k in range(1, steps + 1)]
        allocated, output = growth("link", 0, frame(frames.START, 0, [0] * 18) + b"noise".join(requests))
        assert output.count(255) == steps + 2
        return allocated

    assert grown(100_000) == grown(10)


@pytest.mark.parametrize(("job", "steps"), [("flat out", 100_000), ("paced", 1000)])
def test_the_stand_alone_loop_does_not_grow(growth, job, steps):
    requests = b"".join(frame(frames.HELLO, k) + bytes(range(frames.ASK, 255)) for k in range(2000))
    allocated, output = growth(job, steps, requests)
    assert parse(output)
    assert allocated == growth(job, 1, requests)[0]


def test_the_i2c_example_does_not_grow_with_every_feature_on(growth):
    oven, requests = ROOT / "examples/i2c/oven.hil.toml", frame(frames.SET, 1, [BIAS + 9999]) * 50
    allocated, output = growth("flat out", 20_000, requests, oven)
    assert parse(output)[-1] == (frames.SET | frames.REPLY, 1, [])
    assert allocated == growth("flat out", 1, requests, oven)[0]
