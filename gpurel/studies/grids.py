"""The points of a sweep: every combination of the options that are given as lists.

A list is a Python iterable, or text with commas, in which `...` goes on in the step of the two numbers before it.
Numbers are read as decimals, so that 0.9,0.92,...,1.1 holds 0.96 and not 0.9600000000000001.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from gpurel.errors import InputError, check_names
from gpurel.execution.folder import FREE_TO_CHANGE
from gpurel.options import Declaration, Options, flag_of
from gpurel.studies.keywords import checked_options, declared_options

MOST_POINTS = 100_000
_ELLIPSES = ("...", "…")


class PlannedPoint(NamedTuple):
    """A point of a sweep that has yet to be run."""

    parameters: dict[str, Any]  # the options that vary in the sweep, by keyword
    options: Options  # all of them, checked


def _decimal(keyword: str, text: str) -> Decimal:
    with suppress(InvalidOperation):
        value = Decimal(text)
        if value.is_finite() and math.isfinite(value):  # as a float too
            return value
    raise InputError(f"{flag_of(keyword)}: '{text}' is not a number; give a list such as 0.9,1,1.1 or 0.9,0.92,...,1.1")


def _in_place_of_ellipsis(keyword: str, before: list[Decimal], after: list[str]) -> list[Decimal]:
    """The numbers that lead from those `before` it to the first item `after` it."""
    if len(before) > 1 and after and before[-1] != before[-2]:
        step = before[-1] - before[-2]
        steps = (_decimal(keyword, after[0]) - before[-1]) / step
        if 1 <= steps <= MOST_POINTS and steps == int(steps):
            return [before[-1] + step * count for count in range(1, int(steps))]
    raise InputError(
        f"{flag_of(keyword)}: the two numbers before ... must step evenly to the one after it, in at most "
        f"{MOST_POINTS:,} steps, as in 0.9,0.92,...,1.1"
    )


def _numbers(option: Declaration, items: list[str]) -> list[float]:
    values: list[Decimal] = []
    for position, item in enumerate(items):
        if item in _ELLIPSES:
            values += _in_place_of_ellipsis(option.keyword, values, items[position + 1 : position + 2])
        else:
            values.append(_decimal(option.keyword, item))
    # A count that is not whole stays a float, for the option's own check to refuse.
    return [int(value) if option.kind is int and value == int(value) else float(value) for value in values]


def _listed_values(option: Declaration, given: Any) -> list[Any] | None:
    """Return the values that `given` lists, or None if it is a single value."""
    if isinstance(given, str):
        if option.kind in (str, bool) or "," not in given:  # free text may hold commas of its own
            return None
        items = [item.strip() for item in given.split(",")]
        return items if isinstance(option.kind, tuple) else _numbers(option, items)
    is_scalar_array = getattr(given, "ndim", 1) == 0
    if isinstance(given, Mapping) or not isinstance(given, Iterable) or is_scalar_array:
        return None
    values = list(itertools.islice(given, MOST_POINTS + 1))  # it may be endless
    if not values:
        raise InputError(f"{flag_of(option.keyword)}: the list is empty; give at least one value")
    return values


def _single_value(option: Declaration, given: Any) -> Any:
    """Return a value that is no list, with a number read from its text, as the command line gives it."""
    if isinstance(given, str) and option.kind in (int, float):
        return _numbers(option, [given])[0]
    return given


def points_of(grids: Sequence[Mapping[str, Any]], common: Mapping[str, Any]) -> list[PlannedPoint]:
    """Return every combination of each grid's values, on top of `common`. Raises `InputError`.

    The last list changes fastest. A point that comes up more than once is kept only the first time.
    """
    declared = declared_options()
    varied: list[str] = []
    combinations: list[dict[str, Any]] = []
    for grid in grids or [{}]:
        if not isinstance(grid, Mapping):
            raise InputError(f"sweep: a grid is a table of options, not a {type(grid).__name__}")
        check_names(grid, declared, "sweep")
        values_of = {}
        for keyword, given in {**common, **grid}.items():
            values = _listed_values(declared[keyword], given)
            values_of[keyword] = values or [_single_value(declared[keyword], given)]
            if (values or keyword in grid) and keyword not in varied:
                varied.append(keyword)
        if len(combinations) + math.prod(map(len, values_of.values())) > MOST_POINTS:
            raise InputError(f"sweep: there are more than {MOST_POINTS:,} points; give shorter lists")
        combinations += [dict(zip(values_of, values)) for values in itertools.product(*values_of.values())]
    if "device" in varied:
        raise InputError("--device: one sweep runs on one kind of device; give it one value, for all the grids")
    distinct = dict.fromkeys(map(checked_options, combinations))  # grids may overlap
    # A sweep of one point still needs a column in its table.
    shown = varied or [keyword for keyword in common if keyword not in FREE_TO_CHANGE]
    return [PlannedPoint({keyword: options.value(keyword) for keyword in shown}, options) for options in distinct]
