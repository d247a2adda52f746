"""How the result of `gpurel transfer` is shown: the optimum's statistics, the interchanges, and its distribution."""

from collections.abc import Iterator

from gpurel.errors import listed
from gpurel.output.drawing import VERMILION, ReportFigure, draw_curve, new_figure
from gpurel.output.formatting import Table, format_estimate
from gpurel.output.views.base import Block, Detail, RecordedView, ReportTables, convergence_outcome, with_titles
from gpurel.results.transfer import Transfer


class TransferView(RecordedView[Transfer]):
    """The distribution of a transfer capability, or of another optimum."""

    title = "Transfer capability"

    def outcome(self) -> str:
        return convergence_outcome(self.result, self.result.converged, self.result.samples)

    def terminal_blocks(self, detail: Detail) -> Iterator[Block]:
        return with_titles(_tables(self.result))

    def report_tables(self) -> ReportTables:
        return ReportTables(leading=_tables(self.result))

    def figures(self) -> list[ReportFigure]:
        return [_exceedance_figure(self.result)]


def _objective_title(transfer: Transfer) -> str:
    """Return the objective's meaning, which starts with "the", with a capital letter."""
    return f"T{transfer.meaning[1:]}"


def _statistics_table(transfer: Transfer) -> Table:
    title = _objective_title(transfer)
    if transfer.source:
        title += f" from {listed(transfer.source)}"
    if transfer.sink:
        preposition = "to" if transfer.source else "at"
        title += f" {preposition} {listed(transfer.sink)}"
    quantiles = [
        [f"{100 * float(level):g} % quantile", format_estimate(quantile)]
        for level, quantile in transfer.quantiles.items()
    ]
    rows = [
        ["Mean", format_estimate(transfer.mean)],
        ["Standard deviation", f"{transfer.deviation:.4g}"],
        ["Least", f"{transfer.least:.6g}"],
        *quantiles,
        ["Most", f"{transfer.most:.6g}"],
        ["Probability that load is shed", format_estimate(transfer.shedding_probability)],
    ]
    return Table(title=title, headings=["", "Value"], rows=rows)


def _interchange_table(transfer: Transfer) -> Table:
    rows = [
        [area, f"{interchange.least:.1f}", format_estimate(interchange.mean), f"{interchange.most:.1f}"]
        for area, interchange in transfer.interchange.items()
    ]
    return Table(title="Interchange at the optimum, MW", headings=["Into area", "Least", "Mean", "Most"], rows=rows)


def _tables(transfer: Transfer) -> list[Table]:
    tables = [_statistics_table(transfer)]
    if transfer.interchange:
        tables.append(_interchange_table(transfer))
    return tables


def _exceedance_figure(transfer: Transfer) -> ReportFigure:
    figure, (panel,) = new_figure(1)
    draw_curve(panel, transfer.thresholds, transfer.exceedance)
    panel.axvline(transfer.mean.value, color=VERMILION, linewidth=1, linestyle="--")
    panel.set(xlabel=_objective_title(transfer), ylabel="Probability of as much or more")
    caption = "With 95 % intervals. The dashed line is the mean."
    return ReportFigure(name="exceedance", title="The distribution", caption=caption, figure=figure)
