"""The arithmetic of the fixed-point kernel, as viper code."""

import textwrap

from loopmark.kernel.fixed import LOW_BITS, Quantised, dot_shift
from loopmark.kernel.program import Cell, Dot, Program, Read, Sum
from loopmark.kernel.render import Renderer, join, variable


def _equation(op: Sum | Dot) -> str:
    """In real numbers, with the design's own coefficients."""
    if isinstance(op, Dot):
        return f"{variable(op.name)} = " + " + ".join(f"{variable(a)}*{variable(b)}" for a, b in op.pairs)
    terms = [(variable(name), float(f"{c:.7g}")) for name, c in op.terms.items()]
    terms += [("", float(f"{op.constant:.7g}"))] * bool(op.constant)
    return f"{op.into or variable(op.name)} = {join(terms)}"


class FixedRenderer(Renderer):
    decorator = "@micropython.viper\n"

    def __init__(self, exact: Program, quantised: Quantised) -> None:
        super().__init__(quantised.program, quantised.cells)
        self.quantised = quantised
        self._exact = {op.name: op for op in exact.ops() if isinstance(op, Sum | Dot)}

    def explain(self, op: Sum | Dot) -> None:
        self.emit(
            textwrap.fill(
                _equation(self._exact[op.name]), 104, initial_indent="# ", subsequent_indent="#     "
            )
        )

    def compare(self, signal: str, relation: str, value: float) -> str:
        split = self.quantised.is_split(signal)
        scale = self.quantised.formats[signal].scale - LOW_BITS * split
        return f"{variable(signal)}{'_hi' * split} {relation} {round(value * 2.0**scale)}"

    def zero(self, signal: str) -> str:
        parts = ("_hi", "_lo") if self.quantised.is_split(signal) else ("",)
        return "\n".join(f"{variable(signal)}{part} = 0" for part in parts)

    def preamble(self) -> str:
        return 'def reset() -> None:\n    """All state is in the words."""\n'

    def keep(self, name: str) -> None:
        """Name the value in t."""
        if name not in self.used:
            return
        if self.quantised.is_split(name):
            self.emit(f"{variable(name)}_hi = t >> {LOW_BITS}\n{variable(name)}_lo = t & _LOW")
        elif self.lines[-1].startswith("    t = "):
            self.lines[-1] = self.lines[-1].replace("t", variable(name), 1)
        else:
            self.emit(f"{variable(name)} = t")

    def read(self, op: Read, cell: Cell) -> None:
        self.load(op.cell)
        self.keep(op.name)

    def dot(self, op: Dot) -> None:
        products = [(f"({variable(a)}*{variable(b)} >> {dot_shift(op)})", 1) for a, b in op.pairs]
        note = f"scale {self.quantised.formats[op.name].scale}"
        self.explain(op)
        self.assign("t", join([*products, *[("", len(products) // 2)] * (len(products) > 1)]), note)
        self.keep(op.name)

    def sum(self, op: Sum) -> None:
        row = self.quantised.rows[op.name]
        result = self.cells[op.into] if op.into else self.quantised.formats[op.name]
        terms: list[tuple[str, float]] = []
        for shift, group in row.groups.items():
            parts = [(variable(name) + part, c) for name, part, c in group]
            terms += [(f"({join(parts)} >> {shift})", 1)] if shift else parts
        expression = join(terms + [("", row.constant)] * bool(row.constant))
        extra = row.scale - result.scale
        note = f"scale {min(row.scale, result.scale)}"
        self.explain(op)
        self.assign("t", expression + (f" >> {extra}" if extra > 0 else ""), note)
        if extra < 0:  # saturate first, so that the shift cannot overflow
            self.saturate(-(-result.low >> -extra), result.high >> -extra, 2.0**-row.scale)
            self.emit(f"t <<= {min(-extra, 30)}  # scale {result.scale}")
        elif result.low > -row.bound >> extra or result.high < row.bound >> extra:
            self.saturate(result.low, result.high, 2.0**-result.scale)
        if op.zero_if:
            self.emit(f"if {op.zero_if}:\n    t = 0")
        if op.into:
            self.emit(self.stored(op.into))
        self.keep(op.name)
