"""Warnings: the ways in which a valid design may still fail its user."""

from collections.abc import Iterator

import numpy as np

from loopmark.designer import Design
from loopmark.sim.controller import limits_matter
from loopmark.sim.machine import DIVERGED
from loopmark.theory.linalg import radius

LONG_DELAY = 2000  # samples
FAINT_SENSOR = 0.02  # of the echo that the best sensor carries


def warnings_for(design: Design) -> Iterator[str]:
    yield from _delay(design)
    yield from _coverage(design)
    lqg, plan, plant = design._loop.lqg, design._plan, design.scenario.plant
    if lqg.fade < 1:
        yield (
            f"F = (A + BL)(I - KC) is unstable (radius {lqg.F_radius:.3g}), so the stationary formulas do "
            "not exist. The design uses a finite horizon, and its drifts are lower bounds: under attack the "
            "estimate runs away, which brings the alarm sooner."
        )
    if limits_matter(design._loop) and np.isfinite(plant.u_max - plant.u_min).any():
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


def _delay(design: Design) -> Iterator[str]:
    scenario, delay, what = design.scenario, design.expected_delay, "The expected delay"
    if scenario.detector.attacker and design.replay_delay and design.replay_delay != delay:
        delay, what = design.replay_delay, "The delay against a replay"
    if delay is None:
        if any(test.cusum for test in design._bank):
            yield "No CUSUM rises under the expected attack; add the echo test and a watermark."
        return
    fix = "Raise the watermark's cost" + (
        "." if scenario.watermark.shape == "resonant" else ', or use shape = "resonant".'
    )
    text = f"{what}, {delay:,.0f} samples ({delay * scenario.plant.period:.3g} s),"
    growth = radius(scenario.plant.A)
    if delay > min(LONG_DELAY, scenario.detector.arl / 5):
        yield f"{text} is too long to be of much use. {fix}"
    elif growth > 1 and delay * np.log(growth) > np.log(DIVERGED) and design._loop.lqg.fade == 1:
        runaway = np.log(DIVERGED) / np.log(growth)
        yield (
            f"{text} is too long for this unstable plant, which a forgery lets grow {DIVERGED:,.0f}-fold in "
            f"{runaway:,.0f} samples. {fix}"
        )


def _coverage(design: Design) -> Iterator[str]:
    loop = design._loop
    C = loop.lqg.plant.C
    heard = np.diag(C @ loop.covariance("d") @ C.T) / np.diag(loop.lqg.Sigma)
    if len(design.tests) < len(design.scenario.detector.tests) or not heard.any():
        yield "No watermark reaches the sensors, so a replay goes unnoticed. Check watermark.cost, B and C."
        return
    # A faint sensor is still protected if its own echo would expose a forgery soon enough.
    faint = (heard < FAINT_SENSOR * heard.max()) & (
        heard / 2 * LONG_DELAY < np.log(design.scenario.detector.arl)
    )
    if faint.any():
        which = ", ".join(map(str, np.flatnonzero(faint)))
        yield (
            f"Too little watermark reaches sensor {which} to protect it: a forgery of that alone can go "
            'unnoticed. shape = "equal", or a covariance, spreads the watermark over all inputs.'
        )
