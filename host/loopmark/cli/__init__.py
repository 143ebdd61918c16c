"""The command line: one module a command. Each parses, calls and prints, and imports its work when run."""

import io
import signal
import sys
from importlib import import_module
from typing import Any

import click

from loopmark.cli.common import complain
from loopmark.errors import LoopmarkError

COMMANDS = (
    *("init", "record", "identify", "check", "design", "run", "evaluate", "analyse", "paper", "build"),
    *("flash", "monitor", "set", "stop", "doctor", "bench", "emulate"),
)
INTERRUPTED = 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except LoopmarkError as error:
            complain(error)
            ctx.exit(error.exit_code)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="loopmark")
def cli() -> None:
    """A control loop that notices when its sensors are forged: design it, test it, flash it.

    SCENARIO is a TOML file, or the name of a shipped one. Try `loopmark run system_a`.

    Exit codes: 0 as expected; 1 an expectation failed; 2 bad input; 3 the target or the link failed.
    """


for _name in COMMANDS:
    cli.add_command(import_module(f"loopmark.cli.{_name}").command, _name)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console may lack a scenario's characters
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))  # end simulators in order
    signal.signal(signal.SIGINT, signal.default_int_handler)
    cli(prog_name="loopmark")
