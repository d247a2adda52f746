"""Results and cases as tables for the terminal."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress as ProgressBar
from rich.table import Column, Table

from .driver import Progress
from .result import Estimate, Result

_HEADINGS = {"lolp": "LOLP", "lole_h": "LOLE h", "epns_mw": "EPNS MW", "eens_mwh": "EENS MWh"}
_MOST_CAUSES = 5


def console(stderr: bool = False) -> Console:
    """Names from a case are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    out = console()
    if not out.is_terminal:
        out.width = 200
    out.print(table)


def format_estimate(estimate: Estimate) -> str:
    """The error, to two digits, sets how many digits the value shows."""
    value, error = estimate.value, estimate.std_error
    if estimate.upper_bound is not None:
        lower = estimate.lower_bound
        return f"< {estimate.upper_bound:.2g}" if lower is None else f"{lower:.6g} to {estimate.upper_bound:.6g}"
    if error == 0 or value == 0:
        return f"{value:.7g}"
    power = math.floor(math.log10(value))
    power = 0 if -3 < power < 6 else power
    value, error = value / 10.0**power, error / 10.0**power
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 9)
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    return f"({text})e{power}" if power else text


def print_result(result: Result) -> None:
    out = console()
    out.print(f"{result.case}, {result.horizon_h:g} h")
    for name, reason in result.choices.items():
        chosen = getattr(result, name, None)
        out.print(f"  {name}: {chosen} ({reason})" if chosen else f"  {name}: {reason}")
    places = [("System", result.indices), *(result.areas.items() if len(result.areas) > 1 else ())]
    print_table(
        ["", *_HEADINGS.values()],
        ([place, *(format_estimate(indices[key]) for key in _HEADINGS)] for place, indices in places),
    )
    if "lole_daily_peak_d" in result.indices:
        out.print(f"LOLE over daily peaks: {format_estimate(result.indices['lole_daily_peak_d'])} days")
    if shortfall := result.shortfall:
        out.print(
            f"When load is lost, the worst {100 * (1 - shortfall.level):.4g} % of shortfalls start at "
            f"{shortfall.var_mw:.4g} MW and average {format_estimate(shortfall.cvar_mw)} MW (CVaR)."
        )
    if result.causes:
        out.print("Causes, by share of LOLP:")
    for cause in result.causes[:_MOST_CAUSES]:
        out.print(f"  {100 * cause.lolp.value / max(result.indices['lolp'].value, 1e-300):6.2f} %  {cause.description}")
    work = f"{result.samples:,} states in " if result.samples else ""
    errors = f"; seed {result.seed}; ± is one standard error" if result.sampler else ""
    out.print(f"{'Converged' if result.converged else 'Not converged'}: {work}{result.elapsed_s:.1f} s{errors}.")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on stderr, where that is a terminal, that goes away when the run ends."""
    out = console(stderr=True)
    with ProgressBar(console=out, transient=True, disable=not out.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("preparing", total=1.0)
        yield lambda states, share: bar.update(task, completed=share, description=f"{states:,} states")
