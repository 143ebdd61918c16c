"""Wires a scenario's plant and attacker to the virtual board's ADC and PWM pins."""

from dataclasses import dataclass

import numpy as np

from loopmark.common.progress import Progress
from loopmark.deploy.watch import Status, Watcher
from loopmark.designer.design import Design
from loopmark.emulator.board import VirtualBoard
from loopmark.emulator.hardware import Name
from loopmark.errors import LoopmarkError, ScenarioError
from loopmark.results.expectations import caveats, unmet
from loopmark.results.outcome import Events
from loopmark.sim.divergence import output_bound, state_bound
from loopmark.sim.world import World
from loopmark.targets.link_loop import key_for
from loopmark_model.layout import FIRED

STRIDE = 500  # steps between reports of progress


@dataclass(frozen=True)
class Rehearsal:
    steps: int
    attack_start: int | None
    alarm: list[str]
    alarm_step: int | None
    alarm_pin: int | None
    u: list[float]
    enable_pin: int | None
    suspects: list[int] | None
    setpoint: list[float] | None
    failures: list[str]
    caveats: list[str]

    def __str__(self) -> str:
        attack = "no attack" if self.attack_start is None else f"attack from step {self.attack_start:,}"
        alarm = f"alarm at step {self.alarm_step:,} ({', '.join(self.alarm)})" if self.alarm else "no alarm"
        for name, level in (("alarm", self.alarm_pin), ("enable", self.enable_pin)):
            alarm += "" if level is None else f", {name} pin {'high' if level else 'low'}"
        return f"{attack}; {alarm}; u = {', '.join(f'{u:.3g}' for u in self.u)} at step {self.steps:,}"


class Harness:
    """The plant starts afresh at the first reading after each reset, and moves with the board's clock."""

    def __init__(self, board: VirtualBoard, design: Design) -> None:
        self._board = board
        self._design = design
        self._plant, self._wiring = design.scenario.plant, design.scenario.board
        if not self._wiring.on_pins:
            problem = "a simulated plant is wired to ADC and PWM pins; give sensors and actuators on pins"
            raise design.scenario.origin.locate(ScenarioError(problem, "board"))
        self._boot = 0
        self._start()
        board.analog = self._read

    @property
    def u(self) -> list[float]:
        """What the actuators give now. A floating pin counts as low."""
        duties = self._board.pins.duties
        return [entry.low + entry.per_count * duties.get(entry.pin, 0) for entry in self._wiring.actuators]

    def use_test_key(self) -> None:
        """Give the board the watermark of `run`, so that the two meet the same luck."""
        key = key_for(self._design.scenario.seed)
        self._board.patches["loopmark_fw.standalone"] = {"boot_key": lambda secret: key}

    def rehearse(self, progress: Progress) -> Rehearsal:
        """Let a flashed board run the scenario's steps and moves, and judge it as `run` would."""
        scenario, watcher = self._design.scenario, Watcher(self._board)
        for move in scenario.tracking.moves if scenario.tracking else ():
            if move.at < scenario.steps:
                self._run_to(move.at, progress)
                watcher.move(move.to.tolist())
        self._run_to(scenario.steps, progress)
        status, attack = watcher.status(), self.world.attack
        events = self._events(status)
        failures = list(unmet(events, scenario.expect, attack is not None))
        if faults := [cause for cause in status.alarm if cause not in FIRED]:
            failures.insert(0, f"expected a sound loop, but it ended in a fault ({', '.join(faults)})")
        alarm_pin, enable_pin = (
            None if name is None else self._board.pins.levels[name]
            for name in (self._wiring.alarm_pin, self._wiring.enable_pin)
        )
        ending = (
            status.alarm,
            status.alarm_step,
            alarm_pin,
            self.u,
            enable_pin,
            status.suspects,
            status.setpoint,
        )
        return Rehearsal(status.steps, attack.start if attack else None, *ending, failures, caveats(events))

    def _events(self, status: Status) -> Events:
        """A board latches its first alarm, so a false one ends the test before any attack."""
        steps, due = self._design.scenario.steps, self.world.attack.start if self.world.attack else None
        alarm = status.alarm_step if set(status.alarm) & set(FIRED) else None
        alarm = alarm if alarm is not None and alarm < steps else None
        end = steps if alarm is None else alarm + 1
        start = due if due is not None and due < end else None
        delay = None if start is None or alarm is None else end - start
        diverged = self._diverged_at if self._diverged_at is not None and self._diverged_at < end else None
        false_alarms = int(alarm is not None and start is None)
        return Events(steps, due, start, alarm, delay, false_alarms, diverged, self._design.settle)

    def _run_to(self, sample: int, progress: Progress) -> None:
        """Until just after the board has taken the sample before this one."""
        end = self._began + (sample - 0.9) * self._plant.period
        while (left := end - self._board.clock()) > 1e-6 and not self._error:
            progress("rehearsal", self.world.sample, self._design.scenario.steps)
            self._board.run(min(left, STRIDE * self._plant.period))
        if self._error:
            raise self._error

    def _start(self) -> None:
        self.world = World(self._design, self._design.scenario)
        self._began = self._board.clock()
        self._diverged_at: int | None = None
        self._error: LoopmarkError | None = None
        y, reported = self.world.sense()
        self.reported = reported + self._plant.y0
        self._hidden = self._design.scenario.truth.simulator is not None
        self._bound = output_bound(self._design, y) if self._hidden else state_bound(self._design)

    def _read(self, name: Name) -> int:
        try:
            self._catch_up()
        except LoopmarkError as error:  # a simulator's; the board sees it as an exception in its ADC
            self._error = error
            raise
        for entry, value in zip(self._wiring.sensors, self.reported.tolist(), strict=True):
            if entry.pin == name:
                return entry.count(value)
        return 0

    def _catch_up(self) -> None:
        if self._boot != self._board.boots:
            self._boot = self._board.boots
            self._start()
        while self.world.sample < round((self._board.clock() - self._began) / self._plant.period):
            self.world.advance(np.array(self.u) - self._plant.u0)
            y, reported = self.world.sense()
            self.reported, seen = reported + self._plant.y0, y if self._hidden else self.world.machine.x
            if self._diverged_at is None and (np.abs(seen) > self._bound).any():
                self._diverged_at = self.world.sample
