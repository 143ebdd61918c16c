"""The files that a board runs to record."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from loopmark.builder import build
from loopmark.builder.config import as_module, wiring_settings
from loopmark.designer.design import Design
from loopmark.recorder.codings import Coding, Floating, Linear
from loopmark.recorder.excitation import Excitation
from loopmark.scenario.rig import Rig
from loopmark_model.layout import BIAS

SETTINGS = "loopmark_record.py"
_OPEN = (
    *build.MODEL_FILES,
    *build.WIRING_FILES,
    *("loopmark_model/recording.py", "loopmark_fw/uplink.py", "loopmark_fw/recorder.py"),
)
_CLOSED = (*_OPEN, "loopmark_fw/noise.py", "loopmark_fw/recorder_closed.py")


@dataclass(frozen=True, eq=False)
class Program:
    files: Mapping[str, str]
    imports: str  # the statement that gives `Recorder`
    inputs: Sequence[Linear]
    outputs: Sequence[Coding]


@dataclass(frozen=True, eq=False)
class _Loop:
    """What differs between an open loop and a closed one."""

    files: Mapping[str, str]
    imports: str
    inputs: Sequence[Linear]
    outputs: Sequence[Coding]
    settings: Mapping[str, object]


def program_for(
    rig: Rig, design: Design | None, excitation: Excitation, steps: int, period: float, viper: bool
) -> Program:
    """`period` is on the board's clock."""
    loop = _closed_loop(design, excitation, viper) if design else _open_loop(rig, excitation)
    plant = rig.plant
    period_us, extra_ns = divmod(round(period * 1e9), 1000)
    limits = zip(loop.inputs, plant.u_min.tolist(), plant.u_max.tolist(), strict=True)
    u_min, u_max = zip(*(coding.words(low, high) for coding, low, high in limits), strict=True)
    settings = {
        "PERIOD_US": period_us,
        "PERIOD_EXTRA_NS": extra_ns,
        "STEPS": steps,
        "MAX_FAILED_READS": rig.board.max_failed_reads,
        "INPUTS": len(loop.inputs),
        "OUTPUTS": len(loop.outputs),
        "FLOAT_WORDS": isinstance(loop.outputs[0], Floating),
        "PATTERN": np.packbits(excitation.pattern > 0, axis=1, bitorder="little").tobytes(),
        "HOLD": excitation.hold,
        "U_MIN": u_min,
        "U_MAX": u_max,
        **loop.settings,
    }
    files = {path: build.firmware_source(path) for path in (_CLOSED if design else _OPEN)}
    if not viper:
        files = {path: build.without_viper(source) for path, source in files.items()}
    if rig.board.driver is not None:
        files[build.DRIVER] = rig.board.driver
    return Program(
        {**files, **loop.files, SETTINGS: as_module(settings)}, loop.imports, loop.inputs, loop.outputs
    )


def _open_loop(rig: Rig, excitation: Excitation) -> _Loop:
    """The words are the wiring's own: counts, or for a driver of floats one word for each level."""
    board, low, high = rig.board, excitation.low, excitation.high
    _, p, m = rig.plant.shape
    step = np.where(high > low, (high - low) * (1 - 1e-15), 1.0)  # so that rounding cannot pass a limit
    outputs: Sequence[Coding]
    if board.sensors:
        inputs, outputs = list(map(Linear.counts, board.actuators)), list(map(Linear.counts, board.sensors))
    else:
        inputs = [
            Linear(origin, unit, BIAS) for origin, unit in zip(low.tolist(), step.tolist(), strict=True)
        ]
        outputs = [Floating()] * m
    lows, highs = zip(*map(_levels, inputs, low.tolist(), high.tolist()), strict=True)
    config = as_module(wiring_settings(board, p, 0, np.zeros(m), np.ones(m), low, step))
    settings = {"WORDS": p + m, "U_AT": 0, "Y_AT": p, "LOW": lows, "HIGH": highs}
    return _Loop(
        {build.CONFIG: config}, "from loopmark_fw.recorder import Recorder", inputs, outputs, settings
    )


def _levels(coding: Linear, low: float, high: float) -> list[int]:
    """The words of both levels, rounded inwards; the nearest word, if there is none between them."""
    first, last = coding.words(low, high)
    if first > last:
        first = last = min(first, last, key=lambda word: abs(coding.value(word) - low))
    return sorted([first, last], key=coding.value)


def _closed_loop(design: Design, excitation: Excitation, viper: bool) -> _Loop:
    """The words are the kernel's."""
    firmware = build.build(design, viper=viper)
    plan, plant, sensors = firmware.plan, design.scenario.plant, design.scenario.board.sensors
    units = plan.units("input")
    inputs = [
        Linear(origin, unit, BIAS) for origin, unit in zip(plant.u0.tolist(), units.tolist(), strict=True)
    ]
    outputs = []
    for i, (y0, unit) in enumerate(zip(plant.y0.tolist(), plan.units("reading").tolist(), strict=True)):
        reach = float(plan.y_range[i])
        ends = sorted((sensors[i].low, sensors[i].high)) if sensors else (y0 - reach, y0 + reach)
        outputs.append(Linear(y0, unit, BIAS, *Linear(y0, unit, BIAS).words(*ends)))
    program = plan.program
    settings = {
        "WORDS": program.words,
        "U_AT": program.cells[program.named("input")[0]].slot,
        "Y_AT": program.cells[program.named("reading")[0]].slot,
        "LOW": tuple(map(round, (excitation.low / units).tolist())),
        "HIGH": tuple(map(round, (excitation.high / units).tolist())),
        "KEY": hashlib.sha256(b"loopmark recording %d" % design.scenario.seed).digest(),
    }
    files = {path: firmware.files[path] for path in (build.KERNEL, build.CONFIG)}
    imports = "from loopmark_fw.recorder_closed import ClosedRecorder as Recorder"
    return _Loop(files, imports, inputs, outputs, settings)
