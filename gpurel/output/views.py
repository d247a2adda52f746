"""Studies other than a run as tables for people, in the terminal and in a report."""

from collections import Counter
from typing import Any, NamedTuple

from gpurel.errors import listed
from gpurel.output import terminal as display
from gpurel.output.terminal import HEADINGS, format_estimate, indices_table
from gpurel.results.credit import Credit
from gpurel.results.estimates import Estimate
from gpurel.results.replay import Replay
from gpurel.results.sensitivity import RATES, Sensitivity
from gpurel.results.sweep import Sweep
from gpurel.results.transfer import Transfer

INDEX_NAMES = HEADINGS | {"lole_d": "Days with loss", "lole_daily_peak_d": "LOLE over daily peaks, days"}
_MEASURES = {"elcc": "ELCC", "efc": "EFC", "load": "Load", "firm": "Firm capacity"}
_BY = {
    "outage_rate": "By the forced outage rate (for a change of 0.01, take a hundredth)",
    "failure_rate": "By a failure more a year",
    "repair_rate": "By a repair more a year",
    "mw": "By a MW more",
}


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)


def _sweep_tables(sweep: Sweep) -> list[Table]:
    names, keys = list(sweep.points[0].parameters), ["lolp", "lole_h", "eens_mwh"]
    keys += ["lolf"] * any("lolf" in point.result.indices for point in sweep.points)
    rows = [
        [
            *map(shown, point.parameters.values()),
            *(format_estimate(point.result.indices[key]) if key in point.result.indices else "" for key in keys),
            f"{point.result.samples:,}",
            f"{point.result.elapsed_s:.2f}",
            "yes" if point.result.converged else "no",
        ]
        for point in sweep.points
    ]
    return [Table("Points", [*names, *map(HEADINGS.__getitem__, keys), "Samples", "Seconds", "Converged"], rows)]


def _sensitivity_tables(found: Sensitivity, top: int | None) -> list[Table]:
    tables = [Table("Indices", *indices_table("", [("System", found.indices)], format_estimate))]
    for by in (*RATES, "mw"):
        own = [one for one in found.derivatives if one.by == by]
        rows = [
            [
                one.name,
                one.kind,
                *(format_estimate(index) for index in (one.eens_mwh, one.lole_h) if index),
                f"{one.states:,}",
            ]
            for one in own[:top]
        ]
        title = _BY[by] + f"; the first {len(rows)} of {len(own):,}" * (len(rows) < len(own))
        tables += [Table(title, ["Name", "Kind", "EENS MWh", *["LOLE h"] * (by != "mw"), "States"], rows)] * bool(rows)
    return tables


def _credit_tables(found: Credit) -> list[Table]:
    def row(name: str, mw: Estimate, target: Estimate, meaning: str) -> list[str]:
        whole = found.nameplate_mw if found.resource else found.peak_mw
        decimals = 2 if abs(mw.value) < 1000 else 1
        interval = f"{mw.lower_bound:.{decimals}f} to {mw.upper_bound:.{decimals}f}" if mw.std_error else "exact"
        share = f"{mw.value / whole:.1%}" if whole else ""
        return [_MEASURES[name], f"{mw.value:.{decimals}f}", interval, share, format_estimate(target), meaning]

    rows = [row(name, one.mw, one.target, one.meaning) for name, one in found.measures.items()]
    share, size = ("Of nameplate", found.nameplate_mw) if found.resource else ("Of the peak", found.peak_mw)
    what = f"Credit of {listed(found.resource)}" if found.resource else "To meet the standard, from a peak"
    title = what + (f" of {size:.6g} MW" if size else "") + f"; MW are added in {listed(list(found.at))}"
    return [Table(title, ["Measure", "MW", "95 % interval", share, INDEX_NAMES[found.index], "Meaning"], rows)]


def _transfer_tables(found: Transfer) -> list[Table]:
    places = "".join(
        f" {word} {listed(names)}"
        for word, names in (("from", found.source), ("at" if not found.source else "to", found.sink))
        if names
    )
    figures = [
        ["Mean", format_estimate(found.mean)],
        ["Standard deviation", f"{found.deviation:.4g}"],
        ["Least", f"{found.least:.6g}"],
        *([f"{100 * float(chance):g} % quantile", format_estimate(one)] for chance, one in found.quantiles.items()),
        ["Most", f"{found.most:.6g}"],
        ["Probability that load is shed", format_estimate(found.shedding_probability)],
    ]
    neighbours = [
        [area, f"{one.least:.1f}", format_estimate(one.mean), f"{one.most:.1f}"]
        for area, one in found.interchange.items()
    ]
    tables = [Table(f"T{found.meaning[1:]}{places}", ["", "Value"], figures)]
    return tables + [
        Table("Interchange at the optimum, MW", ["Into area", "Least", "Mean", "Most"], neighbours)
    ] * bool(neighbours)


def _replay_tables(found: Replay) -> list[Table]:
    lowest = min((value for trace in found.frequency_hz.values() for value in trace if value is not None), default=0)
    facts = [
        ["Contingency", found.contingency],
        ["Load", f"{found.load_mw:,.1f} MW, in row {found.row:,}"],
        ["Lowest frequency", f"{lowest:.3f} Hz"],
    ]
    actions = [
        [f"{one.time_s:.3f}", one.action, one.name, f"{one.shed_mw:.1f}" if one.shed_mw else ""]
        for one in found.actions
    ]
    relays = Table("Relay actions", ["Seconds", "Action", "Bus or plant", "MW shed"], actions)
    return [Table("Summary", ["", "Value"], facts), *[relays] * bool(actions)]


def tables_of(found: Sweep | Sensitivity | Credit | Transfer | Replay, top: int | None = None) -> list[Table]:
    if isinstance(found, Sweep):
        return _sweep_tables(found)
    if isinstance(found, Replay):
        return _replay_tables(found)
    if isinstance(found, Transfer):
        return _transfer_tables(found)
    return _credit_tables(found) if isinstance(found, Credit) else _sensitivity_tables(found, top)


def sweep_choices(sweep: Sweep) -> list[tuple[str, str]]:
    """What was chosen at any point, and why."""
    chosen: dict[str, dict[str, None]] = {}
    for point in sweep.points:
        for name, choice in display.choices_of(point.result):
            if name in ("method", "sampler", "network", "device", "storage", "time"):
                chosen.setdefault(name, {})[choice] = None
    return [(name, "; ".join(choices)) for name, choices in chosen.items()]


def outcome_of(found: Any) -> str:
    if isinstance(found, Sweep):
        return f"{found.finished:,} of {found.planned:,} points are finished; ± is one standard error."
    if isinstance(found, Replay):
        return f"Outcome: {found.outcome.replace('_', ' ')}; {found.shed_mw:,.1f} MW are shed."
    if isinstance(found, Credit):
        return f"{found.samples:,} samples in {found.elapsed_s:.1f} s; seed {found.seed}."
    return display.outcome_of(found)


def warnings_of(found: Any) -> list[str]:
    if not isinstance(found, Sweep):
        return list(found.warnings)
    counts = Counter(warning for point in found.points for warning in point.result.warnings)
    first = {warning: point for point in reversed(found.points) for warning in point.result.warnings}

    def place(warning: str) -> str:
        where = ", ".join(f"{name} = {shown(value)}" for name, value in first[warning].parameters.items())
        return f"at {where}" + f" and {counts[warning] - 1:,} more" * (counts[warning] > 1) + ": "

    return [("" if count == len(found.points) else place(warning)) + warning for warning, count in counts.items()]


def print_study(found: Sweep | Sensitivity | Credit | Transfer | Replay, top: int | None = None) -> None:
    if isinstance(found, Sweep):
        display.print_heading(found.points[0].result, sweep_choices(found))
    else:
        display.print_heading(found, display.choices_of(found))
    for title, headings, rows in tables_of(found, top):
        if title not in ("Points", "Indices"):
            display.console().print(title)
        display.print_table(headings, rows)
    display.console().print(outcome_of(found))
