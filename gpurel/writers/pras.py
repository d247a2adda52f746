"""Writing a case as a .pras file, PRAS's HDF5 format.

The file has a group for each kind of entity, such as regions or generators, and in it a dataset for each parameter.
The notes that come back say what it could not hold, and the functions that take `notes` add to that list.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpurel.case.calendar import ASSUMED_START, counted_times, is_undated
from gpurel.case.case import Case, check_outage_data
from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.pras import UNLIMITED, PrasCase
from gpurel.writers.pras_system import PRAS_REJECTS, Entity, PrasSystem

if TYPE_CHECKING:
    import h5py

_NAME_BYTES = 128  # the least width of a text column in a `_core` table
_MOST_STEP_SECONDS = 1e18  # fits a 64-bit integer
_UNLIMITED_FROM_MW = 1e15  # a power or an energy of this or more stands for no limit
_NEGLIGIBLE = 1e-9  # a rounding error below this, in MW or as a share of the step, gets no note
_KILO = 1000


def write_pras(case: Case, path: Path) -> list[str]:
    """Write the case to `path`, and return what was changed or left out, in words."""
    import h5py  # slow to import, and only HDF5 files need it

    check_outage_data(case)
    rows = len(case.load_mw)
    step_seconds = max(round(case.step_hours * 3600), 1)
    check_limit("the .pras file", "values in a table of series", rows * sum(unit.count for unit in case.generators))
    if step_seconds >= _MOST_STEP_SECONDS:
        raise InputError(f"PRAS cannot hold a step of {case.step_hours:g} h; correct step_hours, or write a folder")
    start = _start_of(case)
    notes = list(_left_out(case, start))
    system = PrasSystem(case)
    groups = {name: entities for name, entities in system.groups.items() if entities}
    units_per_mw = _choose_power_unit(groups, notes)
    if case.load_mw.min() < 0:
        notes.append("some loads are negative, which gpurel reads back but PRAS itself refuses")
    step_length, step_unit = _choose_step_unit(case, step_seconds, notes)
    if "generators" not in groups and "generatorstorages" not in groups:
        notes.append(f"the case has no generator, which {PRAS_REJECTS}")

    prefix = "k" if units_per_mw == _KILO else "M"
    zone = case.zone if isinstance(case, PrasCase) else UTC
    texts = {
        "pras_dataversion": "v0.8.1" if any(store.initial_soc for store in case.stores) else "v0.8.0",
        "start_timestamp": start.replace(tzinfo=zone).isoformat(),
        "timestep_unit": step_unit,
        "power_unit": f"{prefix}W",
        "energy_unit": f"{prefix}Wh",
    }
    with h5py.File(path, "w") as file:
        file.attrs.update({key: np.bytes_(text) for key, text in texts.items()})
        file.attrs.update({"timestep_count": rows, "timestep_length": step_length})
        for name, entities in groups.items():
            _write_group(file.create_group(name), entities, rows, units_per_mw)
    return notes + system.notes()


def _start_of(case: Case) -> datetime:
    """The time of the first row, or `ASSUMED_START` if the case has no dates."""
    if case.times is None or is_undated(case):
        return ASSUMED_START
    start = case.times[0].item()  # an int, if a datetime cannot hold it
    if not isinstance(start, datetime):
        raise InputError("PRAS cannot start after the year 9999; correct the times, or write a folder")
    return start


def _left_out(case: Case, start: datetime) -> Iterator[str]:
    """A note for each part of the case that PRAS has no place for."""
    if case.buses:
        yield "PRAS has no buses, so they, the lines within areas and all reactances are left out"
    if len(case.scenarios) > 1:
        yield (
            f"PRAS has no scenarios, so the {len(case.scenarios)} are written end to end, without weights: totals "
            "such as LOLE are then over all of them, and stores carry their charge from one to the next"
        )
    if case.times is None or is_undated(case):
        yield f"PRAS needs a start, so {start:%Y-%m-%d} is written"
    elif not np.array_equal(case.times, counted_times(start, len(case.load_mw), case.step_hours)):
        yield "PRAS has evenly spaced times, so they are counted from the first"
    for present, words in (
        (case.consumers, "interruption costs"),
        (case.stages, "stages or load blocks"),
        (case.common_modes, "common-mode outages"),
        (case.devices or case.relays, "dynamic models or relays"),
    ):
        if present:
            yield f"PRAS has no {words}, so they are left out"


def _is_power_or_energy(dataset: str) -> bool:
    """Whether it is one of the datasets that PRAS holds as whole numbers of its unit of power or energy."""
    return dataset.endswith("capacity") or dataset in ("load", "inflow")


def _rounding_error_mw(groups: dict[str, list[Entity]], units_per_mw: int) -> float:
    """The most by which a power or an energy changes when it is rounded to whole units."""
    largest = 0.0
    for entities in groups.values():
        for entity in entities:
            for dataset, values in entity.series.items():
                if _is_power_or_energy(dataset):
                    mw = np.ravel(values)
                    in_units = mw[mw < _UNLIMITED_FROM_MW] * units_per_mw
                    largest = max(largest, float(np.abs(in_units - in_units.round()).max(initial=0)) / units_per_mw)
    return largest


def _choose_power_unit(groups: dict[str, list[Entity]], notes: list[str]) -> int:
    """How many of the file's units make a MW: 1 if every figure is whole, and otherwise 1,000, for kW."""
    if _rounding_error_mw(groups, 1) < _NEGLIGIBLE:
        return 1
    error = _rounding_error_mw(groups, _KILO)
    if error >= _NEGLIGIBLE:
        notes.append(
            f"PRAS holds whole numbers, so power and energy are rounded to kW and kWh, by up to {error:.2g} MW"
        )
    return _KILO


def _choose_step_unit(case: Case, seconds: int, notes: list[str]) -> tuple[int, str]:
    """A step of so many seconds, as a whole number of the longest unit that divides it, and that unit."""
    if abs(seconds / 3600 / case.step_hours - 1) > _NEGLIGIBLE:
        notes.append(f"the step is rounded to {seconds} s")
    if seconds % 3600 == 0:
        return seconds // 3600, "h"
    if seconds % 60 == 0:
        return seconds // 60, "min"
    notes.append(f"the step is no whole number of minutes, so its unit is sec, which {PRAS_REJECTS}")
    return seconds, "sec"


def _write_group(group: "h5py.Group", entities: list[Entity], rows: int, units_per_mw: int) -> None:
    """Write the entities' names as the table `_core`, and each of their series as a dataset.

    A dataset has the shape [rows, entities], or [entities] for an initial value. All entities must have the same ones.
    """
    core_rows = [tuple(text.encode() for text in entity.core.values()) for entity in entities]
    width = max(_NAME_BYTES, *(len(text) for row in core_rows for text in row))
    group["_core"] = np.array(core_rows, [(column, f"S{width}") for column in entities[0].core])
    for dataset in entities[0].series:
        values = np.column_stack([np.broadcast_to(entity.series[dataset], rows) for entity in entities])
        if dataset.startswith("initial"):
            values = values[0]  # one for each entity
        if _is_power_or_energy(dataset):
            values = np.where(values < _UNLIMITED_FROM_MW, values * units_per_mw, UNLIMITED).round().astype(np.int64)
        group.create_dataset(dataset, data=values, compression="gzip", compression_opts=1)
