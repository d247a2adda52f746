"""The tables of storage and of demand response, whose rows both become a `Store`."""

import math
from collections.abc import Collection

from gpurel.case.columns import Column, TableSchema
from gpurel.case.components import Store
from gpurel.case.schema import STEP_ROUNDING, store_quantities
from gpurel.readers.files.tables import Notes, Row, Sheet
from gpurel.readers.own.components import (
    Fields,
    Places,
    named_rows,
    plain_fields,
    read_number,
    read_outage_data,
    reference,
    warn_of_cell,
)


def read_stores(
    sheet: Sheet,
    table: TableSchema,
    places: Places,
    profiles: Collection[str] | None,
    step_hours: float,
    notes: Notes,
) -> list[Store]:
    """The stores of a sheet whose `table` is `STORAGE` or `DEMAND_RESPONSE`."""
    quantities = store_quantities(table)
    stores = []
    for name, row in named_rows(sheet, table, notes):
        fields: Fields = {"name": name}
        fields["area"], fields["bus"] = places.of(row)
        fields |= _quantity_fields(row, quantities, profiles)
        fields["forced_outage_rate"], fields["mttr_h"] = read_outage_data(row, required=False)
        fields |= plain_fields(row, table, {*fields, *quantities}, profiles)
        if fields.get("payback_h", math.inf) < step_hours * (1 - STEP_ROUNDING):
            row.report("payback_h", f"is less than a step of {step_hours:g} h, so nothing could be paid back; raise it")
        if row.text("count") not in ("", "1"):
            row.report("count", "stores have no count; give each a row, or one row their total power and energy")
        stores.append(Store(**fields))
    return stores


def _quantity_fields(row: Row, quantities: dict[str, Column], profiles: Collection[str] | None) -> Fields:
    """The row's `quantities`, and under "profiles" the profile that multiplies each, if any does.

    `quantities` gives the column of each field of `Store`, as `store_quantities` does.
    """
    fields: Fields = {"power_mw": 0.0, "energy_mwh": 0.0}  # these stand in for bad cells
    scaled = []
    for field, column in quantities.items():
        number = read_number(row, column)
        if number is not None:
            fields[field] = column.sign * number
            _check_quantity(row, column.name, number)
        if column.profile_column and row.text(column.profile_column):
            scaled.append((field, reference(row, column.profile_column, "profile", profiles)))
            if not row.text(column.name):
                row.report(column.name, f"is blank, and {column.profile_column} has nothing to multiply; fill it in")
    fields["profiles"] = tuple(scaled)
    return fields


def _check_quantity(row: Row, column: str, number: float) -> None:
    """Catch the numbers that are within their column's range, and yet useless or unlikely to be meant."""
    if column == "interest_per_h" and number > 1:
        warning = f"{number:g} more than doubles the debt in an hour; if it is a percentage, write it with %"
        warn_of_cell(row, column, warning)
    if column.endswith("efficiency") and number == 0:
        row.report(column, "is 0, so nothing would pass; give a fraction above 0, or leave it blank for 1")
