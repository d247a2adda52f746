"""What the report's figures share: their style, their panels, and ways to draw estimates with their intervals.

matplotlib is slow to import, and printing a result does not need it, so it is imported only when a figure is drawn.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from gpurel.results.estimates import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
BLUE = COLOURS[0]
VERMILION = COLOURS[1]
GREY = COLOURS[-1]
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with two $ in it is no formula
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser has more glyphs
    "svg.hashsalt": "gpurel",  # so that the same figure gives the same file
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}
MOST_BARS = 15

_Z_95 = 1.96  # the standard errors on each side of a 95 % interval
_WIDTH_INCHES = 9.2
_LONGEST_LABEL = 56  # characters
_MOST_MARKERS = 40  # a curve of more points is a plain line
_FEW_DECADES = 300  # a logarithmic axis whose ends are in a smaller ratio has ticks at 2 and 5 too


class ReportFigure(NamedTuple):
    """A figure, with the words that go with it on the page."""

    name: str  # of its file
    title: str
    caption: str
    figure: Figure


class Intervals(NamedTuple):
    """Some estimates' values and the ends of their intervals, each of shape (estimates,)."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def error_bars(self) -> np.ndarray:
        """Return the lengths below and above each value, of shape (2, estimates)."""
        return np.array([self.value - self.low, self.high - self.value])


def intervals_of(estimates: Sequence[Estimate]) -> Intervals:
    """Return the intervals to draw. An end is the estimate's bound if it has one, or else that of its 95 % interval.

    An interval is widened where it would not hold its value.
    """
    lows = []
    highs = []
    for estimate in estimates:
        half_width = _Z_95 * estimate.std_error
        lows.append(estimate.value - half_width if estimate.lower_bound is None else estimate.lower_bound)
        highs.append(estimate.value + half_width if estimate.upper_bound is None else estimate.upper_bound)
    values = np.array([estimate.value for estimate in estimates], float)
    return Intervals(value=values, low=np.minimum(lows, values), high=np.maximum(highs, values))


def new_figure(panels: int, height_inches: float = 3.2, share_y: bool = False) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, and its panels from left to right."""
    from matplotlib.figure import Figure

    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False, sharey=share_y)[0])


def safe_label(text: str) -> str:
    """Return a name cut to a length that fits, and without control characters, which make an SVG file invalid."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _tick_label(value: float, _position: int) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e10 else f"{value:g}"


def _use_log_scale(panel: Axes, direction: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain labels: matplotlib's own are formulas, which `STYLE` turns off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    if direction == "x":
        panel.set_xscale("log")
        low, high = sorted(panel.get_xlim())
    else:
        panel.set_yscale("log")
        low, high = sorted(panel.get_ylim())
    axis = panel.xaxis if direction == "x" else panel.yaxis
    if high / low < _FEW_DECADES:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(_tick_label))
    axis.set_minor_formatter(NullFormatter())


def log_scale_if_wide(panel: Axes, direction: Literal["x", "y"], values: Sequence[float], ratio: float = 30) -> None:
    """Make an axis logarithmic if its values are positive, and the largest is over `ratio` times the smallest."""
    if min(values) > 0 and max(values) > ratio * min(values):
        _use_log_scale(panel, direction)


def draw_curve(
    panel: Axes, x: Sequence[float], estimates: Sequence[Estimate], colour: str = BLUE, label: str | None = None
) -> None:
    """Draw a line through the estimates, in a band that shows their intervals down to a twentieth of each value."""
    intervals = intervals_of(estimates)
    low = np.maximum(intervals.low, intervals.value / 20)  # a logarithmic axis cannot show a band that reaches zero
    panel.fill_between(x, low, intervals.high, color=colour, alpha=0.2, linewidth=0)
    marker = "o" if len(estimates) <= _MOST_MARKERS else ""
    panel.plot(x, intervals.value, color=colour, marker=marker, markersize=3, label=label)


def _draw_bars(panel: Axes, names: Sequence[str], estimates: Sequence[Estimate], axis_label: str) -> None:
    """Draw a horizontal bar for each estimate, with the first at the top."""
    intervals = intervals_of(estimates)
    positions = -np.arange(len(names))
    colours = [VERMILION if value < 0 else BLUE for value in intervals.value]
    # A zero gets no error bar, since the bound on what was never seen would dwarf the rest.
    errors = np.where(intervals.value != 0, intervals.error_bars(), 0.0)
    error_style = {"linewidth": 1, "ecolor": "#333333"}
    panel.barh(positions, intervals.value, height=0.65, xerr=errors, color=colours, error_kw=error_style)
    panel.set_yticks(positions, [safe_label(name) for name in names])
    panel.set_xlabel(axis_label)
    panel.locator_params("x", nbins=5)
    panel.grid(False, axis="y")


def bar_chart(names: Sequence[str], columns: Mapping[str, Sequence[Estimate]]) -> Figure:
    """Return a figure with a row of bars for each name. `columns` holds each panel's estimates, by its axis's label."""
    figure, panels = new_figure(len(columns), height_inches=0.9 + 0.27 * max(len(names), 2), share_y=True)
    for panel, (axis_label, estimates) in zip(panels, columns.items()):
        _draw_bars(panel, names, estimates, axis_label)
    return figure
