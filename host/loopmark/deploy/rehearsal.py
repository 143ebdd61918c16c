"""Wires a scenario's plant and attacker to the virtual board's ADC and PWM pins."""

from dataclasses import dataclass

import numpy as np

from loopmark.common.progress import Progress
from loopmark.deploy.watch import Watcher
from loopmark.designer.design import Design
from loopmark.emulator.board import VirtualBoard
from loopmark.emulator.hardware import Name
from loopmark.errors import ScenarioError
from loopmark.sim.world import World


@dataclass(frozen=True)
class Rehearsal:
    steps: int
    attack_start: int | None
    alarm: list[str]
    alarm_step: int | None
    alarm_pin: int | None
    u: list[float]

    def __str__(self) -> str:
        attack = "no attack" if self.attack_start is None else f"attack from step {self.attack_start:,}"
        alarm = f"alarm at step {self.alarm_step:,} ({', '.join(self.alarm)})" if self.alarm else "no alarm"
        pin = "" if self.alarm_pin is None else f", pin {'high' if self.alarm_pin else 'low'}"
        return f"{attack}; {alarm}{pin}; u = {', '.join(f'{u:.3g}' for u in self.u)} at step {self.steps:,}"


class Rig:
    """The plant starts afresh at the first reading after each reset, and moves with the board's clock."""

    def __init__(self, board: VirtualBoard, design: Design) -> None:
        self._board = board
        self._design = design
        self._plant, self._wiring = design.scenario.plant, design.scenario.board
        if not self._wiring.sensors:
            problem = "a simulated plant is wired to ADC and PWM pins; give sensors and actuators"
            raise design.scenario.origin.locate(ScenarioError(problem, "board"))
        self._boot = 0
        self._start()
        board.analog = self._read

    @property
    def u(self) -> list[float]:
        """What the actuators give now. A floating pin counts as low."""
        duties = self._board.pins.duties
        return [pin.low + pin.per_count * duties.get(pin.pin, 0) for pin in self._wiring.actuators]

    def rehearse(self, progress: Progress) -> Rehearsal:
        """Let a flashed board run for the scenario's steps, and see how it ends."""
        steps, attack = self._design.scenario.steps, self.world.attack
        for done in range(self.world.sample, steps, 500):
            progress("rehearsal", done, steps)
            self._board.run(min(500, steps - done) * self._plant.period)
        status = Watcher(self._board).status()
        pin = None if self._wiring.alarm_pin is None else self._board.pins.levels[self._wiring.alarm_pin]
        start = attack.start if attack else None
        return Rehearsal(status.steps, start, status.alarm, status.alarm_step, pin, self.u)

    def _start(self) -> None:
        self.world = World(self._design, self._design.scenario)
        self._began = self._board.clock()
        self.reported = self.world.sense()[1] + self._plant.y0

    def _read(self, name: Name) -> int:
        if self._boot != self._board.boots:
            self._boot = self._board.boots
            self._start()
        while self.world.sample < round((self._board.clock() - self._began) / self._plant.period):
            self.world.advance(np.array(self.u) - self._plant.u0)
            self.reported = self.world.sense()[1] + self._plant.y0
        for pin, value in zip(self._wiring.sensors, self.reported.tolist(), strict=True):
            if pin.pin == name:
                return int(min(max(round((value - pin.low) / pin.per_count), 0), 65535))
        return 0
