"""What the readers of the tables of components share: names, references, places, outage data and plain columns.

A reader reports a bad cell and carries on with a stand-in value, so that every problem of a case is listed at once.
It first reads the columns that have rules of their own. `plain_fields` reads the rest by the schema.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from gpurel.case import schema
from gpurel.case.columns import FRACTION, CellType, Column, TableSchema
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of

# Keyword arguments for a component's class. Their types are those of its fields.
Fields = dict[str, Any]

OUTAGE_COLUMNS = schema.OUTAGE_COLUMNS
TRANSITION_PROFILES = ("failure_profile", "repair_profile")
_HOURS_A_YEAR = 8760
# Published rates are rounded, so the three outage columns may differ by this share.
_OUTAGE_AGREEMENT = 0.02
# With no more failures a year than this, the time to failure is `_LONGEST_MTTF_H`, which keeps it finite.
_LEAST_FAILURES_A_YEAR = 1e-300
_LONGEST_MTTF_H = 1e300
_MOST_NAMES_SHOWN = 12
_LISTED_IN = {
    "area": "the columns of load.csv",
    "bus": "the names in buses.csv",
    "profile": "the columns of profiles.csv",
    "generator": "the names in generators.csv",
    "scenario": "the scenarios of load.csv",
    "line": "the names in lines.csv",
    "class": "the classes in interruption_costs.csv",
}


def named_rows(sheet: Sheet, table: TableSchema, notes: Notes) -> Iterator[tuple[str, Row]]:
    """Each row of a table with its name, which is reported if it is blank or repeats an earlier one."""
    _, rows = rows_of(sheet, table.required, table.optional, notes)
    first_rows: dict[str, int] = {}
    for row in rows:
        name = row.text("name", required=True)
        if name and first_rows.setdefault(name, row.position) != row.position:
            row.report("name", f"'{name}' is also in row {first_rows[name]}; names must differ")
        yield name, row


def warn_of_cell(row: Row, column: str, warning: str) -> None:
    """Add a warning that names the cell, as `Row.report` adds a problem."""
    row.table.notes.warnings.append(f"{row.table.source}, row {row.position}, column {column}: {warning}")


def read_number(row: Row, column: Column) -> float | None:
    """The cell's number, within the column's range. None if the cell is blank, or bad and reported."""
    return row.number(column.name, low=column.range.low, high=column.range.high, required=column.required)


def reference(row: Row, column: str, kind: str, known: Collection[str] | None) -> str:
    """The name in a cell that must be one of the `known` names of a `kind` of thing, such as "area" or "bus".

    A name that differs from just one of them in letter case is taken for it. `known` is None where the table that
    lists the names could not be read, and any name then passes.
    """
    name = row.text(column, required=True)
    if not name or known is None or name in known:
        return name
    by_folded_name = row.table.folded.setdefault(kind, {})  # built once for each table
    if not by_folded_name:
        for known_name in known:
            by_folded_name.setdefault(known_name.casefold(), []).append(known_name)
    matches = by_folded_name.get(name.casefold(), [])
    if len(matches) == 1:
        return matches[0]
    shown = ", ".join(itertools.islice(known, _MOST_NAMES_SHOWN)) or "none"
    row.report(column, f"unknown {kind} '{name}'; use one of {_LISTED_IN[kind]} ({shown})")
    return name


def read_profile_names(row: Row, columns: Iterable[str], profiles: Collection[str] | None) -> Fields:
    """The profile that each of those columns names, or None where the cell is blank."""
    return {column: reference(row, column, "profile", profiles) if row.text(column) else None for column in columns}


def plain_fields(row: Row, table: TableSchema, filled: Collection[str], profiles: Collection[str] | None) -> Fields:
    """The fields that the row's numbers, profiles and labels give, other than those that are `filled` already.

    A blank cell or a bad number gives no entry, so that its field keeps its default.
    """
    fields: Fields = {}
    for column in table.columns:
        if not row.cells.get(column.name) and not column.required:
            continue
        if column.field is None or column.field in filled:
            continue
        if column.type is CellType.NUMBER:
            number = read_number(row, column)
            if number is not None:
                fields[column.field] = column.sign * number
        elif column.type is CellType.PROFILE:
            fields[column.field] = reference(row, column.name, "profile", profiles)
        elif column.type is CellType.LABEL:
            fields[column.field] = row.text(column.name)
    return fields


def check_order(row: Row, first: str, others: str, *values: float) -> None:
    """Report a problem at the column `first` if `values` fall from one to the next.

    `values` starts with that of `first`. `others` names the columns of the rest, as text for the message.
    """
    if list(values) != sorted(values):
        shown = ", ".join(f"{value:g}" for value in values)
        row.report(first, f"and {others} must not fall from one to the next, and are {shown}")


class Places(NamedTuple):
    """The case's areas, and the area of each bus. Each is None where the table that lists it could not be read."""

    areas: Collection[str] | None
    bus_areas: dict[str, str] | None

    def of(self, row: Row) -> tuple[str, str | None]:
        """The row's area and bus. A row that names a bus is in that bus's area."""
        if not row.text("bus"):
            return reference(row, "area", "area", self.areas), None
        bus = reference(row, "bus", "bus", self.bus_areas)
        area = (self.bus_areas or {}).get(bus, "")
        if area and row.text("area").casefold() not in ("", area.casefold()):
            row.report("area", f"bus {bus} is in area '{area}'; correct or clear this cell")
        return area, bus


def refuse_ambiguous_line_rate(row: Row) -> None:
    """Refuse a column headed "outage rate" in a table of lines, unless something shows it to be a probability.

    Such a table may give that rate in outages a year, and not as the share of time out.
    """
    table = row.table
    heading = table.headings.get("forced_outage_rate", "")
    if spelled(heading) != "outage_rate":
        return
    in_percent = "forced_outage_rate" in table.percent or "%" in row.text("forced_outage_rate")
    if in_percent or row.text("mttf_h") or row.text("failures_per_year"):
        return
    problem = (
        f"{table.source}, column {heading}: could be outages a year or the share of time out; name it "
        "failures_per_year or forced_outage_rate"
    )
    if problem not in table.problems:
        table.problems.append(problem)


def read_outage_data(row: Row, required: bool) -> tuple[float, float | None]:
    """The forced outage rate and the mean time to repair in hours, from whichever outage columns are given.

    They are tied by rate = MTTR / (MTTF + MTTR) and MTTF = 8,760 h / failures a year. Unless outage data are
    `required`, a row without any never fails. The repair time is None if the columns do not give it.
    """
    rate = row.number("forced_outage_rate", high=FRACTION.high)
    mttf = row.number("mttf_h")
    mttr = row.number("mttr_h")
    failures = row.number("failures_per_year")
    if failures is not None:
        if mttf is not None and not math.isclose(mttf * failures, _HOURS_A_YEAR, rel_tol=_OUTAGE_AGREEMENT):
            row.report("failures_per_year", f"{failures:g} contradicts mttf_h = {mttf:g}; correct or clear one")
        # No failures a year, and a rate that is blank or 0: it never fails.
        if not failures and not rate:
            return 0.0, mttr
        mttf = _HOURS_A_YEAR / failures if failures > _LEAST_FAILURES_A_YEAR else _LONGEST_MTTF_H
    if mttf is not None and mttr is not None:
        return _outage_from_times(row, rate, mttf, mttr)
    _check_outage_is_complete(row, required)
    if rate is not None and mttf is not None and rate < 1:
        mttr = mttf * rate / (1 - rate)
    return rate or 0.0, mttr


def _outage_from_times(row: Row, rate: float | None, mttf: float, mttr: float) -> tuple[float, float | None]:
    """As `read_outage_data`, for a row with both mean times, in hours.

    A rate that is given too must agree with them, and is used.
    """
    if mttf == 0 and mttr == 0:
        if rate is None:
            row.report("mttf_h", "is 0 and so is mttr_h, which gives no outage rate; give forced_outage_rate")
        return rate or 0.0, None
    implied = mttr / (mttf + mttr)
    if rate is None:
        return implied, mttr
    if not math.isclose(rate, implied, rel_tol=_OUTAGE_AGREEMENT):
        row.report(
            "forced_outage_rate",
            f"{rate:g} contradicts mttr_h / (mttf_h + mttr_h) = {implied:.4g}; correct or clear one of the three",
        )
    return rate, mttr


def _check_outage_is_complete(row: Row, required: bool) -> None:
    """Report outage columns too few to give a rate. A bad cell counts as given, since it has its own report."""
    given = [column for column in OUTAGE_COLUMNS if row.text(column)]
    gives_rate = "forced_outage_rate" in given or ("mttr_h" in given and len(given) > 1)
    if not gives_rate and (required or given):
        row.report(
            "forced_outage_rate", "is blank; give it (0 for never failing), or mttr_h with mttf_h or failures_per_year"
        )
