"""The components of a case as those of a PRAS system: regions, units, stores, lines and interfaces.

PRAS describes each by a few names and by time series. A unit has two states, between which it moves with a probability
in each step, and there are no buses, counts of units or maintenance. What is lost on the way is noted.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case, profile_of, ties_of
from gpurel.case.components import Generator, Line, Store
from gpurel.case.interfaces import ratings_by_row
from gpurel.case.maintenance import schedule_of
from gpurel.case.storage import store_ratings
from gpurel.errors import listed
from gpurel.readers.pras import INITIAL, STORES, PrasCase
from gpurel_kernels.store_ratings import Ratings

PRAS_REJECTS = "gpurel reads back but PRAS 0.8.1 rejects"
_PROBABILITY_ROUNDING = 1e-9

Datasets = dict[str, np.ndarray | float]  # by name: a value for each row, or one for all. Power is in MW, energy in MWh


class Entity(NamedTuple):
    """One member of a group of the file, such as one region or one generator."""

    core: dict[str, str]  # its row of the group's `_core` table, which holds names, categories and regions
    series: Datasets


def _link(source: str, target: str, ratings: np.ndarray) -> Entity:
    """A line or an interface between two regions. `ratings`, [2, rows] or [2], is the MW forward, then backward."""
    forward, backward = ratings
    return Entity(
        core={"region_from": source, "region_to": target},
        series={"forwardcapacity": forward, "backwardcapacity": backward},
    )


def _group_of(store: Store) -> str:
    if store.payback_h:
        return "demandresponses"
    return "generatorstorages" if store.inflow_mw else "storages"


def _store_capacities(store: Store, ratings: Ratings) -> Datasets:
    """The datasets of a store's limits on power, and of its efficiencies, as its group names them."""
    discharge = np.minimum(ratings.discharge, ratings.output)
    by_field = {
        "power_mw": ratings.output if store.inflow_mw else discharge,
        "discharge_mw": discharge,
        "charge_mw": np.minimum(ratings.charge, ratings.draw + ratings.inflow),
        "grid_charge_mw": ratings.draw,
        "inflow_mw": ratings.inflow,
        "charge_efficiency": ratings.charge_efficiency,
        "discharge_efficiency": ratings.discharge_efficiency,
    }
    return {dataset: by_field[field] for field, dataset in STORES[_group_of(store)].items()}


class PrasSystem:
    """A case converted to PRAS's groups of entities, with notes on what the conversion changed."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._changed = defaultdict[str, list[str]](list)  # the names of the components, by what happened to them
        self.groups = defaultdict[str, list[Entity]](list)
        self.groups["regions"] = [
            Entity(core={"name": area}, series={"load": mw}) for area, mw in zip(case.areas, case.load_mw.T)
        ]
        self.groups["generators"] = list(self._units())
        self.groups["lines"], self.groups["interfaces"] = self._lines_and_interfaces()
        for store in case.stores:
            self.groups[_group_of(store)].append(self._store(store))

    def notes(self) -> list[str]:
        """A line for each kind of change, with the components that it concerns."""
        return [f"{listed(names)}: {change}" for change, names in self._changed.items()]

    def _note(self, component: Generator | Line | Store, change: str) -> None:
        self._changed[change].append(component.name)

    def _category(self, group: str, component: Generator | Line | Store, default: str) -> str:
        """The component's class, or else its category in the .pras file that the case came from, or else `default`."""
        categories = self._case.categories if isinstance(self._case, PrasCase) else None
        return component.resource_class or (categories or {}).get((group, component.name), default)

    def _transitions(self, component: Generator | Line | Store, outage_rate: float) -> Datasets:
        """The probabilities of failure and of repair in a step.

        They have failure / (failure + repair) = `outage_rate`, before the component's profiles multiply them.
        """
        case = self._case
        can_change_state = 0 < outage_rate < 1
        if can_change_state and component.mttr_h:
            repair = case.step_hours / component.mttr_h
        else:
            repair = 1 - outage_rate  # failure is then `outage_rate`, and a step's state is independent of the last
            if can_change_state:
                self._note(component, "no repair time, so each step is written as independent")
        failure = repair * outage_rate / (1 - outage_rate) if outage_rate < 1 else 1.0
        # Dividing both by the same factor keeps the outage rate, and brings each down to a probability.
        slowing = max(failure, repair, 1)
        if slowing > 1 + _PROBABILITY_ROUNDING:
            self._note(component, "stays of less than a step are lengthened, at the same outage rate")
        return {
            "failureprobability": failure / slowing * profile_of(case, component.failure_profile),
            "repairprobability": repair / slowing * profile_of(case, component.repair_profile),
        }

    def _equivalent_outage_rate(self, plant: Generator) -> float:
        """The outage rate of a two-state unit with the same mean capacity as one of the plant's."""
        if plant.derated:
            self._note(plant, "derated states become an equivalent outage rate, which changes the indices")
        states = plant.derated if plant.capacity_mw else ()
        return plant.forced_outage_rate + sum(probability * (1 - mw / plant.capacity_mw) for mw, probability in states)

    def _units(self) -> Iterator[Entity]:
        """An entity for each unit of each plant, named PLANT#1, PLANT#2, ... if the plant has several.

        Maintenance sets the capacity of the plant's first units to 0.
        """
        case = self._case
        schedule = schedule_of(case)
        taken = {plant.name for plant in case.generators}
        for plant, units_out in zip(case.generators, schedule.units_out.T):
            transitions = self._transitions(plant, self._equivalent_outage_rate(plant))
            capacity_mw = plant.capacity_mw * profile_of(case, plant.profile)
            category = self._category("generators", plant, "Generator")
            for index in range(plant.count):
                name = plant.name
                while plant.count > 1 and name in taken:
                    name += f"#{index + 1}"
                taken.add(name)
                in_service = units_out[schedule.maintenance_period] <= index
                yield Entity(
                    core={"name": name, "category": category, "region": plant.area},
                    series={"capacity": np.where(in_service, capacity_mw, 0.0), **transitions},
                )

    def _store(self, store: Store) -> Entity:
        group = _group_of(store)
        ratings = store_ratings(self._case, store)
        series = _store_capacities(store, ratings) | self._transitions(store, store.forced_outage_rate)
        series["energycapacity"] = ratings.ceiling - ratings.floor
        if store.payback_h:
            series["borrowefficiency"] = 1 / ratings.discharge_efficiency
            series["paybackefficiency"] = 1 / ratings.charge_efficiency
            series["borrowedenergyinterest"] = ratings.kept - 1
            series["allowablepaybackperiod"] = ratings.payback_steps.astype(np.int64)
        else:
            series["carryoverefficiency"] = ratings.kept
        # A dataset holds every member of its group, so all need an initial charge if one has. Storages and
        # generator-storages count as one group here.
        alike = (other for other in self._case.stores if (other.payback_h is None) == (store.payback_h is None))
        if any(other.initial_soc for other in alike):
            series[INITIAL[group]] = store.initial_soc
        self._note_store_changes(store, ratings, series)
        core = {"name": store.name, "category": self._category(group, store, "Store"), "region": store.area}
        return Entity(core=core, series=series)

    def _note_store_changes(self, store: Store, ratings: Ratings, series: Datasets) -> None:
        if store.initial_soc:
            self._note(store, f"{INITIAL[_group_of(store)]} is written, which PRAS 0.8.1 ignores: it starts them at 0")
        if store.payback_h:
            if max(np.max(series["borrowefficiency"]), np.max(series["paybackefficiency"])) > 1:
                self._note(store, f"their losses are written as an efficiency above 1, which {PRAS_REJECTS}")
            if ratings.kept.max() > 2:
                self._note(store, "their interest is above 100 % a step, which neither PRAS nor gpurel reads")
        if store.ramp_mw_per_h < np.inf:
            self._note(store, "the ramp of discharge is left out")
        if store.given_charge or store.given_discharge or store.given_soc:
            self._note(store, "given schedules are left out")

    def _lines_and_interfaces(self) -> tuple[list[Entity], list[Entity]]:
        """The lines between areas, and an interface for each pair that they join, unlimited unless the case has one."""
        case = self._case
        limits = {(link.source, link.target): ratings_by_row(case, link) for link in case.interfaces}
        lines = []
        interfaces = {}
        for line, source_index, target_index in ties_of(case):
            ratings = ratings_by_row(case, line)
            if source_index > target_index:  # PRAS wants each pair of regions in their own order
                ratings = ratings[::-1]
            source = case.areas[min(source_index, target_index)]
            target = case.areas[max(source_index, target_index)]
            link = _link(source, target, ratings)
            core = {"name": line.name, "category": self._category("lines", line, "Line")} | link.core
            lines.append(Entity(core=core, series=link.series | self._transitions(line, line.forced_outage_rate)))
            limits_if_reversed = limits.get((target, source), np.full(2, np.inf))[::-1]
            interfaces[source, target] = _link(source, target, limits.get((source, target), limits_if_reversed))
        return lines, list(interfaces.values())
