"""The figures of one run. Each function yields its figure only if the result has the data for it."""

import calendar
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpurel.options import YEAR_METHODS
from gpurel.output.drawing import (
    BLUE,
    GREY,
    MOST_BARS,
    VERMILION,
    ReportFigure,
    bar_chart,
    draw_curve,
    log_scale_if_wide,
    new_figure,
)
from gpurel.results.estimates import Estimate, Indices
from gpurel.results.run import Result, Snapshot

_PROPOSAL_LABELS = {"load_mw": "System load, MW", "outage_mw": "Generation on outage, MW"}


def run_figures(result: Result) -> Iterator[ReportFigure]:
    yield from _convergence(result)
    yield from _risk_map(result)
    if result.indices["lolp"].value:
        yield from _worst_places(result.areas, singular="area", plural="areas")
        yield from _worst_places(result.buses or {}, singular="bus", plural="buses")
    yield from _shortfall(result)
    yield from _limiting_cuts(result)
    yield from _limiting_circuits(result)
    yield from _proposal(result)


def _convergence(result: Result) -> Iterator[ReportFigure]:
    if not result.convergence:
        return
    counts_years = result.method in YEAR_METHODS
    # A count of states includes those spent on training, which enter no estimate. A count of years does not.
    samples = result.samples if counts_years else result.samples - result.training_samples
    final = Snapshot(samples=samples, lolp=result.indices["lolp"], epns_mw=result.indices["epns_mw"])
    snapshots = [*result.convergence, final]
    counts = [snapshot.samples for snapshot in snapshots]
    curves = {
        "LOLP": [snapshot.lolp for snapshot in snapshots],
        "EPNS, MW": [snapshot.epns_mw for snapshot in snapshots],
    }

    figure, panels = new_figure(len(curves))
    for panel, (y_label, estimates) in zip(panels, curves.items()):
        draw_curve(panel, counts, estimates)
        panel.axhline(estimates[-1].value, color=GREY, linewidth=0.8, linestyle="--")
        panel.set(xlabel="Years" if counts_years else "States", ylabel=y_label)
        log_scale_if_wide(panel, "x", counts, ratio=8)
    caption = "The estimates as samples were added, with 95 % intervals."
    yield ReportFigure(name="convergence", title="Convergence", caption=caption, figure=figure)


def _risk_map(result: Result) -> Iterator[ReportFigure]:
    if not result.risk_map:
        return
    lolp = np.array(list(result.risk_map.values()), float)  # (months, 24), with NaN where no step starts
    has_pattern = np.isfinite(lolp).sum() > 1 and np.nansum(lolp) > 0
    if not has_pattern:
        return

    figure, (panel,) = new_figure(1, height_inches=1.2 + 0.22 * max(len(lolp), 3))
    figure.colorbar(panel.imshow(lolp, "YlOrRd", aspect="auto", vmin=0), label="LOLP")
    panel.set_yticks(range(len(lolp)), [calendar.month_abbr[int(month)] for month in result.risk_map])
    panel.set(xticks=range(24), xlabel="Hour of the day")
    panel.grid(False)
    caption = "LOLP in the steps that start in each month and hour."
    if result.sampler:
        caption += " Single cells are much less precise than the system's indices."
    yield ReportFigure(name="risk-map", title="When the risk falls", caption=caption, figure=figure)


def _worst_places(places: dict[str, Indices], singular: str, plural: str) -> Iterator[ReportFigure]:
    """Draw the areas, or the buses, that have the largest EENS."""
    if len(places) <= 1:
        return
    worst = sorted(places, key=lambda name: -places[name]["eens_mwh"].value)[:MOST_BARS]
    columns = {
        "LOLE, h": [places[name]["lole_h"] for name in worst],
        "EENS, MWh": [places[name]["eens_mwh"] for name in worst],
    }
    which = f"The {len(worst)} worst of {len(places):,}" if len(worst) < len(places) else "All"
    caption = f"{which} {plural}, with 95 % intervals."
    yield ReportFigure(name=plural, title=f"Risk by {singular}", caption=caption, figure=bar_chart(worst, columns))


class _ExceedanceCurve(NamedTuple):
    thresholds: list[float]
    probabilities: list[Estimate]
    x_label: str
    y_label: str


def _shortfall(result: Result) -> Iterator[ReportFigure]:
    """Draw the distribution of the shortfall in a step, and beside it that of the energy lost in a year."""
    shortfall = result.shortfall
    if not shortfall or len(shortfall.thresholds_mw) <= 1:
        return
    curves = [
        _ExceedanceCurve(
            thresholds=shortfall.thresholds_mw,
            probabilities=shortfall.exceedance,
            x_label="Shortfall, MW",
            y_label="Probability of more, in a step",
        )
    ]
    annual = (result.distributions or {}).get("annual_eens_mwh")
    if annual:
        curves.append(
            _ExceedanceCurve(
                thresholds=annual.thresholds,
                probabilities=annual.exceedance,
                x_label="Energy lost, MWh",
                y_label="Probability of more, in a year",
            )
        )

    figure, panels = new_figure(len(curves))
    for panel, curve in zip(panels, curves):
        draw_curve(panel, curve.thresholds, curve.probabilities)
        panel.set(xlabel=curve.x_label, ylabel=curve.y_label)
        log_scale_if_wide(panel, "y", [probability.value for probability in curve.probabilities])
    panels[0].axvline(shortfall.var_mw, color=VERMILION, linewidth=1, linestyle="--")
    caption = (
        f"When load is lost, the worst {100 * (1 - shortfall.level):.4g} % of shortfalls start at the dashed line, "
        f"{shortfall.var_mw:.4g} MW, and average {shortfall.cvar_mw.value:.4g} MW."
    )
    yield ReportFigure(name="shortfall", title="How deep it goes", caption=caption, figure=figure)


def _limiting_cuts(result: Result) -> Iterator[ReportFigure]:
    causes = result.causes[:MOST_BARS]
    if not causes:
        return
    names = [cause.description.split(" behind ")[0] for cause in causes]  # the areas, without their ties
    columns = {"LOLP": [cause.lolp for cause in causes], "EPNS, MW": [cause.epns_mw for cause in causes]}
    caption = "Each failing state has one cause, so these add up."
    yield ReportFigure(name="cuts", title="The limiting cuts", caption=caption, figure=bar_chart(names, columns))


def _limiting_circuits(result: Result) -> Iterator[ReportFigure]:
    circuits = result.circuits
    if not circuits:
        return
    names = list(circuits)[:MOST_BARS]
    columns = {
        "EPNS while it limits, MW": [circuits[name]["epns_mw_limiting"] for name in names],
        "EPNS while it is out, MW": [circuits[name]["epns_mw_out"] for name in names],
    }
    figure = bar_chart(names, columns)
    caption = "Several circuits can share the blame for one state."
    yield ReportFigure(name="circuits", title="The limiting circuits", caption=caption, figure=figure)


def _proposal(result: Result) -> Iterator[ReportFigure]:
    """Draw the true and the sampled distribution of each quantity that takes more than one value."""
    proposal = result.proposal or {}
    quantities = [name for name, densities in proposal.items() if np.count_nonzero(densities.original) > 1]
    if not quantities:
        return
    figure, panels = new_figure(len(quantities))
    for panel, name in zip(panels, quantities):
        densities = proposal[name]
        panel.stairs(densities.original, densities.edges, fill=True, color=BLUE, alpha=0.5, label="original")
        panel.stairs(densities.sampled, densities.edges, fill=True, color=VERMILION, alpha=0.5, label="importance")
        panel.set(xlabel=_PROPOSAL_LABELS.get(name, name), ylabel="Probability")
    panels[0].legend()
    caption = "The sampler draws hard states more often than they occur, and weights them back."
    yield ReportFigure(name="importance", title="Original and importance distributions", caption=caption, figure=figure)
