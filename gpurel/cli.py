"""The command line."""

import io
import json
import shutil
import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from . import bounds_report, display, export
from .case import Case
from .devices import keep_compiled_kernels
from .errors import InputError
from .options import Options
from .readers.settings import read_toml
from .readers.sources import builtin_folders, load_case
from .result import PERIODS
from .study import run_study
from .summary import summary_of
from .version import __version__
from .writers.targets import save_case

Command = Callable[..., None]

_MOST_PROBLEMS_SHOWN = 200
_json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
_by_flag = click.option("--by", type=click.Choice((*PERIODS, "bus")), multiple=True, help="Also print this breakdown.")


_ADDITIONS = {
    "side_tables": (str, "a folder or workbook with outage data, load and other tables."),
    "load_shape": (str, "scale the load by this file's, or this case's, over its peak."),
    "unit_outage_rate": (float, "the outage rate of every unit that the side tables leave out."),
    "unit_mttr": (float, "those units' repair time in hours."),
    "line_outage_rate": (float, "the outage rate of every line that the side tables leave out."),
    "line_mttr": (float, "those lines' repair time in hours."),
}


def _case_argument(command: Command) -> Command:
    """CASE and the options for reading it; the command gets the case."""

    @wraps(command)
    def loading(source: str, **others: Any) -> None:
        command(load_case(source, **{name: others.pop(name) for name in _ADDITIONS}), **others)

    for name, (kind, meaning) in reversed(_ADDITIONS.items()):
        click.option("--" + name.replace("_", "-"), type=kind, help=f"MATPOWER: {meaning}")(loading)
    return click.argument("source", metavar="CASE")(loading)


def _study_options(names: Collection[str] = (), **defaults: Any) -> Callable[[Command], Command]:
    """Flags for the options in `names`, or for all of them."""

    def decorate(command: Command) -> Command:
        for option in reversed([option for option in fields(Options) if option.name in names or not names]):
            kind = option.metadata["kind"]
            command = click.option(
                "--" + option.name.replace("_", "-"),
                # Counts are read as text, so that 1e6 works and a large seed keeps every digit.
                type=click.Choice(kind) if isinstance(kind, tuple) else _count if kind is int else kind,
                metavar="N" if kind is int else None,
                is_flag=kind is bool,
                default=defaults.get(option.name, option.default),
                show_default=True,
                help=option.metadata["help"],
            )(command)
        return command

    return decorate


def _count(text: str | int) -> float:
    return int(text) if str(text).isdigit() else float(text)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def commands() -> None:
    """How often, how long and how badly a power system fails to serve its load."""


@commands.command()
@_case_argument
@_study_options()
@_by_flag
@click.option("--out", type=click.Path(path_type=Path), help="Save result.json and CSV tables in this folder.")
@click.option("--overwrite", is_flag=True, help="Let --out replace another study's result.")
@_json_flag
def run(case: Case, out: Path | None, overwrite: bool, by: tuple[str, ...], as_json: bool, **chosen: Any) -> None:
    """Indices with standard errors for CASE, a built-in name, a folder or a file."""
    options = Options(**chosen)
    if out:
        export.claim_folder(out, case, options, overwrite)
    keep_compiled_kernels()
    with display.progress_bar() as progress:
        result = run_study(case, options, progress)
    if as_json:
        click.echo(export.to_json(result))
    else:
        display.print_result(result, by)
    _warn(result.warnings)
    if out:
        export.save(result, out)


@commands.command()
@_case_argument
@_study_options(bounds_report.OPTIONS, strata="auto")
@_by_flag
@_json_flag
def bounds(case: Case, by: tuple[str, ...], as_json: bool, **chosen: Any) -> None:
    """Analytic lower and upper bounds for CASE, without sampling."""
    report = bounds_report.bounds(case, **chosen)
    if as_json:
        click.echo(json.dumps(report, allow_nan=False))
    else:
        display.print_bounds(report, by)
    _warn(report["warnings"])


@commands.command()
@click.option("--copy", type=(str, click.Path(path_type=Path)), metavar="NAME DIR", help="Copy a case to a new folder.")
@_json_flag
def cases(copy: tuple[str, Path] | None, as_json: bool) -> None:
    """List the built-in cases, or copy one to edit."""
    folders = builtin_folders()
    if copy:
        name, target = copy
        if name not in folders:
            raise InputError(f"--copy: '{name}' is not built in; use one of {', '.join(folders)}")
        try:
            shutil.copytree(folders[name], target, copy_function=shutil.copyfile)
        except OSError as error:
            raise InputError(f"--copy: {target}: {error.strerror}; name a new folder") from None
        click.echo(f"copied {name} to {target}", err=True)
        return
    listed = [
        {"name": name, "description": read_toml(folder / "case.toml", [], [])["description"]}
        for name, folder in folders.items()
    ]
    if as_json:
        click.echo(json.dumps({"cases": listed}))
    else:
        display.print_table(["Case", "Description"], (case.values() for case in listed))


@commands.command()
@_case_argument
@_json_flag
def check(case: Case, as_json: bool) -> None:
    """Validate CASE, sum it up by area, and point out likely mistakes."""
    summary = summary_of(case)
    if as_json:
        click.echo(json.dumps(summary))
    else:
        display.print_summary(summary)
    _warn(summary["warnings"])


@commands.command()
@_case_argument
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--parquet", is_flag=True, help="Write a folder's load and profiles as Parquet.")
@click.option("--overwrite", is_flag=True, help="Replace the case that is at OUT.")
def convert(case: Case, out: Path, parquet: bool, overwrite: bool) -> None:
    """Write CASE as OUT: a workbook (.xlsx), a .pras file, or else a case folder."""
    _warn([*case.warnings, *save_case(case, out, parquet=parquet, overwrite=overwrite)])
    click.echo(f"wrote {out}", err=True)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a narrow locale must not lose a finished run
    try:
        commands(arguments, prog_name="gpurel")
    except InputError as error:
        for problem in error.problems[:_MOST_PROBLEMS_SHOWN]:
            click.echo(f"error: {problem}", err=True)
        if len(error.problems) > _MOST_PROBLEMS_SHOWN:
            click.echo(f"error: and {len(error.problems) - _MOST_PROBLEMS_SHOWN} more problems", err=True)
        sys.exit(2)
