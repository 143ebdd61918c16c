"""Warnings: the ways in which a valid design may still fail its user."""

from collections.abc import Iterator

import numpy as np

from loopmark.common.linalg import radius, spread
from loopmark.kernel.plan import Plan
from loopmark.sim.controller import limits_matter
from loopmark.sim.machine import DIVERGED
from loopmark.theory.detectors import echo_drift
from loopmark.theory.partial import covariance_under_replay, rough_delay
from loopmark.theory.solution import INAUDIBLE, Solution

ADC_LEVELS = 4096
LONG_DELAY = 2000  # samples


def warnings_for(solution: Solution, plan: Plan) -> Iterator[str]:
    yield from _delay(solution)
    yield from _coverage(solution)
    yield from _adc(solution)
    lqg, plant = solution.loop.lqg, solution.scenario.plant
    if lqg.fade < 1:
        yield (
            f"F = (A + BL)(I - KC) is unstable (radius {lqg.F_radius:.3g}), so the stationary formulas do "
            "not exist. The design uses a finite horizon, and its drifts are lower bounds: under attack the "
            "estimate runs away, which brings the alarm sooner."
        )
    if limits_matter(solution.loop) and np.isfinite(plant.u_max - plant.u_min).any():
        yield "A healthy loop nears its actuator limits, which these figures ignore; check with `evaluate`."
    if plan.why_float:
        yield f"The kernel uses floats, because {plan.why_float}. It is slower, and it allocates."
    if plan.doubt:
        yield (
            f"A board's floats are too coarse for this design as well: {plan.doubt}. Do not deploy it. The "
            "plant is close to uncontrollable or unobservable; add an actuator or a sensor."
        )
    for i in np.flatnonzero(plan.y_range < 0.999 * plant.y_range):
        yield (
            f"Sensor {i} saturates {plan.y_range[i]:.4g} from its operating point, short of its range of "
            f"{plant.y_range[i]:.4g}: its noise is too small for 32 bits to hold both. Check R."
        )


def _delay(solution: Solution) -> Iterator[str]:
    scenario, delay, what = solution.scenario, solution.expected_delay, "The expected delay"
    if scenario.detector.attacker and solution.replay_delay and solution.replay_delay != delay:
        delay, what = solution.replay_delay, "The delay against a replay"
    if delay is None:
        if any(test.cusum for test in solution.bank):
            yield "No CUSUM rises under the expected attack; add the echo test and a watermark."
        return
    fix = "Raise the watermark's cost" + (
        "." if scenario.watermark.shape == "resonant" else ', or use shape = "resonant".'
    )
    text = f"{what}, {delay:,.0f} samples ({delay * scenario.plant.period:.3g} s),"
    growth = radius(scenario.plant.A)
    if delay > min(LONG_DELAY, scenario.detector.arl / 5):
        yield f"{text} is too long to be of much use. {fix}"
    elif growth > 1 and delay * np.log(growth) > np.log(DIVERGED) and solution.loop.lqg.fade == 1:
        runaway = np.log(DIVERGED) / np.log(growth)
        yield (
            f"{text} is too long for this unstable plant, which a forgery lets grow {DIVERGED:,.0f}-fold in "
            f"{runaway:,.0f} samples. {fix}"
        )


def _coverage(solution: Solution) -> Iterator[str]:
    outputs = len(solution.scenario.plant.C)
    if echo_drift(solution.loop) <= INAUDIBLE:
        yield "No watermark reaches the sensors, so a replay goes unnoticed. Check watermark.cost, B and C."
    elif outputs > 1 and (exposed := [str(i) for i in range(outputs) if not _protected(solution, i)]):
        yield (
            f"Too little of the watermark reaches sensor {' or '.join(exposed)} to protect it: a replay of "
            "that sensor alone can go unnoticed. Give a watermark.covariance that favours it, or add a "
            "sensor that would contradict it."
        )


def _adc(solution: Solution) -> Iterator[str]:
    y0, healthy = solution.scenario.plant.y0, spread(solution.loop.covariance("y"))
    for i, pin in enumerate(solution.scenario.board.sensors):
        rounding = ((pin.high - pin.low) / ADC_LEVELS) ** 2 / 12
        if min(abs(pin.high - y0[i]), abs(pin.low - y0[i])) < 6 * healthy[i]:
            yield f"A healthy sensor {i} can leave its range, which raises false alarms; widen the range."
        elif rounding > 0.1 * solution.innovation_covariance[i, i]:
            yield (
                f"A 12-bit ADC adds a variance of {rounding:.2g} to sensor {i}, which raises false alarms. "
                "Add that to R, or narrow the sensor's range."
            )


def _protected(solution: Solution, sensor: int) -> bool:
    horizon = min(max(LONG_DELAY, 4 * (solution.replay_delay or 0)), 1e7)
    covariance = covariance_under_replay(solution.loop, sensor, horizon)
    return any(
        rough_delay(test, covariance, solution.tests[test.name].threshold) <= horizon
        for test in solution.bank
    )
