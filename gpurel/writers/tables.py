"""A case as the tables of gpurel's own format."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpurel.case.calendar import counted_times, undated
from gpurel.case.case import Case
from gpurel.case.components import Generator, Interface, Line, Store
from gpurel.errors import InputError
from gpurel.readers.own.components import BUS_AC, ELECTRICAL, PACE, PLANT_AC
from gpurel.readers.own.settings import FORMAT_VERSION
from gpurel.readers.own.storage import DEMAND_RESPONSE, GIVEN, STORAGE

Columns = dict[str, Any]  # a list or an array for each


def _columns(rows: Iterable[Mapping[str, Any]], always: tuple[str, ...] = ()) -> Columns:
    """Without those that are blank throughout."""
    listed = list(rows)
    table = {name: [row[name] for row in listed] for name in listed[0]} if listed else dict.fromkeys(always, [])
    return {name: cells for name, cells in table.items() if name in always or any(cell is not None for cell in cells)}


def _fields(one: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(one, name) for name in names}


def _unusual(one: Any, *names: str) -> dict[str, Any]:
    """Blank where it is the default."""
    return {name: None if value == getattr(type(one), name) else value for name, value in _fields(one, *names).items()}


def _generator(unit: Generator) -> dict[str, Any]:
    derated = (
        ("|".join(map(repr, map(float, values))) for values in zip(*unit.derated)) if unit.derated else (None, None)
    )
    return (
        _fields(unit, "name", "area", "bus", "capacity_mw", "count")
        | {"forced_outage_rate": None if math.isnan(unit.forced_outage_rate) else unit.forced_outage_rate}
        | _fields(unit, "mttr_h", "profile", *PACE)
        | dict(zip(("derated_capacity_mw", "derated_probability"), derated))
        | _unusual(unit, *PLANT_AC)
        | {"class": unit.resource_class}
    )


def _link(one: Line | Interface) -> dict[str, Any]:
    forward, reverse = ("unlimited" if mw == math.inf else mw for mw in (one.capacity_mw, one.reverse_capacity_mw))
    alike = (forward, one.profile) == (reverse, one.reverse_profile)
    ratings = {"capacity_mw": forward, "reverse_capacity_mw": None if alike else reverse, "profile": one.profile}
    return {"from": one.source, "to": one.target, **ratings, "reverse_profile": None if alike else one.reverse_profile}


def _line(line: Line) -> dict[str, Any]:
    unusual = _unusual(line, *ELECTRICAL) | {"class": line.resource_class}
    unusual |= {"emergency_mw": "unlimited"} if line.emergency_mw == math.inf else {}
    return {"name": line.name} | _link(line) | _fields(line, "forced_outage_rate", "mttr_h", *PACE) | unusual


def _store(store: Store) -> dict[str, Any]:
    row, borrows, profiles = _fields(store, "name", "area", "bus"), store.payback_h is not None, dict(store.profiles)
    for name, column in (DEMAND_RESPONSE if borrows else STORAGE).items():
        value = getattr(store, column.field)
        usual = value == getattr(Store, column.field, None) and column.field not in profiles
        row[name] = None if usual or value is None else column.sign * value
        row |= {column.profile: profiles.get(column.field)} if column.profile else {}
    row["class"] = store.resource_class
    return row | _fields(store, "forced_outage_rate", "mttr_h", *PACE, *(() if borrows else GIVEN))


def _labels(case: Case) -> Columns:
    labels: Columns = {}
    counted = case.start and np.tile(
        counted_times(case.start, case.steps, case.step_hours), max(len(case.scenarios), 1)
    )
    if undated(case):
        labels["time"] = [f"step {row % case.steps + 1}" for row in range(len(case.load_mw))]
    elif case.times is not None and not np.array_equal(case.times, counted):  # type: ignore[arg-type]
        labels["time"] = np.datetime_as_string(case.times).tolist()
    if case.scenarios:
        labels["scenario"] = [name for name in case.scenarios for _ in range(case.steps)]
    return labels


def tables_of(case: Case) -> dict[str, Columns]:
    if taken := [name for name in (*case.areas, *case.profiles) if name.lower() in ("time", "scenario")]:
        raise InputError(
            f"'{taken[0]}' cannot head a column of numbers in gpurel's tables; rename that area or profile"
        )
    works = (
        {"generator": one.generator, "first": one.first_step + 1, "last": one.end_step}
        | _fields(one, "units", "scenario")
        for one in case.maintenance
    )
    costs = (
        {"class": one.name, "duration_h": hours, "cost_per_mwh": cost}
        for one in case.consumers
        for hours, cost in one.costs
    )
    shares = ({"class": one.name, "from_mw": mw, "share": share} for one in case.consumers for mw, share in one.shares)
    tables = {
        "generators": _columns(map(_generator, case.generators), ("name", "area", "capacity_mw", "forced_outage_rate")),
        "load": _labels(case) | dict(zip(case.areas, case.load_mw.T)),
        "profiles": dict(case.profiles),
        "buses": _columns(
            _fields(bus, "name", "area", "load_mw") | _unusual(bus, "priority", *BUS_AC) for bus in case.buses
        ),
        "lines": _columns(map(_line, case.lines)),
        "common_modes": _columns(vars(mode) | {"lines": "|".join(mode.lines)} for mode in case.common_modes),
        "interfaces": _columns(map(_link, case.interfaces)),
        "storage": _columns(_store(store) for store in case.stores if store.payback_h is None),
        "demand_response": _columns(_store(store) for store in case.stores if store.payback_h is not None),
        "maintenance": _columns(works),
        "interruption_costs": _columns(costs),
        "consumer_classes": _columns(shares),
        "dynamics": _columns(
            one._asdict() | {"parameters": " ".join(f"{name}={value!r}" for name, value in one.parameters)}
            for one in case.devices
        ),
        "protection": _columns(
            one._asdict() | {"shed_share": one.shed_share if one.kind == "load-shedding" else None}
            for one in case.relays
        ),
        "stages": {kind: list(labels[: case.steps]) for kind, labels in case.stages.items()},
    }
    return {name: columns for name, columns in tables.items() if columns}


def settings_of(case: Case) -> dict[str, Any]:
    total = math.fsum(case.scenarios.values())
    scale = 1.0 if math.isclose(total, 1) else total  # in Python, weights need only be in proportion
    weights = {name: float(weight / scale) for name, weight in case.scenarios.items()}
    weights = weights if len(set(weights.values())) > 1 else {}
    settings = {"format_version": FORMAT_VERSION} | _fields(case, "name", "description", "step_hours", "start")
    settings |= _unusual(case, "frequency_hz")
    return {key: value for key, value in (settings | {"scenario_weights": weights}).items() if value}
