"""The figures of a sweep: LOLE, EENS and the number of samples against each option that varies.

A curve joins the points that differ only in that option. The option is a quantity, such as a scale on the load, or a
set of categories, such as the samplers. Categories get figures only where no quantity varies.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gpurel.output.drawing import (
    COLOURS,
    ReportFigure,
    draw_curve,
    intervals_of,
    log_scale_if_wide,
    new_figure,
    safe_label,
)
from gpurel.output.formatting import format_option
from gpurel.results.sweep import Point, Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The first panels show these indices. One more shows the samples, if every point has any.
_INDEX_LABELS = {"lole_h": "LOLE, h", "eens_mwh": "EENS, MWh"}
_CURVE_SPACING = 0.12  # between curves at one category, where the categories are 1 apart
_MOST_TICKS = 10

Curves = dict[str, list[Point]]  # by their labels in the legend


def _is_quantity(option: str, points: list[Point]) -> bool:
    """Say whether the option's values are numbers whose order means something."""
    values = [point.parameters[option] for point in points]
    return option != "seed" and all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _curves_along(option: str, sweep: Sweep) -> Curves:
    """Return the sets of two or more points that differ only in `option`, labelled by what tells the sets apart."""
    groups: dict[tuple[tuple[str, object], ...], list[Point]] = {}
    for point in sweep.points:
        others = tuple((name, value) for name, value in point.parameters.items() if name != option)
        groups.setdefault(others, []).append(point)
    groups = {others: points for others, points in groups.items() if len(points) > 1}
    if not groups:
        return {}

    common = set.intersection(*map(set, groups))
    curves = {}
    for others, points in groups.items():
        label = ", ".join(f"{name} {format_option(value)}" for name, value in others if (name, value) not in common)
        curves[label] = points
    return curves


def _draw_samples(panels: list[Axes], x: Sequence[float], points: list[Point], style: str, colour: str) -> None:
    """Draw the points' numbers of samples, if there is a panel for them."""
    if len(panels) > len(_INDEX_LABELS):
        panels[-1].plot(x, [point.result.samples for point in points], style, color=colour, markersize=3)


def _draw_against_quantity(panels: list[Axes], option: str, curves: Curves) -> None:
    for colour, (label, points) in zip(COLOURS, curves.items()):
        points = sorted(points, key=lambda point: point.parameters[option])
        x = [point.parameters[option] for point in points]
        for panel, index in zip(panels, _INDEX_LABELS):
            draw_curve(panel, x, [point.result.indices[index] for point in points], colour, safe_label(label))
        _draw_samples(panels, x, points, "o-", colour)


def _draw_against_categories(panels: list[Axes], option: str, curves: Curves, categories: list[Any]) -> None:
    for number, (colour, (label, points)) in enumerate(zip(COLOURS, curves.items())):
        offset = _CURVE_SPACING * (number - (len(curves) - 1) / 2)
        x = [categories.index(point.parameters[option]) + offset for point in points]
        for panel, index in zip(panels, _INDEX_LABELS):
            intervals = intervals_of([point.result.indices[index] for point in points])
            errors = intervals.error_bars()
            panel.errorbar(x, intervals.value, errors, fmt="o", color=colour, markersize=4, label=safe_label(label))
        _draw_samples(panels, x, points, "o", colour)


def _name_categories(panel: Axes, categories: list[Any]) -> None:
    ticks = range(0, len(categories), math.ceil(len(categories) / _MOST_TICKS))
    panel.set_xticks(ticks, [safe_label(format_option(categories[tick])) for tick in ticks])
    panel.margins(x=0.2)


def _label_axes(panels: list[Axes], option: str, points: list[Point]) -> None:
    """Name the axes, and choose the scale of each vertical one."""
    y_values: dict[str, list[float]] = {}
    for index, y_label in _INDEX_LABELS.items():
        y_values[y_label] = [point.result.indices[index].value for point in points]
    y_values["Samples"] = [point.result.samples for point in points]
    for panel, (y_label, values) in zip(panels, y_values.items()):
        panel.set(xlabel=option, ylabel=y_label)
        log_scale_if_wide(panel, "y", values, ratio=15)


def _figure_against(option: str, all_curves: Curves) -> ReportFigure:
    """Draw as many of the curves as there are colours."""
    curves = dict(list(all_curves.items())[: len(COLOURS)])
    points = [point for curve in curves.values() for point in curve]
    values = [point.parameters[option] for point in points]

    panel_count = len(_INDEX_LABELS)
    if all(point.result.samples for point in points):
        panel_count += 1
    legend_rows = len(curves) // 2
    figure, panels = new_figure(panel_count, height_inches=3.3 + 0.2 * legend_rows)

    if _is_quantity(option, points):
        _draw_against_quantity(panels, option, curves)
        _label_axes(panels, option, points)
        for panel in panels:
            log_scale_if_wide(panel, "x", values, ratio=50)
    else:
        categories = list(dict.fromkeys(values))
        _draw_against_categories(panels, option, curves, categories)
        _label_axes(panels, option, points)
        for panel in panels:
            _name_categories(panel, categories)
    if len(curves) > 1:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

    caption = "With 95 % intervals."
    if len(curves) < len(all_curves):
        caption += f" These are the first {len(curves)} of {len(all_curves):,} curves."
    return ReportFigure(name=option, title=f"Against {option}", caption=caption, figure=figure)


def sweep_figures(sweep: Sweep) -> list[ReportFigure]:
    """Return a figure for each quantity that has a curve, or if there is none, for each set of categories that has."""
    curves = {option: _curves_along(option, sweep) for option in sweep.points[0].parameters}
    options = [option for option in curves if curves[option]]
    quantities = [option for option in options if _is_quantity(option, sweep.points)]
    return [_figure_against(option, curves[option]) for option in quantities or options]
