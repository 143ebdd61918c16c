"""The plugin, by running pytest inside pytest."""

import re
import shlex
from unittest.mock import Mock
from xml.etree import ElementTree

import pytest

import loopmark
from support import ROOT, built, invoke

TEXT = (ROOT / "hil_configs/system_a.hil.toml").read_text(encoding="utf-8")


@pytest.fixture
def project(pytester):
    (pytester.path / "good.hil.toml").write_text(TEXT, encoding="utf-8")
    return pytester


def test_a_scenario_is_a_test_and_is_recorded(project):
    project.runpytest_subprocess("--junitxml=out.xml", "--loopmark-out=runs").assert_outcomes(passed=1)
    found = {node.get("name"): node.get("value") for node in ElementTree.parse("out.xml").iter("property")}
    assert int(found.pop("loopmark_delay")) >= 1
    assert found == {
        "loopmark_target": "emulator",
        "loopmark_seed": "1",
        "loopmark_design_hash": built("system_a").hash,
    }
    assert (project.path / "runs/good.html").exists()


def test_a_failure_gives_the_command_that_repeats_it(project):
    (project.path / "too strict.hil.toml").write_text(
        TEXT.replace("within = 60", "within = 1"), encoding="utf-8"
    )
    (project.path / "typo.hil.toml").write_text(TEXT.replace("cost =", "cots ="), encoding="utf-8")
    result = project.runpytest_subprocess()
    result.assert_outcomes(passed=1, failed=2)
    result.stdout.fnmatch_lines(["*expected an alarm within 1 sample, got it after*", "*did you mean cost?"])
    command = next(line for line in result.outlines if line.startswith("Repeat it with: loopmark "))
    assert "FAIL too strict" in invoke(*shlex.split(command)[4:], code=1).stdout


@pytest.mark.parametrize(
    ("target", "reason"), [("./absent", "there is no port"), ("pico-sim", "never download")]
)
def test_an_absent_board_skips(project, monkeypatch, target, reason):
    monkeypatch.delenv("LOOPMARK_PICO_IMAGE", raising=False)
    result = project.runpytest_subprocess("-rs", f"--loopmark-target={target}")
    result.assert_outcomes(skipped=1)
    assert reason in result.stdout.str()


@pytest.mark.parametrize("target", ["./absent", "COM250", "pico-sim"])
def test_a_required_target_that_is_absent_fails(project, monkeypatch, target):
    monkeypatch.delenv("LOOPMARK_PICO_IMAGE", raising=False)
    result = project.runpytest_inprocess("--loopmark-require-target", f"--loopmark-target={target}")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["the target is required, but *"])


@pytest.mark.parametrize(
    ("target", "fix"), [("emulater", "did you mean emulator?"), ("AUTO", "auto?"), ("", "give emulator, ")]
)
def test_a_mistyped_target_is_an_error(project, target, fix):
    result = project.runpytest_inprocess(f"--loopmark-target={target}")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert fix in result.stderr.str()


def test_a_pass_shows_its_caveats_and_warnings(project):
    project.makepyfile("def test_short(loopmark_run): loopmark_run('cart_pole', steps=20)")
    result = project.runpytest_inprocess()
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines(
        ["*passed, with remarks*", "*::test_short", "  PASS * never started *", "  Warning: *too long*"],
        consecutive=True,
    )


@pytest.mark.parametrize("check", [True, False])
def test_an_error_in_mid_run_keeps_the_trace(pytester, monkeypatch, check):
    error = loopmark.ScenarioError("the simulator raised")
    error.result = loopmark.run(built("system_a"), steps=7)
    monkeypatch.setattr(loopmark, "run", Mock(side_effect=error))
    monkeypatch.setattr("tempfile.tempdir", str(pytester.path))
    pytester.makepyfile(f"def test_it(loopmark_run): loopmark_run('system_a', check={check})")
    result = pytester.runpytest_inprocess()
    result.assert_outcomes(failed=1)
    path = re.search(r"The run so far is in (.*\.npz)", result.stdout.str())[1]
    assert len(loopmark.Trace.load(path)) == 7


def test_the_fixture(pytester):
    pytester.makepyfile("""
        def test_caught(loopmark_run):
            assert loopmark_run("system_a", seed=2).seed == 2

        def test_missed(loopmark_run):
            loopmark_run("system_a", attacker=lambda k, y: y)

        def test_unchecked(loopmark_run):
            assert loopmark_run("system_a", attacker=lambda k, y: y, check=False).delay is None
    """)
    result = pytester.runpytest_subprocess()
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["Repeat it with: pytest *::test_missed --loopmark-target=emulator"])


def test_two_workers_take_turns_at_one_port(project, emulate):
    for number in range(3):
        (project.path / f"copy{number}.hil.toml").write_text(TEXT, encoding="utf-8")
    project.runpytest_subprocess("-n", "2", f"--loopmark-target={emulate()[0]}").assert_outcomes(passed=4)
