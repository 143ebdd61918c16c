"""`evaluate`: delay, ARL and cost by Monte Carlo. Memory grows with the runs, not with their length."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from loopmark.designer import Design, Designable, design
from loopmark.errors import ScenarioError
from loopmark.progress import Progress, no_progress
from loopmark.scenario.model import Attack
from loopmark.sim.attacks import Attacker, AttackFunction, attack_of
from loopmark.sim.controller import SteadyLoop
from loopmark.sim.machine import Mask, PlantFunction
from loopmark.theory.calibration import estimate_arl
from loopmark.theory.linalg import Array, one_thread

MAX_RUNS = 100_000
LONGEST_SIMULATED_ARL = 200_000
ARL_SAMPLES = 100_000_000
ARL_RUNS = 2000


@dataclass(frozen=True)
class Delay:
    """A missed run counts as the whole horizon, so with misses the mean and median are lower bounds."""

    mean: float
    median: float
    ci95: tuple[float, float]
    missed: float
    horizon: int


@dataclass(frozen=True)
class Arl:
    """`mean` and the top of `ci95` are None when the plant is not the model and no false alarm came."""

    mean: float | None
    ci95: tuple[float, float | None]
    method: str  # "simulated" or "calculated"


@dataclass(frozen=True)
class Evaluation:
    scenario: str
    runs: int
    seed: int
    delay: Delay | None
    arl: Arl
    lqg_cost: float
    lqg_cost_ci95: tuple[float, float]
    samples: int

    def to_dict(self) -> dict[str, Any]:
        """What `loopmark evaluate --json` prints."""
        return asdict(self)


class FirstAlarms:
    """Runs of a steady loop, each followed to its first alarm."""

    def __init__(
        self, plan: Design, runs: int, random: np.random.Generator, plant: PlantFunction | None = None
    ) -> None:
        self.loop = SteadyLoop(plan, (runs,), random, plant, plan._bank)
        self.attacker: Attacker | None = None
        self.times = np.zeros(runs, dtype=np.int64)  # samples read so far, or up to the alarm
        self.alarmed = np.zeros(runs, dtype=bool)
        self.samples = self.count = 0
        self._thresholds = np.array([[test.threshold] for test in plan.tests.values()])
        self._lanes = np.arange(runs)  # the run that each column of the simulation holds
        self._open = np.ones(runs, dtype=bool)

    def step(self) -> Array:
        y = self.loop.machine.sense()
        u = self.loop.step(self.attacker.forge(y) if self.attacker else y)
        self.count += 1
        self.samples += len(self._lanes)
        fired = (self.loop.controller.statistics >= self._thresholds).any(axis=0) & self._open
        if fired.any():
            self.alarmed[self._lanes[fired]] = True
            self.close(fired)
        return u

    def close(self, lanes: Mask) -> None:
        self.times[self._lanes[lanes & self._open]] = self.count
        self._open &= ~lanes

    def finish(self, horizon: int, what: str, progress: Progress, shrink: bool = True) -> None:
        """Go on until every run has alarmed, or has read `horizon` samples."""
        while self.count < horizon and (left := int(np.count_nonzero(self._open))):
            progress(what, len(self.times) - left, len(self.times))
            if not shrink:  # a user's attacker may hold state for each run
                self.loop.controller.forget(~self._open)
            elif left < 0.85 * len(self._lanes):
                self.loop.keep(self._open)
                if self.attacker:
                    self.attacker.keep(self._open)
                self._lanes, self._open = self._lanes[self._open], self._open[self._open]
            for _ in range(min(8, horizon - self.count)):
                self.step()
        self.close(self._open.copy())


def _interval(values: NDArray[Any]) -> tuple[float, float]:
    half = 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def simulate_attack(
    plan: Design,
    attack: Attack,
    runs: int,
    random: np.random.Generator,
    attacker: AttackFunction | None = None,
    plant: PlantFunction | None = None,
    progress: Progress = no_progress,
) -> FirstAlarms:
    alarms = FirstAlarms(plan, runs, random, plant)
    alarms.attacker = Attacker(plan, attack, alarms.loop.reading, random, attacker, plant)
    alarms.finish(plan.scenario.steps - attack.start, "delay", progress, shrink=attacker is None)
    return alarms


def summarise_delay(times: NDArray[np.int64], alarmed: Mask, horizon: int) -> Delay:
    missed = float(np.mean(~alarmed))
    return Delay(float(times.mean()), float(np.median(times)), _interval(times), missed, horizon)


def _costs(plan: Design, alarms: FirstAlarms, progress: Progress) -> Array:
    """Each healthy run's mean cost. The loop carries on through a false alarm."""
    scenario = plan.scenario
    total = np.zeros(len(alarms.times))
    for k in range(scenario.steps):
        x = alarms.loop.machine.x
        total += np.einsum("ir,ir->r", x, scenario.W.dot(x))
        u = alarms.step()
        total += np.einsum("ir,ir->r", u, scenario.U.dot(u))
        if not k & 63:
            progress("cost", k, scenario.steps)
    return total / scenario.steps


def _arl(plan: Design, alarms: FirstAlarms, seed: int, progress: Progress) -> Arl:
    """Follow the healthy runs further if their false alarms are within reach; otherwise calculate."""
    runs, seen = len(alarms.times), int(alarms.alarmed.sum())
    thresholds = [test.threshold for test in plan.tests.values()]
    if seen >= 20 or (seen >= 3 and not alarms.loop.as_modelled):
        guess = float(alarms.times.sum() + (runs - seen) * alarms.count) / seen
    else:
        guess, error = estimate_arl(plan._bank, plan._loop, thresholds, 100 + seed % 2**31)
        if guess > LONGEST_SIMULATED_ARL and alarms.loop.as_modelled:
            return Arl(guess, (guess * (1 - 1.96 * error), guess * (1 + 1.96 * error)), "calculated")
    reachable = guess <= LONGEST_SIMULATED_ARL and seen < ARL_RUNS
    alarms.close(np.arange(runs) >= min(ARL_RUNS, ARL_SAMPLES / guess) * reachable)
    alarms.finish(int(max(2.5 * guess, min(20 * guess, 50_000))), "false alarms", progress)
    # Run lengths are close to exponential: the estimate is exposure over alarms, with a Poisson interval.
    exposure, seen = float(alarms.times.sum()), int(alarms.alarmed.sum())
    low = exposure / float(gammaincinv(seen + 1, 0.975))
    if not seen:
        return Arl(None, (low, None), "simulated")
    return Arl(exposure / seen, (low, exposure / float(gammaincinv(seen, 0.025))), "simulated")


def check_runs(runs: int) -> None:
    if not (isinstance(runs, int | np.integer) and 2 <= runs <= MAX_RUNS):
        raise ScenarioError(f"must be a whole number from 2 to {MAX_RUNS:,}, not {runs!r}", "runs")


def evaluate(
    scenario: Designable,
    *,
    runs: int = 1000,
    seed: int | None = None,
    attacker: AttackFunction | None = None,
    plant: PlantFunction | None = None,
    progress: Progress = no_progress,
) -> Evaluation:
    """Simulate many runs of the float64 loop.

    Delays start from a steady loop with the statistics at zero; a run with no alarm by the scenario's
    `steps` is missed. `attacker(k, y)` and `plant(x, u)` get arrays with one row for each run.
    """
    check_runs(runs)
    plan = design(scenario)
    seed = plan.scenario.rerun(seed, None).seed
    attacked, healthy = np.random.default_rng(seed).spawn(2)
    delay, samples = None, 0
    with one_thread():
        if attack := attack_of(plan.scenario, attacker):
            alarms = simulate_attack(plan, attack, runs, attacked, attacker, plant, progress)
            delay, samples = (
                summarise_delay(alarms.times, alarms.alarmed, plan.scenario.steps - attack.start),
                alarms.samples,
            )
        alarms = FirstAlarms(plan, runs, healthy, plant)
        costs = _costs(plan, alarms, progress)
        arl = _arl(plan, alarms, seed, progress)
    cost = float(costs.mean())
    return Evaluation(
        plan.scenario.name, int(runs), seed, delay, arl, cost, _interval(costs), samples + alarms.samples
    )
