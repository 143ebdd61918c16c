"""`design`: from a scenario to gains, a watermark and calibrated tests."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loopmark.designer.advice import warnings_for
from loopmark.kernel.plan import Plan, plan_kernel
from loopmark.scenario.loader import Source, load
from loopmark.scenario.model import Scenario
from loopmark.theory.solution import Solution, calculating, solve


@dataclass(frozen=True, eq=False)
class Design(Solution):
    """The controller, the watermark and the tests for one scenario. docs/api.md lists the public fields."""

    @cached_property
    def plan(self) -> Plan:
        with calculating(self.scenario):
            return plan_kernel(self)

    @property
    def kernel(self) -> str:
        """How the board calculates: "fixed" or "float"."""
        return self.plan.kind

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        with calculating(self.scenario):
            return tuple(warnings_for(self, self.plan))

    def to_dict(self) -> dict[str, Any]:
        """What `loopmark design --json` prints."""
        period, pole, delay = self.scenario.plant.period, self.loop.watermark.pole, self.expected_delay
        matrices = ("K", "L", "P", "S", "innovation_covariance")
        return {
            "scenario": self.scenario.name,
            **{name: getattr(self, name).tolist() for name in matrices},
            "lqg_cost": self.lqg_cost,
            "watermark": {
                "covariance": self.watermark_covariance.tolist(),
                "cost": self.watermark_cost,
                "shape": "resonant" if pole else self.scenario.watermark.shape.replace("resonant", "white"),
                "frequency_hz": float(np.angle(pole)) / (2 * np.pi * period) if pole else None,
                "coherence_samples": 1 / (1 - abs(pole)),
            },
            "tests": {name: {"drift": t.drift, "threshold": t.threshold} for name, t in self.tests.items()},
            "arl": self.scenario.detector.arl,
            "expected_delay": delay,
            "expected_delay_seconds": None if delay is None else delay * period,
            "replay_delay": self.replay_delay,
            "kernel": self.kernel,
            "warnings": list(self.warnings),
        }


Designable = Design | Scenario | Source


def design(scenario: Designable) -> Design:
    """Design for a scenario, given as for `load` or already loaded. The result is deterministic."""
    if isinstance(scenario, Design):
        return scenario
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    with calculating(scenario):
        return Design(**vars(solve(scenario)))
