"""`analyse`: the paper's closed forms for one design, and the inverse question."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from loopmark.designer import Design, Designable, design
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Budget, Forgery
from loopmark.theory import divergences, watermarks
from loopmark.theory.linalg import Array, stationary

MOST_COST = 1e6  # times the LQG cost


@dataclass(frozen=True, eq=False)
class Analysis:
    """docs/commands.md describes each field, under `analyse`."""

    scenario: str
    added_cost: float
    attacked_covariance: Array
    divergence: dict[str, float | None]
    optimality_gap: float | None
    predicted_delay: dict[str, float | None]
    stealthiest_variance: dict[str, Array]
    best_watermark: dict[str, Array]

    def to_dict(self) -> dict[str, Any]:
        """What `loopmark analyse --json` prints."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(part) for key, part in value.items()}
            return value.tolist() if isinstance(value, np.ndarray) else value

        return dict(plain(asdict(self)))


def expected_attacker(plan: Design) -> Forgery:
    if plan.scenario.detector.attacker is None:
        problem = (
            "is missing; the paper's formulas need the forgery to expect, such as rho = 0.5 and variance = 10"
        )
        raise plan.scenario.origin.locate(ScenarioError(problem, "detector.attacker"))
    if plan._loop.lqg.fade < 1:
        problem = (
            f"F = (A + BL)(I - KC) is unstable (radius {plan._loop.lqg.F_radius:.3g}), so the paper's "
            "stationary formulas do not exist; `design` and `evaluate` work on a finite horizon"
        )
        raise plan.scenario.origin.locate(ScenarioError(problem, "plant"))
    return plan.scenario.detector.attacker


def analyse(scenario: Designable) -> Analysis:
    """The paper's results for the scenario's watermark and its [detector.attacker].

    A predicted delay is log(ARL) / divergence. What concerns the sub-optimal test is None, or left out,
    for a resonant watermark.
    """
    plan = design(scenario)
    attacker, loop, cost = expected_attacker(plan), plan._loop, plan.watermark_cost
    tests = ["optimal"] if loop.watermark.pole else ["optimal", "suboptimal"]
    found: dict[str, float | None] = dict.fromkeys(("optimal", "suboptimal", "innovation_only"))
    found |= {name: divergences.of_test(name, loop, attacker) for name in tests}
    found["innovation_only"] = divergences.innovation_only(loop, attacker)
    optimal, suboptimal = found["optimal"], found["suboptimal"]
    threshold, gamma = float(np.log(plan.scenario.detector.arl)), loop.signals["gamma"]
    variance = stationary(attacker.A, attacker.Q)
    for_suboptimal = watermarks.best_for_suboptimal(loop.lqg, cost, attacker) if cost else loop.watermark
    return Analysis(
        scenario=plan.scenario.name,
        added_cost=cost,
        attacked_covariance=gamma @ loop.attacked(attacker) @ gamma.T,
        divergence=found,
        optimality_gap=None if optimal is None or suboptimal is None else optimal - suboptimal,
        predicted_delay={
            name: threshold / value if value and value > 0 else None for name, value in found.items()
        },
        stealthiest_variance={
            name: divergences.stealthiest(name, loop, attacker) * variance for name in tests
        },
        best_watermark={
            "optimal": watermarks.best_white(loop.lqg, cost).covariance,
            "suboptimal": for_suboptimal.covariance,
        },
    )


def cheapest_watermark(scenario: Designable, delay: float) -> Design:
    """The design of least added cost whose `expected_delay` is at most `delay` samples.

    The scenario's shape, tests and false-alarm rate are kept; a covariance keeps its proportions.
    """
    if not 1 <= delay < 1e9:
        raise ScenarioError(f"must be from 1 to 1e9 samples, not {delay!r}", "delay")
    plan = design(scenario)
    given, designs = plan.scenario.watermark, {}

    def excess(log_share: float) -> float:
        cost = float(np.exp(log_share)) * plan.lqg_cost
        budget = Budget(given.shape, cost)
        if given.covariance is not None and plan.watermark_cost:
            budget = Budget("white", covariance=given.covariance * cost / plan.watermark_cost)
        if log_share not in designs:
            designs[log_share] = design(replace(plan.scenario, watermark=budget))
        return float(np.log((designs[log_share].expected_delay or 1e12) / delay)) - 1e-12

    low = high = float(np.log(plan.watermark_cost / plan.lqg_cost or 0.1))
    while excess(high) > 0:
        if high > np.log(MOST_COST):
            problem = f"no watermark gives an expected delay of {delay:g}; allow more, or add the echo test"
            raise ScenarioError(problem, "delay")
        low, high = high, high + 2
    while excess(low) <= 0 and low > -np.log(MOST_COST):  # the attacker may be plain with no watermark at all
        low, high = low - 2, low
    if excess(low) > 0:
        brentq(lambda log_share: excess(log_share) or -1e-12, low, high, xtol=1e-3)
    return designs[min(log_share for log_share in list(designs) if excess(log_share) <= 0)]
