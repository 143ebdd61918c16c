"""The [board] table."""

import ast
from dataclasses import replace

import numpy as np

from loopmark.common.linalg import Array
from loopmark.errors import ScenarioError
from loopmark.scenario.board_keys import BoardTable
from loopmark.scenario.matrices import Reader, frozen, seconds
from loopmark.scenario.model import Plant
from loopmark.scenario.text import read_text
from loopmark.scenario.wiring import Board, Channel


def read_board(table: BoardTable, plant: Plant, read: Reader) -> tuple[Board, Plant]:
    """The board, and the plant with the ranges that its ADC can read and its PWM can give."""
    sensors = tuple(Channel(entry.pin, *entry.range) for entry in table.sensors)
    actuators = tuple(
        Channel(entry.pin, *entry.range, entry.timer, entry.channel) for entry in table.actuators
    )
    driver = None if table.driver is None else _driver(str(table.driver), read)
    if driver is not None and (sensors or actuators):
        raise ScenarioError("give either a driver or sensors and actuators, not both", "board.driver")
    if table.safe is None and (driver is not None or actuators):
        problem = "is missing; give the input that leaves the machine safe, such as safe = 0"
        raise ScenarioError(problem, "board.safe")
    safe = plant.u0 if table.safe is None else read.vector(table.safe, "board.safe", len(plant.u0), "input")

    if sensors or actuators:
        low, high = _span(sensors, plant.y0, "board.sensors", "output", "y0")
        y_range = frozen(np.maximum(high - plant.y0, plant.y0 - low))
        low, high = _span(actuators, plant.u0, "board.actuators", "input", "u0")
        if ((safe < low) | (safe > high)).any():
            raise ScenarioError("lies outside the range of its actuator", "board.safe")
        u_min, u_max = frozen(np.maximum(plant.u_min, low)), frozen(np.minimum(plant.u_max, high))
        plant = replace(plant, u_min=u_min, u_max=u_max, y_range=y_range)
    if any(bool(entry.timer) != bool(entry.channel) for entry in actuators):
        raise ScenarioError("give both timer and channel, or neither", "board.actuators")
    pins = [entry.pin for entry in sensors + actuators] + [table.alarm_pin]
    if doubled := [pin for pin in pins if pins.count(pin) > 1]:
        raise ScenarioError(f"pin {doubled[0]} is used twice; give each job its own pin", "board")

    watchdog = None if table.watchdog is None else seconds(table.watchdog, "board.watchdog")
    if watchdog is not None and not 0.1 <= watchdog <= 8:
        raise ScenarioError('should be from "100 ms" to "8 s", which every board can time', "board.watchdog")
    options = table.pwm_frequency, table.max_failed_reads, table.show_inputs, table.kernel
    return Board(
        sensors, actuators, driver, safe, table.alarm_pin, watchdog, *options, table.model, table.enable_pin
    ), plant


def _span(channels: tuple[Channel, ...], point: Array, key: str, each: str, name: str) -> tuple[Array, Array]:
    if len(channels) != len(point):
        raise ScenarioError(f"should list {len(point)}, one for each {each}, not {len(channels)}", key)
    low, high = np.sort([(entry.low, entry.high) for entry in channels]).T
    if not ((low < point) & (point < high)).all():
        raise ScenarioError(
            f"each range must have its operating point, {name} = {point.tolist()}, inside", key
        )
    return low, high


def _driver(name: str, read: Reader) -> str:
    path = read.folder / name
    try:
        source = read_text(path).encode(errors="replace").decode()
        tree = ast.parse(source)
    except ScenarioError as error:
        raise ScenarioError(error.problem, "board.driver") from None
    except SyntaxError as error:
        raise ScenarioError(f"{path}, line {error.lineno}: {error.msg}", "board.driver") from None
    names = {getattr(node, part, None) for node in ast.walk(tree) for part in ("name", "asname", "id")}
    if not {"read", "write"} <= names:
        raise ScenarioError(f"{path} should define read() and write(u)", "board.driver")
    return source
