"""Printing at the terminal: results, a case's summary, analytic bounds, and the progress bar."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

import rich.box
import rich.progress
import rich.table
from rich.console import Console

from gpurel.execution.resources import Progress
from gpurel.output.formatting import Table, breakdown, format_hours, format_interval, table_by_index
from gpurel.output.views.base import Block, Detail
from gpurel.output.views.registry import view_of
from gpurel.results.kinds import Study
from gpurel.results.record import Document

_PIPE_WIDTH = 200  # the characters in a line, where the output goes to a file or a pipe


def _console(stderr: bool = False) -> Console:
    """Return a console that prints names from a case as they are, and never reads them as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    columns = [rich.table.Column(heading, overflow="fold") for heading in headings]
    table = rich.table.Table(*columns, box=rich.box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    console = _console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(table)


def _print(block: Block) -> None:
    if isinstance(block, Table):
        print_table(block.headings, block.rows)
    else:
        _console().print(block)


def _print_choices(choices: Mapping[str, str]) -> None:
    for name, choice in choices.items():
        _print(f"  {name}: {choice}")


def print_result(study: Study, by: Collection[str] = (), top: int | None = None) -> None:
    """Print a result of any kind: its case, what was chosen for it, its tables, and how it ended.

    Its warnings are left to the caller. `by` and `top` are the flags of those names; see `Detail`.
    """
    view = view_of(study)
    record = view.record()
    _print(f"{record.case}, {record.horizon_h:g} h")
    _print_choices(view.choices())
    for block in view.terminal_blocks(Detail(by=by, top=top)):
        _print(block)
    _print(view.outcome())


def print_summary(summary: Document) -> None:
    """Print the object that `gpurel check --json` gives."""
    counted = ("buses", "lines", "ties", "scenarios", "profiles", "stores")
    counts = " ".join(f"{name.capitalize()}: {summary[name]}." for name in counted)
    _print(f"{summary['case']} is valid. Steps: {summary['steps']} of {summary['step_hours']:g} h. {counts}")

    places = list(summary["areas"].items())
    if len(places) > 1:
        places.append(("System", summary["system"]))
    rows = []
    for name, totals in places:  # the totals come in the order of the headings below
        rows.append([name, *(f"{value:.10g}" for value in totals.values())])
    print_table(["Area", "Units", "Capacity MW", "Peak MW", "Margin MW", "Storage MW"], rows)


def _format_interval(interval: Mapping[str, float]) -> str:
    return format_interval(interval["lower"], interval["upper"])


def print_bounds(bounds: Document, by: Iterable[str]) -> None:
    """Print the object that `gpurel bounds --json` gives, with the breakdowns that `by` names."""
    _print(f"{bounds['case']}, {bounds['horizon_h']:g} h: analytic bounds, network {bounds['network']}")
    _print_choices(bounds["choices"])
    _print(table_by_index("", [("System", bounds)], _format_interval))
    rows = [
        [format_hours(stratum["hours"]), f"{stratum['probability']:.3f}", _format_interval(stratum["lolp"])]
        for stratum in bounds["strata"]
    ]
    print_table(["Stratum's hours", "Probability", "LOLP"], rows)
    for period in by:
        if period == "bus":
            _print("No indices by bus: bounds are for areas; use `gpurel run` with --network dc or ac.")
        else:
            _print(breakdown(period, bounds.get(f"by_{period}"), _format_interval))


@contextmanager
def progress_bar() -> Iterator[tuple[Progress, Callable[[], None]]]:
    """Show a bar on standard error, if that is a terminal. Yields a function that moves it, and one that removes it."""
    console = _console(stderr=True)
    hidden = not console.is_terminal
    with rich.progress.Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task("preparing", total=1.0)

        def update(samples: int, share_done: float) -> None:
            bar.update(task, completed=share_done, description=f"{samples:,} samples")

        yield update, bar.live.stop
