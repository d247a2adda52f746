"""How the result of `gpurel sensitivity` is shown: the indices, and the components ranked by their derivatives."""

from collections.abc import Iterator

from gpurel.output.drawing import MOST_BARS, ReportFigure, bar_chart
from gpurel.output.formatting import Table, format_estimate, indices_table
from gpurel.output.views.base import Block, Detail, RecordedView, ReportTables, convergence_outcome, with_titles
from gpurel.results.estimates import Estimate
from gpurel.results.sensitivity import Derivative, Sensitivity

# By parameter, in the order in which the rankings are shown.
_RANKING_TITLES = {
    "outage_rate": "By the forced outage rate (for a change of 0.01, take a hundredth)",
    "failure_rate": "By a failure more a year",
    "repair_rate": "By a repair more a year",
    "mw": "By a MW more",
}


class SensitivityView(RecordedView[Sensitivity]):
    """The system's indices, and a ranking of the components for each parameter."""

    title = "Sensitivities"

    def outcome(self) -> str:
        return convergence_outcome(self.result, self.result.converged, self.result.samples)

    def terminal_blocks(self, detail: Detail) -> list[Block]:
        return [_system_table(self.result), *with_titles(_rankings(self.result, detail.top))]

    def report_tables(self) -> ReportTables:
        return ReportTables(leading=[_system_table(self.result)], folded=_rankings(self.result, top=None))

    def figures(self) -> Iterator[ReportFigure]:
        by_outage_rate = _largest(self.result, "outage_rate")
        if by_outage_rate:
            columns = {
                "EENS, MWh for a unit of outage rate": [item.eens_mwh for item in by_outage_rate],
                "LOLE, h for a unit of outage rate": [item.lole_h for item in by_outage_rate if item.lole_h],
            }
            yield _ranking_figure(by_outage_rate, columns, name="outage_rate", title="Whose outages matter")
        by_mw = _largest(self.result, "mw")
        if by_mw:
            columns = {"EENS, MWh for a MW more": [item.eens_mwh for item in by_mw]}
            yield _ranking_figure(by_mw, columns, name="mw", title="Where a MW matters")


def _system_table(sensitivity: Sensitivity) -> Table:
    return indices_table("", [("System", sensitivity.indices)], title="Indices")


def _derivatives_by(sensitivity: Sensitivity, parameter: str) -> list[Derivative]:
    """Return the derivatives by one parameter, in the result's order: the largest effect on EENS first."""
    return [derivative for derivative in sensitivity.derivatives if derivative.by == parameter]


def _derivative_row(derivative: Derivative) -> list[str]:
    estimates = [format_estimate(index) for index in (derivative.eens_mwh, derivative.lole_h) if index]
    return [derivative.name, derivative.kind, *estimates, f"{derivative.states:,}"]


def _rankings(sensitivity: Sensitivity, top: int | None) -> list[Table]:
    """Return a table for each parameter, of its `top` largest derivatives, or of all."""
    tables = []
    for parameter, title in _RANKING_TITLES.items():
        derivatives = _derivatives_by(sensitivity, parameter)
        rows = [_derivative_row(derivative) for derivative in derivatives[:top]]
        if not rows:
            continue
        if len(rows) < len(derivatives):
            title += f"; the first {len(rows)} of {len(derivatives):,}"
        index_headings = ["EENS MWh"] if parameter == "mw" else ["EENS MWh", "LOLE h"]
        tables.append(Table(title=title, headings=["Name", "Kind", *index_headings, "States"], rows=rows))
    return tables


def _largest(sensitivity: Sensitivity, parameter: str) -> list[Derivative]:
    """Return as many of the derivatives that are not zero as a figure holds."""
    nonzero = [derivative for derivative in _derivatives_by(sensitivity, parameter) if derivative.eens_mwh.value]
    return nonzero[:MOST_BARS]


def _ranking_figure(
    derivatives: list[Derivative], columns: dict[str, list[Estimate]], name: str, title: str
) -> ReportFigure:
    figure = bar_chart([f"{derivative.name} ({derivative.kind})" for derivative in derivatives], columns)
    return ReportFigure(name=name, title=title, caption="The largest derivatives, with 95 % intervals.", figure=figure)
