"""The commands that only read and write files. None of them imports JAX."""

import json
import shutil
from pathlib import Path

import click

from gpurel.case.case import Case
from gpurel.case.summary import summary_of
from gpurel.cli.flags import TitledCommand, case_argument, json_flag
from gpurel.cli.showing import print_warnings
from gpurel.errors import InputError
from gpurel.output import terminal
from gpurel.output.report import write_report
from gpurel.readers.settings import read_toml
from gpurel.readers.sources import builtin_folders
from gpurel.writers.targets import save_case


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--format", "kind", type=click.Choice(("png", "svg")), default="png", help="Of the figures' own files.")
def report(folder: Path, kind: str) -> None:
    """Write report.html and figures for the study that --out saved in DIR."""
    click.echo(f"wrote {write_report(folder, folder, format=kind)}", err=True)


def _copy_builtin_case(name: str, target: Path) -> None:
    folders = builtin_folders()
    if name not in folders:
        raise InputError(f"--copy: '{name}' is not built in; use one of {', '.join(folders)}")
    try:
        # Without their permissions, as an installed package may be read-only.
        shutil.copytree(folders[name], target, copy_function=shutil.copyfile)
    except OSError as error:
        raise InputError(f"--copy: {target}: {error.strerror}; name a new folder") from None
    click.echo(f"copied {name} to {target}", err=True)


@click.command()
@click.option("--copy", type=(str, click.Path(path_type=Path)), metavar="NAME DIR", help="Copy a case to a new folder.")
@json_flag
def cases(copy: tuple[str, Path] | None, as_json: bool) -> None:
    """List the built-in cases, or copy one to edit."""
    if copy:
        _copy_builtin_case(*copy)
        return
    listed = [
        {"name": name, "description": read_toml(folder / "case.toml", [], [])["description"]}
        for name, folder in builtin_folders().items()
    ]
    if as_json:
        click.echo(json.dumps({"cases": listed}))
    else:
        terminal.print_table(["Case", "Description"], (case.values() for case in listed))


@click.command(cls=TitledCommand)
@case_argument
@json_flag
def check(case: Case, as_json: bool) -> None:
    """Validate CASE, sum it up by area, and point out likely mistakes."""
    summary = summary_of(case)
    if as_json:
        click.echo(json.dumps(summary))
    else:
        terminal.print_summary(summary)
    print_warnings(summary["warnings"])


@click.command(cls=TitledCommand)
@case_argument
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--parquet", is_flag=True, help="Write a folder's load and profiles as Parquet.")
@click.option("--overwrite", is_flag=True, help="Replace the case that is at OUT.")
def convert(case: Case, out: Path, parquet: bool, overwrite: bool) -> None:
    """Write CASE as OUT: a workbook (.xlsx), a .pras file, or else a case folder."""
    notes = save_case(case, out, parquet=parquet, overwrite=overwrite)
    print_warnings([*case.warnings, *notes])
    click.echo(f"wrote {out}", err=True)


COMMANDS = (report, cases, check, convert)
