"""The arguments and flags that commands share, and the titled groups in which `--help` lists them."""

from collections.abc import Callable, Collection
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gpurel.execution.resources import Resources
from gpurel.options import Declaration, flag_of
from gpurel.readers.sources import ADDITIONS, load_case
from gpurel.results.run import PERIODS
from gpurel.studies.keywords import declared_options

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

_COMMON = "Common options"
_OTHER_FORMATS = "Data that MATPOWER, PSS/E and PyPSA files lack"
_RESOURCES = "Saving, devices and clusters"
_METHODS = "Enumeration and tail risk"
_TITLE_OF_GROUP = {
    "scaling": "Changing the case",
    "uncertainty": "Load forecast error",
    "stopping": "Limits on a run",
    "sampling": "Sampling",
    "chronology": "Time and repairs",
    "network": "Sharing and controls",
    "dynamics": "Under --network dynamic",
}
_TITLES = (_COMMON, *_TITLE_OF_GROUP.values(), _METHODS, _RESOURCES, _OTHER_FORMATS)  # in the order of `--help`
# The options that do not stand under their group's title.
_TITLE_OF_OPTION = {
    **dict.fromkeys(("method", "network", "sampler", "cov", "samples", "seed"), _COMMON),
    **dict.fromkeys(("order", "cvar_level"), _METHODS),
    "device": _RESOURCES,
}


class TitledOption(click.Option):
    """A flag that `--help` lists under a title. Any other flag stands under the first title."""

    def __init__(self, *arguments: Any, title: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.title = title


class TitledCommand(click.Command):
    """A command whose `--help` lists its flags in groups, each under a title."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records: dict[str, list[tuple[str, str]]] = {title: [] for title in _TITLES}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                records[parameter.title if isinstance(parameter, TitledOption) else _COMMON].append(record)
        for title, rows in records.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _flag(title: str, name: str, **attributes: Any) -> Decorator:
    return click.option(name, cls=TitledOption, title=title, **attributes)


def _all_of(flags: list[Decorator]) -> Decorator:
    """One decorator that adds those flags, in their order."""

    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
by_flag = click.option("--by", type=click.Choice((*PERIODS, "bus")), multiple=True, help="Also print this breakdown.")
resource_flags = _all_of(
    [
        _flag(_COMMON, "--out", type=click.Path(path_type=Path), help="Save in this folder, and resume from it."),
        _flag(_RESOURCES, "--overwrite", is_flag=True, help="Start again, in place of any study in --out."),
        _flag(_RESOURCES, "--report/--no-report", default=True, help="Whether --out gets an HTML page and figures."),
        _flag(
            _RESOURCES,
            "--checkpoint-seconds",
            default=Resources.checkpoint_seconds,
            show_default=True,
            help="Between checkpoints.",
        ),
        _flag(_RESOURCES, "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        _flag(_RESOURCES, "--devices", type=int, metavar="N", help="Use this many of the machine's devices [all]."),
        _flag(
            _RESOURCES,
            "--batch",
            type=int,
            metavar="N",
            help="Blocks or points in one launch on a device [GPU 8, CPU 1].",
        ),
    ]
)


def source_argument(command: Command) -> Command:
    """Add CASE and the flags for reading it. The command gets `source` and those flags, and reads the case itself."""
    flags = [
        _flag(_OTHER_FORMATS, flag_of(name), type=kind, help=meaning[0].upper() + meaning[1:])
        for name, (kind, meaning) in ADDITIONS.items()
    ]
    return click.argument("source", metavar="CASE")(_all_of(flags)(command))


def case_argument(command: Command) -> Command:
    """Add CASE and the flags for reading it. The command gets the loaded case as its first argument, in their place."""

    @wraps(command)
    def with_case(source: str, **others: Any) -> None:
        additions = {name: others.pop(name) for name in ADDITIONS}
        command(load_case(source, **additions), **others)

    return source_argument(with_case)


def _count(text: str | int) -> float:
    """Read a count, so that 1e6 works and a large seed keeps every digit. A fraction is left for the option's check."""
    return int(text) if str(text).isdigit() else float(text)


def _title_of(option: Declaration) -> str:
    return _TITLE_OF_OPTION.get(option.keyword) or _TITLE_OF_GROUP[option.group]


def _value_flag(option: Declaration, default: Any) -> Decorator:
    """A flag that takes one value."""
    value_type: Any = option.kind
    if isinstance(option.kind, tuple):
        value_type = click.Choice(option.kind)
    elif option.kind is int:
        value_type = _count
    return _flag(
        _title_of(option),
        flag_of(option.keyword),
        type=value_type,
        metavar="N" if option.kind is int else None,
        is_flag=option.kind is bool,
        default=default,
        show_default=True,
        help=option.meaning,
    )


def _list_flag(option: Declaration) -> Decorator:
    """A flag of a sweep. Its value stays text, except that of a switch, and is None if it is not given."""
    if option.kind is bool:
        return _value_flag(option, default=None)
    if isinstance(option.kind, tuple):
        metavar = f"[{'|'.join(option.kind)}],..."
    else:
        metavar = "TEXT" if option.kind is str else "LIST"
    return _flag(_title_of(option), flag_of(option.keyword), metavar=metavar, help=option.meaning)


def study_options(keywords: Collection[str] | None = None, **defaults: Any) -> Decorator:
    """Flags for the options in `keywords`, or for all. `defaults` holds those that differ for this command."""
    options = [option for option in declared_options().values() if keywords is None or option.keyword in keywords]
    return _all_of([_value_flag(option, defaults.get(option.keyword, option.default)) for option in options])


def sweep_options() -> Decorator:
    """Flags for all the options, in which a number or a choice may be a list."""
    return _all_of([_list_flag(option) for option in declared_options().values()])
