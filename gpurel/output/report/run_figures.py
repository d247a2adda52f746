"""The figures of one run. Each is left out where the result lacks its data."""

import calendar
from collections.abc import Iterator

import numpy as np

from gpurel.options import YEAR_METHODS
from gpurel.output.report.drawing import COLOURS, MOST_BARS, Drawn, band, log_if_wide, panels, ranking
from gpurel.results.run import Result, Snapshot

_PROPOSAL_AXES = {"load_mw": "System load, MW", "outage_mw": "Generation on outage, MW"}


def _convergence(result: Result) -> Iterator[Drawn]:
    if result.convergence:
        drawn = result.samples - result.training_samples * (result.method not in YEAR_METHODS)
        points = [*result.convergence, Snapshot(drawn, result.indices["lolp"], result.indices["epns_mw"])]
        counts, (figure, axes) = [point.samples for point in points], panels(2)
        for one, name, unit in zip(axes, ("lolp", "epns_mw"), ("LOLP", "EPNS, MW")):
            band(one, counts, [getattr(point, name) for point in points])
            one.axhline(result.indices[name].value, color=COLOURS[-1], linewidth=0.8, linestyle="--")
            one.set(xlabel="Years" if result.method in YEAR_METHODS else "States", ylabel=unit)
            log_if_wide(one, "x", counts, 8)
        yield Drawn("convergence", "Convergence", "The estimates as samples were added, with 95 % intervals.", figure)


def _risk_map(result: Result) -> Iterator[Drawn]:
    cells = np.array(list((result.risk_map or {}).values()), float)
    if np.isfinite(cells).sum() > 1 and np.nansum(cells) > 0 and result.risk_map:
        figure, (axes,) = panels(1, 1.2 + 0.22 * max(len(cells), 3))
        figure.colorbar(axes.imshow(cells, "YlOrRd", aspect="auto", vmin=0), label="LOLP")
        axes.set_yticks(range(len(cells)), [calendar.month_abbr[int(month)] for month in result.risk_map])
        axes.set(xticks=range(24), xlabel="Hour of the day")
        axes.grid(False)
        noise = " Single cells are much less precise than the system's indices." * bool(result.sampler)
        yield Drawn(
            "risk-map", "When the risk falls", f"LOLP in the steps that start in each month and hour.{noise}", figure
        )


def _places(result: Result) -> Iterator[Drawn]:
    for kind, plural, table in (("area", "areas", result.areas), ("bus", "buses", result.buses or {})):
        if len(table) > 1 and result.indices["lolp"].value:
            worst = sorted(table, key=lambda name: -table[name]["eens_mwh"].value)[:MOST_BARS]
            columns = {
                "LOLE, h": [table[name]["lole_h"] for name in worst],
                "EENS, MWh": [table[name]["eens_mwh"] for name in worst],
            }
            caption = (
                f"The {len(worst)} worst of {len(table):,} {plural}" if len(worst) < len(table) else f"All {plural}"
            )
            yield Drawn(plural, f"Risk by {kind}", f"{caption}, with 95 % intervals.", ranking(worst, columns))  # type: ignore[arg-type]


def _shortfall(result: Result) -> Iterator[Drawn]:
    if (shortfall := result.shortfall) and len(shortfall.thresholds_mw) > 1:
        annual = (result.distributions or {}).get("annual_eens_mwh")
        curves = [(shortfall.thresholds_mw, shortfall.exceedance, "Shortfall, MW", "Probability of more, in a step")]
        curves += (
            [(annual.thresholds, annual.exceedance, "Energy lost, MWh", "Probability of more, in a year")]
            if annual
            else []
        )
        figure, axes = panels(len(curves))
        for one, (thresholds, chances, across, up) in zip(axes, curves):
            band(one, thresholds, chances)
            one.set(xlabel=across, ylabel=up)
            log_if_wide(one, "y", [chance.value for chance in chances])
        axes[0].axvline(shortfall.var_mw, color=COLOURS[1], linewidth=1, linestyle="--")
        caption = (
            f"When load is lost, the worst {100 * (1 - shortfall.level):.4g} % of shortfalls start at the dashed line, "
            f"{shortfall.var_mw:.4g} MW, and average {shortfall.cvar_mw.value:.4g} MW."
        )
        yield Drawn("shortfall", "How deep it goes", caption, figure)


def _cuts(result: Result) -> Iterator[Drawn]:
    if causes := result.causes[:MOST_BARS]:
        names = [cause.description.split(" behind ")[0] for cause in causes]
        figure = ranking(names, {"LOLP": [one.lolp for one in causes], "EPNS, MW": [one.epns_mw for one in causes]})
        yield Drawn("cuts", "The limiting cuts", "Each failing state has one cause, so these add up.", figure)
    if circuits := dict(list((result.circuits or {}).items())[:MOST_BARS]):
        roles = {"epns_mw_limiting": "EPNS while it limits, MW", "epns_mw_out": "EPNS while it is out, MW"}
        figure = ranking(list(circuits), {unit: [one[key] for one in circuits.values()] for key, unit in roles.items()})
        yield Drawn("circuits", "The limiting circuits", "Several circuits can share the blame for one state.", figure)


def _proposal(result: Result) -> Iterator[Drawn]:
    if shown := {name: one for name, one in (result.proposal or {}).items() if np.count_nonzero(one.original) > 1}:
        figure, axes = panels(len(shown))
        for one, (name, densities) in zip(axes, shown.items()):
            for chances, colour, words in zip(
                (densities.original, densities.sampled), COLOURS, ("original", "importance")
            ):
                one.stairs(chances, densities.edges, fill=True, color=colour, alpha=0.5, label=words)
            one.set(xlabel=_PROPOSAL_AXES.get(name, name), ylabel="Probability")
        axes[0].legend()
        caption = "The sampler draws hard states more often than they occur, and weights them back."
        yield Drawn("importance", "Original and importance distributions", caption, figure)


def run_figures(result: Result) -> list[Drawn]:
    return [
        drawn for draw in (_convergence, _risk_map, _places, _shortfall, _cuts, _proposal) for drawn in draw(result)
    ]
