"""Long tables, which have a row for each zone and time, turned into a column for each zone.

Some operators divide their zones further, as PJM does into load areas. The rows of such subzones are summed.
"""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError, listed
from gpurel.readers.time_series.headings import says_zone, zone_name
from gpurel.readers.time_series.series import Series


def _codes(cells: Iterable[Hashable]) -> np.ndarray:
    """Number the distinct cells from 0, in order of first appearance, and return each row's number."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], np.int64)


def _pair_keys(codes: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return one integer for each row that tells its code and its time apart from every other such pair.

    `time` is what `_codes` makes of the rows' labels, so it is less than the number of rows.
    """
    return codes * len(time) + time


def _earlier_repeats(keys: np.ndarray) -> np.ndarray:
    """Return, for each row, how many rows before it have its key."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats


def _first_rows(codes: np.ndarray) -> np.ndarray:
    """Return the first row of each code."""
    _, first_rows = np.unique(codes, return_index=True)
    return first_rows


def _zone_heading(series: Series, names: Collection[str]) -> str:
    """Choose the column of zones: the one with the most of `names`, or else the finest that is headed as zones."""

    def rank(heading: str) -> tuple[int, bool, int]:
        zones = set(series.texts[heading])
        named_zones = sum(zone_name(zone, names).casefold() in names for zone in zones)
        return named_zones, says_zone(heading), len(zones)

    return max(series.texts, key=rank)


def _subzone_heading(series: Series, zone_heading: str, time: np.ndarray) -> str:
    """Choose the column in which the fewest rows repeat a name and a time: the zones' own, or one of subzones."""

    def repeated_rows(heading: str) -> int:
        keys = _pair_keys(_codes(series.texts[heading]), time)
        return int(np.count_nonzero(_earlier_repeats(keys)))

    def divides_zones(heading: str) -> bool:
        subzones = series.texts[heading]
        return says_zone(heading) and len(set(zip(subzones, series.texts[zone_heading]))) == len(set(subzones))

    return min([zone_heading, *filter(divides_zones, series.texts)], key=repeated_rows)


def _check_complete(series: Series, heading: str, subzone: np.ndarray, step: np.ndarray) -> None:
    """Refuse a table in which some subzone lacks a step. `subzone` and `step` are the codes of each row."""
    incomplete = np.flatnonzero(np.bincount(subzone) < step.max() + 1)
    if not len(incomplete):
        return
    own_rows = subzone == incomplete[0]
    missing_step = np.setdiff1d(step, step[own_rows])[0]
    row = _first_rows(step)[missing_step]
    names = series.texts[heading]
    when = " ".join(cells[row] for cells in series.labels.values())[:80] or "its last step"
    raise InputError(
        f"{series.cell(row, heading)}: '{names[row]}' has this row for {when}, and "
        f"'{names[own_rows.argmax()]}' has none to match; give every zone one row for each time"
    )


def _how_it_is_read(series: Series, zone_heading: str, subzone_heading: str, value_heading: str) -> str:
    message = f"{series.source}: is read as a row for each {zone_heading} and time, with the values in {value_heading}"
    if subzone_heading != zone_heading:
        message += f", summed over {subzone_heading}"
    unused = [heading for heading in series.texts if heading not in (zone_heading, subzone_heading)]
    if unused:
        message += f"; {listed(unused)} are not used"
    return message


def widened(series: Series, names: Collection[str], warnings: list[str]) -> Series:
    """Turn a series with one column of values and a column of zones into one with a column for each zone.

    `names` are those that other tables refer to, in lower case. The rows may go by time and then zone, or the other
    way round. A time that every zone has twice is two steps, as when the clocks go back.
    """
    (value_heading,) = series.values
    zone_heading = _zone_heading(series, names)
    zones = series.texts[zone_heading]
    if "" in zones:
        raise InputError(f"{series.cell(zones.index(''), zone_heading)}: is blank; name the zone in every row")

    time = _codes(zip(*series.labels.values())) if series.labels else np.zeros(len(zones), np.int64)
    subzone_heading = _subzone_heading(series, zone_heading, time)
    subzone = _codes(series.texts[subzone_heading])
    subzones = int(subzone.max()) + 1
    check_limit(f"{series.source}, column {subzone_heading}", "columns", subzones)
    # A step is a time together with how often the subzone has had that time before.
    repeat = _earlier_repeats(_pair_keys(subzone, time))
    step = _codes(_pair_keys(repeat, time).tolist())
    _check_complete(series, subzone_heading, subzone, step)

    row_of_step = _first_rows(step)
    by_subzone = np.empty((subzones, len(row_of_step)))  # [subzones, steps]
    by_subzone[subzone, step] = series.values[value_heading]
    by_zone: dict[str, np.ndarray] = {}
    for row, values in zip(_first_rows(subzone).tolist(), by_subzone):
        zone = zone_name(zones[row], names)
        by_zone[zone] = by_zone.get(zone, 0.0) + values

    warnings.append(_how_it_is_read(series, zone_heading, subzone_heading, value_heading))
    one_row_a_step = replace(series, texts={}).where(row_of_step)
    return replace(one_row_a_step, values=by_zone)
