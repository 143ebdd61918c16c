import csv
import json
import subprocess
import sys

import pytest

from support import built, invoke, invoke_json


def test_help_and_the_plugin_import_nothing_heavy():
    code = """
import sys, loopmark.pytest_plugin
from loopmark.cli import cli
cli(["--help"], standalone_mode=False)
print({"numpy", "scipy", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_the_host_needs_no_posix_module():
    code = """
import sys, serial.tools.list_ports, mpremote.transport_serial
sys.modules.update(pty=None, tty=None, termios=None)
from loopmark.cli import cli
import loopmark.targets.server
sys.exit(cli(["run", "system_a"], standalone_mode=False) or cli(["run", "system_a", "--steps", "9"]))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).count("PASS") == 2


def test_design_keys():
    found = invoke_json("design", "system_b_bank")
    assert {"K", "L", "P", "S", "innovation_covariance", "lqg_cost", "expected_delay"} < set(found)
    assert {"covariance", "cost"} < set(found["watermark"])
    assert {name: set(test) for name, test in found["tests"].items()} == {
        name: {"drift", "threshold"} for name in ("optimal", "echo", "energy", "chi2")
    }
    assert found["kernel"] == "fixed"
    assert invoke_json("design", "system_a", "--delay", 5)["expected_delay"] == pytest.approx(5, rel=0.01)


def test_run_prints_an_object_a_line():
    lines = invoke("run", "system_a", "system_b", "--json").stdout.splitlines()
    keys = {"passed", "steps", "first_alarm", "delay", "false_alarms", "lqg_cost", "twin_mismatches"}
    keys |= {"deadline_misses", "link_errors", "trace_sha256"}
    assert [keys < set(json.loads(line)) for line in lines] == [True, True]


def test_evaluate_keys():
    found = invoke_json("evaluate", "system_a", "--runs", 100, "--seed", 4)
    assert found["delay"]["ci95"][0] < found["delay"]["mean"] < found["delay"]["ci95"][1]
    assert found["arl"]["ci95"][0] < found["arl"]["mean"] < found["arl"]["ci95"][1]
    assert (found["delay"]["missed"], found["seed"]) == (0, 4)
    assert found["lqg_cost"] == pytest.approx(43.03, rel=0.03)


def test_bench_measures_the_heap_on_real_micropython(unix, monkeypatch):
    monkeypatch.setattr("loopmark.bench.host.STEPS", 100)
    found = invoke_json("bench", "system_b_bank", "--target", "micropython")
    assert set(found["step_us"]) == {"median", "max"}
    assert found["heap_bytes_per_step"] == 0 < found["baseline_heap_bytes_per_step"]
    assert found["loop_us"] is None


def test_bench_wires_a_simulator_itself(monkeypatch):
    monkeypatch.setattr("loopmark.bench.host.STEPS", 100)
    assert "whole loop" in invoke("bench", "system_a_zero").stdout


def test_init_writes_a_scenario_that_runs_and_replaces_nothing(tmp_path):
    path = tmp_path / "mine.hil.toml"
    invoke("init", path)
    assert invoke_json("run", path)["passed"]
    assert not invoke_json("design", path)["warnings"]
    path.write_text("my edits")
    assert "--force" in invoke("init", path, code=2).stderr
    assert path.read_text() == "my edits"


def test_build_writes_the_firmware_and_spares_a_main_py(tmp_path):
    (tmp_path / "main.py").write_text("mine")
    invoke("build", "system_a", "--out", tmp_path, code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["main.py"]
    invoke("build", "system_b", "--out", tmp_path, "--force")
    invoke("build", "system_a", "--out", tmp_path)
    assert all((tmp_path / path).read_text("utf-8") == text for path, text in built("system_a").files.items())


def test_paper_gives_eight_plots_and_the_two_savings(tmp_path):
    invoke("paper", "--out", tmp_path, "--runs", 300)
    tables = [list(csv.DictReader(path.read_text().splitlines())) for path in sorted(tmp_path.glob("*.csv"))]
    assert len(tables) == len(list(tmp_path.glob("*.png"))) == 8
    assert [float(row["saving_percent"]) for row in tables[2][:7] if row["added_cost"] == "23"] == [
        pytest.approx(64, abs=1)
    ]
    assert float(tables[4][0]["saving_percent"]) == pytest.approx(326.06, abs=0.01)
    for row in tables[3]:
        assert float(row["simulated"]) == pytest.approx(float(row["predicted"]), rel=0.05)
    invoke("paper", "--out", tmp_path, code=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "sistem_a"], "did you mean system_"),
        (["run", "system_a", "--steps", "0"], "steps"),
        (["run", "system_a", "--seed", "-1"], "seed"),
        (["run", "system_a", "--out", __file__ + "/below"], "cannot write"),
        (["evaluate", "system_a", "--runs", "1"], "runs"),
        (["design", "system_a", "--delay", "nan"], "delay"),
        (["design", "."], "cannot read"),
        (["monitor", "--interval", "nan"], "--interval"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = invoke(*arguments, "--json", code=2)
    assert message in result.stderr
    assert not result.stdout
