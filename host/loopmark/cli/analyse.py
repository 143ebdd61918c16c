import click

import loopmark
from loopmark.cli.common import json_option, matrix, print_json, print_rows, scenario_argument


@click.command()
@scenario_argument
@json_option
def command(scenario: str, as_json: bool) -> None:
    """Give the paper's closed forms for this plant."""
    found = loopmark.analyse(scenario)
    if as_json:
        return print_json(found.to_dict())
    rows = [
        ("added cost", f"{found.added_cost:.6g}"),
        ("covariance under attack", matrix(found.attacked_covariance)),
    ]
    for name, value in found.divergence.items():
        text = "not defined for a resonant watermark" if value is None else f"{value:.4g}"
        if delay := found.predicted_delay[name]:
            text += f"; predicted delay {max(delay, 1):,.1f} samples"
        rows.append((f"divergence, {name.replace('_', ' ')}", text))
    if found.optimality_gap is not None:
        rows.append(("optimality gap", f"{found.optimality_gap:.4g}"))
    rows += [
        (f"stealthiest variance, {name}", matrix(value)) for name, value in found.stealthiest_variance.items()
    ]
    rows += [(f"best watermark, {name}", matrix(value)) for name, value in found.best_watermark.items()]
    return print_rows(found.scenario, rows)
