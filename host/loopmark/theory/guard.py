"""A bank of tests for a plant that is not its model, with its gate and its challenge."""

from dataclasses import dataclass, replace

import numpy as np

from loopmark.errors import ScenarioError
from loopmark.scenario.model import Scenario, Tolerance
from loopmark.theory.calibration import SHARES
from loopmark.theory.challenge import Challenge, doubt_level, loudest, make_challenge
from loopmark.theory.corners import corners, exact
from loopmark.theory.detectors import Test, drift, echo_drift, echo_test, make_test
from loopmark.theory.gate import Gate, make_gate
from loopmark.theory.loop import Loop
from loopmark.theory.partial import sensor_test
from loopmark.theory.spectra import Spectra
from loopmark.theory.tolerant import Hardener, Risk
from loopmark.theory.transients import ALLOWANCE
from loopmark_model.layout import STATISTIC_NAMES

FAINTEST = 1e-5  # a sensor whose echo drifts less than this would take days, and gets no test of its own
SWITCHES = 6  # a late challenge passes for its own echo as it starts; this many such starts are let through
MORE_SHARES = {"glitches": 0.1, "echo_quiet": 0.05}
SENSORS_SHARE = 0.15  # for all their tests together


@dataclass(frozen=True, eq=False)
class Guarded:
    loop: Loop  # with the watermark at its quiet level
    bank: tuple[Test, ...]
    thresholds: tuple[float, ...]
    gate: Gate | None
    challenge: Challenge | None


def is_guarded(scenario: Scenario) -> bool:
    return bool(scenario.tolerance or scenario.detector.each_sensor or scenario.watermark.challenge > 1)


def unguarded(scenario: Scenario) -> Scenario:
    """With no tolerance, no challenge and no test of each sensor."""
    watermark = replace(scenario.watermark, challenge=1.0)
    detector = replace(scenario.detector, each_sensor=False)
    return replace(scenario, tolerance=None, watermark=watermark, detector=detector)


def tolerance_of(scenario: Scenario) -> Tolerance:
    return scenario.tolerance or exact(len(scenario.U))


def guard(scenario: Scenario, loop: Loop, names: list[str]) -> Guarded:
    """`loop` has the watermark that spends the budget evenly, and `names` are the tests asked for."""
    tolerance, detector, outputs = tolerance_of(scenario), scenario.detector, len(loop.lqg.Sigma)
    factor = 1.0
    if "echo" in names:  # it need be no louder than what ends an attack in a sample or two
        enough = np.sqrt(tolerance.noise * np.log(detector.arl) / echo_drift(loop))
        factor = loudest(loop, min(scenario.watermark.challenge, max(1.0, float(enough))))
    sensors = list(range(outputs)) if detector.each_sensor and "echo" in names and outputs > 1 else []
    if tolerance.glitches:  # one wild reading is then no alarm, so the gate takes over from chi2
        names = [name for name in names if name != "chi2"] + ["glitches"]
    names = names + ["echo_quiet"] * (factor > 1)
    shares = {name: (SHARES | MORE_SHARES)[name] for name in names}
    shares |= {f"echo_{sensor}": SENSORS_SHARE / outputs for sensor in sensors}
    arls = {name: detector.arl * sum(shares.values()) / share for name, share in shares.items()}

    hardener = Hardener(loop, Spectra(corners(loop, tolerance)), tolerance.noise, factor)
    gate = None
    if tolerance.glitches:
        gate = make_gate(loop.lqg, hardener.covariances, tolerance.glitches, arls["glitches"])
    summed = _summed(scenario, loop, hardener, gate, names, sensors)

    challenge = None
    if factor > 1:
        watched = [pair for pair in summed.values() if pair[0].challenges]
        calm = round(float(np.clip(max(risk.calm for _, risk in watched) ** 0.5, 0.5, 1)), 1)
        level = doubt_level([risk.threshold(arls[test.name]) for test, risk in watched], calm)
        noise = (1 + watched[0][0].margin) / float(watched[0][1].tilts.min())
        challenge = make_challenge(loop, [test for test, _ in watched], factor, level, (calm, noise))
        summed["echo_quiet"] = replace(summed["echo"][0], name="echo_quiet", on_hit=0.0), summed["echo"][1]

    found: dict[str, tuple[Test, float]] = {}
    for name, (test, risk) in summed.items():
        pace = challenge.worst if challenge and test.is_echo else 1.0
        threshold = risk.threshold(arls[name], pace, factor**2 if name == "echo" else 0.0)
        if detector.threshold == "paper":
            threshold = float(np.log(detector.arl) / risk.tilts.min())
        if not test.is_echo and (tolerance.load.any() or scenario.tracking):
            threshold += ALLOWANCE * tolerance.noise * test.weight / test.noise
        if test.is_echo:
            threshold += SWITCHES * hardener.switch
        found[name] = test, threshold
    for name in {"chi2", "np"} & set(names):
        test = make_test(name, loop)
        found[name] = test, hardener.one_sample(test, arls[name])
    if gate:
        none = loop.signals["nu"][:0]
        found["glitches"] = (
            Test("glitches", True, {}, none, none, 0.0, -gate.leak),
            gate.threshold(arls["glitches"]),
        )

    if challenge:  # the tests hear d, which follows the watermark, so they stay as they are
        loop = Loop(loop.lqg, replace(loop.watermark, gain=challenge.quiet * loop.watermark.gain))
    bank, thresholds = zip(*(found[name] for name in STATISTIC_NAMES if name in found), strict=True)
    return Guarded(loop, bank, tuple(float(f"{h:.4g}") for h in thresholds), gate, challenge)


def _summed(
    scenario: Scenario,
    loop: Loop,
    hardener: Hardener,
    gate: Gate | None,
    names: list[str],
    sensors: list[int],
) -> dict[str, tuple[Test, Risk]]:
    """The CUSUMs of a quadratic form. Of the echo tests, that of all the sensors comes first."""
    found, attacker = [], scenario.detector.attacker
    if "echo" in names:
        if not (whole := hardener.echo(echo_test(loop), gate)):
            problem = "is so wide that a healthy loop can give the same echo as a forgery"
            raise ScenarioError(
                f'{problem}; narrow its delay or its gain, and use shape = "resonant"', "tolerance"
            )
        found.append(whole)
    for test in (sensor_test(loop, sensor) for sensor in sensors):
        harden = hardener.cross_check if test.cross_check else hardener.echo
        own = harden(test, gate) if drift(test, loop, None) > FAINTEST else None
        found += [own] if own and drift(own[0], loop, None) > FAINTEST else []
    if "energy" in names:
        found.append(hardener.energy(make_test("energy", loop), gate))
    for name in ("optimal", "suboptimal"):
        if attacker and name in names:
            found.append(
                hardener.against_attacker(make_test(name, loop, attacker), loop.attacked(attacker), gate)
            )
    return {test.name: (test, risk) for test, risk in found}
