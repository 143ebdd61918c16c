"""`cheapest_watermark`: the least cost that buys a given delay."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from loopmark.designer.design import Design, Designable
from loopmark.designer.design import design as make_design
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Budget

MOST_COST = 1e6  # times the LQG cost


def cheapest_watermark(scenario: Designable, delay: float) -> Design:
    """Find the design of least added cost whose `expected_delay` is at most `delay`.

    The scenario's shape, tests and false-alarm rate are kept; a covariance keeps its proportions.

    Args:
        scenario: a path, a shipped name, a dict, or what `load` or `design` returned.
        delay: in samples.

    Returns:
        A `Design`. Put its `watermark_cost` in the scenario as watermark.cost.

    Example:
        >>> round(loopmark.cheapest_watermark("system_a", delay=5).expected_delay, 1)
        5.0
    """
    if not 1 <= delay < 1e9:
        raise ScenarioError(f"must be from 1 to 1e9 samples, not {delay!r}", "delay")
    design = make_design(scenario)
    given, designs = design.scenario.watermark, {}

    def excess(log_share: float) -> float:
        cost = float(np.exp(log_share)) * design.lqg_cost
        budget = Budget(given.shape, cost, challenge=given.challenge)
        if given.covariance is not None and design.watermark_cost:
            budget = replace(given, covariance=given.covariance * cost / design.watermark_cost)
        if log_share not in designs:
            designs[log_share] = make_design(replace(design.scenario, watermark=budget))
        return float(np.log((designs[log_share].expected_delay or 1e12) / delay)) - 1e-12

    low = high = float(np.log(design.watermark_cost / design.lqg_cost or 0.1))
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
