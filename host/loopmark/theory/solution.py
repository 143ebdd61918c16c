"""From a scenario to gains, a watermark and calibrated tests."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from loopmark.common.linalg import Array, one_thread
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Attack, Scenario
from loopmark.theory import calibration, watermarks
from loopmark.theory.detectors import Test, drift, echo_drift, make_test
from loopmark.theory.loop import Loop, Watermark
from loopmark.theory.lqg import Lqg, solve_lqg

INAUDIBLE = 1e-14  # an echo drift below this is rounding error


@dataclass(frozen=True)
class TestDesign:
    """A test's mean increment under attack, and the level at which it alarms."""

    __test__ = False  # not for pytest

    drift: float
    threshold: float


def _delay(test: TestDesign) -> float:
    return max(1.0, test.threshold / test.drift)


@dataclass(frozen=True, eq=False)
class Solution:
    """The gains, the watermark and the tests for one scenario, in float64."""

    scenario: Scenario
    K: Array
    L: Array
    P: Array
    S: Array
    innovation_covariance: Array
    lqg_cost: float
    watermark_covariance: Array
    watermark_cost: float
    tests: Mapping[str, TestDesign]
    expected_delay: float | None
    loop: Loop
    bank: tuple[Test, ...]

    @property
    def replay_delay(self) -> float | None:
        """The echo test's expected delay, which holds for any forgery that ignores the watermark."""
        echo = self.tests.get("echo")
        return _delay(echo) if echo else None


@contextmanager
def calculating(scenario: Scenario) -> Iterator[None]:
    """Turns a numerical failure into an error that points at the scenario."""
    try:
        with one_thread(), np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except ScenarioError as error:
        raise scenario.origin.locate(error) from None
    except (ValueError, ArithmeticError) as error:
        problem = f"the design is numerically singular ({error}); check the sizes of Q, R, W, U and the cost"
        raise scenario.origin.locate(ScenarioError(problem, "plant")) from None


def predicted_delay(solution: Solution, attack: Attack | None) -> float | None:
    """For this attack in particular, where theory has a figure."""
    expected = solution.scenario.detector.attacker
    if attack is None or len(attack.sensors) < len(solution.scenario.plant.C):
        return None
    if attack.kind not in ("ar", "replay", "virtual", "freeze", "zero"):
        return None
    given = attack.forgery
    if given and expected and np.array_equal(given.A, expected.A) and np.array_equal(given.Q, expected.Q):
        return solution.expected_delay
    return solution.expected_delay if attack.kind == "replay" and not expected else solution.replay_delay


def solve(scenario: Scenario) -> Solution:
    detector = scenario.detector
    lqg = solve_lqg(scenario.plant, scenario.W, scenario.U)
    loop = Loop(lqg, choose_watermark(scenario, lqg))
    names = [name for name in detector.tests if name not in ("echo", "np") or echo_drift(loop) > INAUDIBLE]
    if not names:
        problem = f"no watermark reaches the sensors, and {detector.tests[0]} needs one"
        raise ScenarioError(f"{problem}; give it a cost above zero, and check B and C", "watermark")
    bank = tuple(make_test(name, loop, detector.attacker) for name in names)
    set_thresholds = calibration.paper_thresholds if detector.threshold == "paper" else calibration.calibrate
    tests = {
        test.name: TestDesign(drift(test, loop, detector.attacker), threshold)
        for test, threshold in zip(bank, set_thresholds(bank, loop, detector.arl), strict=True)
    }
    rising = [tests[test.name] for test in bank if test.cusum and tests[test.name].drift > 0]
    return Solution(
        scenario=scenario,
        K=lqg.K,
        L=lqg.L,
        P=lqg.P,
        S=lqg.S,
        innovation_covariance=lqg.Sigma,
        lqg_cost=lqg.cost,
        watermark_covariance=loop.watermark.covariance,
        watermark_cost=watermarks.added_cost(lqg, loop.watermark),
        tests=MappingProxyType(tests),
        expected_delay=min(map(_delay, rising), default=None),
        loop=loop,
        bank=bank,
    )


def choose_watermark(scenario: Scenario, lqg: Lqg) -> Watermark:
    budget, detector = scenario.watermark, scenario.detector
    if budget.covariance is not None:
        return watermarks.from_covariance(budget.covariance)
    cost = lqg.cost * (budget.cost_percent or 0) / 100 if budget.cost is None else budget.cost
    if budget.shape == "equal" or cost == 0:
        return watermarks.equal(lqg, cost)
    if budget.shape == "resonant":

        def delay(drift: float) -> float:
            if detector.threshold == "paper":
                return float(np.log(detector.arl)) / drift
            # About what calibration will find: the diffusion's threshold, less the overshoot.
            return (calibration.diffusion_threshold(detector.arl, drift) - 2.5 * min(drift, 1) ** 0.5) / drift

        return watermarks.resonant(lqg, cost, delay)
    if detector.attacker and "suboptimal" in detector.tests and not {"optimal", "echo"} & set(detector.tests):
        return watermarks.best_for_suboptimal(lqg, cost, detector.attacker)
    return watermarks.best_white(lqg, cost)
