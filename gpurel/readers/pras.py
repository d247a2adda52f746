"""The reader of PRAS systems, from their HDF5 format.

PRAS gives every parameter as a series in time. Here each becomes a number and, if it varies, a profile that multiplies
it. Regions become areas. Storages, generator-storages and demand responses all become stores. docs/files.md says how
results differ from PRAS's own.

A group is the part of the file for one kind of entity, such as generators or lines. The functions that take
`profiles` add their new profiles to it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.calendar import counted_times
from gpurel.case.case import Case
from gpurel.case.components import Generator, Interface, Line, Store
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.text import opened
from gpurel.readers.pras_file import LARGEST_VALUE, PrasFile
from gpurel.readers.time_series.profiles import Profiles

UNLIMITED = 2**32 - 1  # the capacity of a line or an interface that has no limit, whatever the file's unit of power

# For each group of stores, the dataset behind each field of `Store`.
_EFFICIENCY_DATASETS = {"charge_efficiency": "chargeefficiency", "discharge_efficiency": "dischargeefficiency"}
STORES = {
    "storages": {"power_mw": "dischargecapacity", "charge_mw": "chargecapacity", **_EFFICIENCY_DATASETS},
    "generatorstorages": {
        "power_mw": "gridinjectioncapacity",
        "grid_charge_mw": "gridwithdrawalcapacity",
        "charge_mw": "chargecapacity",
        "discharge_mw": "dischargecapacity",
        "inflow_mw": "inflow",
        **_EFFICIENCY_DATASETS,
    },
    "demandresponses": {"power_mw": "borrowcapacity", "charge_mw": "paybackcapacity"},
}
# For each group of stores, the dataset with the initial charge or debt, as a share of the energy capacity.
INITIAL = {"storages": "initialsoc", "generatorstorages": "initialsoc", "demandresponses": "initialborrowedload"}

_MIN_EFFICIENCY = 1e-9
_MAX_EFFICIENCY_OF_DEMAND_RESPONSE = 1e9
_PAYBACK_TOLERANCE = 1e-3  # the share of a step by which a payback period may fall short of one step


@dataclass(frozen=True, eq=False)
class PrasCase(Case):
    """A case that keeps the time zone and the categories of its PRAS file.

    No study uses them. They are kept so that the case can be written back.
    """

    zone: tzinfo = UTC
    categories: Mapping[tuple[str, str], str] | None = None  # by group and name


class _OutageData(NamedTuple):
    """The fields about outages that `Generator`, `Line` and `Store` have in common."""

    forced_outage_rate: float
    mttr_h: float | None = None
    failure_profile: str | None = None
    repair_profile: str | None = None


class _TransferLimits(NamedTuple):
    """The fields about ratings that `Line` and `Interface` have in common."""

    capacity_mw: float
    reverse_capacity_mw: float
    profile: str | None
    reverse_profile: str | None


def read_pras(path: Path) -> Case:
    """Read a .pras file. The result is a `PrasCase`."""
    import h5py  # slow to import, and most formats do not need it

    profiles = Profiles()
    with opened(path) as raw, as_input_error(path, "a PRAS system"), h5py.File(raw) as hdf:
        file = PrasFile(path, hdf)
        load_mw = file.in_mw(file.series("regions", "load", len(file.regions), low=-LARGEST_VALUE).T)
        generators = _read_generators(file, profiles)
        lines, interfaces = _read_network(file, profiles)
        stores = []
        for group in STORES:
            stores += _read_stores(file, group, profiles)
        warnings = file.warnings_of_unused_data()

    local_start = file.start.replace(tzinfo=None)
    return PrasCase(
        name=path.stem,
        areas=file.regions,
        load_mw=np.ascontiguousarray(load_mw),
        generators=tuple(generators),
        lines=tuple(lines),
        step_hours=file.step_hours,
        warnings=tuple(warnings),
        profiles=profiles.by_name,
        times=counted_times(local_start, file.steps, file.step_hours),
        start=local_start,
        stores=tuple(stores),
        interfaces=tuple(interfaces),
        zone=file.start.tzinfo or UTC,
        categories=file.categories,
    )


def _read_outages(file: PrasFile, group: str, names: list[str], profiles: Profiles) -> list[_OutageData]:
    """Return the outage data of each entity, from its probabilities of failure and of repair in one step.

    The forced outage rate is failure / (failure + repair), and the mean time to repair is step / repair. Where the
    probabilities vary, these are for their highest values, which profiles multiply.
    """
    failures = file.series(group, "failureprobability", len(names), high=1)
    repairs = file.series(group, "repairprobability", len(names), high=1)
    outages = []
    for name, failure, repair in zip(names, failures, repairs):
        if not failure.any():  # it is in service, even if it could never be repaired
            outages.append(_OutageData(forced_outage_rate=0.0))
        elif failure[0] and not repair.any():  # it is out from the start, and stays out
            outages.append(_OutageData(forced_outage_rate=1.0))
        else:
            peak_failure, failure_profile = profiles.split(f"{name} failure", failure)
            # What is never repaired gets a probability of 1 with a profile of zeros, so that its MTTR is finite.
            peak_repair, repair_profile = profiles.split(f"{name} repair", repair, float(repair.max()) or 1.0)
            outage = _OutageData(
                forced_outage_rate=peak_failure / (peak_failure + peak_repair),
                mttr_h=file.step_hours / peak_repair,
                failure_profile=failure_profile,
                repair_profile=repair_profile,
            )
            outages.append(outage)
    return outages


def _read_generators(file: PrasFile, profiles: Profiles) -> list[Generator]:
    rows = file.core("generators", "name", "region")
    outages = _read_outages(file, "generators", [row["name"] for row in rows], profiles)
    capacities = file.series("generators", "capacity", len(rows))
    generators = []
    for row, capacity, outage in zip(rows, capacities, outages):
        capacity_mw, profile = profiles.split(row["name"], file.in_mw(capacity))
        generator = Generator(
            name=row["name"],
            area=row["region"],
            capacity_mw=capacity_mw,
            profile=profile,
            resource_class=file.categories.get(("generators", row["name"])) or None,
            **outage._asdict(),
        )
        generators.append(generator)
    return generators


def _read_store_series(file: PrasFile, group: str, count: int) -> dict[str, np.ndarray]:
    """Return the parameters of a group's `count` stores, each [stores, steps], by field of `Store` and in its units."""
    series = {}
    for field, dataset in STORES[group].items():
        if field in _EFFICIENCY_DATASETS:
            series[field] = file.series(group, dataset, count, low=_MIN_EFFICIENCY, high=1)
        else:
            series[field] = file.in_mw(file.series(group, dataset, count))
    series["energy_mwh"] = file.in_mwh(file.series(group, "energycapacity", count))

    if group == "demandresponses":
        carryover_per_step = 1 + file.series(group, "borrowedenergyinterest", count, low=-1, high=1)
        series["payback_h"] = file.series(group, "allowablepaybackperiod", count) * file.step_hours
        # PRAS multiplies what is borrowed by its efficiency and divides what is paid back. A store does the opposite.
        for field, dataset in (
            ("discharge_efficiency", "borrowefficiency"),
            ("charge_efficiency", "paybackefficiency"),
        ):
            series[field] = 1 / file.series(
                group, dataset, count, low=_MIN_EFFICIENCY, high=_MAX_EFFICIENCY_OF_DEMAND_RESPONSE, default=1.0
            )
    else:
        carryover_per_step = file.series(group, "carryoverefficiency", count, high=1)
    series["self_discharge_per_h"] = 1 - carryover_per_step ** (1 / file.step_hours)
    return series


def _read_stores(file: PrasFile, group: str, profiles: Profiles) -> list[Store]:
    """Read one of the groups in `STORES`."""
    rows = file.core(group, "name", "region")
    series = _read_store_series(file, group, len(rows))
    initial_soc = file.series(group, INITIAL[group], len(rows), high=1, default=0.0)
    outages = _read_outages(file, group, [row["name"] for row in rows], profiles)

    stores = []
    for index, (row, outage) in enumerate(zip(rows, outages)):
        name = row["name"]
        self_discharge = series["self_discharge_per_h"][index]
        if self_discharge.min() < 0 < self_discharge.max():  # its profile would be negative in some steps
            raise InputError(f"{file.path}, {group}: the interest of '{name}' changes sign; give it one sign")

        peaks: dict[str, Any] = {}
        field_profiles = []
        for field, values in series.items():
            peaks[field], profile = profiles.split(f"{name} {field}", values[index])
            if profile:
                field_profiles.append((field, profile))
        if peaks.get("payback_h", math.inf) < file.step_hours * (1 - _PAYBACK_TOLERANCE):
            # Demand response that has no step in which to pay back may never borrow.
            peaks["payback_h"] = file.step_hours
            peaks["power_mw"] = 0.0

        store = Store(
            name=name,
            area=row["region"],
            initial_soc=float(initial_soc[index, 0]),
            profiles=tuple(field_profiles),
            resource_class=file.categories.get((group, name)) or None,
            **outage._asdict(),
            **peaks,
        )
        stores.append(store)
    return stores


def _read_limits(file: PrasFile, group: str, names: list[str], profiles: Profiles) -> list[_TransferLimits]:
    """Return the ratings of each line or interface. One that is `UNLIMITED` in every step becomes infinite."""

    def rating(profile_name: str, capacity: np.ndarray) -> tuple[float, str | None]:
        if (capacity == UNLIMITED).all():
            return math.inf, None
        return profiles.split(profile_name, file.in_mw(capacity))

    forward_capacities = file.series(group, "forwardcapacity", len(names))
    backward_capacities = file.series(group, "backwardcapacity", len(names))
    limits = []
    for name, forward, backward in zip(names, forward_capacities, backward_capacities):
        forward_mw, forward_profile = rating(f"{name} forward", forward)
        backward_mw, backward_profile = rating(f"{name} backward", backward)
        limits.append(
            _TransferLimits(
                capacity_mw=forward_mw,
                reverse_capacity_mw=backward_mw,
                profile=forward_profile,
                reverse_profile=backward_profile,
            )
        )
    return limits


def _read_network(file: PrasFile, profiles: Profiles) -> tuple[list[Line], list[Interface]]:
    """Return the lines, and the interfaces with a finite limit either way. Every line must belong to an interface."""
    line_rows = file.core("lines", "name", "region_from", "region_to")
    interface_rows = file.core("interfaces", "region_from", "region_to")

    line_names = [row["name"] for row in line_rows]
    line_limits = _read_limits(file, "lines", line_names, profiles)
    line_outages = _read_outages(file, "lines", line_names, profiles)
    lines = [
        Line(
            name=row["name"], source=row["region_from"], target=row["region_to"], **limits._asdict(), **outage._asdict()
        )
        for row, limits, outage in zip(line_rows, line_limits, line_outages)
    ]

    interface_names = [f"{row['region_from']}-{row['region_to']}" for row in interface_rows]
    interface_limits = _read_limits(file, "interfaces", interface_names, profiles)
    interfaces = [
        Interface(source=row["region_from"], target=row["region_to"], **limits._asdict())
        for row, limits in zip(interface_rows, interface_limits)
    ]

    region_pairs = [{interface.source, interface.target} for interface in interfaces]
    for line in lines:
        if {line.source, line.target} not in region_pairs:
            raise InputError(f"{file.path}, lines: '{line.name}' belongs to no interface; add one between its regions")
    limiting = [
        interface for interface in interfaces if min(interface.capacity_mw, interface.reverse_capacity_mw) < math.inf
    ]
    return lines, limiting
