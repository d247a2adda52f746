"""Numbers and indices as text for people, which the terminal and the report share."""

import math
from collections.abc import Callable, Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple, TypeVar

from gpurel.results.estimates import Estimate, Indices

# The indices that get a column in a table, in the columns' order.
HEADINGS = {
    "lolp": "LOLP",
    "lole_h": "LOLE h",
    "epns_mw": "EPNS MW",
    "eens_mwh": "EENS MWh",
    "lolf": "LOLF",
    "lold_h": "LOLD h",
}
_PLAIN_POWERS = range(-2, 6)  # values from 0.01 up to a million are written without an exponent
_MOST_DECIMALS = 9
_INTERVAL_DIGITS = 6  # significant ones
_LONE_BOUND_DIGITS = 2

Value = TypeVar("Value")


class Table(NamedTuple):
    """A table of text. The report shows its title, and the terminal does not."""

    headings: list[str]
    rows: list[list[str]]
    title: str = ""


def format_option(value: object) -> str:
    """Return an option's value as text, without a float's rounding noise."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else str(value)


def _format_bound(bound: float, digits: int, rounding: str) -> str:
    rounded = Context(digits, rounding).create_decimal(repr(float(bound)))
    return f"{float(rounded):.{digits}g}"


def format_interval(lower: float, upper: float) -> str:
    """Return "lower to upper". The ends are rounded outwards, so that the printed figures are bounds too."""
    lower_text = _format_bound(lower, _INTERVAL_DIGITS, ROUND_FLOOR)
    upper_text = _format_bound(upper, _INTERVAL_DIGITS, ROUND_CEILING)
    return f"{lower_text} to {upper_text}"


def format_fixed_interval(lower: float, upper: float, decimals: int) -> str:
    """Return `format_interval` with so many decimals, in place of its significant digits."""
    ends = []
    for bound, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING)):
        in_last_places = Decimal(repr(float(bound))).scaleb(decimals).to_integral_value(rounding)
        ends.append(f"{float(in_last_places.scaleb(-decimals)):.{decimals}f}")
    return " to ".join(ends)


def format_estimate(estimate: Estimate) -> str:
    """Return an estimate's bounds if it has an upper one, or else its value and error, as in "(1.234 ± 0.012)e-3".

    The decimals, from none to `_MOST_DECIMALS`, are those that show two digits of the error. An exact value has no ±.
    Bounds are rounded outwards.
    """
    if estimate.upper_bound is not None:
        if estimate.lower_bound is None:
            return f"< {_format_bound(estimate.upper_bound, _LONE_BOUND_DIGITS, ROUND_CEILING)}"
        return format_interval(estimate.lower_bound, estimate.upper_bound)
    if estimate.std_error == 0:
        return f"{estimate.value:.7g}"
    if estimate.value == 0:
        return f"0 ± {estimate.std_error:.2g}"

    power = math.floor(math.log10(abs(estimate.value)))
    if power in _PLAIN_POWERS:
        power = 0
    value = estimate.value / 10.0**power
    error = estimate.std_error / 10.0**power
    decimals = min(max(1 - math.floor(math.log10(error)), 0), _MOST_DECIMALS)
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    return f"({text})e{power}" if power else text


def format_hours(hours: list[int]) -> str:
    """Return hours of the day with consecutive ones as ranges, which may pass midnight, as in "7, 22-3"."""
    runs = [[hours[0]]]
    for hour in hours[1:]:
        if hour == (runs[-1][-1] + 1) % 24:
            runs[-1].append(hour)
        else:
            runs.append([hour])
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def table_by_index(
    heading: str,
    named_rows: Iterable[tuple[str, Mapping[str, Value]]],
    format_value: Callable[[Value], str],
    title: str = "",
) -> Table:
    """Return a table with the rows' names under `heading`, and a column for each of `HEADINGS` in the first row.

    There must be at least one row.
    """
    named_rows = list(named_rows)
    _, first_row = named_rows[0]
    keys = [key for key in HEADINGS if key in first_row]
    rows = []
    for name, values in named_rows:
        cells = [format_value(values[key]) if key in values else "" for key in keys]
        rows.append([name, *cells])
    return Table(headings=[heading, *(HEADINGS[key] for key in keys)], rows=rows, title=title)


def indices_table(heading: str, named_rows: Iterable[tuple[str, Indices]], title: str = "") -> Table:
    """Return `table_by_index` for rows of estimates."""
    return table_by_index(heading, named_rows, format_estimate, title)


def breakdown(
    period: str, by_period: Mapping[str, Mapping[str, Value]] | None, format_value: Callable[[Value], str]
) -> Table | str:
    """Return the table that `--by` asks for, or a sentence that says why there is none."""
    if by_period:
        return table_by_index(period.capitalize().replace("_", "/"), by_period.items(), format_value)
    needs = {"scenario": "scenarios", "month": "calendar", "hour": "calendar"}
    return f"No indices by {period}: the case has no {needs.get(period, 'such column in stages.csv')}."
