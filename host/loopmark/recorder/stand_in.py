"""The scenario's plant or simulator, in the machine's place at the emulator's pins or as its driver."""

from collections.abc import MutableSequence, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from loopmark.emulator.board import VirtualBoard
from loopmark.emulator.hardware import Name
from loopmark.errors import ScenarioError
from loopmark.scenario.rig import Rig
from loopmark.sim.machine import Machine


def can_simulate(rig: Rig) -> bool:
    return rig.modelled or rig.truth.simulator is not None


def as_simulated(rig: Rig) -> Rig:
    """With no driver's source, since a stand-in takes its place, and with a driver if nothing is wired."""
    board, plant = rig.board, rig.plant
    if board.on_pins:
        return rig
    unsaid = not (rig.modelled or "safe" in rig.tables.get("board", {}))
    safe = np.clip(0.0, plant.u_min, plant.u_max) if unsaid else board.safe
    return replace(rig, board=replace(board, driver="", safe=safe))


class StandIn:
    """The plant waits until `start`, and from the next reading on moves with the board's clock.

    What it raises is kept in `error`: to the firmware that is only a failed reading.
    """

    def __init__(self, board: VirtualBoard, rig: Rig, period: float, seed: int) -> None:
        self.error: ScenarioError | None = None
        self._board, self._wiring, self._plant, self._period = board, rig.board, rig.plant, period
        x = np.zeros(len(rig.plant.A)) if rig.truth.x0 is None else rig.truth.x0
        self._machine = Machine(rig.truth, x, np.random.default_rng(seed))
        self._y = self._sense()
        self._u = rig.board.safe.tolist()
        self._sample = 0
        self._started = False
        self._began: float | None = None
        if rig.board.on_pins:
            board.analog = self._read_pin
        elif rig.board.sensors:
            board.extras["loopmark_driver"] = SimpleNamespace(
                read=self._read_counts, write=self._write_counts
            )
        else:
            board.extras["loopmark_driver"] = SimpleNamespace(read=self._read, write=self._write)

    def start(self) -> None:
        self._started = True

    def _sense(self) -> list[float]:
        return list((self._machine.sense() + self._plant.y0).tolist())

    def _read(self) -> list[float]:
        now = self._board.clock()
        if self._started and self._began is None:
            self._began = now
        due = 0 if self._began is None else round((now - self._began) / self._period)
        try:
            while self._sample < due and not self.error:
                self._machine.advance(np.array(self._u) - self._plant.u0)
                self._y = self._sense()
                self._sample += 1
        except ScenarioError as error:
            self.error = error
        if self.error:
            raise OSError("the simulator failed")
        return self._y

    def _write(self, u: list[float]) -> None:
        self._u = u

    def _read_counts(self, counts: MutableSequence[int]) -> None:
        for i, (sensor, value) in enumerate(zip(self._wiring.sensors, self._read(), strict=True)):
            counts[i] = sensor.counts[0] + sensor.count(value)

    def _write_counts(self, counts: Sequence[int]) -> None:
        actuators = zip(self._wiring.actuators, counts, strict=True)
        self._u = [entry.low + entry.per_count * (count - entry.counts[0]) for entry, count in actuators]

    def _read_pin(self, name: Name) -> int:
        duties = self._board.pins.duties
        self._write_counts([duties.get(entry.pin or 0, 0) for entry in self._wiring.actuators])
        sensors = zip(self._wiring.sensors, self._read(), strict=True)
        return next(sensor.count(value) for sensor, value in sensors if sensor.pin == name)
