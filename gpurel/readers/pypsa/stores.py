"""PyPSA's storage units, and its stores together with the links that fill and empty them."""

from typing import Any, NamedTuple

import numpy as np

from gpurel.case.components import Store
from gpurel.readers.power_flows import UNLIMITED_UNIT_MW
from gpurel.readers.pypsa.reading import PypsaReading, distinct
from gpurel.readers.pypsa.tables import Component

_UNLIMITED_MWH = 1e12
_NOTHING, _WHOLE = np.zeros(1), np.ones(1)


class Converter(NamedTuple):
    """One way between the grid and a store. Each figure is by snapshot, or one for all."""

    grid_mw: np.ndarray
    efficiency: np.ndarray


class Reservoir(NamedTuple):
    """What holds the energy, in PyPSA's terms."""

    energy_mwh: np.ndarray
    initial_mwh: float
    standing_loss: np.ndarray  # a share, each hour
    inflow_mw: np.ndarray  # straight into it


class OtherBus(NamedTuple):
    """What is at a bus of another carrier, or of stores alone."""

    stores: list[Component]
    generators: list[Component]
    links: list[Component]


def _initial_mwh(reading: PypsaReading, one: Component, cyclic: str, initial: str, result: str) -> float:
    """A cyclic one starts as it ends, which only a solved network knows."""
    given = one.number(initial, 0)
    if not one.number(cyclic, 0):
        return given
    if reading.solved:
        return float(one.by_snapshot(result, 0)[-1])
    reading.remarks.add("is not solved, so {}, which are cyclic, start empty", one.name)
    return 0.0


def _store(
    reading: PypsaReading,
    one: Component,
    name: str,
    bus: str,
    held: Reservoir,
    charger: Converter,
    discharger: Converter,
) -> Store:
    """PyPSA's inflow reaches the grid through the discharger. Here it goes straight there, or through the charger.

    So a store with an inflow counts the MWh that it delivers, which is exact unless it charges from the grid too.
    """
    charge_mw = charger.grid_mw * (charger.efficiency > 0)
    charge_efficiency = charger.efficiency if charge_mw.any() else _WHOLE
    discharge_efficiency, delivered = discharger.efficiency, _WHOLE
    if held.inflow_mw.any():
        delivered, discharge_efficiency = discharger.efficiency, _WHOLE
        if charge_mw.any():
            charge_efficiency = charge_efficiency * delivered
            reading.remarks.add("the inflow that {} store bears the losses of charging from the grid too", name)
    figures = {
        "power_mw": discharger.grid_mw * (discharger.efficiency > 0),
        "energy_mwh": held.energy_mwh * delivered,
        "grid_charge_mw": charge_mw,
        "charge_efficiency": np.maximum(charge_efficiency, 1e-6),
        "discharge_efficiency": np.maximum(discharge_efficiency, 1e-6),
        "self_discharge_per_h": held.standing_loss,
        "inflow_mw": held.inflow_mw * delivered,
    }
    varying = {field: reading.varying(f"{name} {field}", values) for field, values in figures.items()}
    peaks: dict[str, Any] = {field: figure.peak for field, figure in varying.items()}
    return Store(
        name,
        bus,
        initial_soc=float(np.clip(held.initial_mwh / max(held.energy_mwh[0], 1e-9), 0, 1)),
        bus=bus,
        profiles=tuple((field, figure.profile) for field, figure in varying.items() if figure.profile),
        resource_class=one.text("carrier") or None,
        **peaks,
    )


def storage_unit(reading: PypsaReading, unit: Component, names: set[str]) -> Store:
    mw = min(reading.capacity(unit, "p_nom"), UNLIMITED_UNIT_MW)
    held = Reservoir(
        energy_mwh=np.array([min(mw * unit.number("max_hours", 1, 0), _UNLIMITED_MWH)]),
        initial_mwh=_initial_mwh(reading, unit, "cyclic_state_of_charge", "state_of_charge_initial", "state_of_charge"),
        standing_loss=unit.by_snapshot("standing_loss", 0, 0, 1),
        inflow_mw=unit.by_snapshot("inflow", 0),
    )
    if (held.inflow_mw < 0).any():
        reading.remarks.add("the inflow of {} is taken as 0 where it is below that", unit.name)
    charger = Converter(-mw * unit.by_snapshot("p_min_pu", -1), unit.by_snapshot("efficiency_store", 1, 0, 1))
    discharger = Converter(mw * unit.by_snapshot("p_max_pu", 1), unit.by_snapshot("efficiency_dispatch", 1, 0, 1))
    return _store(
        reading, unit, distinct(unit.name, "storage unit", names), unit.text("bus"), held, charger, discharger
    )


def available_mw(reading: PypsaReading, one: Component) -> np.ndarray:
    """Of a generator, or into a link."""
    return np.maximum(min(reading.capacity(one, "p_nom"), UNLIMITED_UNIT_MW) * one.by_snapshot("p_max_pu", 1), 0)


def _reservoir(reading: PypsaReading, stores: list[Component], generators: list[Component]) -> Reservoir:
    """Several stores at one bus are one. What they must keep (`e_min_pu`) is no part of it."""
    energy, initial, loss = _NOTHING, 0.0, _NOTHING
    for store in stores:
        mwh = min(reading.capacity(store, "e_nom"), _UNLIMITED_MWH)
        least, most = mwh * store.by_snapshot("e_min_pu", 0), mwh * store.by_snapshot("e_max_pu", 1)
        energy = energy + np.maximum(most - least, 0)
        initial += _initial_mwh(reading, store, "e_cyclic", "e_initial", "e") - least[0]
        loss = np.maximum(loss, store.by_snapshot("standing_loss", 0, 0, 1))
        if least.min() < least.max():
            reading.remarks.add("e_min_pu of {} varies, and here only narrows their room", store.name)
    if len(stores) > 1:
        reading.remarks.add("the stores {} are joined to the first at their buses", *(one.name for one in stores[1:]))
    inflow = sum((available_mw(reading, one) for one in generators), _NOTHING)
    return Reservoir(energy, initial, loss, inflow)


def store_on_the_grid(reading: PypsaReading, store: Component, names: set[str]) -> Store:
    """It has no limit on its power."""
    held = _reservoir(reading, [store], [])
    either_way = Converter(np.array([held.energy_mwh.max() / reading.steps.hours]), _WHOLE)
    return _store(reading, store, distinct(store.name, "store", names), store.text("bus"), held, either_way, either_way)


def _joined(converters: list[Converter]) -> Converter:
    """Side by side, at their mean efficiency."""
    mw = sum((one.grid_mw for one in converters), _NOTHING)
    weights = [one.grid_mw.max() + 1e-12 for one in converters]
    efficiency = sum((one.efficiency * weight / sum(weights) for one, weight in zip(converters, weights)), _NOTHING)
    return Converter(mw, np.minimum(efficiency, 1))


def store_behind_links(reading: PypsaReading, at: OtherBus, bus: str, names: set[str]) -> Store:
    """`at.links` are those to and from the electric `bus`. A link's rating is on its side of `bus0`."""
    chargers, dischargers = list[Converter](), list[Converter]()
    for link in at.links:
        mw, efficiency = available_mw(reading, link), link.by_snapshot("efficiency", 1, 0, 1)
        backward_mw = np.maximum(
            -min(reading.capacity(link, "p_nom"), UNLIMITED_UNIT_MW) * link.by_snapshot("p_min_pu", 0), 0
        )
        charges = link.text("bus0") == bus
        (chargers if charges else dischargers).append(Converter(mw if charges else mw * efficiency, efficiency))
        if backward_mw.any():
            (dischargers if charges else chargers).append(Converter(backward_mw, _WHOLE))
            if (efficiency < 1).any():
                reading.remarks.add("the links {} are lossless backwards, where PyPSA has them gain energy", link.name)
    name = distinct(at.stores[0].name, "store", names)
    if max(len(chargers), len(dischargers)) > 1:
        reading.remarks.add("the stores {} have several links one way, which are joined at their mean efficiency", name)
    held = _reservoir(reading, at.stores, at.generators)
    return _store(reading, at.stores[0], name, bus, held, _joined(chargers), _joined(dischargers))
