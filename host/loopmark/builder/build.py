"""`build`: the files that a board runs, as source."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from types import MappingProxyType

from loopmark.builder.config import config_source
from loopmark.common.linalg import Array
from loopmark.designer.design import Design, Designable
from loopmark.designer.design import design as make_design
from loopmark.kernel.fixed import CELL_LIMIT
from loopmark.kernel.plan import Plan
from loopmark.kernel.source import render
from loopmark_model.layout import BIAS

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


@dataclass(frozen=True, eq=False)
class Firmware:
    """`files` maps each path to its source; `hash` names the design in the handshake."""

    design: Design
    files: Mapping[str, str]
    hash: str
    kernel: str
    plan: Plan


def firmware_source(path: str) -> str:
    package, name = path.split("/")
    return files(package).joinpath(name).read_text(encoding="utf-8")


def build(scenario: Designable, *, viper: bool = True) -> Firmware:
    """Generate the kernel and gather the firmware. `viper=False` is for a board with no native compiler."""
    design = make_design(scenario)
    plan = design.plan if viper else design.plan.as_float("the board has no viper")
    kernel = render(design, plan)
    sources = {path: firmware_source(path) for path in _LINKED + _ALONE}
    if not viper:
        sources = {path: re.sub(r" *@micropython\.\w+\n", "", source) for path, source in sources.items()}
    sources[KERNEL] = kernel.source
    board = design.scenario.board
    if board.wired:
        sources[CONFIG] = config_source(design, plan)
    if board.driver is not None:
        sources[DRIVER] = board.driver
    return Firmware(design, MappingProxyType(sources), kernel.hash, plan.kind, plan)


def link_files(firmware: Firmware) -> dict[str, str]:
    """Only what the link loop needs: nothing that could touch a pin."""
    return {path: firmware.files[path] for path in (*_LINKED, KERNEL)}


def reading_words(firmware: Firmware) -> Callable[[Array], list[int]]:
    """A function from y, as a deviation, to the words that carry it."""
    scales = (1 / firmware.plan.units("reading")).tolist()
    return lambda y: [
        BIAS + round(max(-CELL_LIMIT, min(CELL_LIMIT, value * scale)))
        for value, scale in zip(y.tolist(), scales, strict=True)
    ]
