from typing import Any

import click

import loopmark
from loopmark.cli.common import json_option, matrix, print_json, print_rows, scenario_argument, warn


@click.command()
@scenario_argument
@click.option(
    "--delay", type=float, metavar="SAMPLES", help="Use the cheapest watermark that meets this delay."
)
@json_option
def command(scenario: str, delay: float | None, as_json: bool) -> None:
    """Show the design, and what to expect of it."""
    design = loopmark.design(scenario) if delay is None else loopmark.cheapest_watermark(scenario, delay)
    found = design.to_dict()
    if as_json:
        print_json(found)
    else:
        n, p, m = design.scenario.plant.shape
        period = design.scenario.plant.period
        print_rows(
            f"{found['scenario']}: states {n}, inputs {p}, outputs {m}, period {period:g} s",
            _rows(found, period),
        )
    warn(design.warnings)


def _duration(seconds: float) -> str:
    units = ((365.25 * 86400, "years"), (86400, "days"), (3600, "h"), (60, "min"))
    size, name = next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))
    return f"{seconds / size:,.3g} {name}"


def _rows(found: dict[str, Any], period: float) -> list[tuple[str, str]]:
    watermark, delay = found["watermark"], found["expected_delay"]
    shape = watermark["shape"]
    if watermark["frequency_hz"] is not None:
        shape += f" at {watermark['frequency_hz']:.3g} Hz"
    share = f" ({100 * watermark['cost'] / found['lqg_cost']:.3g}%)" if found["lqg_cost"] else ""
    tests = [
        f"{name:<12}threshold {t['threshold']:<9.4g}drift {t['drift']:.4g}"
        for name, t in found["tests"].items()
    ]
    delays = ["none" if delay is None else f"{delay:,.1f} samples ({_duration(delay * period)})"]
    if (replay := found["replay_delay"]) not in (None, delay):
        delays.append(f"{replay:,.1f} samples ({_duration(replay * period)}) by echo alone, against a replay")
    return [
        ("K", matrix(found["K"])),
        ("L", matrix(found["L"])),
        ("LQG cost", f"{found['lqg_cost']:.6g}"),
        ("watermark", f"{shape}; adds {watermark['cost']:.4g}{share} to the cost"),
        ("its covariance", matrix(watermark["covariance"])),
        ("tests", "\n".join(tests)),
        ("ARL asked for", f"{found['arl']:.4g} samples ({_duration(found['arl'] * period)})"),
        ("expected delay", "\n".join(delays)),
        ("kernel", found["kernel"]),
    ]
