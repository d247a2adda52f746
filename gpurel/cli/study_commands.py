"""The commands that compute. Each imports its study only when it runs, so that `--help` does not wait for JAX."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import click

from gpurel.case.case import Case
from gpurel.cli.flags import (
    TitledCommand,
    by_flag,
    case_argument,
    json_flag,
    resource_flags,
    source_argument,
    study_options,
    sweep_options,
)
from gpurel.cli.showing import print_warnings, run_at_terminal
from gpurel.output import terminal
from gpurel.readers.sources import ADDITIONS, load_case
from gpurel.studies import bounds_question, credit_question, replay_question, transfer_question
from gpurel.studies.credit_question import GROWTHS, INDICES, MEASURES
from gpurel.studies.grids import points_of
from gpurel.studies.keywords import options_and_resources, split_keywords
from gpurel.studies.study_file import StudyFile, read_study_file


@click.command(cls=TitledCommand)
@case_argument
@study_options()
@by_flag
@resource_flags
@json_flag
def run(case: Case, by: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Indices with standard errors for CASE, a built-in name, a folder or a file."""
    from gpurel.studies.assess import saved_run

    options, resources = options_and_resources(given, "run")
    run_at_terminal(partial(saved_run, case, options), resources, as_json, partial(terminal.print_result, by=by))


@click.command(cls=TitledCommand)
@source_argument
@sweep_options()
@resource_flags
@json_flag
def sweep(source: str, as_json: bool, **flags: Any) -> None:
    """Run CASE at every combination of the values listed, as in --load-scale 0.9,0.92,...,1.1 --sampler crude,cuts.

    CASE may also be a TOML study file, whose settings the flags replace.
    """
    from gpurel.studies.sweep import run_sweep

    given = {keyword: value for keyword, value in flags.items() if value is not None}
    is_study_file = source.lower().endswith(".toml") and not Path(source).is_dir()
    study = read_study_file(Path(source)) if is_study_file else StudyFile(source, additions={}, options={}, grids=[])
    additions = study.additions | {name: given.pop(name) for name in ADDITIONS if name in given}
    options, resources = split_keywords(given, "sweep")
    # A grid's own value would win over a common one, so it is dropped where a flag gives that option.
    grids = [{keyword: value for keyword, value in grid.items() if keyword not in options} for grid in study.grids]
    points = points_of(grids, study.options | options)
    case = load_case(study.case, **additions)
    run_at_terminal(partial(run_sweep, case, points), resources, as_json, terminal.print_result)


@click.command(cls=TitledCommand)
@case_argument
@study_options()
@click.option("--top", type=click.IntRange(1), default=10, show_default=True, help="Print this many of each ranking.")
@resource_flags
@json_flag
def sensitivity(case: Case, top: int, as_json: bool, **given: Any) -> None:
    """Derivatives of LOLE and EENS by every component's rates and MW, from one run of CASE."""
    from gpurel.studies.sensitivity import run_sensitivity

    options, resources = options_and_resources(given, "sensitivity")
    run_at_terminal(
        partial(run_sensitivity, case, options), resources, as_json, partial(terminal.print_result, top=top)
    )


@click.command(cls=TitledCommand)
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
    from gpurel.studies.credit import run_credit

    asked = {name: given.pop(name) for name in ("of", "units", "standard", "index", "at", "growth", "only")}
    question = credit_question.question_of(**asked)
    options, resources = options_and_resources(given, "credit")
    run_at_terminal(partial(run_credit, case, question, options), resources, as_json, terminal.print_result)


@click.command(cls=TitledCommand)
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
    from gpurel.studies.transfer import run_transfer

    question = transfer_question.question_of(start, end, objective)
    options, resources = options_and_resources(given, "transfer")
    run_at_terminal(partial(run_transfer, case, question, options), resources, as_json, terminal.print_result)


@click.command(cls=TitledCommand)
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
    from gpurel.studies.replay import run_replay

    asked = {name: given.pop(name) for name in ("trip", "already_out", "fault", "at", "row")}
    question = replay_question.question_of(**asked)
    options, resources = options_and_resources(given, "replay")
    run_at_terminal(partial(run_replay, case, question, options), resources, as_json, terminal.print_result)


@click.command(cls=TitledCommand)
@case_argument
@study_options(bounds_question.OPTIONS, strata="auto")
@by_flag
@json_flag
def bounds(case: Case, by: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Analytic lower and upper bounds for CASE, without sampling."""
    from gpurel.studies.bounds import bounds as find_bounds

    report = find_bounds(case, **options)
    if as_json:
        click.echo(json.dumps(report, allow_nan=False))
    else:
        terminal.print_bounds(report, by)
    print_warnings(report["warnings"])


COMMANDS = (run, sweep, sensitivity, credit, transfer, replay, bounds)
