"""What the figures share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gpurel.results.estimates import Estimate

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with two $ in it is no formula
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser has more glyphs
    "svg.hashsalt": "gpurel",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}
Z_95 = 1.96
_LONGEST_LABEL = 56
MOST_BARS = 15


class Drawn(NamedTuple):
    name: str  # of its file
    title: str
    caption: str
    figure: Figure


def panels(count: int, height: float = 3.2, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Figure((9.2, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False, **sharing)[0])


def label(text: str) -> str:
    """Control characters would make an SVG file invalid."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def log_scale(axes: Any, which: str) -> None:
    """With plain labels, as formulas are off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis, (low, high) = getattr(axes, f"{which}axis"), sorted(getattr(axes, f"get_{which}lim")())
    if high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if 1000 <= value < 1e10 else f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def log_if_wide(axes: Any, which: str, values: Sequence[float], span: float = 30) -> None:
    if min(values) > 0 and max(values) > span * min(values):
        log_scale(axes, which)


def ends(estimates: Sequence[Estimate]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, and the ends of their 95 % intervals or their bounds."""
    rows = [
        (
            one.value,
            one.value - Z_95 * one.std_error if one.lower_bound is None else one.lower_bound,
            one.value + Z_95 * one.std_error if one.upper_bound is None else one.upper_bound,
        )
        for one in estimates
    ]
    value, low, high = np.array(rows).reshape(-1, 3).T
    return value, np.minimum(low, value), np.maximum(high, value)


def band(axes: Any, x: Sequence[Any], estimates: Sequence[Estimate], colour: str = COLOURS[0], **line: Any) -> None:
    value, low, high = ends(estimates)
    axes.fill_between(x, np.maximum(low, value / 20), high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, value, color=colour, marker="o" if len(value) <= 40 else "", markersize=3, **line)


def bars(axes: Any, names: Sequence[str], estimates: Sequence[Estimate], unit: str) -> None:
    """The first at the top."""
    (value, low, high), places = ends(estimates), -np.arange(len(names))
    colours = [COLOURS[int(one < 0)] for one in value]
    errors = np.array([value - low, high - value]) * (
        value != 0
    )  # the bound on what was never seen would dwarf the rest
    axes.barh(places, value, 0.65, xerr=errors, color=colours, error_kw={"linewidth": 1, "ecolor": "#333333"})
    axes.set_yticks(places, [label(name) for name in names])
    axes.set_xlabel(unit)
    axes.locator_params("x", nbins=5)
    axes.grid(False, axis="y")


def ranking(names: Sequence[str], columns: dict[str, Sequence[Estimate]]) -> Figure:
    figure, axes = panels(len(columns), 0.9 + 0.27 * max(len(names), 2), sharey=True)
    for one, (unit, estimates) in zip(axes, columns.items()):
        bars(one, names, estimates, unit)
    return figure
