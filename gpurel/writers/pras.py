"""A case as a PRAS system. What that format cannot hold is named in the notes that come back."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.calendar import counted_times, undated
from gpurel.case.case import Case, check_outage_data, profile_of, ties_of
from gpurel.case.components import Generator, Line, Store
from gpurel.case.interfaces import ratings_by_row
from gpurel.case.limits import check_limit
from gpurel.case.maintenance import schedule_of
from gpurel.case.storage import store_ratings
from gpurel.errors import InputError, listed
from gpurel.readers.pras import INITIAL, STORES, UNLIMITED, PrasCase

_ASSUMED_START = datetime(2001, 1, 1)
_NAME_BYTES = 128
_REJECTED = "gpurel reads back but PRAS 0.8.1 rejects"
_MOST_SECONDS = 1e18  # of a step


class _Entity(NamedTuple):
    core: dict[str, str]
    series: dict[str, Any]  # by dataset; power and energy in MW and MWh


class _System:
    def __init__(self, case: Case) -> None:
        self.case, self.lost = case, defaultdict[str, list[str]](list)

    def category(self, group: str, one: Generator | Line | Store, usual: str) -> str:
        known = self.case.categories if isinstance(self.case, PrasCase) else None
        return one.resource_class or (known or {}).get((group, one.name), usual)

    def outages(self, one: Generator | Line | Store, rate: float) -> dict[str, Any]:
        case = self.case
        if 0 < rate < 1 and not one.mttr_h:
            self.lost["no repair time, so each step is written as independent"].append(one.name)
        repair = case.step_hours / one.mttr_h if 0 < rate < 1 and one.mttr_h else 1 - rate
        failure = repair * rate / (1 - rate) if rate < 1 else 1.0
        if (slowing := max(failure, repair, 1)) > 1 + 1e-9:
            self.lost["stays of less than a step are lengthened, at the same outage rate"].append(one.name)
        return {
            "failureprobability": failure / slowing * profile_of(case, one.failure_profile),
            "repairprobability": repair / slowing * profile_of(case, one.repair_profile),
        }

    def generators(self) -> Iterator[_Entity]:
        case, schedule = self.case, schedule_of(self.case)
        names = {unit.name for unit in case.generators}
        for unit, out in zip(case.generators, schedule.units_out.T):
            rate = unit.forced_outage_rate + sum(
                p * (1 - mw / unit.capacity_mw) for mw, p in unit.derated if unit.capacity_mw
            )
            if unit.derated:
                self.lost["derated states become an equivalent outage rate, which changes the indices"].append(
                    unit.name
                )
            outages, mw = self.outages(unit, rate), unit.capacity_mw * profile_of(case, unit.profile)
            for number in range(unit.count):
                name = unit.name
                while unit.count > 1 and name in names:
                    name += f"#{number + 1}"
                names.add(name)
                core = {
                    "name": name,
                    "category": self.category("generators", unit, "Generator"),
                    "region": unit.area,
                }
                yield _Entity(core, {"capacity": mw * (out[schedule.maintenance_period] <= number), **outages})

    def store(self, store: Store) -> tuple[str, _Entity]:
        case, rated = self.case, store_ratings(self.case, store)
        group = "demandresponses" if store.payback_h else "generatorstorages" if store.inflow_mw else "storages"
        discharge, charge = (
            np.minimum(rated.discharge, rated.output),
            np.minimum(rated.charge, rated.draw + rated.inflow),
        )
        by_field = {
            "power_mw": rated.output if store.inflow_mw else discharge,
            "discharge_mw": discharge,
            "charge_mw": charge,
            "grid_charge_mw": rated.draw,
            "inflow_mw": rated.inflow,
            "charge_efficiency": rated.charge_efficiency,
            "discharge_efficiency": rated.discharge_efficiency,
        }
        series = {name: by_field[field] for field, name in STORES[group].items()} | self.outages(
            store, store.forced_outage_rate
        )
        series["energycapacity"] = rated.ceiling - rated.floor
        if store.payback_h:
            series |= {
                "borrowefficiency": 1 / rated.discharge_efficiency,
                "paybackefficiency": 1 / rated.charge_efficiency,
            }
            series |= {
                "borrowedenergyinterest": rated.kept - 1,
                "allowablepaybackperiod": rated.payback_steps.astype(np.int64),
            }
        else:
            series["carryoverefficiency"] = rated.kept
        if any(one.initial_soc for one in case.stores if (one.payback_h is None) == (store.payback_h is None)):
            series[INITIAL[group]] = store.initial_soc
        if store.initial_soc:
            self.lost[f"{INITIAL[group]} is written, which PRAS 0.8.1 ignores: it starts them at 0"].append(store.name)
        if store.payback_h and max(series["borrowefficiency"].max(), series["paybackefficiency"].max()) > 1:
            self.lost[f"their losses are written as an efficiency above 1, which {_REJECTED}"].append(store.name)
        if store.payback_h and rated.kept.max() > 2:
            self.lost["their interest is above 100 % a step, which neither PRAS nor gpurel reads"].append(store.name)
        if store.ramp_mw_per_h < np.inf:
            self.lost["the ramp of discharge is left out"].append(store.name)
        if store.given_charge or store.given_discharge or store.given_soc:
            self.lost["given schedules are left out"].append(store.name)
        core = {"name": store.name, "category": self.category(group, store, "Store"), "region": store.area}
        return group, _Entity(core, series)

    def network(self) -> tuple[list[_Entity], list[_Entity]]:
        case, lines = self.case, []
        limits = {(one.source, one.target): ratings_by_row(case, one) for one in case.interfaces}
        pairs = {}

        def link(source: str, target: str, ratings: Any) -> _Entity:
            return _Entity(
                {"region_from": source, "region_to": target},
                dict(zip(("forwardcapacity", "backwardcapacity"), ratings)),
            )

        for line, *ends in ties_of(case):
            # PRAS wants each pair of regions in their own order.
            (source, target), way = (case.areas[end] for end in sorted(ends)), 1 if ends[0] < ends[1] else -1
            core, series = link(source, target, ratings_by_row(case, line)[::way])
            core = {"name": line.name, "category": self.category("lines", line, "Line")} | core
            lines.append(_Entity(core, series | self.outages(line, line.forced_outage_rate)))
            other_way = limits.get((target, source), np.full(2, np.inf))[::-1]
            pairs[source, target] = link(source, target, limits.get((source, target), other_way))
        return lines, list(pairs.values())


def _left_out(case: Case, start: datetime) -> Iterator[str]:
    if case.buses:
        yield "PRAS has no buses, so they, the lines within areas and all reactances are left out"
    if len(case.scenarios) > 1:
        yield (
            f"PRAS has no scenarios, so the {len(case.scenarios)} are written end to end, without weights: totals "
            "such as LOLE are then over all of them, and stores carry their charge from one to the next"
        )
    if case.times is None or undated(case):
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


def _is_whole(dataset: str) -> bool:
    return dataset.endswith("capacity") or dataset in ("load", "inflow")


def write_pras(case: Case, path: Path) -> list[str]:
    import h5py

    check_outage_data(case)
    rows, seconds = len(case.load_mw), max(round(case.step_hours * 3600), 1)
    check_limit("the .pras file", "values in a table of series", rows * sum(unit.count for unit in case.generators))
    start = _ASSUMED_START if case.times is None or undated(case) else case.times[0].item()
    if seconds >= _MOST_SECONDS:
        raise InputError(f"PRAS cannot hold a step of {case.step_hours:g} h; correct step_hours, or write a folder")
    if not isinstance(start, datetime):
        raise InputError("PRAS cannot start after the year 9999; correct the times, or write a folder")
    zone = case.zone if isinstance(case, PrasCase) else UTC
    system, notes = _System(case), list(_left_out(case, start))
    groups = defaultdict[str, list[_Entity]](list)
    groups["regions"] = [_Entity({"name": area}, {"load": mw}) for area, mw in zip(case.areas, case.load_mw.T)]
    groups["generators"], (groups["lines"], groups["interfaces"]) = list(system.generators()), system.network()
    for group, entity in map(system.store, case.stores):
        groups[group].append(entity)

    def rounding(scale: int) -> float:
        amounts = (
            np.ravel(values)
            for group in groups.values()
            for one in group
            for name, values in one.series.items()
            if _is_whole(name)
        )
        return max(
            float(np.abs(finite * scale - (finite * scale).round()).max(initial=0)) / scale
            for values in amounts
            for finite in [values[values < 1e15]]
        )

    scale, prefix = (1, "M") if rounding(1) < 1e-9 else (1000, "k")
    if (error := rounding(scale)) >= 1e-9:
        notes.append(
            f"PRAS holds whole numbers, so power and energy are rounded to kW and kWh, by up to {error:.2g} MW"
        )
    if case.load_mw.min() < 0:
        notes.append("some loads are negative, which gpurel reads back but PRAS itself refuses")
    if abs(seconds / 3600 / case.step_hours - 1) > 1e-9:
        notes.append(f"the step is rounded to {seconds} s")
    unit, length = next(
        (unit, seconds // size) for unit, size in (("h", 3600), ("min", 60), ("sec", 1)) if seconds % size == 0
    )
    if unit == "sec":
        notes.append(f"the step is no whole number of minutes, so its unit is sec, which {_REJECTED}")
    if not (groups["generators"] or groups["generatorstorages"]):
        notes.append(f"the case has no generator, which {_REJECTED}")
    with h5py.File(path, "w") as file:
        texts = {
            "pras_dataversion": "v0.8.1" if any(store.initial_soc for store in case.stores) else "v0.8.0",
            "start_timestamp": start.replace(tzinfo=zone).isoformat(),
            "timestep_unit": unit,
            "power_unit": f"{prefix}W",
            "energy_unit": f"{prefix}Wh",
        }
        file.attrs.update(
            {key: np.bytes_(text) for key, text in texts.items()} | {"timestep_count": rows, "timestep_length": length}
        )
        for name, entities in ((name, entities) for name, entities in groups.items() if entities):
            group, core = (
                file.create_group(name),
                [tuple(text.encode() for text in one.core.values()) for one in entities],
            )
            width = max(_NAME_BYTES, *(len(text) for row in core for text in row))
            group["_core"] = np.array(core, [(column, f"S{width}") for column in entities[0].core])
            for dataset in entities[0].series:
                values = np.column_stack([np.broadcast_to(one.series[dataset], rows) for one in entities])
                if dataset.startswith("initial"):
                    values = values[0]
                if _is_whole(dataset):
                    values = np.where(values < 1e15, values * scale, UNLIMITED).round().astype(np.int64)
                group.create_dataset(dataset, data=values, compression="gzip", compression_opts=1)
    return notes + [f"{listed(names)}: {words}" for words, names in system.lost.items()]
