"""How the result of `gpurel credit` is shown: a table of its measures, and a figure of the search for each."""

from collections.abc import Iterator

from gpurel.errors import listed
from gpurel.output.drawing import GREY, VERMILION, ReportFigure, draw_curve, intervals_of, log_scale_if_wide, new_figure
from gpurel.output.formatting import HEADINGS, Table, format_estimate, format_fixed_interval
from gpurel.output.views.base import Block, Detail, RecordedView, ReportTables, with_titles
from gpurel.results.credit import Credit, Measure

_INDEX_NAMES = HEADINGS | {"lole_d": "Days with loss", "lole_daily_peak_d": "LOLE over daily peaks, days"}
_MEASURE_NAMES = {"elcc": "ELCC", "efc": "EFC", "load": "Load", "firm": "Firm capacity"}


class CreditView(RecordedView[Credit]):
    """A credit's measures, and the searches that found them."""

    title = "Capacity credit"

    def outcome(self) -> str:
        credit = self.result
        return f"{credit.samples:,} samples in {credit.elapsed_s:.1f} s; seed {credit.seed}."

    def terminal_blocks(self, detail: Detail) -> Iterator[Block]:
        return with_titles([_measures_table(self.result)])

    def report_tables(self) -> ReportTables:
        return ReportTables(leading=[_measures_table(self.result)])

    def figures(self) -> list[ReportFigure]:
        return [_search_figure(self.result)]


def _measure_row(name: str, measure: Measure, reference_mw: float | None) -> list[str]:
    """Return a measure's cells, among them its share of `reference_mw`, which is the nameplate or the peak."""
    mw = measure.mw
    decimals = 2 if abs(mw.value) < 1000 else 1
    interval = "exact"
    if mw.std_error:
        assert mw.lower_bound is not None, "a measure with an error has an interval"
        assert mw.upper_bound is not None
        interval = format_fixed_interval(mw.lower_bound, mw.upper_bound, decimals)
    share = f"{mw.value / reference_mw:.1%}" if reference_mw else ""
    target = format_estimate(measure.target)
    return [_MEASURE_NAMES[name], f"{mw.value:.{decimals}f}", interval, share, target, measure.meaning]


def _measures_table(credit: Credit) -> Table:
    if credit.resource:
        title = f"Credit of {listed(credit.resource)}"
        share_heading = "Of nameplate"
        reference_mw = credit.nameplate_mw
    else:
        title = "To meet the standard, from a peak"
        share_heading = "Of the peak"
        reference_mw = credit.peak_mw
    if reference_mw:
        title += f" of {reference_mw:.6g} MW"
    return Table(
        title=f"{title}; MW are added in {listed(list(credit.at))}",
        headings=["Measure", "MW", "95 % interval", share_heading, _INDEX_NAMES[credit.index], "Meaning"],
        rows=[_measure_row(name, measure, reference_mw) for name, measure in credit.measures.items()],
    )


def _search_figure(credit: Credit) -> ReportFigure:
    """Draw the index against the MW added, with the target and the MW that meet it, in a panel for each measure."""
    figure, panels = new_figure(len(credit.measures))
    for panel, measure in zip(panels, credit.measures.values()):
        trials = measure.trials
        draw_curve(panel, [trial.mw for trial in trials], [trial.index for trial in trials])
        panel.axhline(measure.target.value, color=GREY, linewidth=1, linestyle="--")
        interval = intervals_of([measure.mw])
        panel.axvspan(interval.low[0], interval.high[0], color=VERMILION, alpha=0.25, linewidth=0)
        panel.axvline(measure.mw.value, color=VERMILION, linewidth=1)
        panel.set(xlabel=f"MW: {measure.meaning}", ylabel=_INDEX_NAMES[credit.index])
        log_scale_if_wide(panel, "y", [trial.index.value for trial in trials], ratio=8)
    caption = "Each dot is a run. The dashed line is the index to be matched."
    return ReportFigure(name="search", title="The search", caption=caption, figure=figure)
