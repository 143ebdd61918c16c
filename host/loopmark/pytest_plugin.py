"""Collects *.hil.toml files as tests, and offers the `loopmark_run` fixture.

pytest loads this in every project where loopmark is installed, so it imports nothing heavy until it is used.
"""

import hashlib
import os
import shlex
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

import loopmark
from loopmark.errors import LoopmarkError, TargetAbsent
from loopmark.targets.port import SIMULATORS

if TYPE_CHECKING:
    from loopmark import Result

_REMARKS = "Captured loopmark"  # how pytest titles the report's section


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("loopmark")
    targets = f"{', '.join(SIMULATORS)}, auto, a serial port or a pyserial URL (default: emulator)"
    group.addoption("--loopmark-target", default="emulator", metavar="TARGET", help=targets)
    group.addoption("--loopmark-out", metavar="DIR", help="save each run's trace, plot and report here")
    group.addoption(
        "--loopmark-require-target", action="store_true", help="fail, not skip, if the target is absent"
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "loopmark: a scenario collected from a *.hil.toml file")
    if (target := config.getoption("loopmark_target")) not in SIMULATORS:
        from loopmark.targets.serial_port import check_target

        try:
            check_target(target)
        except LoopmarkError as error:
            raise pytest.UsageError(f"--loopmark-target: {error}") from None


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter") -> None:
    """A green dot would hide a pass's caveats and its design's warnings."""
    passed = terminalreporter.stats.get("passed", ())
    remarks = [(report.nodeid, text) for report in passed for _, text in report.get_sections(_REMARKS)]
    if remarks:
        terminalreporter.section("loopmark: passed, with remarks", yellow=True)
    for test, text in remarks:
        terminalreporter.line(f"{test}\n{textwrap.indent(text, '  ')}")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.name.lower().endswith(".hil.toml"):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        item = ScenarioItem.from_parent(self, name=self.path.name[: -len(".hil.toml")] or "scenario")
        item.add_marker("loopmark")
        yield item


class ScenarioItem(pytest.Item):
    def runtest(self) -> None:
        _run(self, self.path, check=True)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


@pytest.fixture
def loopmark_run(request: pytest.FixtureRequest) -> Callable[..., "Result"]:
    """`loopmark.run` on the --loopmark-target. An unmet expectation fails the test, unless `check=False`."""

    def run(scenario: Any, *, check: bool = True, **options: Any) -> "Result":
        return _run(request.node, scenario, check, **options)

    return run


def _run(item: pytest.Item, scenario: Any, check: bool, **options: Any) -> "Result":
    __tracebackhide__ = True
    from loopmark.report.summary import as_text

    target = item.config.getoption("loopmark_target")
    item.user_properties.append(("loopmark_target", target))
    result: Result | None = None
    try:
        firmware = scenario if isinstance(scenario, loopmark.Firmware) else loopmark.build(scenario)
        with _exclusive(target):
            result = loopmark.run(firmware, target, **options)
    except TargetAbsent as error:
        if not item.config.getoption("loopmark_require_target"):
            pytest.skip(str(error))
        problem = f"the target is required, but {error}"
    except LoopmarkError as error:
        if result := getattr(error, "result", None):
            error.add_note(f"The run so far is in {_record(item, result, keep=True)[0]}")
        if not check:
            raise
        problem = "\n".join([str(error), *getattr(error, "__notes__", ())])
    else:
        _record(item, result)
        _remark(item, result, firmware.design.warnings, check)
        problem = as_text(result) if check and not result.passed else ""
    if problem or not result:
        pytest.fail(f"{problem}\nRepeat it with: {_command(item, target, result)}", pytrace=False)
    return result


def _record(item: pytest.Item, result: "Result", keep: bool = False) -> list[Path]:
    """Note the run in the JUnit file, and save it if --loopmark-out asks for that, or if it must be kept."""
    item.user_properties += [
        (f"loopmark_{key}", getattr(result, key)) for key in ("seed", "design_hash", "delay")
    ]
    if out := item.config.getoption("loopmark_out"):
        return result.save(item.config.invocation_params.dir / out)
    return result.save(tempfile.mkdtemp(prefix="loopmark-")) if keep else []


def _remark(item: pytest.Item, result: "Result", warnings: Iterable[str], checked: bool) -> None:
    from loopmark.report.summary import grade, headline

    lines = [headline(result)] if checked and grade(result) == "qualified" else []
    item.add_report_section(
        "call", "loopmark", "\n".join([*lines, *(f"Warning: {text}" for text in warnings)])
    )


def _exclusive(target: str) -> AbstractContextManager[object]:
    """A lock for the port, shared by all workers. Each simulator is a worker's own."""
    if target == "pico-sim" and not os.environ.get("LOOPMARK_PICO_IMAGE"):
        raise TargetAbsent("pico-sim needs LOOPMARK_PICO_IMAGE to name a Pico's UF2; tests never download it")
    if target in SIMULATORS:
        return nullcontext()
    from filelock import FileLock

    from loopmark.targets.serial_port import resolve

    port = resolve(target)
    digest = hashlib.sha256((os.path.realpath(port) if os.path.exists(port) else port).encode()).hexdigest()
    return FileLock(Path(tempfile.gettempdir(), f"loopmark-{digest[:16]}.lock"), mode=0o666)


def _command(item: pytest.Item, target: str, result: "Result | None") -> str:
    here = item.config.invocation_params.dir
    path = str(item.path.relative_to(here) if item.path.is_relative_to(here) else item.path)
    if isinstance(item, ScenarioItem):
        words = [
            "loopmark",
            "run",
            path,
            "--target",
            target,
            *(["--seed", str(result.seed)] if result else []),
        ]
    else:
        words = ["pytest", f"{path}::{item.nodeid.partition('::')[2]}", f"--loopmark-target={target}"]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
