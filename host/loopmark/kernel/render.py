"""A program as MicroPython source. The two kinds differ in arithmetic alone; alarms are in integers."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from loopmark.kernel.fixed import CELL_LIMIT, LOW_BITS, LOW_MASK, Format, Quantised, dot_shift
from loopmark.kernel.program import Cell, Dot, Mark, Program, Read, Sum
from loopmark_model.layout import BIAS, BLIND, FLAGS, HOLD, LATCH_SHIFT, MODE, SETTLE

_ACTIONS = {
    "arm": f"""\
blind = s[{BLIND}]
mute = blind
if s[{SETTLE}]:
    s[{SETTLE}] -= 1
    mute = 1
restart = s[{FLAGS}] & {(1 << LATCH_SHIFT) - 1}
fired = 0""",
    "latch": f"""\
latched = s[{FLAGS}] >> {LATCH_SHIFT}
if not latched:
    latched = fired
s[{FLAGS}] = latched << {LATCH_SHIFT} | fired
mode = 0
if latched:
    mode = s[{MODE}]""",
}


def variable(name: str) -> str:
    return name.partition("@")[0]


def _join(terms: Iterable[tuple[str, float]]) -> str:
    """a*3 - b*2 + 1. It never negates a variable, which some viper compilers get wrong."""
    text = ""
    for name, c in terms:
        size = abs(c) if text else c
        number = f"{size:.9g}" if isinstance(size, float) else str(size)
        text += (" - " if c < 0 else " + ") if text else ""
        text += number if not name else name if size == 1 else f"{name}*{number}"
    return text or "0"


class Renderer(ABC):
    decorator = ""

    def __init__(self, program: Program, cells: Mapping[str, Format]) -> None:
        self.program = program
        self.cells = cells
        self.lines: list[str] = []
        self.used = {name for op in program.ops() if isinstance(op, Sum) for name in op.terms}
        self.used |= {
            name for op in program.ops() if isinstance(op, Dot) for pair in op.pairs for name in pair
        }

    def render(self) -> str:
        for function, ops in self.program.functions.items():
            arguments = "words: object, noise: object" if function == "step" else "words: object"
            self.lines.append(f"\n\n{self.decorator}def {function}({arguments}) -> object:")
            self.emit("s = ptr32(words)")
            for op in ops:
                if isinstance(op, Mark):
                    self.mark(op)
                elif isinstance(op, Read):
                    if op.name in self.used:
                        self.read(op, self.program.cells[op.cell])
                elif isinstance(op, Dot):
                    self.dot(op)
                else:
                    self.sum(op)
            self.emit("return None")
        return self.preamble() + "\n".join(self.lines) + "\n"

    def emit(self, code: str) -> None:
        self.lines.append(textwrap.indent(code, "    "))

    def assign(self, target: str, expression: str, note: str = "") -> None:
        note = note and f"  # {note}"
        if len(target + expression + note) < 100:
            self.emit(f"{target} = {expression}{note}")
        else:
            body = textwrap.fill(expression, 104, initial_indent="    ", subsequent_indent="    ")
            self.emit(f"{target} = ({note}\n{body}\n)")

    def mark(self, op: Mark) -> None:
        self.emit(f"\n# {op.title}")
        if op.action == "draw":
            self.emit(f"draw(noise, {len(self.program.named('noise'))})\nsamples = ptr32(noise)")
        elif op.action:
            self.emit(_ACTIONS[op.action])

    def saturate(self, low: float, high: float) -> None:
        self.emit(f"if t > {high!r}:\n    t = {high!r}\nelif t < {low!r}:\n    t = {low!r}")

    def load(self, cell: Cell) -> None:
        """t = the cell's integer."""
        if cell.kind == "noise":
            self.emit(f"t = samples[{cell.slot}] - 32768")
        else:
            self.emit(
                f"t = s[{cell.slot}]"
                + (f" & {(1 << int(cell.high).bit_length()) - 1}" if cell.kind == "count" else f" - {BIAS}")
            )
        if cell.kind == "reading":  # it may come straight off the wire
            self.saturate(-CELL_LIMIT, CELL_LIMIT)

    def store(self, name: str) -> None:
        """Write t, already saturated, to a cell, with all that its kind entails."""
        cell, scale = self.program.cells[name], self.cells[name].scale
        word = f"s[{cell.slot}]"
        if cell.kind == "input":
            safe = round(cell.safe * 2.0**scale)
            self.emit(f"if mode == {HOLD}:\n    t = {word} - {BIAS}\nelif mode:\n    t = {safe}")
        elif cell.kind == "statistic":
            self.emit("if mute:\n    t = 0")
            if cell.cusum:
                self.emit(f"if not restart and {word} > {BIAS}:\n    t += {word} - {BIAS}")
            self.emit(
                f"if t >= {threshold_word(cell, scale)}:  # {cell.threshold:.5g}\n    fired |= {cell.flag}"
            )
        self.emit(f"{word} = t" + ("" if cell.kind == "duty" else f" + {BIAS}"))

    @abstractmethod
    def preamble(self) -> str: ...

    @abstractmethod
    def read(self, op: Read, cell: Cell) -> None: ...

    @abstractmethod
    def dot(self, op: Dot) -> None: ...

    @abstractmethod
    def sum(self, op: Sum) -> None: ...


def threshold_word(cell: Cell, scale: int) -> int:
    return max(1, math.ceil(cell.threshold * 2.0**scale))


class FixedRenderer(Renderer):
    decorator = "@micropython.viper\n"

    def __init__(self, quantised: Quantised) -> None:
        super().__init__(quantised.program, quantised.cells)
        self.quantised = quantised

    def preamble(self) -> str:
        return 'def reset() -> None:\n    """All state is in the words."""\n'

    def keep(self, name: str) -> None:
        """Name the value in t."""
        if name not in self.used:
            return
        if self.quantised.is_split(name):
            self.emit(f"{variable(name)}_hi = t >> {LOW_BITS}\n{variable(name)}_lo = t & {LOW_MASK}")
        elif self.lines[-1].startswith("    t = "):
            self.lines[-1] = self.lines[-1].replace("t", variable(name), 1)
        else:
            self.emit(f"{variable(name)} = t")

    def read(self, op: Read, cell: Cell) -> None:
        self.load(cell)
        self.keep(op.name)

    def dot(self, op: Dot) -> None:
        products = [(f"({variable(a)}*{variable(b)} >> {dot_shift(op)})", 1) for a, b in op.pairs]
        note = f"{variable(op.name)}, scale {self.quantised.formats[op.name].scale}"
        self.assign("t", _join([*products, *[("", len(products) // 2)] * (len(products) > 1)]), note)
        self.keep(op.name)

    def sum(self, op: Sum) -> None:
        row = self.quantised.rows[op.name]
        result = self.cells[op.into] if op.into else self.quantised.formats[op.name]
        terms: list[tuple[str, float]] = []
        for shift, group in row.groups.items():
            parts = [(variable(name) + part, c) for name, part, c in group]
            terms += [(f"({_join(parts)} >> {shift})", 1)] if shift else parts
        expression = _join(terms + [("", row.constant)] * bool(row.constant))
        extra = row.scale - result.scale
        note = f"{op.into or variable(op.name)}, scale {min(row.scale, result.scale)}"
        self.assign("t", expression + (f" >> {extra}" if extra > 0 else ""), note)
        if extra < 0:  # saturate first, so that the shift cannot overflow
            self.saturate(-(-result.low >> -extra), result.high >> -extra)
            self.emit(f"t <<= {min(-extra, 30)}  # scale {result.scale}")
        elif result.low > -row.bound >> extra or result.high < row.bound >> extra:
            self.saturate(result.low, result.high)
        if op.blank:
            self.emit("if blind:\n    t = 0")
        if op.into:
            self.store(op.into)
        self.keep(op.name)


class FloatRenderer(Renderer):
    def preamble(self) -> str:
        count = len(self.program.named("state"))
        return (
            f'state = array("f", [0] * {count})\n\n\n'
            f"def reset() -> None:\n    for i in range({count}):\n        state[i] = 0\n"
        )

    def _state(self, name: str) -> str:
        return f"state[{self.program.named('state').index(name)}]"

    def _from_word(self, name: str, cell: str) -> None:
        self.emit(f"{variable(name)} = t * {2.0 ** -self.cells[cell].scale!r}")

    def read(self, op: Read, cell: Cell) -> None:
        if cell.kind == "state":
            self.emit(f"{variable(op.name)} = {self._state(op.cell)}")
        else:
            self.load(cell)
            self._from_word(op.name, op.cell)

    def dot(self, op: Dot) -> None:
        self.assign(variable(op.name), _join((f"{variable(a)}*{variable(b)}", 1) for a, b in op.pairs))

    def sum(self, op: Sum) -> None:
        terms = [(variable(name), c) for name, c in op.terms.items()] + [("", float(op.constant))] * bool(
            op.constant
        )
        self.assign("t" if op.into else variable(op.name), _join(terms), op.into or "")
        if op.blank:
            self.emit(f"if blind:\n    {variable(op.name)} = 0")
        if not op.into:
            return
        held = self.cells[op.into]
        unit = 2.0**-held.scale
        self.saturate(held.low * unit, held.high * unit)
        if self.program.cells[op.into].kind == "state":
            self.emit(f"{self._state(op.into)} = " + f"{variable(op.name)} = " * (op.name in self.used) + "t")
            return
        self.emit(f"t = round(t * {1 / unit!r})")
        if self.program.cells[op.into].kind == "input":  # float32 may round past a limit
            self.saturate(held.low, held.high)
        self.store(op.into)
        if op.name in self.used:
            self._from_word(op.name, op.into)
