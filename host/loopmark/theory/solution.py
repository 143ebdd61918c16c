"""From a scenario to gains, a watermark and calibrated tests."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np

from loopmark.common.linalg import Array, one_thread
from loopmark.errors import ScenarioError
from loopmark.scenario.model import Attack, Scenario
from loopmark.theory import calibration, watermarks
from loopmark.theory.challenge import Challenge
from loopmark.theory.choice import choose_watermark
from loopmark.theory.corners import require_stable
from loopmark.theory.detectors import Test, drift, echo_drift, make_test
from loopmark.theory.gate import Gate
from loopmark.theory.guard import Guarded, guard, is_guarded, tolerance_of
from loopmark.theory.loads import move_time, reach, solve_with_loads
from loopmark.theory.loop import Loop
from loopmark.theory.lqg import solve_lqg
from loopmark.theory.moves import Schedule, safe_rates

INAUDIBLE = 1e-14  # an echo drift below this is rounding error


@dataclass(frozen=True)
class TestDesign:
    """A test's mean increment under attack, and the level at which it alarms."""

    __test__ = False  # not for pytest

    drift: float
    threshold: float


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
    loop: Loop  # with the watermark at its quiet level
    bank: tuple[Test, ...]
    gate: Gate | None
    challenge: Challenge | None
    rates: Array  # the most that each set point moves in a sample

    def delay(self, test: Test, drift: float) -> float:
        """The samples that a CUSUM needs at this drift, which a challenge raises for the echo tests."""
        threshold = self.tests[test.name].threshold
        if self.challenge and test.challenges:
            return max(1.0, self.challenge.delay(threshold, drift))
        return max(1.0, threshold / drift)

    @property
    def expected_delay(self) -> float | None:
        """That of the quickest CUSUM under the expected attack, or None if none rises."""
        whole = [test for test in self.bank if test.cusum and test.sensor is None]
        rising = [test for test in whole if self.tests[test.name].drift > 0]
        return min((self.delay(test, self.tests[test.name].drift) for test in rising), default=None)

    @property
    def replay_delay(self) -> float | None:
        """The echo test's expected delay, which holds for any forgery that ignores the watermark."""
        return next(
            (self.delay(test, self.tests["echo"].drift) for test in self.bank if test.name == "echo"), None
        )

    @cached_property
    def schedule(self) -> Schedule | None:
        tracking = self.scenario.tracking
        return Schedule(tracking, self.scenario.plant, self.rates) if tracking else None


@contextmanager
def calculating(scenario: Scenario) -> Iterator[None]:
    """Turns a numerical failure into an error that points at the scenario."""
    try:
        with one_thread(), np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except ScenarioError as error:
        located = scenario.origin.locate(error)
        for warning in scenario.warnings:  # what the loader had to assume may be the cause
            located.add_note(warning)
        raise located from None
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
    detector, tracking, tolerance = scenario.detector, scenario.tracking, tolerance_of(scenario)
    lqg = solve_lqg(scenario.plant, scenario.W, scenario.U, tracking.outputs if tracking else ())
    if tracking and tracking.integral:
        lqg = solve_with_loads(scenario, tracking, tolerance, lqg)
    if scenario.tolerance:
        require_stable(lqg, tolerance)
    watermark = choose_watermark(scenario, lqg)
    loop = Loop(lqg, watermark)
    names = [name for name in detector.tests if name not in ("echo", "np") or echo_drift(loop) > INAUDIBLE]
    if not names:
        problem = f"no watermark reaches the sensors, and {detector.tests[0]} needs one"
        raise ScenarioError(f"{problem}; give it a cost above zero, and check B and C", "watermark")
    found = guard(scenario, loop, names) if is_guarded(scenario) else _for_the_model(scenario, loop, names)
    tests = {
        test.name: TestDesign(drift(test, found.loop, detector.attacker), threshold)
        for test, threshold in zip(found.bank, found.thresholds, strict=True)
    }
    rates: Array = np.zeros(0)
    if tracking:
        wanted = reach(tracking, scenario.plant) / move_time(lqg)
        rates = safe_rates(loop, tolerance, wanted) if tracking.rate is None else tracking.rate
    return Solution(
        scenario=scenario,
        K=lqg.K,
        L=lqg.L,
        P=lqg.P,
        S=lqg.S,
        innovation_covariance=lqg.Sigma,
        lqg_cost=lqg.cost,
        watermark_covariance=watermark.covariance,
        watermark_cost=watermarks.added_cost(lqg, watermark),
        tests=MappingProxyType(tests),
        loop=found.loop,
        bank=found.bank,
        gate=found.gate,
        challenge=found.challenge,
        rates=rates,
    )


def _for_the_model(scenario: Scenario, loop: Loop, names: list[str]) -> Guarded:
    detector = scenario.detector
    bank = tuple(make_test(name, loop, detector.attacker) for name in names)
    set_thresholds = calibration.paper_thresholds if detector.threshold == "paper" else calibration.calibrate
    return Guarded(loop, bank, set_thresholds(bank, loop, detector.arl), None, None)
