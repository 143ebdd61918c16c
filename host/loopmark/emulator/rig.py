"""Wires a scenario's plant and attacker to the virtual board's ADC and PWM pins."""

import numpy as np

from loopmark.designer import Design
from loopmark.emulator.board import VirtualBoard
from loopmark.emulator.hardware import Name
from loopmark.errors import ScenarioError
from loopmark.sim.attacks import AttackFunction
from loopmark.sim.world import World


class Rig:
    """The plant starts afresh at the first reading after each reset, and then moves with the board's clock."""

    def __init__(self, board: VirtualBoard, design: Design, attacker: AttackFunction | None = None) -> None:
        self._board = board
        self._design = design
        self._attacker = attacker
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

    def _start(self) -> None:
        self.world = World(self._design, self._design.scenario, self._attacker)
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
