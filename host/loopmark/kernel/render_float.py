"""The arithmetic of the float kernel, whose rows are their own equations."""

from loopmark.kernel.program import Cell, Dot, Read, Sum
from loopmark.kernel.render import Renderer, join, variable


class FloatRenderer(Renderer):
    def preamble(self) -> str:
        count = len(self.program.named("state"))
        return (
            f'state = array("f", [0] * {count})\n\n\n'
            f"def reset() -> None:\n    for i in range({count}):\n        state[i] = 0\n"
        )

    def compare(self, signal: str, relation: str, value: float) -> str:
        return f"{variable(signal)} {relation} {value:.7g}"

    def zero(self, signal: str) -> str:
        return f"{variable(signal)} = 0"

    def _state(self, name: str) -> str:
        return f"state[{self.program.named('state').index(name)}]"

    def _from_word(self, name: str, cell: str) -> None:
        self.emit(f"{variable(name)} = t * {2.0 ** -self.cells[cell].scale!r}")

    def read(self, op: Read, cell: Cell) -> None:
        if cell.kind == "state":
            self.emit(f"{variable(op.name)} = {self._state(op.cell)}  # {op.cell}")
        else:
            self.load(op.cell)
            self._from_word(op.name, op.cell)

    def dot(self, op: Dot) -> None:
        self.assign(variable(op.name), join((f"{variable(a)}*{variable(b)}", 1) for a, b in op.pairs))

    def sum(self, op: Sum) -> None:
        terms = [(variable(name), c) for name, c in op.terms.items()] + [("", float(op.constant))] * bool(
            op.constant
        )
        self.assign("t" if op.into else variable(op.name), join(terms), op.into or "")
        if op.zero_if:
            self.emit(f"if {op.zero_if}:\n    {variable(op.name)} = 0")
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
            self.saturate(held.low, held.high, unit)
        self.emit(self.stored(op.into))
        if op.name in self.used:
            self._from_word(op.name, op.into)
