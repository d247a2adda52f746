"""Results and cases as tables for the terminal."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.progress import Progress as ProgressBar
from rich.table import Column, Table

from gpurel.execution.resources import Progress
from gpurel.options import YEAR_METHODS
from gpurel.results.estimates import Estimate, Indices
from gpurel.results.run import Distribution, Result

HEADINGS = {
    "lolp": "LOLP",
    "lole_h": "LOLE h",
    "epns_mw": "EPNS MW",
    "eens_mwh": "EENS MWh",
    "lolf": "LOLF",
    "lold_h": "LOLD h",
}
_DISTRIBUTIONS = {
    "annual_lole_h": "Hours lost in a year",
    "annual_eens_mwh": "MWh lost in a year",
    "annual_events": "Events in a year",
    "annual_cost": "Cost in a year",
    "event_duration_h": "An event's hours",
    "event_energy_mwh": "An event's MWh",
    "event_peak_mw": "An event's peak MW",
}
SINGLE_LINES = {
    "lole_daily_peak_d": "LOLE over daily peaks: {} days",
    "lole_d": "Days with loss of load: {}",
    "spp": "Probability of any problem (SPP): {}",
    "puc": "Probability that the power flow fails (PUC): {}",
    "plcrs": "Probability of shedding to restore solvability (PLCRS): {}",
    "flcrs": "Its frequency (FLCRS): {}",
    "elcip_mw": "EPNS by islanding and lack of supply (ELCIP): {} MW",
    "elcrs_mw": "EPNS to restore solvability (ELCRS): {} MW",
    "elcoc_mw": "EPNS by operating limits (ELCOC): {} MW",
    "unsettled_probability": "Probability of a state that no solver settled: {}",
    "lolc": "Loss-of-load cost (LOLC): {}",
}
_DYNAMICS = {
    "contingencies": "Failures over the horizon",
    "insecure": "Insecure ones",
    "load_shedding": "Ending in under-frequency load shedding",
    "dead_island": "In a dead island",
    "loss_of_synchronism": "In loss of synchronism",
    "failed_integration": "In a failed integration",
    "no_initial_state": "With no steady state to start from",
    "pruned_share": "Share of the failures that is pruned",
    "missed_by_pruning": "Insecure ones among those, which the audit adds",
    "simulated": "Contingencies simulated",
    "pruned": "Pruned",
    "audited": "Of those, audited",
    "audited_insecure": "And found insecure",
}
_MOST_CAUSES = 5
T = TypeVar("T")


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
        return f"0 ± {error:.2g}" if error else f"{value:.7g}"
    power = math.floor(math.log10(abs(value)))
    power = 0 if -3 < power < 6 else power
    value, error = value / 10.0**power, error / 10.0**power
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 9)
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    return f"({text})e{power}" if power else text


def _hour_range(hours: list[int]) -> str:
    runs = [[hours[0], hours[0]]]
    for hour in hours[1:]:
        if hour == (runs[-1][1] + 1) % 24:
            runs[-1][1] = hour
        else:
            runs.append([hour, hour])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def indices_table(
    heading: str, table: Iterable[tuple[str, Mapping[str, T]]], text: Callable[[T], str]
) -> tuple[list[str], list[list[str]]]:
    named = list(table)
    keys = [key for key in HEADINGS if key in named[0][1]]
    rows = [[name, *(text(indices[key]) if key in indices else "" for key in keys)] for name, indices in named]
    return [heading, *(HEADINGS[key] for key in keys)], rows


def _print_indices(heading: str, table: Iterable[tuple[str, Mapping[str, T]]], text: Callable[[T], str]) -> None:
    print_table(*indices_table(heading, table, text))


def _print_breakdown(kind: str, table: Mapping[str, Mapping[str, T]] | None, text: Callable[[T], str]) -> None:
    if table:
        _print_indices(kind.capitalize().replace("_", "/"), table.items(), text)
    else:
        lacking = {"scenario": "scenarios", "month": "calendar", "hour": "calendar"}.get(
            kind, "such column in stages.csv"
        )
        console().print(f"No indices by {kind}: the case has no {lacking}.")


def print_summary(summary: dict[str, Any]) -> None:
    counts = " ".join(
        f"{name.capitalize()}: {summary[name]}."
        for name in ("buses", "lines", "ties", "scenarios", "profiles", "stores")
    )
    console().print(f"{summary['case']} is valid. Steps: {summary['steps']} of {summary['step_hours']:g} h. {counts}")
    places = [*summary["areas"].items(), *[("System", summary["system"])] * (len(summary["areas"]) > 1)]
    rows = ([name, *(f"{value:.10g}" for value in totals.values())] for name, totals in places)
    print_table(["Area", "Units", "Capacity MW", "Peak MW", "Margin MW", "Storage MW"], rows)


def print_bounds(report: dict[str, Any], by: Iterable[str]) -> None:
    def text(interval: dict[str, float]) -> str:
        # Rounded outwards, so that the printed figures are bounds too.
        sides = (ROUND_FLOOR, "lower"), (ROUND_CEILING, "upper")
        return " to ".join(f"{float(Context(6, way).create_decimal(repr(interval[side]))):.6g}" for way, side in sides)

    console().print(f"{report['case']}, {report['horizon_h']:g} h: analytic bounds, network {report['network']}")
    for name, reason in report["choices"].items():
        console().print(f"  {name}: {reason}")
    _print_indices("", [("System", report)], text)
    rows = ([_hour_range(one["hours"]), f"{one['probability']:.3f}", text(one["lolp"])] for one in report["strata"])
    print_table(["Stratum's hours", "Probability", "LOLP"], rows)
    for kind in by:
        _print_breakdown(kind, report.get(f"by_{kind}"), text)


def distributions_table(distributions: Mapping[str, Distribution]) -> tuple[list[str], list[list[str]]]:
    first = next(iter(distributions.values()))
    shares = [f"{100 * float(chance):g} %" for chance in first.quantiles]
    rows = (
        [
            _DISTRIBUTIONS[name],
            format_estimate(one.mean),
            *(f"{value:.4g}" for value in one.quantiles.values()),
            format_estimate(one.cvar),
        ]
        for name, one in distributions.items()
    )
    return ["", "Mean", *shares, f"CVaR at {100 * first.level:.4g} %"], list(rows)


def system_rows(result: Result) -> list[tuple[str, Indices]]:
    whole = [("With dynamics", result.indices), ("Adequacy alone", result.adequacy)] if result.adequacy else []
    return [*(whole or [("System", result.indices)]), *(result.areas.items() if len(result.areas) > 1 else ())]


def dynamics_table(figures: Indices) -> tuple[list[str], list[list[str]]]:
    return ["Dynamic security", "Value"], [[words, format_estimate(figures[name])] for name, words in _DYNAMICS.items()]


def _print_network(result: Result, every_bus: bool) -> None:
    if result.buses is None or result.shed_by_cause is None:
        if every_bus:
            console().print("No indices by bus: they need --network dc or ac.")
        return
    _print_indices(
        "Cause", ((name.replace("_", " "), one) for name, one in result.shed_by_cause.items()), format_estimate
    )
    worst = sorted(result.buses.items(), key=lambda item: -item[1]["epns_mw"].value)[:_MOST_CAUSES]
    if worst:
        _print_indices(
            "Bus" if every_bus else "Worst buses", result.buses.items() if every_bus else worst, format_estimate
        )
    if result.circuits:
        keys, ranked = ("epns_mw_limiting", "epns_mw_out"), list(result.circuits.items())[:_MOST_CAUSES]
        rows = ([name, *(format_estimate(one[key]) if one[key].value else "" for key in keys)] for name, one in ranked)
        print_table(["Circuit", "EPNS MW while it limits", "While it is out"], rows)


def choices_of(found: Any) -> list[tuple[str, str]]:
    named = {name: getattr(found, name, None) for name in ("method", "sampler", "network", "device")}
    return [(name, f"{named[name]} ({why})" if named.get(name) else why) for name, why in found.choices.items()]


def print_heading(found: Any, choices: list[tuple[str, str]]) -> None:
    console().print(f"{found.case}, {found.horizon_h:g} h")
    for name, choice in choices:
        console().print(f"  {name}: {choice}")


def outcome_of(found: Any) -> str:
    work = f"{found.samples:,} {'years' if found.method in YEAR_METHODS else 'states'} in " if found.samples else ""
    errors = f"; seed {found.seed}; ± is one standard error" if found.sampler else ""
    return f"{'Converged' if found.converged else 'Not converged'}: {work}{found.elapsed_s:.1f} s{errors}."


def print_result(result: Result, by: Collection[str] = ()) -> None:
    out = console()
    print_heading(result, choices_of(result))
    _print_indices("", system_rows(result), format_estimate)
    for kind in (kind for kind in by if kind != "bus"):
        _print_breakdown(kind, getattr(result, f"by_{kind}"), format_estimate)
    _print_network(result, "bus" in by)
    if result.dynamics:
        print_table(*dynamics_table(result.dynamics))
    if result.contingencies:
        _print_indices("Added by the failures of", list(result.contingencies.items())[:_MOST_CAUSES], format_estimate)
    if result.strata:
        rows = (
            [
                "{:.0f} to {:.0f} MW".format(*one.load_mw) if one.load_mw else _hour_range(one.hours),
                one.treatment,
                f"{one.sample_share:.1%}",
                format_estimate(one.lolp),
            ]
            for one in result.strata
        )
        print_table(["Stratum", "Treatment", "Samples", "LOLP"], rows)
    if result.distributions:
        print_table(*distributions_table(result.distributions))
    for name, line in SINGLE_LINES.items():
        if name in result.indices:
            out.print(line.format(format_estimate(result.indices[name])))
    if result.screen:
        out.print(
            "The screen, on examples held out: "
            + ", ".join(f"{name} {format_estimate(one)}" for name, one in result.screen.items())
        )
    if shortfall := result.shortfall:
        out.print(
            f"When load is lost, the worst {100 * (1 - shortfall.level):.4g} % of shortfalls start at "
            f"{shortfall.var_mw:.4g} MW and average {format_estimate(shortfall.cvar_mw)} MW (CVaR)."
        )
    if result.causes:
        out.print("Causes, by share of LOLP:")
    for cause in result.causes[:_MOST_CAUSES]:
        out.print(f"  {100 * cause.lolp.value / max(result.indices['lolp'].value, 1e-300):6.2f} %  {cause.description}")
    out.print(outcome_of(result))


@contextmanager
def progress_bar() -> Iterator[tuple[Progress, Callable[[], None]]]:
    """A bar on stderr, where that is a terminal, and what takes it away."""
    out = console(stderr=True)
    with ProgressBar(console=out, transient=True, disable=not out.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("preparing", total=1.0)
        yield (
            lambda samples, share: bar.update(task, completed=share, description=f"{samples:,} samples"),
            bar.live.stop,
        )
