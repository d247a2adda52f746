"""The table of load: a column for each area, without the totals and other figures that come with it."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError, listed
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.tables import Notes, Sheet
from gpurel.readers.time_series.headings import says_load
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.tables import read_series

_TOTAL_WORDS = {"total", "totals", "sum", "gesamt", "summe"}
_SOME_ROWS = 64


def _says_total(heading: str) -> bool:
    return bool(_TOTAL_WORDS.intersection(spelled(heading).split("_")))


def _is_sum(load: Series, total: str, parts: list[str]) -> bool:
    """To within what rounding each to a whole MW does, and 0.1 % for a total that is metered apart."""
    mw = load.values[total]
    peak = np.abs(mw).max()
    allowed = 0.001 * peak + min((len(parts) + 1) / 2, 0.02 * peak)
    some = slice(None, None, len(mw) // _SOME_ROWS + 1)
    return peak > 0 and all(
        np.abs(mw[rows] - sum(load.values[part][rows] for part in parts)).max() <= allowed
        for rows in (some, slice(None))
    )


def _total_and_parts(load: Series, used: list[str]) -> tuple[str, list[str]] | None:
    """A total is the largest column. Its parts are all the others, or those that are used, or those that are not."""
    some = slice(None, None, len(load.rows) // _SOME_ROWS + 1)
    total = max(load.values, key=lambda name: (load.values[name][some].sum(), _says_total(name)))
    others = [name for name in load.values if name != total]
    for parts in (others, [name for name in others if name in used], [name for name in others if name not in used]):
        if len(parts) >= (1 if _says_total(total) else 2) and _is_sum(load, total, parts):
            return total, parts
    return None


def _without_totals(load: Series, areas: Collection[str], warnings: list[str]) -> Series:
    """Counts no load twice. What a component refers to always stays."""
    used = [name for name in load.values if name.casefold() in areas]
    total, parts = _total_and_parts(load, used) or ("", [])
    # A few constant loads may add up by chance.
    plain = bool(total) and (_says_total(total) or len(np.unique(load.values[total][:10_000])) > 3)
    where, left_out = f"{load.source}, column {total}", []
    if plain and total not in used:
        left_out = [total]
        warnings.append(f"{where}: is the sum of {listed(parts)}, and is left out")
    elif plain and not set(parts) & set(used):
        left_out = parts
        warnings.append(f"{where}: is the sum of {listed(parts)}, which no component names, so those are left out")
    elif plain or (total and total not in used):
        warnings.append(f"{where}: is the sum of {listed(parts)}, and yet read as an area; remove it if it is none")
    for name in load.values if used else ():
        if _says_total(name) and name not in (*used, *left_out):
            left_out = [*left_out, name]
            warnings.append(
                f"{load.source}, column {name}: is taken for a total and left out, though the other columns do not "
                "add up to it; check that none is missing"
            )
    return replace(load, values={name: mw for name, mw in load.values.items() if name not in left_out})


def _as_the_only_area(load: Series, areas: Collection[str], warnings: list[str]) -> Series:
    """A lone column headed Load, say, is that of a case's one area."""
    if len(areas) != 1 or len(load.values) != 1:
        return load
    (area,), ((heading, mw),) = areas, load.values.items()
    if heading.casefold() == area.casefold() or not says_load(heading):
        return load
    warnings.append(f"{load.source}, column {heading}: is taken as the load of the one area, {area}")
    return replace(load, values={area: mw})


def read_load(sheet: Sheet, areas: Collection[str], notes: Notes) -> Series:
    """`areas` are those that components refer to."""
    load = read_series(sheet, areas, lambda _: (-math.inf, math.inf, "mw"), notes, of_load=True)
    if not (load.values and len(load.rows)):
        raise InputError(f"{load.source}: needs a column for each area and at least one row of MW")
    check_limit(load.source, "areas", len(load.values))
    load = _without_totals(load, {area.casefold() for area in areas}, notes.warnings)
    load = _as_the_only_area(load, areas, notes.warnings)
    for area, mw in load.values.items():
        if area.lower() in ("stage", "block"):
            where = f"{load.source}, column {area}"
            notes.warnings.append(f"{where}: is read as an area; stages and load blocks belong in stages.csv")
        if mw.min() < 0:
            where = load.cell(int(np.argmax(mw < 0)), area)
            notes.warnings.append(f"{where}: negative load is taken as power that the area can export")
    return load
