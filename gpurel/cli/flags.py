"""The arguments and flags that commands share."""

from collections.abc import Callable, Collection
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gpurel.execution.context import Resources
from gpurel.options import Options, flag_of
from gpurel.readers.sources import ADDITIONS, load_case
from gpurel.results.run import PERIODS

Command = Callable[..., None]

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
by_flag = click.option("--by", type=click.Choice((*PERIODS, "bus")), multiple=True, help="Also print this breakdown.")
_RESOURCES = (
    click.option("--out", type=click.Path(path_type=Path), help="Save in this folder, and resume from it."),
    click.option("--overwrite", is_flag=True, help="Start again, in place of any study in --out."),
    click.option("--report/--no-report", default=True, help="Whether --out gets an HTML page and figures."),
    click.option(
        "--checkpoint-seconds", default=Resources.checkpoint_seconds, show_default=True, help="Between checkpoints."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--devices", type=int, metavar="N", help="Use this many of the machine's devices [all]."),
    click.option("--batch", type=int, metavar="N", help="Blocks or points in one launch on a device [GPU 8, CPU 1]."),
)


def source_argument(command: Command) -> Command:
    for name, (kind, meaning) in reversed(ADDITIONS.items()):
        click.option(flag_of(name), type=kind, help=f"MATPOWER, PSS/E and PyPSA: {meaning}")(command)
    return click.argument("source", metavar="CASE")(command)


def case_argument(command: Command) -> Command:
    """CASE and the options for reading it; the command gets the case."""

    @wraps(command)
    def loading(source: str, **others: Any) -> None:
        command(load_case(source, **{name: others.pop(name) for name in ADDITIONS}), **others)

    return source_argument(loading)


def resource_flags(command: Command) -> Command:
    for flag in reversed(_RESOURCES):
        command = flag(command)
    return command


def _count(text: str | int) -> float:
    return int(text) if str(text).isdigit() else float(text)


def study_options(names: Collection[str] = (), lists: bool = False, **defaults: Any) -> Callable[[Command], Command]:
    """Flags for the options in `names`, or for all of them. With `lists` they stay text, and are None if not given."""

    def decorate(command: Command) -> Command:
        for option in reversed([option for option in fields(Options) if option.name in names or not names]):
            kind, meaning = option.metadata["kind"], option.metadata["help"]
            if lists and kind is not bool:
                choices = f"[{'|'.join(kind)}],..." if isinstance(kind, tuple) else "TEXT" if kind is str else "LIST"
                flag = click.option(flag_of(option.name), metavar=choices, help=meaning)
            else:
                flag = click.option(
                    flag_of(option.name),
                    # Counts are read as text, so that 1e6 works and a large seed keeps every digit.
                    type=click.Choice(kind) if isinstance(kind, tuple) else _count if kind is int else kind,
                    metavar="N" if kind is int else None,
                    is_flag=kind is bool,
                    default=None if lists else defaults.get(option.name, option.default),
                    show_default=True,
                    help=meaning,
                )
            command = flag(command)
        return command

    return decorate
