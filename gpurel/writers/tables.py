"""A case as the tables of gpurel's own format, ready to be written as files or sheets.

The schema gives each table's columns and their order. A cell is its component's field, or blank (None) where that has
its default, unless the column is marked `write_default`. The functions named `_..._cells` give the cells that follow
another rule. A column that is blank throughout is left out, except for `_GENERATOR_HEADINGS`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpurel.case import schema
from gpurel.case.calendar import counted_times, is_undated
from gpurel.case.case import Case
from gpurel.case.columns import CellType, Column, TableSchema
from gpurel.case.components import CommonMode, Device, Generator, Interface, Line, Maintenance, Relay, Store
from gpurel.errors import InputError

Columns = dict[str, list[Any] | np.ndarray]  # the cells under each heading
Cells = Mapping[str, object]  # those of one row, by heading
Component = TypeVar("Component")

# These stay even if they are blank, to show the user what must be filled in.
_GENERATOR_HEADINGS = ("name", "area", "capacity_mw", "forced_outage_rate")


def tables_of(case: Case) -> dict[str, Columns]:
    """The tables that the case needs, by name."""
    for name in (*case.areas, *case.profiles):
        if name.lower() in schema.LOAD.optional:
            raise InputError(
                f"'{name}' cannot head a column of numbers in gpurel's tables; rename that area or profile"
            )
    tables: dict[str, Columns] = {
        "generators": _table(schema.GENERATORS, case.generators, _generator_cells, _GENERATOR_HEADINGS),
        "load": _row_labels(case) | dict(zip(case.areas, case.load_mw.T)),
        "profiles": dict(case.profiles),
        "buses": _table(schema.BUSES, case.buses, lambda _: {}),
        "lines": _table(schema.LINES, case.lines, _link_cells),
        "common_modes": _table(schema.COMMON_MODES, case.common_modes, _common_mode_cells),
        "interfaces": _table(schema.INTERFACES, case.interfaces, _link_cells),
        "storage": _store_table(schema.STORAGE, case.stores),
        "demand_response": _store_table(schema.DEMAND_RESPONSE, case.stores),
        "maintenance": _table(schema.MAINTENANCE, case.maintenance, _maintenance_cells),
        "interruption_costs": _curve_table(schema.INTERRUPTION_COSTS, [(c.name, c.costs) for c in case.consumers]),
        "consumer_classes": _curve_table(schema.CONSUMER_CLASSES, [(c.name, c.shares) for c in case.consumers]),
        "dynamics": _table(schema.DYNAMICS, case.devices, _device_cells),
        "protection": _table(schema.PROTECTION, case.relays, _relay_cells),
        # The labels of planning stages and load blocks, for the steps of one scenario.
        "stages": {kind: list(labels[: case.steps]) for kind, labels in case.stages.items()},
    }
    return {name: columns for name, columns in tables.items() if columns}


def settings_of(case: Case) -> dict[str, Any]:
    """The keys of case.toml, without those that are empty, and without the frequency if it is the default."""
    settings = {
        "format_version": schema.FORMAT_VERSION,
        "name": case.name,
        "description": case.description,
        "step_hours": case.step_hours,
        "start": case.start,
        "frequency_hz": None if case.frequency_hz == Case.frequency_hz else case.frequency_hz,
        "scenario_weights": _unequal_weights(case),
    }
    return {key: value for key, value in settings.items() if value}


def _unequal_weights(case: Case) -> dict[str, float]:
    """The weights of the scenarios, adding up to 1. Empty if they are equal, which is the default."""
    total = math.fsum(case.scenarios.values())
    scale = 1.0 if math.isclose(total, 1) else total  # in Python, weights need only be in proportion
    weights = {name: float(weight / scale) for name, weight in case.scenarios.items()}
    return weights if len(set(weights.values())) > 1 else {}


def _table(
    table: TableSchema,
    components: Sequence[Component],
    special_cells: Callable[[Component], Cells],
    kept_if_blank: tuple[str, ...] = (),
) -> Columns:
    """A row for each component. `special_cells` gives those of its cells that are not simply a field."""
    special_rows = [special_cells(component) for component in components]
    columns: Columns = {}
    for column in table.columns:
        cells = [
            special[column.name] if column.name in special else _plain_cell(table, column, component)
            for component, special in zip(components, special_rows)
        ]
        if column.name in kept_if_blank or any(cell is not None for cell in cells):
            columns[column.name] = cells
    return columns


def _plain_cell(table: TableSchema, column: Column, component: object) -> object:
    if column.field is None:
        return None
    value = getattr(component, column.field)
    if not column.write_default and value == table.defaults.get(column.field):
        return None
    if column.type is CellType.RATING and value == math.inf:
        return "unlimited"
    return value


def _number_list(numbers: Iterable[float]) -> str | None:
    return "|".join(repr(float(number)) for number in numbers) or None


def _generator_cells(unit: Generator) -> Cells:
    return {
        "forced_outage_rate": None if math.isnan(unit.forced_outage_rate) else unit.forced_outage_rate,
        "derated_capacity_mw": _number_list(mw for mw, _ in unit.derated),
        "derated_probability": _number_list(probability for _, probability in unit.derated),
    }


def _link_cells(link: Line | Interface) -> Cells:
    """The reverse rating and its profile are left blank if both are the same as the forward ones."""
    if link.capacity_mw == link.reverse_capacity_mw and link.profile == link.reverse_profile:
        return {"reverse_capacity_mw": None, "reverse_profile": None}
    return {}


def _common_mode_cells(mode: CommonMode) -> Cells:
    return {"lines": "|".join(mode.lines)}


def _maintenance_cells(work: Maintenance) -> Cells:
    """The table counts steps from 1 and includes the last. `end_step` counts from 0 and excludes it, so it stays."""
    return {"first": work.first_step + 1}


def _device_cells(device: Device) -> Cells:
    return {"parameters": " ".join(f"{name}={value!r}" for name, value in device.parameters)}


def _relay_cells(relay: Relay) -> Cells:
    return {"shed_share": relay.shed_share if relay.kind == "load-shedding" else None}


def _store_table(table: TableSchema, stores: Sequence[Store]) -> Columns:
    """The table of storage or of demand response, with those of the stores that belong in it."""
    own_stores = [store for store in stores if schema.table_of_store(store) is table]
    return _table(table, own_stores, partial(_store_cells, table, schema.store_quantities(table)))


def _store_cells(table: TableSchema, quantities: dict[str, Column], store: Store) -> Cells:
    """The cells of a store's `quantities`, given by field, and of their profiles.

    A default is written out if a profile multiplies it.
    """
    profiles = dict(store.profiles)
    cells: dict[str, object] = {}
    for field, column in quantities.items():
        value = getattr(store, field)
        is_implied = value == table.defaults.get(field) and field not in profiles
        cells[column.name] = None if is_implied or value is None else column.sign * value
        if column.profile_column:
            cells[column.profile_column] = profiles.get(field)
    return cells


def _curve_table(table: TableSchema, curves: list[tuple[str, Sequence[tuple[float, float]]]]) -> Columns:
    """A row for each point of each consumer class's curve: the class's name, and the point's two numbers."""
    rows = [(name, *point) for name, curve in curves for point in curve]
    return {column.name: list(cells) for column, cells in zip(table.columns, zip(*rows))}


def _times_follow_from_start(case: Case, times: np.ndarray) -> bool:
    if not case.start:
        return False
    in_one_scenario = counted_times(case.start, case.steps, case.step_hours)
    return np.array_equal(times, np.tile(in_one_scenario, max(len(case.scenarios), 1)))


def _row_labels(case: Case) -> Columns:
    """The time and scenario columns of the load table, where the settings do not imply them."""
    labels: Columns = {}
    if is_undated(case):
        labels["time"] = [f"step {row % case.steps + 1}" for row in range(len(case.load_mw))]
    elif case.times is not None and not _times_follow_from_start(case, case.times):
        labels["time"] = np.datetime_as_string(case.times).tolist()
    if case.scenarios:
        labels["scenario"] = [name for name in case.scenarios for _ in range(case.steps)]
    return labels
