"""The [board] table."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from loopmark.common.linalg import Array
from loopmark.errors import ScenarioError
from loopmark.scenario.board_keys import BoardTable, SensorTable
from loopmark.scenario.matrices import Reader, frozen, seconds
from loopmark.scenario.model import Plant
from loopmark.scenario.pinouts import check_wiring, readable
from loopmark.scenario.wiring import NO_PIN, PIN_COUNTS, Board, Channel
from loopmark.tables.text import read_text

MOST_COUNTS = (1 << 28) - 1  # what a word of the kernel holds


def read_board(table: BoardTable, plant: Plant, read: Reader) -> tuple[Board, Plant]:
    """The board, and the plant with the ranges that its sensors can read and its actuators can give."""
    driven = table.driver is not None
    sensors = tuple(_channels(table.sensors, "board.sensors", driven))
    actuators = tuple(_channels(table.actuators, "board.actuators", driven))
    driver = _driver(str(table.driver), read, bool(sensors or actuators)) if driven else None
    if table.safe is None and (driven or actuators):
        problem = "is missing; give the input that leaves the machine safe, such as safe = 0"
        raise ScenarioError(problem, "board.safe")
    safe = plant.u0 if table.safe is None else read.vector(table.safe, "board.safe", len(plant.u0), "input")

    warnings: list[str] = []
    if sensors or actuators:
        _span(sensors, plant.y0, "board.sensors", "output", "y0")
        low, high = np.array([reach_of(sensor, table.model) for sensor in sensors]).T
        y_range = frozen(np.maximum(high - plant.y0, plant.y0 - low))
        if plant.y_range.any() and not np.allclose(plant.y_range, y_range):
            warnings.append(
                f"plant.y_range ({_numbers(plant.y_range)}) is not used: the sensors of [board] read up to "
                f"{_numbers(y_range)} from the operating point, and that counts. Remove plant.y_range."
            )
        low, high = _span(actuators, plant.u0, "board.actuators", "input", "u0")
        _check_safe(safe, low, high, plant, "the range of its actuator", "correct one of them")
        u_min, u_max = frozen(np.maximum(plant.u_min, low)), frozen(np.minimum(plant.u_max, high))
        plant = replace(plant, u_min=u_min, u_max=u_max, y_range=y_range)
    fix = "correct it, or widen plant.u_min or plant.u_max to take it in"
    _check_safe(safe, plant.u_min, plant.u_max, plant, "the actuator's limits", fix)

    watchdog = None if table.watchdog is None else seconds(table.watchdog, "board.watchdog")
    if watchdog is not None and not 0.1 <= watchdog <= 8:
        raise ScenarioError('should be from "100 ms" to "8 s", which every board can time', "board.watchdog")
    options = table.pwm_frequency, table.max_failed_reads, table.show_inputs, table.kernel, table.model
    board = Board(
        sensors,
        actuators,
        driver,
        safe,
        table.alarm_pin,
        watchdog,
        *options,
        table.enable_pin,
        tuple(warnings),
    )
    check_pins(board, plant, table.model)
    return board, plant


def check_pins(board: Board, plant: Plant, model: str | None) -> None:
    """Refuse wiring that cannot work on this model. Which pins a driver uses is not known."""
    check_wiring(board if board.on_pins else replace(board, sensors=(), actuators=()), plant, model)


def reach_of(sensor: Channel, model: str | None) -> tuple[float, float]:
    """The least and the most that can be read of a sensor."""
    return readable(sensor, None if sensor.pin == NO_PIN else model)


def _channels(entries: Sequence[SensorTable], key: str, driven: bool) -> Iterator[Channel]:
    for entry in entries:
        timer, channel = getattr(entry, "timer", 0), getattr(entry, "channel", 0)
        if driven and (entry.pin is not None or timer or not entry.counts):
            problem = "give either a driver or pins, not both; for a driver that passes integers, give each"
            raise ScenarioError(f"{problem} sensor and actuator its counts and its range", "board.driver")
        if not driven and (entry.pin is None or entry.counts):
            raise ScenarioError("give each a pin and its range; counts are for board.driver", key)
        if bool(timer) != bool(channel):
            raise ScenarioError("give both timer and channel, or neither", key)
        first, last = counts = entry.counts or PIN_COUNTS
        if not 0 < last - first <= MOST_COUNTS:
            problem = f"counts = [{first}, {last}] should rise, by at most {MOST_COUNTS:,}"
            raise ScenarioError(f"{problem}; for a signal that falls, reverse its range", key)
        yield Channel(NO_PIN if entry.pin is None else entry.pin, *entry.range, timer, channel, counts)


def _numbers(values: Array) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _check_safe(safe: Array, low: Array, high: Array, plant: Plant, bounds: str, fix: str) -> None:
    for i in np.flatnonzero((safe < low) | (safe > high)):
        problem = (
            f"is {safe[i]:g} for {plant.inputs[i]}, which lies outside {bounds}, {low[i]:g} to {high[i]:g}"
        )
        raise ScenarioError(f"{problem}; {fix}", "board.safe")


def _span(channels: tuple[Channel, ...], point: Array, key: str, each: str, name: str) -> tuple[Array, Array]:
    if len(channels) != len(point):
        raise ScenarioError(f"should list {len(point)}, one for each {each}, not {len(channels)}", key)
    low, high = np.sort([(entry.low, entry.high) for entry in channels]).T
    if not ((low < point) & (point < high)).all():
        raise ScenarioError(
            f"each range must have its operating point, {name} = {point.tolist()}, inside", key
        )
    return low, high


def _driver(name: str, read: Reader, counted: bool) -> str:
    path = read.folder / name
    try:
        source = read_text(path).encode(errors="replace").decode()
        tree = ast.parse(source)
    except ScenarioError as error:
        raise ScenarioError(error.problem, "board.driver") from None
    except SyntaxError as error:
        raise ScenarioError(f"{path}, line {error.lineno}: {error.msg}", "board.driver") from None
    names = {getattr(node, part, None) for node in ast.walk(tree) for part in ("name", "asname", "id")}
    wanted = "read(counts) and write(counts)" if counted else "read() and write(u)"
    if not {"read", "write"} <= names:
        raise ScenarioError(f"{path} should define {wanted}", "board.driver")
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name == "read" and not node.args.vararg:
            most = len(node.args.posonlyargs + node.args.args)
            if not most - len(node.args.defaults) <= counted <= most:
                why = f"since [board] gives {'' if counted else 'no '}sensors and actuators with counts"
                raise ScenarioError(f"{path} should define {wanted}, {why}", "board.driver")
    return source
