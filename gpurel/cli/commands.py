"""The command line."""

import io
import json
import logging
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from gpurel.case.case import Case
from gpurel.case.summary import summary_of
from gpurel.cli.flags import by_flag, case_argument, json_flag, resource_flags, source_argument, study_options
from gpurel.errors import InputError
from gpurel.execution.context import Resources
from gpurel.execution.devices import keep_compiled_kernels
from gpurel.execution.folder import to_json
from gpurel.options import Options
from gpurel.output import terminal as display
from gpurel.output import views
from gpurel.output.report import write_report
from gpurel.readers.own.settings import read_toml
from gpurel.readers.sources import ADDITIONS, builtin_folders, load_case
from gpurel.studies import bounds as bounds_report
from gpurel.studies import replay as replays
from gpurel.studies import replay_question, transfer_question
from gpurel.studies import transfer as transfers
from gpurel.studies.assess import saved_run, split_keywords
from gpurel.studies.credit import run_credit
from gpurel.studies.credit_question import GROWTHS, INDICES, MEASURES, question_of
from gpurel.studies.grids import StudyFile, points_of, read_study_file
from gpurel.studies.sensitivity import run_sensitivity
from gpurel.studies.sweep import run_sweep
from gpurel.version import __version__
from gpurel.writers.targets import save_case

_MOST_PROBLEMS_SHOWN = 200
_INTERRUPTED = 130


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            click.echo("warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), err=True)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


def _carry_out(study: Callable[..., Any], resources: Resources, as_json: bool, print_it: Callable[[Any], None]) -> None:
    """`study(resources, show)`, with a progress bar and with Ctrl-C."""
    keep_compiled_kernels()
    unprinted: list[BaseException] = []
    with display.progress_bar() as (progress, end_bar), resources.interrupt.on_signals():

        def show(found: Any) -> None:
            end_bar()
            try:
                if as_json:
                    click.echo(to_json(found.to_dict()))
                else:
                    print_it(found)
                _warn(views.warnings_of(found))
            except (OSError, SystemExit) as error:  # a closed pipe must not keep it from being saved
                unprinted.append(error)

        try:
            study(replace(resources, progress=progress), show)
        except KeyboardInterrupt:
            resources.interrupt.requested = True
    if resources.interrupt.requested:
        again = "the same command resumes" + " without --overwrite" * resources.overwrite
        logging.getLogger("gpurel").info(f"interrupted; {again if resources.out else '--out DIR would let it resume'}")
        sys.exit(_INTERRUPTED)
    if unprinted:
        raise unprinted[0]


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def commands() -> None:
    """How often, how long and how badly a power system fails to serve its load."""


@commands.command()
@case_argument
@study_options()
@by_flag
@resource_flags
@json_flag
def run(case: Case, by: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Indices with standard errors for CASE, a built-in name, a folder or a file."""
    chosen, resources = split_keywords(given, "run")
    _carry_out(partial(saved_run, case, Options(**chosen)), resources, as_json, partial(display.print_result, by=by))


@commands.command()
@source_argument
@study_options(lists=True)
@resource_flags
@json_flag
def sweep(source: str, as_json: bool, **given: Any) -> None:
    """Run CASE at every combination of the values listed, as in --load-scale 0.9,0.92,...,1.1 --sampler crude,cuts.

    CASE may also be a TOML study file, whose settings the flags replace.
    """
    given = {name: value for name, value in given.items() if value is not None}
    is_file = source.lower().endswith(".toml") and not Path(source).is_dir()
    study = read_study_file(Path(source)) if is_file else StudyFile(source, {}, {}, [])
    additions = study.additions | {name: given.pop(name) for name in ADDITIONS if name in given}
    chosen, resources = split_keywords(given, "sweep")
    grids = [{name: value for name, value in grid.items() if name not in chosen} for grid in study.grids]
    points = points_of(grids, study.options | chosen)
    _carry_out(partial(run_sweep, load_case(study.case, **additions), points), resources, as_json, views.print_study)


@commands.command()
@case_argument
@study_options()
@click.option("--top", type=click.IntRange(1), default=10, show_default=True, help="Print this many of each ranking.")
@resource_flags
@json_flag
def sensitivity(case: Case, top: int, as_json: bool, **given: Any) -> None:
    """Derivatives of LOLE and EENS by every component's rates and MW, from one run of CASE."""
    chosen, resources = split_keywords(given, "sensitivity")
    _carry_out(
        partial(run_sensitivity, case, Options(**chosen)), resources, as_json, partial(views.print_study, top=top)
    )


@commands.command()
@case_argument
@click.option("--of", multiple=True, metavar="NAME", help="A plant, store or line of CASE; * stands for any text.")
@click.option("--units", type=int, metavar="N", help="Only this many units of that plant.")
@click.option("--standard", metavar="VALUE", help="Or a standard to meet, such as 0.1d, 2.4h or 500MWh.")
@click.option("--index", metavar=f"[{'|'.join(INDICES)}]", help="The index that is held [lole_h].")
@click.option("--at", multiple=True, metavar="AREA", help="Where MW are added [at the resource, or everywhere].")
@click.option("--growth", type=click.Choice(GROWTHS), default="auto", help="Added load [flat, shaped for a standard].")
@click.option("--only", type=click.Choice(MEASURES), help="Find just this measure.")
@study_options()
@resource_flags
@json_flag
def credit(case: Case, as_json: bool, **given: Any) -> None:
    """The ELCC and EFC of a resource in CASE, or the load and the firm capacity that meet a standard."""
    question = question_of(*map(given.pop, ("of", "units", "standard", "index", "at", "growth", "only")))
    chosen, resources = split_keywords(given, "credit")
    _carry_out(partial(run_credit, case, question, Options(**chosen)), resources, as_json, views.print_study)


@commands.command()
@case_argument
@click.option("--from", "start", multiple=True, metavar="NAME", help="An area or a bus; may be repeated.")
@click.option("--to", "end", multiple=True, metavar="NAME", help="The same [everywhere else].")
@click.option(
    "--objective", type=click.Choice(transfer_question.OBJECTIVE_NAMES), default="transfer", show_default=True
)
@study_options(transfer_question.OPTIONS)
@resource_flags
@json_flag
def transfer(
    case: Case, start: tuple[str, ...], end: tuple[str, ...], objective: str, as_json: bool, **given: Any
) -> None:
    """The distribution of the most MW that can be transferred in CASE, or of another optimum, under dc or ac."""
    question, (chosen, resources) = (
        transfer_question.question_of(start, end, objective),
        split_keywords(given, "transfer"),
    )
    _carry_out(
        partial(transfers.run_transfer, case, question, Options(**chosen)), resources, as_json, views.print_study
    )


@commands.command()
@case_argument
@click.option("--trip", multiple=True, metavar="NAME", help="A line, or one unit of a plant; may be repeated.")
@click.option("--already-out", multiple=True, metavar="NAME", help="The same, out beforehand.")
@click.option("--fault", type=click.Choice(replay_question.FAULT_NAMES), default="none", show_default=True)
@click.option("--at", metavar="BUS", help="Where the fault is [where the first line tripped starts].")
@click.option("--row", type=int, metavar="N", help="The row of the load, from 1 [the peak].")
@study_options(replay_question.OPTIONS)
@resource_flags
@json_flag
def replay(case: Case, as_json: bool, **given: Any) -> None:
    """Simulate one contingency of CASE and list the relays' actions; --out plots frequency, angles and voltages."""
    question = replay_question.question_of(*map(given.pop, replay_question.Question._fields))
    chosen, resources = split_keywords(given, "replay")
    _carry_out(partial(replays.run_replay, case, question, Options(**chosen)), resources, as_json, views.print_study)


@commands.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--format", "kind", type=click.Choice(("png", "svg")), default="png", help="Of the figures' own files.")
def report(folder: Path, kind: str) -> None:
    """Write report.html and figures for the study that --out saved in DIR."""
    click.echo(f"wrote {write_report(folder, folder, format=kind)}", err=True)


@commands.command()
@case_argument
@study_options(bounds_report.OPTIONS, strata="auto")
@by_flag
@json_flag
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
@json_flag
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
@case_argument
@json_flag
def check(case: Case, as_json: bool) -> None:
    """Validate CASE, sum it up by area, and point out likely mistakes."""
    summary = summary_of(case)
    if as_json:
        click.echo(json.dumps(summary))
    else:
        display.print_summary(summary)
    _warn(summary["warnings"])


@commands.command()
@case_argument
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
    log, messages = logging.getLogger("gpurel"), _Messages()
    log.addHandler(messages)
    log.setLevel(logging.INFO)
    try:
        commands(arguments, prog_name="gpurel")
    except InputError as error:
        for problem in error.problems[:_MOST_PROBLEMS_SHOWN]:
            click.echo(f"error: {problem}", err=True)
        if len(error.problems) > _MOST_PROBLEMS_SHOWN:
            click.echo(f"error: and {len(error.problems) - _MOST_PROBLEMS_SHOWN} more problems", err=True)
        sys.exit(2)
    finally:
        log.removeHandler(messages)
