"""The `gpurel` command: its subcommands, its messages, and what it does with bad input."""

import io
import logging
import sys
from contextlib import suppress

import click

from gpurel.cli import file_commands, study_commands
from gpurel.errors import InputError
from gpurel.version import __version__

_MOST_PROBLEMS_SHOWN = 200
_BAD_INPUT = 2  # the exit status, as for a flag that click refuses


@click.group(
    commands=[*study_commands.COMMANDS, *file_commands.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def commands() -> None:
    """How often, how long and how badly a power system fails to serve its load."""


class _Messages(logging.Handler):
    """Prints what the engine logs on standard error, so that standard output holds only results."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):
            click.echo(prefix + record.getMessage(), err=True)


def _print_problems(error: InputError) -> None:
    for problem in error.problems[:_MOST_PROBLEMS_SHOWN]:
        click.echo(f"error: {problem}", err=True)
    if len(error.problems) > _MOST_PROBLEMS_SHOWN:
        click.echo(f"error: and {len(error.problems) - _MOST_PROBLEMS_SHOWN} more problems", err=True)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a narrow locale must not lose a finished run
    messages = _Messages()
    log = logging.getLogger("gpurel")
    log.addHandler(messages)
    log.setLevel(logging.INFO)
    try:
        commands(arguments, prog_name="gpurel")
    except InputError as error:
        _print_problems(error)
        sys.exit(_BAD_INPUT)
    finally:
        log.removeHandler(messages)
