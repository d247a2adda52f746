"""Reading a table of series: long columns of numbers, labelled by time and scenario.

The headings tell what each column is (headings.py), and the cells are parsed (cells.py). Then rows that are no steps
are left out, and a table with a row for each zone and time is turned into a column for each zone (long_tables.py).
"""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from gpurel.case.limits import check_series_size
from gpurel.errors import InputError, listed
from gpurel.readers.files.arrow import Column
from gpurel.readers.files.dates import is_dated, is_time_of_day
from gpurel.readers.files.tables import Notes, Sheet, Table, is_total
from gpurel.readers.settings import Settings
from gpurel.readers.time_series.cells import Faults, Limit, parse_columns
from gpurel.readers.time_series.clock_changes import skipped_rows
from gpurel.readers.time_series.headings import (
    NUMBERS,
    TEXT,
    UNUSED,
    is_usual,
    kinds_of,
    long_table_values,
    name_and_unit,
    other_than_load,
    take_off_units,
)
from gpurel.readers.time_series.long_tables import widened
from gpurel.readers.time_series.series import Series


def _time_headings(table: Table, columns: dict[str, list[str]]) -> dict[str, str]:
    """Choose among several columns of times, and return the headings of the "time" and of any "clock" beside it.

    The "time" is the first column with both dates and times of day, or else with dates. The "clock" is the first other
    column that holds only times of day.
    """

    def lacks_dates_and_times(heading: str) -> tuple[bool, bool]:
        cells = columns[heading]
        return not is_dated(cells), ":" not in "".join(cells[:48])

    best, *others = sorted(columns, key=lacks_dates_and_times)
    headings = {"time": best}
    for heading in others:
        used_instead = headings.setdefault("clock", heading) if is_time_of_day(columns[heading][0]) else best
        if columns[heading] != columns[used_instead]:
            table.notes.warnings.append(f"{table.source}, column {heading}: is not used, as the times are in {best}")
    return headings


def _labels(table: Table, kinds: list[str], columns: list[Column]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the labels and their headings, both by kind.

    Step numbers count as periods, if there are no others. A year counts as the scenario, if there is neither a scenario
    nor a month.
    """
    positions = [
        position
        for position, kind in enumerate(kinds)
        if kind not in (NUMBERS, TEXT, UNUSED) and any(columns[position])
    ]
    times = {table.header[position]: columns[position] for position in positions if kinds[position] == "time"}
    headings = _time_headings(table, times) if times else {}
    labels = {kind: times[heading] for kind, heading in headings.items()}
    for position in positions:
        kind = kinds[position]
        heading = table.header[position]
        cells = columns[position]
        headings.setdefault(kind, heading)
        first = labels.setdefault(kind, cells)
        must_agree = kind not in ("time", "period", "step")
        # Two columns that each hold one label throughout divide the rows alike.
        if must_agree and first != cells and max(len(set(first)), len(set(cells))) > 1:
            raise InputError(f"{table.source}, column {heading}: differs from the other {kind} column; keep one")
    if "step" in labels:
        labels.setdefault("period", labels.pop("step"))
    if "year" in labels and "scenario" not in labels and "month" not in labels:
        labels["scenario"] = labels.pop("year")
    return labels, headings


def _check_blank_rows(series: Series, table: Table) -> None:
    """Warn of blank rows between the others. In a table of one column they may be missing values, and are refused."""
    blank_rows = series.rows[:-1][np.diff(series.rows) > 1] + 1
    if not len(blank_rows):
        return
    where = f"{table.source}, row {blank_rows[0]}"
    if len(table.header) == 1:
        table.problems.append(
            f"{where}, column {table.header[0]}: is blank, which may be a missing step; fill it in, or delete the row"
        )
    else:
        table.notes.warnings.append(f"{where}: is blank and counts as no step ({len(blank_rows):,} such places in all)")


def _last_row_is_labelled_total(series: Series, is_the_sum: bool) -> bool:
    """Return whether the last row alone has a label such as "Total". `is_the_sum` says if its values are the totals."""
    for kind, cells in series.labels.items():
        if is_total(cells[-1]) and cells.count(cells[-1]) == 1:
            # Among scenarios of one step each, "sum" may be the summer.
            may_name_a_scenario = kind == "scenario" and len(set(cells)) == len(cells)
            if is_the_sum or not may_name_a_scenario:
                return True
    return False


def _without_totals(series: Series, warnings: list[str]) -> Series:
    """Leave out a last row that is labelled as a total, and warn of one that only looks like it."""
    if len(series.rows) < 2:
        return series
    where = f"{series.source}, row {series.rows[-1]}"
    columns = series.values.values()
    is_the_sum = all(math.isclose(2 * column[-1], column.sum(), rel_tol=1e-6) for column in columns)
    if _last_row_is_labelled_total(series, is_the_sum):
        warnings.append(f"{where}: is taken to be a row of totals, and left out")
        return series.where(np.arange(len(series.rows) - 1))
    if is_the_sum and any(np.count_nonzero(column) > 3 for column in columns):  # fewer may add up by chance
        warnings.append(f"{where}: is the sum of the rows above; delete it if it is no step")
    return series


def _without_skipped_hours(series: Series, faults: Faults, warnings: list[str]) -> Series:
    """Leave out the rows without values that stand for the hour that the clocks skip, and withdraw their faults."""
    gaps_by_row = Counter(fault.row for fault in faults.gaps)
    needed_columns = sum(map(faults.is_needed, series.values))
    is_empty = np.isin(series.rows, [row for row, gaps in gaps_by_row.items() if gaps == needed_columns])
    if not is_empty.any():
        return series
    is_skipped = skipped_rows(series, is_empty)
    if not is_skipped.any():
        return series
    rows = set(series.rows[is_skipped].tolist())
    faults.gaps = [fault for fault in faults.gaps if fault.row not in rows]
    warnings.append(
        f"{series.source}, row {min(rows)}: has no value, in the hour that the clocks skip, and counts as no step "
        f"({len(rows):,} such rows in all)"
    )
    return series.where(np.flatnonzero(~is_skipped))


def _read_rows(table: Table, kinds: list[str], limit: Limit, faults: Faults) -> Series:
    """Read the body of a table, without the rows that are no steps."""
    table.learn_decimal_mark([kind == NUMBERS for kind in kinds], table.sample)
    table.header = [heading or kind for heading, kind in zip(table.header, kinds)]  # an unnamed index becomes "time"
    for position, (heading, kind) in enumerate(zip(table.header, kinds)):
        if kind == NUMBERS and position in table.units:
            _, _, unit = limit(heading)
            table.check_unit(heading, table.units[position], unit)
    rows, columns = parse_columns(table, kinds, limit, faults)

    def columns_of(wanted: str) -> dict[str, Column]:
        return {heading: column for heading, kind, column in zip(table.header, kinds, columns) if kind == wanted}

    labels, headings = _labels(table, kinds, columns)
    series = Series(
        source=table.source,
        values=columns_of(NUMBERS),
        labels=labels,
        rows=rows,
        headings=headings,
        texts=columns_of(TEXT),
    )
    _check_blank_rows(series, table)
    series = _without_totals(series, table.notes.warnings)
    return _without_skipped_hours(series, faults, table.notes.warnings)


def _set_aside(table: Table, kinds: list[str], positions: list[int], reason: str) -> None:
    """Mark the columns at `positions` as unused in `kinds`, with a warning."""
    for position in positions:
        kinds[position] = UNUSED
    if positions:
        headings = listed([table.header[position] for position in positions])
        table.notes.warnings.append(f"{table.source}, column {headings}: is not used, as {reason}")


def _check_limits(series: Series, limit: Limit, faults: Faults) -> None:
    """Add to `faults` the first value of each column that is out of range."""
    for name, values in series.values.items():
        low, high, _ = limit(name)
        outside = np.flatnonzero((values < low) | (values > high))
        if len(outside):
            row = int(series.rows[outside[0]])
            value = f"{values[outside[0]]:g}"
            where = f"{series.source}, '{name}' at the time of row {row}"
            faults.add(row, name, value, f"{where}: {value} is out of range; give a number from {low:g} to {high:g}")


def _read_wide_table(
    table: Table, kinds: list[str], limit: Limit, is_needed: Callable[[str], bool]
) -> tuple[Series, Faults]:
    """Read a table with a column for each series."""
    faults = Faults(is_needed)
    series = _read_rows(table, kinds, limit, faults)
    for heading in series.texts:
        table.notes.warnings.append(f"{table.source}, column {heading}: holds text, not numbers, and is not used")
    return series, faults


def _read_long_table(
    table: Table,
    kinds: list[str],
    value_position: int,
    names: Collection[str],
    limit: Limit,
    is_needed: Callable[[str], bool],
) -> tuple[Series, Faults]:
    """Read a table with a row for each zone and time, whose values are in the column at `value_position`."""
    value_heading = table.header[value_position]
    others = [position for position, kind in enumerate(kinds) if kind == NUMBERS and position != value_position]
    _set_aside(table, kinds, others, f"the values are in {value_heading}")
    _, unit = name_and_unit(value_heading)
    if unit:
        table.units.setdefault(value_position, unit)

    # One column holds every zone, so the limits of each, and whether it is needed, apply only once they are apart.
    def unit_only(heading: str) -> tuple[float, float, str | None]:
        _, _, unit = limit(heading)
        return -math.inf, math.inf, unit

    faults = Faults(is_needed=lambda _: True)
    series = _read_rows(table, kinds, unit_only, faults)
    if len(series.rows):
        series = widened(series, names, table.notes.warnings)
    faults.is_needed = is_needed
    _check_limits(series, limit, faults)
    return series, faults


def read_series(
    sheet: Sheet, names: Collection[str], limit: Limit, notes: Notes, of_load: bool = False, spare: bool = False
) -> Series:
    """Read a table of series, adding its faults to `notes`.

    `names` are the columns that other tables refer to, and `limit` gives each column's range and unit. With `of_load`,
    columns such as prices and flows are left out. With `spare`, a column that is not among `names` is left out with a
    warning if it has a fault, and does not refuse the case.
    """
    names = {name.casefold() for name in names}

    def is_expected(heading: str) -> bool:
        without_unit, _ = name_and_unit(heading)
        return heading.casefold() in names or without_unit.casefold() in names or is_usual(heading)

    def is_needed(heading: str) -> bool:
        return not spare or heading.casefold() in names

    table = sheet(is_expected, True, notes)
    check_series_size(table.source, table.most_rows, len(table.header))
    take_off_units(table, names)
    kinds = kinds_of(table, names)
    if of_load:
        _set_aside(table, kinds, other_than_load(table, kinds, names), "it is not taken for an area's load")
    value_position = long_table_values(table, kinds, names)
    if value_position is None:
        series, faults = _read_wide_table(table, kinds, limit, is_needed)
    else:
        series, faults = _read_long_table(table, kinds, value_position, names, limit, is_needed)

    notes.problems.extend(faults.problems())
    for message in faults.of_spare_columns.values():
        notes.warnings.append(f"{message}. Nothing names this column, so it is left out")
    values = {name: column for name, column in series.values.items() if name not in faults.of_spare_columns}
    return replace(series, values=values, texts={})


def read_profiles(sheet: Sheet, names: Collection[str], settings: Settings, notes: Notes) -> Series:
    """Read the table of profiles, and turn wind speeds into output by the power curves of case.toml.

    The volumes of reservoirs stay as they are, until `with_hydro_capacity` knows the plants.
    """
    curves = settings.power_curves
    speeds_and_volumes = curves.keys() | settings.reservoirs.keys()

    def limit(name: str) -> tuple[float, float, str | None]:
        return (0, math.inf, None) if name in speeds_and_volumes else (0, 1, "%")

    earlier_problems = len(notes.problems)
    needed = {*names, *(name for name, _ in settings.converted)}
    profiles = read_series(sheet, needed, limit, notes, spare=True)
    if any("is out of range" in problem for problem in notes.problems[earlier_problems:]):
        notes.problems.insert(
            earlier_problems,
            f"{profiles.source}: a profile is a fraction of capacity; for wind speeds or volumes, add "
            "[power_curves.PROFILE] or [reservoirs.PROFILE] to case.toml, and name a column of steps time",
        )
    output = {name: curves[name].output(speed) for name, speed in profiles.values.items() if name in curves}
    return replace(profiles, values=profiles.values | output)
