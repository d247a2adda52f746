"""The figures of the studies other than a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpurel.output.report.drawing import COLOURS, MOST_BARS, Drawn, band, ends, label, log_if_wide, panels, ranking
from gpurel.output.views import INDEX_NAMES, shown
from gpurel.results.credit import Credit
from gpurel.results.replay import Replay
from gpurel.results.sensitivity import Sensitivity
from gpurel.results.sweep import Point, Sweep
from gpurel.results.transfer import Transfer

_SPREAD = 0.12  # between series at one category


def _is_quantity(name: str, values: list[Any]) -> bool:
    return name != "seed" and all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _curves(sweep: Sweep, name: str) -> dict[str, list[Point]]:
    """The points that differ only in `name`, by what tells one such set from another."""
    groups: dict[tuple[tuple[str, Any], ...], list[Point]] = {}
    for point in sweep.points:
        groups.setdefault(tuple(item for item in point.parameters.items() if item[0] != name), []).append(point)
    groups = {others: points for others, points in groups.items() if len(points) > 1}
    common = set.intersection(*map(set, groups)) if groups else set()
    return {
        ", ".join(f"{key} {shown(value)}" for key, value in others if (key, value) not in common): points
        for others, points in groups.items()
    }


def _against(name: str, curves: dict[str, list[Point]]) -> Drawn:
    kept = dict(list(curves.items())[: len(COLOURS)])
    every = [point for points in kept.values() for point in points]
    values = [point.parameters[name] for point in every]
    sampled, categories = all(point.result.samples for point in every), list(dict.fromkeys(values))
    (figure, axes), quantity = panels(2 + sampled, 3.3 + 0.2 * (len(kept) // 2)), _is_quantity(name, values)
    for number, (colour, (words, points)) in enumerate(zip(COLOURS, kept.items())):
        points = sorted(points, key=lambda point: point.parameters[name]) if quantity else points
        x = [point.parameters[name] for point in points]
        x = x if quantity else [categories.index(one) + _SPREAD * (number - (len(kept) - 1) / 2) for one in x]
        for one, index in zip(axes, ("lole_h", "eens_mwh")):
            estimates = [point.result.indices[index] for point in points]
            if quantity:
                band(one, x, estimates, colour, label=label(words))
            else:
                value, low, high = ends(estimates)
                one.errorbar(
                    x, value, [value - low, high - value], fmt="o", color=colour, markersize=4, label=label(words)
                )
        if sampled:
            axes[2].plot(
                x, [point.result.samples for point in points], "o-" if quantity else "o", color=colour, markersize=3
            )
    heights: list[list[float]] = [
        [point.result.indices[index].value for point in every] for index in ("lole_h", "eens_mwh")
    ]
    heights.append([point.result.samples for point in every])
    for one, unit, own in zip(axes, ("LOLE, h", "EENS, MWh", "Samples"), heights):
        one.set(xlabel=name, ylabel=unit)
        log_if_wide(one, "y", own, 15)
        if quantity:
            log_if_wide(one, "x", values, 50)
        else:
            ticks = range(0, len(categories), -(-len(categories) // 10))
            one.set_xticks(ticks, [label(shown(categories[at])) for at in ticks])
            one.margins(x=0.2)
    if len(kept) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    more = f" These are the first {len(kept)} of {len(curves):,} curves." * (len(kept) < len(curves))
    return Drawn(name, f"Against {name}", f"With 95 % intervals.{more}", figure)


def sweep_figures(sweep: Sweep) -> list[Drawn]:
    curves = {name: found for name in sweep.points[0].parameters if (found := _curves(sweep, name))}
    quantities = {
        name: found
        for name, found in curves.items()
        if _is_quantity(name, [one.parameters[name] for one in sweep.points])
    }
    return [_against(*item) for item in (quantities or curves).items()]


def sensitivity_figures(found: Sensitivity) -> Iterator[Drawn]:
    for by, title, unit in (
        ("outage_rate", "Whose outages matter", "of outage rate"),
        ("mw", "Where a MW matters", ""),
    ):
        if own := [one for one in found.derivatives if one.by == by and one.eens_mwh.value][:MOST_BARS]:
            columns = {f"EENS, MWh for {'a unit ' + unit if unit else 'a MW more'}": [one.eens_mwh for one in own]}
            columns |= {f"LOLE, h for a unit {unit}": [one.lole_h for one in own if one.lole_h]} if unit else {}
            figure = ranking([f"{one.name} ({one.kind})" for one in own], columns)  # type: ignore[arg-type]
            yield Drawn(by, title, "The largest derivatives, with 95 % intervals.", figure)


def credit_figures(found: Credit) -> Iterator[Drawn]:
    figure, axes = panels(len(found.measures))
    for one, measure in zip(axes, found.measures.values()):
        trials, (_, low, high) = measure.trials, ends([measure.mw])
        band(one, [trial.mw for trial in trials], [trial.index for trial in trials])
        one.axhline(measure.target.value, color=COLOURS[-1], linewidth=1, linestyle="--")
        one.axvspan(low[0], high[0], color=COLOURS[1], alpha=0.25, linewidth=0)
        one.axvline(measure.mw.value, color=COLOURS[1], linewidth=1)
        one.set(xlabel=f"MW: {measure.meaning}", ylabel=INDEX_NAMES[found.index])
        log_if_wide(one, "y", np.array([trial.index.value for trial in trials]).tolist(), 8)
    yield Drawn("search", "The search", "Each dot is a run. The dashed line is the index to be matched.", figure)


def transfer_figures(found: Transfer) -> Iterator[Drawn]:
    figure, (axes,) = panels(1)
    band(axes, found.thresholds, found.exceedance)
    axes.axvline(found.mean.value, color=COLOURS[1], linewidth=1, linestyle="--")
    axes.set(xlabel=f"T{found.meaning[1:]}", ylabel="Probability of as much or more")
    yield Drawn("exceedance", "The distribution", "With 95 % intervals. The dashed line is the mean.", figure)


def replay_figures(found: Replay) -> Iterator[Drawn]:
    angles = np.array(list(found.angle_deg.values()), float)
    middle = np.ma.median(np.ma.masked_invalid(angles), 0).filled(np.nan) if len(angles) > 2 else 0
    kinds = (
        ("frequency", "Frequency at the buses", "Hz", found.frequency_hz),
        (
            "angles",
            "Rotor angles",
            "Degrees" + " from the median" * (len(angles) > 2),
            dict(zip(found.angle_deg, angles - middle)),
        ),
        ("voltages", "Voltage at the buses", "pu", found.voltage_pu),
    )
    for name, title, unit, traces in kinds:
        figure, (axes,) = panels(1)
        values = np.array(list(traces.values()), float)
        swing = np.nan_to_num(np.abs(values - values[:, :1])).max(1)
        named = np.argsort(-swing)[: len(COLOURS) - 1]
        axes.plot(found.time_s, values.T, color="#cccccc", linewidth=0.6)
        lines = [
            axes.plot(found.time_s, values[at], color=colour, linewidth=1.1)[0] for at, colour in zip(named, COLOURS)
        ]
        for time in {one.time_s for one in found.actions}:
            axes.axvline(time, color=COLOURS[-1], linewidth=0.5, linestyle=":")
        figure.legend(lines, [label(list(traces)[at]) for at in named], loc="outside right upper")
        axes.set(xlabel="Seconds", ylabel=unit)
        yield Drawn(name, title, "Those that move most are named. Dotted lines mark the actions of relays.", figure)
