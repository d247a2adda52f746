"""PRAS's HDF5 format, versions 0.5 to 0.8."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.case.calendar import counted_times
from gpurel.case.case import Case
from gpurel.case.components import Generator, Interface, Line, Store
from gpurel.case.limits import LIMITS, check_limit, check_series_size
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.cells import cell_text
from gpurel.readers.files.hdf import array_in, member_of
from gpurel.readers.files.text import opened
from gpurel.readers.time_series.profiles import Profiles

UNLIMITED = 2**32 - 1
_HOURS = {"sec": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "y": 8760.0}
_MEGA = {"k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
# For each group: the dataset behind each field of `Store`.
_EFFICIENCIES = {"charge_efficiency": "chargeefficiency", "discharge_efficiency": "dischargeefficiency"}
STORES = {
    "storages": {"power_mw": "dischargecapacity", "charge_mw": "chargecapacity", **_EFFICIENCIES},
    "generatorstorages": {
        "power_mw": "gridinjectioncapacity",
        "grid_charge_mw": "gridwithdrawalcapacity",
        "charge_mw": "chargecapacity",
        "discharge_mw": "dischargecapacity",
        "inflow_mw": "inflow",
        **_EFFICIENCIES,
    },
    "demandresponses": {"power_mw": "borrowcapacity", "charge_mw": "paybackcapacity"},
}
INITIAL = dict.fromkeys(STORES, "initialsoc") | {"demandresponses": "initialborrowedload"}  # as a share of the energy
_GROUPS = ("regions", "generators", *STORES, "interfaces", "lines")


@dataclass(frozen=True, eq=False)
class PrasCase(Case):
    """With what no study uses, so that it can be written back."""

    zone: tzinfo = UTC
    categories: Mapping[tuple[str, str], str] | None = None  # by group and name


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if isinstance(value, np.ndarray) else value
    return cell_text(value.partition(b"\0")[0].decode() if isinstance(value, bytes) else str(value))


def _in_mega(values: np.ndarray, factor: float) -> np.ndarray:
    return values * factor if factor >= 1 else values / round(1 / factor)


class _File:
    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file, self.profiles, self.warnings = path, file, Profiles(), list[str]()
        self._read: set[tuple[str, str]] = set()
        self.categories: dict[tuple[str, str], str] = {}
        version = self._attribute("pras_dataversion")
        if not re.match(r"v0\.[5-8]\.", version):
            raise InputError(f"{path}, pras_dataversion: is {version}; this release reads v0.5 to v0.8")
        self.steps, length = (self._count(name) for name in ("timestep_count", "timestep_length"))
        check_limit(path, "rows of series", self.steps)
        self.step_hours = length * self._choice("timestep_unit", _HOURS)
        self.mw = self._choice("power_unit", {f"{prefix}W": factor for prefix, factor in _MEGA.items()})
        self.mwh = self._choice("energy_unit", {f"{prefix}Wh": factor for prefix, factor in _MEGA.items()})
        try:
            self.start = datetime.fromisoformat(self._attribute("start_timestamp"))
        except ValueError as error:
            raise InputError(f"{path}, start_timestamp: is not an ISO time ({error})") from None
        self.areas = tuple(row["name"] for row in self.core("regions", "name"))
        check_limit(path, "areas", len(self.areas))
        if not self.areas:
            raise InputError(f"{path}, regions: is missing or empty; a system needs a region")
        self.warnings += [f"{path}, {name}: is unknown and not used" for name in file if name not in _GROUPS]

    def _attribute(self, name: str) -> str:
        if name not in self.file.attrs:
            raise InputError(f"{self.path}: has no attribute {name}, so it is not a PRAS system")
        return _text(self.file.attrs[name])

    def _count(self, name: str) -> int:
        if not re.fullmatch(r"[1-9]\d{0,17}(\.0)?", text := self._attribute(name)):
            raise InputError(f"{self.path}, {name}: is {text}; give a whole number above 0")
        return int(text.removesuffix(".0"))

    def _choice(self, name: str, meanings: dict[str, float]) -> float:
        if (text := self._attribute(name)) not in meanings:
            raise InputError(f"{self.path}, {name}: is {text}; use one of {', '.join(meanings)}")
        return meanings[text]

    def core(self, group: str, *columns: str) -> list[dict[str, str]]:
        if group not in self.file:
            return []
        where, members = f"{self.path}, {group}/_core", member_of(self.path, self.file, group)
        check_limit(where, "rows of components", member_of(self.path, members, "_core").size)
        table = array_in(self.path, members, "_core", LIMITS["bytes in a table of components"] // 8)
        if missing := [column for column in columns if column not in (table.dtype.names or ())]:
            raise InputError(f"{where}: has no column {missing[0]}")
        rows, seen = [{column: _text(row[column]) for column in columns} for row in table], set()
        for number, row in enumerate(rows, 1):
            ends = [row[column] for column in columns if column.startswith("region")]
            if unknown := [end for end in ends if end not in self.areas]:
                raise InputError(f"{where}, row {number}: '{unknown[0]}' is no region; use one of regions/_core")
            key = row.get("name", frozenset(ends))
            if not key or key in seen or len(set(ends)) < len(ends):
                raise InputError(
                    f"{where}, row {number}: needs a name or a pair of regions of its own, and two different ends"
                )
            seen.add(key)
        if {"name", "category"} <= set(table.dtype.names or ()):
            texts = (one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in table["category"])
            self.categories |= {(group, row.get("name", "")): text for row, text in zip(rows, texts)}
        return rows

    def series(
        self, group: str, name: str, count: int, low: float = 0, high: float = 1e19, default: float | None = None
    ) -> np.ndarray:
        """[entities, steps]"""
        self._read.add((group, name))
        if not count or (default is not None and name not in self.file[group]):
            return np.broadcast_to(default or 0.0, (count, self.steps))
        where, dataset = f"{self.path}, {group}/{name}", member_of(self.path, self.file[group], name)
        check_series_size(where, self.steps, min(count, LIMITS["columns"]))
        if (
            dataset.shape not in ((self.steps, count), *[(count,)] * name.startswith("initial"))
            or dataset.dtype.kind not in "iuf"
        ):
            raise InputError(
                f"{where}: has the shape {dataset.shape}; it needs numbers for {self.steps} steps and {count} entities"
            )
        values = array_in(self.path, self.file[group], name, LIMITS["values in a table of series"]).reshape(-1, count)
        if not low <= values.min() <= values.max() <= high:
            step, entity = np.argwhere(~((values >= low) & (values <= high)))[0]
            where += f", step {step + 1}, entity {entity + 1}"
            raise InputError(f"{where}: is {values[step, entity]}; give a number from {low:g} to {high:g}")
        return np.ascontiguousarray(values.T, float)

    def unread(self) -> list[str]:
        """A warning for each dataset that has not been asked for."""
        return [
            f"{self.path}, {group}/{name}: is unknown and not used"
            for group in _GROUPS
            if group in self.file
            for name in self.file[group]
            if name != "_core" and (group, name) not in self._read
        ]

    def rating(self, name: str, values: np.ndarray) -> tuple[float, str | None]:
        """Of a line or an interface."""
        return (math.inf, None) if (values == UNLIMITED).all() else self.profiles.split(name, _in_mega(values, self.mw))

    def outages(self, group: str, names: list[str]) -> list[dict[str, Any]]:
        """Fields of each component. Where the probabilities vary, the fields hold their highest."""
        found: list[dict[str, Any]] = []
        failures, repairs = (
            self.series(group, f"{kind}probability", len(names), 0, 1) for kind in ("failure", "repair")
        )
        for name, failure, repair in zip(names, failures, repairs):
            if not failure.any() or (failure[0] and not repair.any()):
                found.append({"forced_outage_rate": float(failure.any())})
                continue
            fails, failure_profile = self.profiles.split(f"{name} failure", failure)
            mends, repair_profile = self.profiles.split(f"{name} repair", repair, float(repair.max()) or 1.0)
            rates = {"forced_outage_rate": fails / (fails + mends), "mttr_h": self.step_hours / mends}
            found.append(rates | {"failure_profile": failure_profile, "repair_profile": repair_profile})
        return found


def _generators(file: _File) -> list[Generator]:
    rows, generators = file.core("generators", "name", "region"), []
    outages = file.outages("generators", [row["name"] for row in rows])
    for row, values, outage in zip(rows, file.series("generators", "capacity", len(rows)), outages):
        capacity, profile = file.profiles.split(row["name"], _in_mega(values, file.mw))
        outage["resource_class"] = file.categories.get(("generators", row["name"])) or None
        generators.append(Generator(row["name"], row["region"], capacity, 1, profile=profile, **outage))
    return generators


def _store_series(file: _File, group: str, count: int) -> dict[str, np.ndarray]:
    """By field of `Store`."""
    found = {
        field: _in_mega(file.series(group, name, count), file.mw)
        if field.endswith("mw")
        else file.series(group, name, count, 1e-9, 1)
        for field, name in STORES[group].items()
    }
    found["energy_mwh"] = _in_mega(file.series(group, "energycapacity", count), file.mwh)
    if group != "demandresponses":
        kept = file.series(group, "carryoverefficiency", count, 0, 1)
    else:
        kept = 1 + file.series(group, "borrowedenergyinterest", count, -1, 1)
        found["payback_h"] = file.series(group, "allowablepaybackperiod", count) * file.step_hours
        # PRAS multiplies what is borrowed by its efficiency, and divides what is paid back.
        for field, name in (("discharge_efficiency", "borrowefficiency"), ("charge_efficiency", "paybackefficiency")):
            found[field] = 1 / file.series(group, name, count, 1e-9, 1e9, default=1.0)
    return found | {"self_discharge_per_h": 1 - kept ** (1 / file.step_hours)}


def _stores(file: _File, group: str) -> list[Store]:
    rows, stores = file.core(group, "name", "region"), []
    series = _store_series(file, group, len(rows))
    initial = file.series(group, INITIAL[group], len(rows), 0, 1, default=0.0)
    for index, (row, fields) in enumerate(zip(rows, file.outages(group, [row["name"] for row in rows]))):
        if (losses := series["self_discharge_per_h"][index]).min() < 0 < losses.max():
            raise InputError(f"{file.path}, {group}: the interest of '{row['name']}' changes sign; give it one sign")
        fields["profiles"] = ()
        for field, values in series.items():
            fields[field], profile = file.profiles.split(f"{row['name']} {field}", values[index])
            fields["profiles"] += ((field, profile),) if profile else ()
        if fields.get("payback_h", math.inf) < file.step_hours * (1 - 1e-3):  # it may never borrow
            fields |= {"payback_h": file.step_hours, "power_mw": 0.0}
        fields["resource_class"] = file.categories.get((group, row["name"])) or None
        stores.append(Store(row["name"], row["region"], initial_soc=float(initial[index, 0]), **fields))
    return stores


def _ratings(file: _File, group: str, names: list[str]) -> list[dict[str, Any]]:
    found = []
    for name, *both in zip(
        names, *(file.series(group, f"{way}capacity", len(names)) for way in ("forward", "backward"))
    ):
        (forward, profile), (reverse, other) = map(file.rating, (f"{name} forward", f"{name} backward"), both)
        found.append(
            {"capacity_mw": forward, "reverse_capacity_mw": reverse, "profile": profile, "reverse_profile": other}
        )
    return found


def _network(file: _File) -> tuple[list[Line], list[Interface]]:
    rows, pairs = (
        file.core("lines", "name", "region_from", "region_to"),
        file.core("interfaces", "region_from", "region_to"),
    )
    names = [row["name"] for row in rows]
    lines = [
        Line(row["name"], row["region_from"], row["region_to"], **ratings, **outage)
        for row, ratings, outage in zip(rows, _ratings(file, "lines", names), file.outages("lines", names))
    ]
    limits = _ratings(file, "interfaces", ["-".join(pair.values()) for pair in pairs])
    interfaces = [Interface(pair["region_from"], pair["region_to"], **ratings) for pair, ratings in zip(pairs, limits)]
    joined = [{one.source, one.target} for one in interfaces]
    if stray := [line.name for line in lines if {line.source, line.target} not in joined]:
        raise InputError(f"{file.path}, lines: '{stray[0]}' belongs to no interface; add one between its regions")
    return lines, [one for one in interfaces if min(one.capacity_mw, one.reverse_capacity_mw) < math.inf]


def read_pras(path: Path) -> Case:
    import h5py

    with opened(path) as raw, as_input_error(path, "a PRAS system"), h5py.File(raw) as saved:
        file = _File(path, saved)
        load = _in_mega(file.series("regions", "load", len(file.areas), -1e19).T, file.mw)
        generators, (lines, interfaces) = _generators(file), _network(file)
        stores = [store for group in STORES for store in _stores(file, group)]
        file.warnings += file.unread()
    start = file.start.replace(tzinfo=None)
    return PrasCase(
        path.stem,
        file.areas,
        np.ascontiguousarray(load),
        tuple(generators),
        tuple(lines),
        step_hours=file.step_hours,
        warnings=tuple(file.warnings),
        profiles=file.profiles.by_name,
        times=counted_times(start, file.steps, file.step_hours),
        start=start,
        stores=tuple(stores),
        interfaces=tuple(interfaces),
        zone=file.start.tzinfo or UTC,
        categories=file.categories,
    )
