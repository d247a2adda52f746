"""The table of load: a column for each area, without the totals and other figures that come with it.

Published tables often hold a system total beside its parts. Read as one more area, it would count the load twice, so
a column that is the sum of others is looked for, and either it or its parts are left out. Both stay if components
refer to both, or if the sum may be chance.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.case.schema import STAGE_KINDS
from gpurel.errors import InputError, listed
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.tables import Notes, Sheet
from gpurel.readers.time_series.headings import says_load, unit_of_load
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.tables import read_series

_TOTAL_WORDS = {"total", "totals", "sum", "gesamt", "summe"}
_WRONG_UNITS = ("kw", "gw", "kwh", "gwh")  # a thousandfold from MW, or from MWh
_SAMPLE_ROWS = 64  # about so many evenly spaced rows are tried before all of them
# How far a total may be from the sum of its parts, as shares of its peak.
_METERING_SHARE = 0.001  # for a total that is metered apart
_MOST_ROUNDING_SHARE = 0.02  # the most that is put down to rounding each column to a whole MW
# Constant loads may add up by chance, so a total must be headed so, or have more values than this in its first rows.
_FEW_VALUES = 3
_FIRST_ROWS = 10_000


class _Total(NamedTuple):
    """A column that is the sum of others."""

    name: str
    parts: list[str]


def read_load(sheet: Sheet, areas: Collection[str], notes: Notes, is_shape: bool = False) -> Series:
    """The load of each area in MW. `areas` are the names that components refer to.

    With `is_shape` only the proportions count, so a unit that stays in a heading is not checked.
    """
    load = read_series(sheet, areas, lambda _: (-math.inf, math.inf, "mw"), notes, of_load=True)
    if not (load.values and len(load.rows)):
        raise InputError(f"{load.source}: needs a column for each area and at least one row of MW")
    check_limit(load.source, "areas", len(load.values))
    load = _without_totals(load, areas, notes.warnings)
    if not is_shape:
        _check_units(load, areas, notes)
    load = _as_the_only_area(load, areas, notes.warnings)
    for area, mw in load.values.items():
        if area.lower() in STAGE_KINDS:
            where = f"{load.source}, column {area}"
            notes.warnings.append(f"{where}: is read as an area; stages and load blocks belong in stages.csv")
        if mw.min() < 0:
            where = load.cell(int(np.argmax(mw < 0)), area)
            notes.warnings.append(f"{where}: negative load is taken as power that the area can export")
    return load


def _says_total(heading: str) -> bool:
    return bool(_TOTAL_WORDS.intersection(spelled(heading).split("_")))


def _sample_of(row_count: int) -> slice:
    return slice(None, None, row_count // _SAMPLE_ROWS + 1)


def _is_sum(load: Series, total: str, parts: list[str]) -> bool:
    """Whether the column `total` is the sum of the `parts` in every row, to within rounding and metering."""
    mw = load.values[total]
    peak = np.abs(mw).max()
    rounding_mw = (len(parts) + 1) / 2  # half a MW for each column
    allowed_mw = _METERING_SHARE * peak + min(rounding_mw, _MOST_ROUNDING_SHARE * peak)

    def adds_up(rows: slice) -> bool:
        return np.abs(mw[rows] - sum(load.values[part][rows] for part in parts)).max() <= allowed_mw

    return peak > 0 and adds_up(_sample_of(len(mw))) and adds_up(slice(None))


def _find_total(load: Series, used: list[str]) -> _Total | None:
    """The largest column, if it is the sum of all the others, of those that are `used`, or of those that are not.

    `used` are the columns that components refer to.
    """
    sample = _sample_of(len(load.rows))
    largest = max(load.values, key=lambda name: (load.values[name][sample].sum(), _says_total(name)))
    others = [name for name in load.values if name != largest]
    used_others = [name for name in others if name in used]
    unused_others = [name for name in others if name not in used]
    fewest_parts = 1 if _says_total(largest) else 2
    for parts in (others, used_others, unused_others):
        if len(parts) >= fewest_parts and _is_sum(load, largest, parts):
            return _Total(name=largest, parts=parts)
    return None


def _counted_twice(load: Series, total: _Total, used: list[str], warnings: list[str]) -> list[str]:
    """The columns to leave out because of a total: itself, its parts, or none."""
    beyond_chance = _says_total(total.name) or len(np.unique(load.values[total.name][:_FIRST_ROWS])) > _FEW_VALUES
    finding = f"{load.source}, column {total.name}: is the sum of {listed(total.parts)}"
    if beyond_chance and total.name not in used:
        warnings.append(f"{finding}, and is left out")
        return [total.name]
    if beyond_chance and set(total.parts).isdisjoint(used):
        warnings.append(f"{finding}, which no component names, so those are left out")
        return list(total.parts)
    if beyond_chance or total.name not in used:
        warnings.append(f"{finding}, and yet read as an area; remove it if it is none")
    return []


def _without_totals(load: Series, areas: Collection[str], warnings: list[str]) -> Series:
    """The load without a total that is found, or without its parts. A column that a component refers to stays."""
    folded_areas = {area.casefold() for area in areas}
    used = [name for name in load.values if name.casefold() in folded_areas]
    total = _find_total(load, used)
    left_out = _counted_twice(load, total, used, warnings) if total else []
    if used:
        for name in load.values:
            if _says_total(name) and name not in used and name not in left_out:
                left_out.append(name)
                warnings.append(
                    f"{load.source}, column {name}: is taken for a total and left out, though the other columns do not "
                    "add up to it; check that none is missing"
                )
    return replace(load, values={name: mw for name, mw in load.values.items() if name not in left_out})


def _check_units(load: Series, areas: Collection[str], notes: Notes) -> None:
    """Report the units that are still in the headings, as they are where no component refers to a column.

    A lone column in kW or GW is refused. One among several may be an area that is merely called so, and gets a warning.
    """
    folded_areas = {area.casefold() for area in areas}
    for heading in load.values:
        unit = unit_of_load(heading, folded_areas)
        if unit in (None, "mw") or heading.casefold() in folded_areas:
            continue
        where = f"{load.source}, column {heading}"
        if unit in _WRONG_UNITS and len(load.values) == 1:
            notes.problems.append(f"{where}: is given in {unit}; convert it to mw")
        elif unit == "mwh":
            notes.warnings.append(
                f"{where}: is read as MW, which is right only if a step is 1 h; otherwise divide it by the step's hours"
            )
        else:
            notes.warnings.append(f"{where}: is headed {unit}, and yet read as MW; convert it if that is its unit")


def _as_the_only_area(load: Series, areas: Collection[str], warnings: list[str]) -> Series:
    """The load with a lone column that is headed Load, say, renamed to the case's one area."""
    if len(areas) != 1 or len(load.values) != 1:
        return load
    (area,) = areas
    (heading,) = load.values
    if heading.casefold() == area.casefold() or not says_load(heading):
        return load
    warnings.append(f"{load.source}, column {heading}: is taken as the load of the one area, {area}")
    return replace(load, values={area: load.values[heading]})
