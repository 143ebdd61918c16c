"""`build`: the files that a board runs, as source."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from types import MappingProxyType

import numpy as np

from loopmark.designer import Design, Designable, design
from loopmark.errors import ScenarioError
from loopmark.kernel.fixed import CELL_LIMIT
from loopmark.kernel.plan import Plan
from loopmark.kernel.source import render
from loopmark.theory.linalg import Array, root, spread, stationary
from loopmark_model.layout import BIAS, ON_ALARM

KERNEL = "loopmark_kernel.py"
CONFIG = "loopmark_config.py"
DRIVER = "loopmark_driver.py"
LOADER = "loopmark_fw/boot.py"  # becomes main.py
LOADER_MARK = b"# loopmark boot loader"
_LINKED = (
    *(f"loopmark_model/{name}.py" for name in ("__init__", "viper", "layout", "frames")),
    *(f"loopmark_fw/{name}.py" for name in ("__init__", "noise", "identity", "link")),
)
_ALONE = tuple(f"loopmark_fw/{name}.py" for name in ("wiring", "telemetry", "loop", "standalone", "timing"))
LONGEST_PERIOD = 60.0  # seconds; ticks_us can tell apart no more than nine minutes


@dataclass(frozen=True, eq=False)
class Firmware:
    """`files` maps each path to its source; `hash` names the design in the handshake."""

    design: Design
    files: Mapping[str, str]
    hash: str
    kernel: str
    _plan: Plan


def firmware_source(path: str) -> str:
    package, name = path.split("/")
    return files(package).joinpath(name).read_text(encoding="utf-8")


def build(scenario: Designable, *, viper: bool = True) -> Firmware:
    """Generate the kernel and gather the firmware. `viper=False` is for a board with no native compiler."""
    plan = design(scenario)
    chosen = plan._plan if viper else plan._plan.as_float("the board has no viper")
    kernel = render(plan, chosen)
    sources = {path: firmware_source(path) for path in _LINKED + _ALONE}
    if not viper:
        sources = {path: re.sub(r" *@micropython\.\w+\n", "", source) for path, source in sources.items()}
    sources[KERNEL] = kernel.source
    board = plan.scenario.board
    if board.wired:
        sources[CONFIG] = _config(plan, chosen)
    if board.driver is not None:
        sources[DRIVER] = board.driver
    return Firmware(plan, MappingProxyType(sources), kernel.hash, chosen.kind, chosen)


def link_files(firmware: Firmware) -> dict[str, str]:
    """Only what the link loop needs: nothing that could touch a pin."""
    return {path: firmware.files[path] for path in (*_LINKED, KERNEL)}


def reading_words(firmware: Firmware) -> Callable[[Array], list[int]]:
    """A function from y, as a deviation, to the words that carry it."""
    scales = (1 / firmware._plan.units("reading")).tolist()
    return lambda y: [
        BIAS + round(max(-CELL_LIMIT, min(CELL_LIMIT, value * scale)))
        for value, scale in zip(y.tolist(), scales, strict=True)
    ]


def check_standalone(plan: Design) -> None:
    scenario = plan.scenario
    if not scenario.board.wired:
        problem = (
            "is needed to run alone; give sensors, actuators and safe, or a driver (see `loopmark init`)"
        )
        raise scenario.origin.locate(ScenarioError(problem, "board"))
    if scenario.plant.period > LONGEST_PERIOD:
        problem = f"a board that runs alone can time at most {LONGEST_PERIOD:g} s; shorten it"
        raise scenario.origin.locate(ScenarioError(problem, "plant.period"))


def settle_steps(plan: Design, chosen: Plan) -> int:
    """Steps until the filter has forgotten a start from anywhere within the sensors' range."""
    if plan.scenario.detector.settle is not None:
        return plan.scenario.detector.settle
    lqg, loop = plan._loop.lqg, plan._loop
    plant = lqg.plant
    reach = np.where(plant.y_range > 0, np.minimum(plant.y_range, chosen.y_range), chosen.y_range)
    farthest = float(np.max(reach / spread(loop.covariance("y"))))
    if (x0 := plan.scenario.truth.x0) is None:
        x0 = np.zeros(len(plant.A))
    error = np.column_stack([farthest * np.diag(spread(loop.state_covariance)), x0])
    decay, seen = lqg.decay, lqg.whiten @ plant.C
    # Stop when all that is left of the error would add less than 1 to the sum of |ν|².
    left = root(stationary(decay.T, seen.T @ seen)).T
    steps = 1
    for power in range(23, -1, -1):
        later = np.linalg.matrix_power(decay, 1 << power) @ error
        if np.linalg.norm(left @ later) > 1:
            error, steps = later, steps + (1 << power)
    return steps


def _config(plan: Design, chosen: Plan) -> str:
    board, plant = plan.scenario.board, plan.scenario.plant
    period_us, extra_ns = divmod(round(plant.period * 1e9), 1000)
    u_scale = 1 / chosen.units("input")
    values = {
        "PERIOD_US": period_us,
        "PERIOD_EXTRA_NS": extra_ns,
        "ON_ALARM": ON_ALARM.index(plan.scenario.detector.on_alarm or "safe"),
        "SETTLE": settle_steps(plan, chosen),
        "MAX_FAILED_READS": board.max_failed_reads,
        "WATCHDOG_MS": round(1000 * (board.watchdog or 0)),
        "SHOW_INPUTS": board.show_inputs,
        "ALARM_PIN": board.alarm_pin,
        "DRIVER": board.driver is not None,
        "SENSORS": tuple(pin.pin for pin in board.sensors),
        "ACTUATORS": tuple((pin.pin, pin.timer, pin.channel) for pin in board.actuators),
        "PWM_FREQUENCY": board.pwm_frequency,
        "SAFE": tuple(board.safe.tolist()),
        "SAFE_DUTY": tuple(
            round((safe - pin.low) / pin.per_count)
            for safe, pin in zip(board.safe, board.actuators, strict=False)
        ),
        "SAFE_WORDS": tuple(BIAS + round(word) for word in (board.safe - plant.u0) * u_scale),
        "Y0": tuple(plant.y0.tolist()),
        "Y_SCALE": tuple((1 / chosen.units("reading")).tolist()),
        "U0": tuple(plant.u0.tolist()),
        "U_SCALE": tuple(u_scale.tolist()),
    }
    return "# Generated by loopmark from [board].\n" + "".join(
        f"{name} = {value!a}\n" for name, value in values.items()
    )
