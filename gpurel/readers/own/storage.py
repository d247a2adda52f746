"""The storage and demand response tables."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from gpurel.case.components import Store
from gpurel.readers.files.tables import Notes, Row, Sheet
from gpurel.readers.own.components import OUTAGE_COLUMNS, PACE, Places, named_rows, outage_of, profiles_in, reference


class Column(NamedTuple):
    field: str  # of `Store`
    profile: str | None = None  # the column that names a profile to multiply it by
    high: float = math.inf
    sign: int = 1


STORAGE = {
    "power_mw": Column("power_mw", "power_profile"),
    "energy_mwh": Column("energy_mwh", "energy_profile"),
    "charge_efficiency": Column("charge_efficiency", "charge_efficiency_profile", 1),
    "discharge_efficiency": Column("discharge_efficiency", "discharge_efficiency_profile", 1),
    "initial_soc": Column("initial_soc", high=1),
    "self_discharge_per_h": Column("self_discharge_per_h", "self_discharge_profile", 1),
    "inflow_mw": Column("inflow_mw", "inflow_profile"),
    "charge_mw": Column("charge_mw", "charge_profile"),
    "discharge_mw": Column("discharge_mw", "discharge_profile"),
    "grid_charge_mw": Column("grid_charge_mw", "grid_charge_profile"),
    "ramp_mw_per_h": Column("ramp_mw_per_h"),
    "charge_ramp_mwh_per_h": Column("charge_ramp_mwh_per_h"),
    "discharge_ramp_mwh_per_h": Column("discharge_ramp_mwh_per_h"),
}
DEMAND_RESPONSE = {
    "power_mw": STORAGE["power_mw"],
    "energy_mwh": STORAGE["energy_mwh"],
    "payback_h": Column("payback_h", "payback_h_profile"),
    "payback_mw": Column("charge_mw", "payback_profile"),
    "borrow_efficiency": Column("discharge_efficiency", "borrow_efficiency_profile"),
    "payback_efficiency": Column("charge_efficiency", "payback_efficiency_profile"),
    "interest_per_h": Column("self_discharge_per_h", "interest_profile", sign=-1),
    "initial_debt": Column("initial_soc", high=1),
}
GIVEN = ("given_discharge", "given_charge", "given_soc")
_REQUIRED = ("power_mw", "energy_mwh", "payback_h")


def _values(row: Row, columns: dict[str, Column], profiles: Collection[str] | None) -> dict[str, Any]:
    values: dict[str, Any] = {"power_mw": 0.0, "energy_mwh": 0.0, "profiles": ()}
    for name, column in columns.items():
        number = row.number(name, -1 if column.sign < 0 else 0, column.high, required=name in _REQUIRED)
        if number is not None:
            values[column.field] = column.sign * number
        if column.sign < 0 and (number or 0) > 1:
            row.table.notes.warnings.append(
                f"{row.table.source}, row {row.position}, column {name}: {number:g} more than doubles the debt in an "
                "hour; if it is a percentage, write it with %"
            )
        if number == 0 and name.endswith("efficiency"):
            row.report(name, "is 0, so nothing would pass; give a fraction above 0, or leave it blank for 1")
        if column.profile and row.text(column.profile):
            values["profiles"] += ((column.field, reference(row, column.profile, "profile", profiles)),)
            if not row.text(name):
                row.report(name, f"is blank, and {column.profile} has nothing to multiply; fill it in")
    return values


def read_stores(
    sheet: Sheet,
    borrows: bool,
    places: Places,
    profiles: Collection[str] | None,
    step_hours: float,
    notes: Notes,
) -> list[Store]:
    """The table is storage.csv or, if it `borrows`, demand_response.csv."""
    columns, given, stores = DEMAND_RESPONSE if borrows else STORAGE, PACE if borrows else PACE + GIVEN, list[Store]()
    required = tuple(name for name in columns if name in _REQUIRED)
    optional = [name for name in columns if name not in required] + [
        one.profile for one in columns.values() if one.profile
    ]
    known = ("area", "bus", *optional, *OUTAGE_COLUMNS, *given, "count", "class")
    for name, row in named_rows(sheet, required, known, notes):
        area, bus = places.of(row)
        values = _values(row, columns, profiles)
        values["forced_outage_rate"], values["mttr_h"] = outage_of(row, required=False)
        values |= profiles_in(row, given, profiles)
        if values.get("payback_h", math.inf) < step_hours * (1 - 1e-3):
            row.report("payback_h", f"is less than a step of {step_hours:g} h, so nothing could be paid back; raise it")
        if row.text("count") not in ("", "1"):
            row.report("count", "stores have no count; give each a row, or one row their total power and energy")
        stores.append(Store(name, area, bus=bus, resource_class=row.text("class") or None, **values))
    return stores
