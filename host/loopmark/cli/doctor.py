from dataclasses import asdict

import click

from loopmark.cli import common
from loopmark.errors import TargetError


@click.command()
@common.target_option(None)
@common.json_option
def command(target: str | None, as_json: bool) -> None:
    """Check ports and a board, and say how to mend each problem.

    A design that is running is left running. Any other program on the board is interrupted.
    """
    from loopmark.deploy.checkup import examine

    findings = []
    for finding in examine(target):
        findings.append(finding)
        if not as_json:
            mark = click.style("PROBLEM", fg="red", bold=True) if finding.problem else " " * 7
            click.echo(f"{mark} {finding.topic:<11} {finding.text}")
    problems = sum(finding.problem for finding in findings)
    if as_json:
        common.print_json({"problems": problems, "findings": list(map(asdict, findings))})
    click.get_current_context().exit(TargetError.exit_code if problems else 0)
