"""A PyPSA network as a case. Each electric bus is an area, as each has a load of its own in time."""

import math
import re
from collections.abc import Callable

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus, Generator, Store
from gpurel.case.limits import check_limit
from gpurel.readers.power_flows import UNLIMITED_UNIT_MW, PowerFlowCase
from gpurel.readers.pypsa.branches import branches_of
from gpurel.readers.pypsa.reading import PypsaReading, distinct
from gpurel.readers.pypsa.stores import OtherBus, available_mw, storage_unit, store_behind_links, store_on_the_grid
from gpurel.readers.pypsa.tables import Component, NetworkTables, check_tables

_SHEDDING = re.compile(r"load[ _-]?shed|shed[ _-]?load|lost[ _-]load|unserved|\bvoll\b", re.IGNORECASE)
_SHEDDING_CARRIERS = ("load", "shed", "shedding", "ens")
_FURTHER_PORT = re.compile(r"bus([2-9]|\d\d)")


def _sheds_load(generator: Component) -> bool:
    carrier = generator.text("carrier")
    return carrier.lower() in _SHEDDING_CARRIERS or bool(_SHEDDING.search(f"{carrier} {generator.name}"))


def _load_mw(reading: PypsaReading) -> np.ndarray:
    """[steps, electric buses]"""
    column = {name: at for at, name in enumerate(reading.electric)}
    check_limit(reading.network.source, "values in a table of series", len(reading.steps.snapshot) * len(column))
    mw = np.zeros((len(reading.network.snapshots.names), len(column)))
    for load in reading.active["loads"]:
        if load.text("bus") in column:
            mw[:, column[load.text("bus")]] -= load.number("sign", -1) * load.by_snapshot("p_set", 0)
    return mw[reading.steps.snapshot]


class _Resources:
    def __init__(self, reading: PypsaReading) -> None:
        self._reading, self._names = reading, set[str]()
        self.generators: list[Generator] = []
        self.stores: list[Store] = []
        self._generators = self._real_generators()

    def _real_generators(self) -> list[Component]:
        real, remarks = [], self._reading.remarks
        for one in self._reading.active["generators"]:
            if _sheds_load(one):
                remarks.add("the generators {} stand for load shedding, and are left out", one.name)
            elif one.number("sign", 1) <= 0:
                remarks.add("the generators {} only take power, and are left out", one.name)
            else:
                real.append(one)
        return real

    def _add_plant(self, one: Component, kind: str, bus: str, scale: np.ndarray) -> None:
        """`scale` turns the component's own MW into those that the grid gets."""
        reading, name = self._reading, distinct(one.name, kind, self._names)
        if (nominal := reading.capacity(one, "p_nom")) > UNLIMITED_UNIT_MW:
            reading.remarks.add(f"{{}} have a p_nom above {UNLIMITED_UNIT_MW:,.0f} MW, and get that", name)
        nameplate = min(nominal, UNLIMITED_UNIT_MW) * float(scale.max())
        mw = reading.varying(f"{name} p_max_pu", available_mw(reading, one) * scale, nameplate)
        rate = math.nan if mw.peak else 0.0
        self.generators.append(
            Generator(
                name, bus, mw.peak, 1, rate, bus=bus, profile=mw.profile, resource_class=one.text("carrier") or None
            )
        )

    def add_electric(self) -> None:
        reading = self._reading

        def on_the_grid(components: list[Component]) -> list[Component]:
            return [one for one in components if one.text("bus") in reading.electric]

        for one in on_the_grid(self._generators):
            self._add_plant(one, "generator", one.text("bus"), np.array([one.number("sign", 1)]))
        self.stores += [storage_unit(reading, one, self._names) for one in on_the_grid(reading.active["storage_units"])]
        self.stores += [store_on_the_grid(reading, one, self._names) for one in on_the_grid(reading.active["stores"])]

    def _other_buses(self) -> dict[str, OtherBus]:
        reading = self._reading
        buses = {name: OtherBus([], [], []) for name in reading.buses if name not in reading.electric}
        nowhere = OtherBus([], [], [])
        for store in reading.active["stores"]:
            buses.get(store.text("bus"), nowhere).stores.append(store)
        for generator in self._generators:
            buses.get(generator.text("bus"), nowhere).generators.append(generator)
        for link in reading.active["links"]:
            for end in {link.text("bus0"), link.text("bus1")}:
                buses.get(end, nowhere).links.append(link)
        return buses

    def _add_carrier(self, name: str, at: OtherBus) -> bool:
        """A bus is a store if its links reach the grid at one bus, unless only other carriers fill it.

        Otherwise it holds fuel, and its links to the grid are plants. Returns whether all of it is modelled.
        """
        reading = self._reading
        ends = [{link.text("bus0"), link.text("bus1")} & reading.electric.keys() for link in at.links]
        to_grid, grid = [link for link, own in zip(at.links, ends) if own], set[str]().union(*ends)
        drawing = [link for link in to_grid if link.text("bus1") == name]
        giving = [link for link in to_grid if link not in drawing or (link.by_snapshot("p_min_pu", 0) < 0).any()]
        fed = any(link.text("bus1") == name and not own for link, own in zip(at.links, ends))
        if at.stores and giving and len(grid) == 1 and (drawing or not fed):
            self.stores.append(store_behind_links(reading, at._replace(links=to_grid), grid.pop(), self._names))
            return len(to_grid) == len(at.links)
        for link in to_grid:
            if link in drawing:
                reading.remarks.add("what the links {} draw for other carriers is no load here", link.name)
            elif at.generators or at.stores or fed:
                self._add_plant(link, "link", link.text("bus1"), np.maximum(link.by_snapshot("efficiency", 1), 0))
                reading.remarks.add("the links {} are plants, whose fuel is taken to be unlimited", link.name)
        return False

    def add_other_carriers(self) -> None:
        reading = self._reading
        served = {one.text("bus") for kind in ("loads", "storage_units") for one in reading.active[kind]}
        for name, at in self._other_buses().items():
            if not self._add_carrier(name, at) or name in served:
                words = (
                    "the carriers {} are not electricity, so their loads, and their links to each other, are left out"
                )
                reading.remarks.add(words, reading.buses[name].text("carrier") or name)
        ports = list(filter(_FURTHER_PORT.fullmatch, reading.network.tables["links"].static))
        for link in reading.active["links"]:
            if any([link.text(port) in reading.electric for port in ports]):
                reading.remarks.add("the electric ports of the links {} beyond bus1 are left out", link.name)


def read_pypsa(tables_of: Callable[[list[str]], NetworkTables], warnings: list[str]) -> PowerFlowCase:
    network = tables_of(warnings)
    check_tables(network)
    reading = PypsaReading(network)
    resources = _Resources(reading)
    resources.add_electric()
    resources.add_other_carriers()
    lines, load_mw = branches_of(reading), _load_mw(reading)
    reading.account()
    warnings += reading.remarks.warnings()
    series = Case(
        network.name or "PyPSA network",
        tuple(reading.electric),
        load_mw,
        (),
        step_hours=reading.steps.hours,
        profiles=reading.profiles,
        times=reading.steps.times,
    )
    buses = [Bus(name, name, peak) for name, peak in zip(series.areas, np.abs(load_mw).max(0).tolist())]
    return PowerFlowCase(buses, resources.generators, lines, reading.idle, 0, resources.stores, series=series)
