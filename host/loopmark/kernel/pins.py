"""The kernel's two ends on a board that runs alone: from counts to readings, and from inputs to duties."""

from loopmark.kernel.program import Mark, Program, Read, Sum
from loopmark.scenario.model import Scenario


def describe_pins(program: Program, scenario: Scenario) -> None:
    board, plant = scenario.board, scenario.plant
    if not board.sensors:
        return
    sense = program.functions["sense"] = [Mark("From ADC counts to readings.")]
    for i, pin in enumerate(board.sensors):
        count = program.add_cell(f"adc{i}", "count", high=pin.top)
        sense += [Read(count, count), Sum(f"t@y{i}", {count: pin.per_count}, pin.low - plant.y0[i], f"y{i}")]
    drive = program.functions["drive"] = [Mark("From inputs to PWM duties.")]
    for i, pin in enumerate(board.actuators):
        duty, offset = (
            program.add_cell(f"pwm{i}", "duty", high=pin.top),
            (plant.u0[i] - pin.low) / pin.per_count,
        )
        drive += [
            Read(f"u{i}@out", f"u{i}"),
            Sum(f"t@{duty}", {f"u{i}@out": 1 / pin.per_count}, offset, duty),
        ]
