"""The generators and stores that a PyPSA network offers to its electric buses.

Some stand at an electric bus. Others stand behind links, at a bus of another carrier such as hydrogen or gas. Such a
bus, if it can supply the grid, becomes either one store, or a source of unlimited fuel whose links into the grid are
plants. The grid is the electric buses, and a carrier is PyPSA's word for a form of energy.
"""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpurel.case.components import Generator, Store
from gpurel.readers.power_flows import UNLIMITED_UNIT_MW
from gpurel.readers.pypsa.components import Component
from gpurel.readers.pypsa.reading import PypsaReading, claim_name
from gpurel.readers.pypsa.stores import read_storage_unit, read_store_behind_links, read_store_on_the_grid

# Load shedding is modelled in PyPSA as a generator. Kept as one, it would hide every shortfall.
_SHEDDING_WORDS = re.compile(r"load[ _-]?shed|shed[ _-]?load|lost[ _-]load|unserved|\bvoll\b", re.IGNORECASE)
_SHEDDING_CARRIERS = ("load", "shed", "shedding", "ens")
_EXTRA_PORT = re.compile(r"bus([2-9]|\d\d)")  # the attributes that name a link's buses beyond bus0 and bus1


class Resources(NamedTuple):
    """What supplies the electric buses."""

    generators: list[Generator]
    stores: list[Store]


@dataclass
class _CarrierBus:
    """A bus that is not electric, or that only holds stores, with the active components at it."""

    name: str
    stores: list[Component] = field(default_factory=list)
    generators: list[Component] = field(default_factory=list)
    links: list[Component] = field(default_factory=list)


def read_resources(reading: PypsaReading) -> Resources:
    """Return the network's generators and stores, each under a name of its own."""
    generators = _supplying_generators(reading)
    builder = _ResourceBuilder(reading)
    builder.add_electric(generators)

    buses_with_demand = reading.buses_with("loads", "storage_units")
    for bus in _carrier_buses(reading, generators):
        fully_modelled = builder.add_carrier_bus(bus)
        if not fully_modelled or bus.name in buses_with_demand:
            reading.warn(
                "the carriers {} are not electricity, so their loads, and their links to each other, are left out",
                reading.buses[bus.name].text("carrier") or bus.name,
            )
    _warn_of_extra_ports(reading)
    return Resources(generators=builder.generators, stores=builder.stores)


def _stands_for_load_shedding(generator: Component) -> bool:
    carrier = generator.text("carrier")
    return carrier.lower() in _SHEDDING_CARRIERS or bool(_SHEDDING_WORDS.search(f"{carrier} {generator.name}"))


def _supplying_generators(reading: PypsaReading) -> list[Component]:
    """Return the active generators of every carrier, without those that shed load or whose sign is not above 0."""
    generators = []
    for generator in reading.active["generators"]:
        if _stands_for_load_shedding(generator):
            reading.warn("the generators {} stand for load shedding, and are left out", generator.name)
        elif generator.number("sign", default=1) <= 0:
            reading.warn("the generators {} only take power, and are left out", generator.name)
        else:
            generators.append(generator)
    return generators


def _link_ends(link: Component) -> set[str]:
    return {link.text("bus0"), link.text("bus1")}


def _carrier_buses(reading: PypsaReading, generators: list[Component]) -> list[_CarrierBus]:
    """Return the buses that do not become areas, with their stores, their links and their share of `generators`."""
    buses = {name: _CarrierBus(name) for name in reading.buses if name not in reading.electric_buses}
    for store in reading.active["stores"]:
        if store.text("bus") in buses:
            buses[store.text("bus")].stores.append(store)
    for generator in generators:
        if generator.text("bus") in buses:
            buses[generator.text("bus")].generators.append(generator)
    for link in reading.active["links"]:
        for end in _link_ends(link):
            if end in buses:
                buses[end].links.append(link)
    return list(buses.values())


def _warn_of_extra_ports(reading: PypsaReading) -> None:
    ports = [attribute for attribute in reading.network.tables["links"].static if _EXTRA_PORT.fullmatch(attribute)]
    for link in reading.active["links"]:
        # Every port is read, so that none is reported later as an unused attribute.
        buses = [link.text(port) for port in ports]
        if any(bus in reading.electric_buses for bus in buses):
            reading.warn("the electric ports of the links {} beyond bus1 are left out", link.name)


class _ResourceBuilder:
    """Collects generators and stores, which share one set of names."""

    def __init__(self, reading: PypsaReading) -> None:
        self._reading = reading
        self._taken_names: set[str] = set()
        self.generators: list[Generator] = []
        self.stores: list[Store] = []

    def add_electric(self, generators: list[Component]) -> None:
        """Add those of `generators`, and those storage units and stores, that stand at an electric bus."""
        reading = self._reading
        for generator in self._at_electric_buses(generators):
            sign = np.array([generator.number("sign", default=1)])
            self._add_plant(generator, "generator", bus=generator.text("bus"), to_grid_mw=sign)
        for unit in self._at_electric_buses(reading.active["storage_units"]):
            self.stores.append(read_storage_unit(reading, unit, self._taken_names))
        for store in self._at_electric_buses(reading.active["stores"]):
            self.stores.append(read_store_on_the_grid(reading, store, self._taken_names))

    def add_carrier_bus(self, bus: _CarrierBus) -> bool:
        """Add what a bus of another carrier gives to the grid, and return whether all of the bus is modelled.

        It is a store if it has stores, can supply the grid, and is linked to just one electric bus, unless links fill
        it from other carriers and none does from the grid. Otherwise its links into the grid are plants with unlimited
        fuel, provided that it has a generator, a store or a link from another carrier.
        """
        reading = self._reading
        grid_buses: set[str] = set()
        grid_links = []
        fed_by_other_carriers = False
        for link in bus.links:
            electric_ends = _link_ends(link) & reading.electric_buses.keys()
            if electric_ends:
                grid_buses |= electric_ends
                grid_links.append(link)
            elif link.text("bus1") == bus.name:
                fed_by_other_carriers = True

        # A link runs from bus0 to bus1, and backwards too if its p_min_pu is negative.
        drawing_links = [link for link in grid_links if link.text("bus1") == bus.name]
        reversible_links = [link for link in drawing_links if (link.by_snapshot("p_min_pu", default=0) < 0).any()]
        supplies_grid = len(drawing_links) < len(grid_links) or bool(reversible_links)
        only_others_fill_it = fed_by_other_carriers and not drawing_links
        if bus.stores and supplies_grid and len(grid_buses) == 1 and not only_others_fill_it:
            store = read_store_behind_links(
                reading,
                stores=bus.stores,
                generators=bus.generators,
                links=grid_links,
                grid_bus=grid_buses.pop(),
                taken_names=self._taken_names,
            )
            self.stores.append(store)
            return len(grid_links) == len(bus.links)

        has_fuel = bus.generators or bus.stores or fed_by_other_carriers
        for link in grid_links:
            if link in drawing_links:
                reading.warn("what the links {} draw for other carriers is no load here", link.name)
            elif has_fuel:
                efficiency = np.maximum(link.by_snapshot("efficiency", default=1), 0)
                self._add_plant(link, "link", bus=link.text("bus1"), to_grid_mw=efficiency)
                reading.warn("the links {} are plants, whose fuel is taken to be unlimited", link.name)
        return False

    def _at_electric_buses(self, components: list[Component]) -> list[Component]:
        return [component for component in components if component.text("bus") in self._reading.electric_buses]

    def _add_plant(self, component: Component, kind: str, bus: str, to_grid_mw: np.ndarray) -> None:
        """Add a generator or a link as a plant of one unit at the electric `bus`.

        `to_grid_mw`, [snapshots] or [1], is the factor from the component's own power to the MW that the grid gets.
        """
        reading = self._reading
        name = claim_name(component.name, kind, self._taken_names)
        p_nom = reading.capacity(component, "p_nom")
        if p_nom > UNLIMITED_UNIT_MW:
            reading.warn(f"{{}} have a p_nom above {UNLIMITED_UNIT_MW:,.0f} MW, and get that", name)
        nameplate_mw = min(p_nom, UNLIMITED_UNIT_MW) * float(to_grid_mw.max())
        capacity = reading.as_profiled(f"{name} p_max_pu", reading.available_mw(component) * to_grid_mw, nameplate_mw)
        self.generators.append(
            Generator(
                name=name,
                area=bus,
                capacity_mw=capacity.peak,
                count=1,
                # PyPSA has no outage data, and NaN asks the user for it. A unit without capacity needs none.
                forced_outage_rate=math.nan if capacity.peak else 0.0,
                bus=bus,
                profile=capacity.profile,
                resource_class=component.text("carrier") or None,
            )
        )
