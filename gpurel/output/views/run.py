"""How the result of `gpurel run` is shown.

The terminal gives the system's indices, the worst few of each ranking, and the breakdowns that `--by` asks for. The
report has tables of all the causes, buses, contingencies and periods, and draws the worst circuits.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gpurel.output.drawing import ReportFigure
from gpurel.output.formatting import Table, breakdown, format_estimate, format_hours, indices_table
from gpurel.output.views.base import Block, Detail, RecordedView, ReportTables, convergence_outcome
from gpurel.output.views.run_figures import run_figures
from gpurel.results.estimates import Estimate, Indices
from gpurel.results.run import PERIODS, Distribution, Result, Shortfall, Stratum, indices_by

_MOST_PRINTED = 5  # the rows of a ranking in the terminal


class _Wording(NamedTuple):
    label: str
    unit: str = ""


# The indices that have no column in the tables, and get a line each.
_OTHER_INDICES = {
    "lole_daily_peak_d": _Wording("LOLE over daily peaks", "days"),
    "lole_d": _Wording("Days with loss of load"),
    "spp": _Wording("Probability of any problem (SPP)"),
    "puc": _Wording("Probability that the power flow fails (PUC)"),
    "plcrs": _Wording("Probability of shedding to restore solvability (PLCRS)"),
    "flcrs": _Wording("Its frequency (FLCRS)"),
    "elcip_mw": _Wording("EPNS by islanding and lack of supply (ELCIP)", "MW"),
    "elcrs_mw": _Wording("EPNS to restore solvability (ELCRS)", "MW"),
    "elcoc_mw": _Wording("EPNS by operating limits (ELCOC)", "MW"),
    "unsettled_probability": _Wording("Probability of a state that no solver settled"),
    "lolc": _Wording("Loss-of-load cost (LOLC)"),
}
_DISTRIBUTION_LABELS = {
    "annual_lole_h": "Hours lost in a year",
    "annual_eens_mwh": "MWh lost in a year",
    "annual_events": "Events in a year",
    "annual_cost": "Cost in a year",
    "event_duration_h": "An event's hours",
    "event_energy_mwh": "An event's MWh",
    "event_peak_mw": "An event's peak MW",
}
_DYNAMICS_LABELS = {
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


class RunView(RecordedView[Result]):
    """The indices of one run, and their breakdowns."""

    title = "Reliability"

    def outcome(self) -> str:
        return convergence_outcome(self.result, self.result.converged, self.result.samples)

    def terminal_blocks(self, detail: Detail) -> Iterator[Block]:
        result = self.result
        yield _system_table(result)
        for period in detail.by:
            if period != "bus":
                yield breakdown(period, indices_by(period, result), format_estimate)
        yield from _power_flow_blocks(result, every_bus="bus" in detail.by)
        if result.dynamics:
            yield _dynamics_table(result.dynamics)
        if result.contingencies:
            yield indices_table("Added by the failures of", list(result.contingencies.items())[:_MOST_PRINTED])
        if result.strata:
            yield _strata_table(result.strata)
        if result.distributions:
            yield _distributions_table(result.distributions)
        for label, value in _other_index_rows(result.indices):
            yield f"{label}: {value}"
        if result.screen:
            yield _screen_line(result.screen)
        if result.shortfall:
            yield _shortfall_line(result.shortfall)
        yield from _cause_lines(result)

    def report_tables(self) -> ReportTables:
        return ReportTables(leading=list(_leading_tables(self.result)), folded=list(_folded_tables(self.result)))

    def figures(self) -> Iterator[ReportFigure]:
        return run_figures(self.result)


# Tables that the terminal and the report share.


def _system_table(result: Result) -> Table:
    """Return the indices of the system, and of each area if there are several."""
    if result.adequacy:
        rows = [("With dynamics", result.indices), ("Adequacy alone", result.adequacy)]
    else:
        rows = [("System", result.indices)]
    if len(result.areas) > 1:
        rows += result.areas.items()
    return indices_table("", rows, title="Indices")


def _other_index_rows(indices: Indices) -> list[list[str]]:
    """Return the label and the value of each of `_OTHER_INDICES` that the result has."""
    rows = []
    for name, wording in _OTHER_INDICES.items():
        if name in indices:
            value = format_estimate(indices[name])
            rows.append([wording.label, f"{value} {wording.unit}" if wording.unit else value])
    return rows


def _shed_by_cause_table(shed_by_cause: Mapping[str, Indices]) -> Table:
    rows = [(cause.replace("_", " "), indices) for cause, indices in shed_by_cause.items()]
    return indices_table("Cause", rows, title="Shed by cause")


def _dynamics_table(dynamics: Indices) -> Table:
    rows = [[label, format_estimate(dynamics[name])] for name, label in _DYNAMICS_LABELS.items()]
    return Table(title="Contingencies", headings=["Dynamic security", "Value"], rows=rows)


def _distributions_table(distributions: Mapping[str, Distribution]) -> Table:
    rows = []
    for name, distribution in distributions.items():
        mean = format_estimate(distribution.mean)
        quantiles = [f"{quantile:.4g}" for quantile in distribution.quantiles.values()]
        rows.append([_DISTRIBUTION_LABELS[name], mean, *quantiles, format_estimate(distribution.cvar)])
    first = next(iter(distributions.values()))  # all have the same levels
    quantile_headings = [f"{100 * float(level):g} %" for level in first.quantiles]
    headings = ["", "Mean", *quantile_headings, f"CVaR at {100 * first.level:.4g} %"]
    return Table(title="Years and events", headings=headings, rows=rows)


# Only in the terminal.


def _power_flow_blocks(result: Result, every_bus: bool) -> Iterator[Block]:
    """Yield why and where load is shed under a power flow, and which circuits are to blame."""
    if result.buses is None or result.shed_by_cause is None:
        if every_bus:
            yield "No indices by bus: they need --network dc or ac."
        return
    yield _shed_by_cause_table(result.shed_by_cause)
    if result.buses and every_bus:
        yield indices_table("Bus", result.buses.items())
    elif result.buses:
        worst_first = sorted(result.buses.items(), key=lambda bus: -bus[1]["epns_mw"].value)
        yield indices_table("Worst buses", worst_first[:_MOST_PRINTED])
    if result.circuits:
        yield _worst_circuits_table(result.circuits)


def _blank_if_zero(estimate: Estimate) -> str:
    return format_estimate(estimate) if estimate.value else ""


def _worst_circuits_table(circuits: Mapping[str, Indices]) -> Table:
    rows = [
        [name, _blank_if_zero(indices["epns_mw_limiting"]), _blank_if_zero(indices["epns_mw_out"])]
        for name, indices in list(circuits.items())[:_MOST_PRINTED]
    ]
    return Table(headings=["Circuit", "EPNS MW while it limits", "While it is out"], rows=rows)


def _stratum_name(stratum: Stratum) -> str:
    if stratum.load_mw:
        least, most = stratum.load_mw
        return f"{least:.0f} to {most:.0f} MW"
    return format_hours(stratum.hours)


def _strata_table(strata: list[Stratum]) -> Table:
    rows = [
        [_stratum_name(stratum), stratum.treatment, f"{stratum.sample_share:.1%}", format_estimate(stratum.lolp)]
        for stratum in strata
    ]
    return Table(headings=["Stratum", "Treatment", "Samples", "LOLP"], rows=rows)


def _screen_line(screen: Indices) -> str:
    scores = ", ".join(f"{name} {format_estimate(score)}" for name, score in screen.items())
    return f"The screen, on examples held out: {scores}"


def _shortfall_line(shortfall: Shortfall) -> str:
    return (
        f"When load is lost, the worst {100 * (1 - shortfall.level):.4g} % of shortfalls start at "
        f"{shortfall.var_mw:.4g} MW and average {format_estimate(shortfall.cvar_mw)} MW (CVaR)."
    )


def _cause_lines(result: Result) -> Iterator[str]:
    if not result.causes:
        return
    yield "Causes, by share of LOLP:"
    system_lolp = max(result.indices["lolp"].value, 1e-300)  # never a division by zero
    for cause in result.causes[:_MOST_PRINTED]:
        yield f"  {100 * cause.lolp.value / system_lolp:6.2f} %  {cause.description}"


# Only in the report.


def _leading_tables(result: Result) -> Iterator[Table]:
    yield _system_table(result)
    other_indices = _other_index_rows(result.indices)
    if other_indices:
        yield Table(title="Other indices", headings=["", "Value"], rows=other_indices)
    if result.shed_by_cause:
        yield _shed_by_cause_table(result.shed_by_cause)
    if result.dynamics:
        yield _dynamics_table(result.dynamics)
    if result.distributions:
        yield _distributions_table(result.distributions)


def _folded_tables(result: Result) -> Iterator[Table]:
    if result.causes:
        rows = [
            [cause.description, format_estimate(cause.lolp), format_estimate(cause.epns_mw)] for cause in result.causes
        ]
        yield Table(title="Causes", headings=["Cause", "LOLP", "EPNS MW"], rows=rows)
    if result.buses:
        yield indices_table("Bus", result.buses.items(), title="By bus")
    if result.contingencies:
        yield indices_table("Component", result.contingencies.items(), title="What the failures of each component add")
    for period in PERIODS:
        by_period = indices_by(period, result)
        if by_period:
            yield indices_table(period.capitalize(), by_period.items(), title=f"By {period.replace('_', ' and ')}")
