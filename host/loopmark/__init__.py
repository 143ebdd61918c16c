"""Watermarked LQG control for MicroPython boards, tested with hardware in the loop.

    >>> import loopmark
    >>> loopmark.run("system_a").passed
    True

The names below are the public interface; the modules that hold them are not. They load on first use, which
keeps `loopmark --help` and the pytest plugin quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loopmark.bundle import Firmware as Firmware
    from loopmark.bundle import build as build
    from loopmark.designer import Design as Design
    from loopmark.designer import design as design
    from loopmark.errors import LoopmarkError as LoopmarkError
    from loopmark.errors import ScenarioError as ScenarioError
    from loopmark.errors import TargetError as TargetError
    from loopmark.runner import run as run
    from loopmark.scenario.loader import load as load
    from loopmark.scenario.model import Scenario as Scenario
    from loopmark.sim.montecarlo import Evaluation as Evaluation
    from loopmark.sim.montecarlo import evaluate as evaluate
    from loopmark.trace import Trace as Trace
    from loopmark.tradeoffs import Analysis as Analysis
    from loopmark.tradeoffs import analyse as analyse
    from loopmark.tradeoffs import cheapest_watermark as cheapest_watermark
    from loopmark.verdict import Result as Result

_HOMES = {
    "load": "scenario.loader",
    "design": "designer",
    "build": "bundle",
    "run": "runner",
    "evaluate": "sim.montecarlo",
    "analyse": "tradeoffs",
    "cheapest_watermark": "tradeoffs",
    "Scenario": "scenario.model",
    "Design": "designer",
    "Firmware": "bundle",
    "Result": "verdict",
    "Trace": "trace",
    "Evaluation": "sim.montecarlo",
    "Analysis": "tradeoffs",
    "LoopmarkError": "errors",
    "ScenarioError": "errors",
    "TargetError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'loopmark' has no attribute {name!r}")
    return getattr(import_module(f"loopmark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
