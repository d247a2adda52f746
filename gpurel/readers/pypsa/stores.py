"""PyPSA's storage units, and its stores together with the links that fill and empty them.

Each is first described as a reservoir with a charger and a discharger, and that becomes a `Store`. Every array here
has the shape [snapshots], or [1] if it is constant.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurel.case.components import Store
from gpurel.readers.pypsa.components import Component
from gpurel.readers.pypsa.reading import PypsaReading, claim_name

_UNLIMITED_MWH = 1e12
_MIN_EFFICIENCY = 1e-6  # a store's efficiencies must be above 0
_ZERO = np.zeros(1)
_ONE = np.ones(1)


class Converter(NamedTuple):
    """One direction of flow between the grid and a reservoir: a charger or a discharger."""

    grid_mw: np.ndarray  # the rating, on the side of the grid
    efficiency: np.ndarray

    @property
    def usable_mw(self) -> np.ndarray:
        """The rating, masked to 0 where the efficiency is 0 and nothing gets through."""
        return self.grid_mw * (self.efficiency > 0)


class Reservoir(NamedTuple):
    """What holds the energy, in PyPSA's terms."""

    energy_mwh: np.ndarray
    initial_mwh: float
    standing_loss: np.ndarray  # the share of the stored energy that is lost each hour
    inflow_mw: np.ndarray  # straight into the reservoir, past the charger


class _LevelAttributes(NamedTuple):
    """PyPSA's names for the attributes about the stored energy, which differ between storage units and stores."""

    is_cyclic: str
    initial: str
    solution: str  # the series of stored MWh in a solved network


_STORAGE_UNIT_LEVEL = _LevelAttributes(
    is_cyclic="cyclic_state_of_charge", initial="state_of_charge_initial", solution="state_of_charge"
)
_STORE_LEVEL = _LevelAttributes(is_cyclic="e_cyclic", initial="e_initial", solution="e")


def read_storage_unit(reading: PypsaReading, unit: Component, taken_names: set[str]) -> Store:
    """Return a storage unit, which has its own power rating and efficiencies, as a store."""
    p_nom = reading.finite_p_nom(unit)
    energy_mwh = min(p_nom * unit.number("max_hours", default=1, low=0), _UNLIMITED_MWH)
    reservoir = Reservoir(
        energy_mwh=np.array([energy_mwh]),
        initial_mwh=_initial_mwh(reading, unit, _STORAGE_UNIT_LEVEL),
        standing_loss=unit.by_snapshot("standing_loss", default=0, low=0, high=1),
        inflow_mw=unit.by_snapshot("inflow", default=0),
    )
    if (reservoir.inflow_mw < 0).any():
        reading.warn("the inflow of {} is taken as 0 where it is below that", unit.name)
    charger = Converter(
        grid_mw=-p_nom * unit.by_snapshot("p_min_pu", default=-1),
        efficiency=unit.by_snapshot("efficiency_store", default=1, low=0, high=1),
    )
    discharger = Converter(
        grid_mw=p_nom * unit.by_snapshot("p_max_pu", default=1),
        efficiency=unit.by_snapshot("efficiency_dispatch", default=1, low=0, high=1),
    )
    return _build_store(
        reading,
        name=claim_name(unit.name, "storage unit", taken_names),
        bus=unit.text("bus"),
        carrier=unit.text("carrier"),
        reservoir=reservoir,
        charger=charger,
        discharger=discharger,
    )


def read_store_on_the_grid(reading: PypsaReading, store: Component, taken_names: set[str]) -> Store:
    """Return a store at an electric bus.

    It has only its standing loss. PyPSA puts no limit on its power, so it gets the MW that fill it in one step.
    """
    reservoir = _joined_reservoir(reading, stores=[store], generators=[])
    power_mw = reservoir.energy_mwh.max() / reading.steps.step_hours
    converter = Converter(grid_mw=np.array([power_mw]), efficiency=_ONE)
    return _build_store(
        reading,
        name=claim_name(store.name, "store", taken_names),
        bus=store.text("bus"),
        carrier=store.text("carrier"),
        reservoir=reservoir,
        charger=converter,
        discharger=converter,
    )


def read_store_behind_links(
    reading: PypsaReading,
    stores: list[Component],
    generators: list[Component],
    links: list[Component],
    grid_bus: str,
    taken_names: set[str],
) -> Store:
    """Return the `stores` at a bus of another carrier as one store at the electric `grid_bus`.

    The `generators` at their bus are its inflow, and the `links` to and from `grid_bus` charge and discharge it.
    """
    chargers: list[Converter] = []
    dischargers: list[Converter] = []
    for link in links:
        # A link's ratings are on the side of its bus0.
        forward_mw = reading.available_mw(link)
        efficiency = link.by_snapshot("efficiency", default=1, low=0, high=1)
        backward_mw = np.maximum(-reading.finite_p_nom(link) * link.by_snapshot("p_min_pu", default=0), 0)
        if link.text("bus0") == grid_bus:
            chargers.append(Converter(grid_mw=forward_mw, efficiency=efficiency))
            backward_converters = dischargers
        else:
            dischargers.append(Converter(grid_mw=forward_mw * efficiency, efficiency=efficiency))
            backward_converters = chargers
        if backward_mw.any():
            backward_converters.append(Converter(grid_mw=backward_mw, efficiency=_ONE))
            if (efficiency < 1).any():
                reading.warn("the links {} are lossless backwards, where PyPSA has them gain energy", link.name)

    name = claim_name(stores[0].name, "store", taken_names)
    if len(chargers) > 1 or len(dischargers) > 1:
        reading.warn("the stores {} have several links one way, which are joined at their mean efficiency", name)
    return _build_store(
        reading,
        name=name,
        bus=grid_bus,
        carrier=stores[0].text("carrier"),
        reservoir=_joined_reservoir(reading, stores, generators),
        charger=_in_parallel(chargers),
        discharger=_in_parallel(dischargers),
    )


def _initial_mwh(reading: PypsaReading, component: Component, attributes: _LevelAttributes) -> float:
    """Return the MWh at the start. A cyclic store starts as it ends in a solved network, and at 0 in any other."""
    given_mwh = component.number(attributes.initial, default=0)
    if not component.number(attributes.is_cyclic, default=0):
        return given_mwh
    if reading.is_solved:
        return float(component.by_snapshot(attributes.solution, default=0)[-1])
    reading.warn("is not solved, so {}, which are cyclic, start empty", component.name)
    return 0.0


def _joined_reservoir(reading: PypsaReading, stores: list[Component], generators: list[Component]) -> Reservoir:
    """Return the stores at one bus as one reservoir, with the highest of their losses and `generators` as inflow.

    The energy that they must keep (`e_min_pu`) cannot be used, and so is no part of it.
    """
    energy_mwh = _ZERO
    initial_mwh = 0.0
    standing_loss = _ZERO
    for store in stores:
        e_nom = min(reading.capacity(store, "e_nom"), _UNLIMITED_MWH)
        min_mwh = e_nom * store.by_snapshot("e_min_pu", default=0)
        max_mwh = e_nom * store.by_snapshot("e_max_pu", default=1)
        energy_mwh = energy_mwh + np.maximum(max_mwh - min_mwh, 0)
        initial_mwh += _initial_mwh(reading, store, _STORE_LEVEL) - min_mwh[0]
        standing_loss = np.maximum(standing_loss, store.by_snapshot("standing_loss", default=0, low=0, high=1))
        if min_mwh.min() < min_mwh.max():
            reading.warn("e_min_pu of {} varies, and here only narrows their room", store.name)
    reading.warn("the stores {} are joined to the first at their buses", *(store.name for store in stores[1:]))
    inflow_mw = sum((reading.available_mw(generator) for generator in generators), _ZERO)
    return Reservoir(energy_mwh=energy_mwh, initial_mwh=initial_mwh, standing_loss=standing_loss, inflow_mw=inflow_mw)


def _in_parallel(converters: list[Converter]) -> Converter:
    """Join converters into one, with the sum of their ratings and their mean efficiency weighted by peak rating."""
    # The small addition keeps the mean defined when all the ratings are 0.
    weights = [converter.grid_mw.max() + 1e-12 for converter in converters]
    total_weight = sum(weights)
    grid_mw = _ZERO
    efficiency = _ZERO
    for converter, weight in zip(converters, weights):
        grid_mw = grid_mw + converter.grid_mw
        efficiency = efficiency + converter.efficiency * weight / total_weight
    return Converter(grid_mw=grid_mw, efficiency=np.minimum(efficiency, 1))


def _build_store(
    reading: PypsaReading,
    name: str,
    bus: str,
    carrier: str,
    reservoir: Reservoir,
    charger: Converter,
    discharger: Converter,
) -> Store:
    """Return a reservoir and its converters as a `Store`.

    The two models treat inflow differently. In PyPSA it always reaches the grid through the discharger. In a `Store`
    it goes straight to the grid, or through the charger. So a store with an inflow counts its energy as the MWh that
    it delivers, and discharges without loss. That is exact unless it charges from the grid too.
    """
    charge_mw = charger.usable_mw
    charge_efficiency = charger.efficiency if charge_mw.any() else _ONE
    if reservoir.inflow_mw.any():
        delivered_share = discharger.efficiency
        discharge_efficiency = _ONE
        if charge_mw.any():
            charge_efficiency = charge_efficiency * delivered_share
            reading.warn("the inflow that {} store bears the losses of charging from the grid too", name)
    else:
        delivered_share = _ONE
        discharge_efficiency = discharger.efficiency

    values_by_field = {
        "power_mw": discharger.usable_mw,
        "energy_mwh": reservoir.energy_mwh * delivered_share,
        "grid_charge_mw": charge_mw,
        "charge_efficiency": np.maximum(charge_efficiency, _MIN_EFFICIENCY),
        "discharge_efficiency": np.maximum(discharge_efficiency, _MIN_EFFICIENCY),
        "self_discharge_per_h": reservoir.standing_loss,
        "inflow_mw": reservoir.inflow_mw * delivered_share,
    }
    peaks: dict[str, Any] = {}
    profiles = []
    for field, values in values_by_field.items():
        profiled = reading.as_profiled(f"{name} {field}", values)
        peaks[field] = profiled.peak
        if profiled.profile:
            profiles.append((field, profiled.profile))

    initial_soc = reservoir.initial_mwh / max(reservoir.energy_mwh[0], 1e-9)  # the reservoir may have no room
    return Store(
        name=name,
        area=bus,
        initial_soc=float(np.clip(initial_soc, 0, 1)),
        bus=bus,
        profiles=tuple(profiles),
        resource_class=carrier or None,
        **peaks,
    )
