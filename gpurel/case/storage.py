"""Stores as arrays for dispatch, or as plants and loads under a schedule that is given.

Demand response is a store whose charge is a debt: it lies between minus its energy and 0. The treatments that
`--storage` chooses from are described in docs/chronology.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, Case, profile_of
from gpurel.case.components import Generator, Store
from gpurel.case.schema import STEP_ROUNDING
from gpurel.errors import InputError, listed
from gpurel_kernels.store_ratings import Ratings

_UNLIMITED = 1e30  # finite, so that a profile of 0 times it is 0
_LEAST_EFFICIENCY = 1e-9  # a profile may bring an efficiency to 0, and dispatch divides by it
# For each treatment that follows a given schedule, the fields of a store that can name its profiles.
_SCHEDULE_FIELDS = {"injection": ("given_discharge", "given_charge"), "stored-energy": ("given_soc",)}


def _field_series(case: Case, store: Store, field: str, default: np.ndarray | float = _UNLIMITED) -> np.ndarray:
    """Return a field of a store times its profile, [rows], or [1] without a profile; `default` if the field is None."""
    value = getattr(store, field)
    if value is None:
        return np.atleast_1d(default)
    profile = dict(store.profiles).get(field)
    factor = np.ones(1) if profile is None else case.profiles[profile]
    return min(value, _UNLIMITED) * factor


def store_ratings(case: Case, store: Store) -> Ratings:
    """Return the limits on one store's dispatch. Each is [rows], or [1] if it does not change.

    A `charge_mw` or `discharge_mw` of None is no limit. A `grid_charge_mw` of None is 0 for a store with an inflow, and
    otherwise `charge_mw` or, without that, `power_mw`.
    """

    def series(field: str, default: np.ndarray | float = _UNLIMITED) -> np.ndarray:
        return _field_series(case, store, field, default)

    power = series("power_mw")
    energy = series("energy_mwh")
    if store.payback_h is None:
        floor = -np.zeros_like(energy)
        ceiling = energy
    else:
        floor = -energy
        ceiling = np.zeros_like(energy)

    charge_efficiency = np.maximum(series("charge_efficiency"), _LEAST_EFFICIENCY)
    discharge_efficiency = np.maximum(series("discharge_efficiency"), _LEAST_EFFICIENCY)
    charge = np.minimum(series("charge_mw"), series("charge_ramp_mwh_per_h") / charge_efficiency)
    discharge = np.minimum(series("discharge_mw"), series("discharge_ramp_mwh_per_h") * discharge_efficiency)
    default_grid_charge = 0.0 if store.inflow_mw else series("charge_mw", power)
    # A store that is not demand response has no payback time, and so gets a limitless number of steps.
    payback_steps = np.floor(series("payback_h") / case.step_hours + STEP_ROUNDING)
    return Ratings(
        floor=floor,
        ceiling=ceiling,
        output=power,
        draw=series("grid_charge_mw", default_grid_charge),
        charge=charge,
        discharge=np.where(payback_steps > 0, discharge, 0.0),  # nothing is borrowed without a step to pay it back in
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        kept=(1 - series("self_discharge_per_h")) ** case.step_hours,
        inflow=series("inflow_mw"),
        ramp=series("ramp_mw_per_h") * case.step_hours,
        payback_steps=np.maximum(payback_steps, 1),
    )


def _energy_by_row(case: Case, store: Store) -> np.ndarray:
    return np.broadcast_to(_field_series(case, store, "energy_mwh"), len(case.load_mw))


def initial_charge(case: Case) -> np.ndarray:
    """Return the MWh held at the start of each scenario, [stores, scenarios]. A debt is below 0."""
    charges = []
    for store in case.stores:
        share = store.initial_soc if store.payback_h is None else 0.0 - store.initial_soc
        charges.append(share * _energy_by_row(case, store)[:: case.steps])
    return np.reshape(charges, (len(case.stores), len(case.load_mw) // case.steps))


def in_debt_at_the_start(case: Case) -> list[str]:
    """Return the names of the demand response that owes energy at the first step."""
    return [store.name for store in case.stores if store.payback_h is not None and store.initial_soc]


def given_charge(case: Case, store: Store) -> np.ndarray:
    """Return the MWh that the given schedule holds at the start of each row."""
    return _energy_by_row(case, store) * profile_of(case, store.given_soc)


def _given_injection(case: Case, store: Store) -> np.ndarray:
    """Return the MW that the given schedule puts into the grid in each row; below 0 while the store charges."""

    def share_of_power(profile: str | None) -> np.ndarray:
        return np.zeros(len(case.load_mw)) if profile is None else case.profiles[profile]

    return store.power_mw * (share_of_power(store.given_discharge) - share_of_power(store.given_charge))


class _EquivalentPlant(NamedTuple):
    """A plant of one unit that stands in for a store."""

    name: str
    mw: np.ndarray  # [rows]
    forced_outage_rate: float
    mttr_h: float | None


def _equivalent_plants(case: Case, store: Store, treatment: str) -> list[_EquivalentPlant]:
    """Return the plants that replace a store under the treatment "stored-energy" or "injection"."""
    name = f"{HIDDEN}{store.name}"
    outage_rate = store.forced_outage_rate
    if treatment == "stored-energy":
        ratings = store_ratings(case, store)
        deliverable_mw = given_charge(case, store) * ratings.discharge_efficiency / case.step_hours
        mw = np.minimum(ratings.inflow + np.minimum(ratings.discharge, deliverable_mw), ratings.output)
        return [_EquivalentPlant(name=name, mw=mw, forced_outage_rate=outage_rate, mttr_h=store.mttr_h)]

    injection = _given_injection(case, store)
    plants = [
        _EquivalentPlant(name=name, mw=np.maximum(injection, 0), forced_outage_rate=outage_rate, mttr_h=store.mttr_h)
    ]
    if outage_rate:
        # Charging is added to the load. A second plant, available as often as the store is out, takes it away again.
        # Its repair time is the store's time to failure, or None if the store has no repair time.
        mttf_h = store.mttr_h and store.mttr_h * (1 - outage_rate) / outage_rate
        charging = np.maximum(-injection, 0)
        plants.append(
            _EquivalentPlant(name=f"{name} out", mw=charging, forced_outage_rate=1 - outage_rate, mttr_h=mttf_h)
        )
    return plants


def _check_schedules(stores: tuple[Store, ...], treatment: str) -> None:
    """Refuse stores that cannot follow a given schedule."""
    columns = _SCHEDULE_FIELDS[treatment]
    unscheduled = [store.name for store in stores if not any(getattr(store, column) for column in columns)]
    if unscheduled:
        raise InputError(
            f"--storage {treatment}: there is no schedule for {listed(unscheduled)}; name a profile in the column "
            f"{' or '.join(columns)} of storage.csv, or use --storage dispatch, as demand response must"
        )
    changing = [store.name for store in stores if store.failure_profile or store.repair_profile]
    if changing:
        raise InputError(
            f"--storage {treatment}: the outage rates of {listed(changing)} change; use --storage dispatch"
        )


def charging_away_from_its_bus(case: Case) -> list[str]:
    """Return the names of the stores whose given charging, as load of their area, would fall on other buses."""
    names = []
    for store in case.stores:
        charges = store.forced_outage_rate < 1 and (_given_injection(case, store) < 0).any()
        if charges and any(bus.load_mw for bus in case.buses if bus.area == store.area and bus.name != store.bus):
            names.append(store.name)
    return names


def with_storage_treatment(case: Case, treatment: str) -> Case:
    """Return the case with only the stores that are left to dispatch. `treatment` is a value of `--storage`.

    A store that is always out is dropped. Under "injection" and "stored-energy" none is left: each becomes plants whose
    names start with `HIDDEN`. Under "injection" its charging is also added to the load of its area.
    """
    if treatment == "ignore":
        return replace(case, stores=())
    stores = tuple(store for store in case.stores if store.forced_outage_rate < 1)
    if treatment not in _SCHEDULE_FIELDS:
        return replace(case, stores=stores)

    _check_schedules(stores, treatment)
    load = case.load_mw.copy()
    generators = list(case.generators)
    profiles = dict(case.profiles)
    for store in stores:
        for plant in _equivalent_plants(case, store, treatment):
            capacity_mw = float(plant.mw.max())
            if not capacity_mw:
                continue
            profiles[plant.name] = plant.mw / capacity_mw
            generators.append(
                Generator(
                    name=plant.name,
                    area=store.area,
                    capacity_mw=capacity_mw,
                    forced_outage_rate=plant.forced_outage_rate,
                    bus=store.bus,
                    mttr_h=plant.mttr_h,
                    profile=plant.name,
                )
            )
        if treatment == "injection":
            load[:, case.areas.index(store.area)] += np.maximum(-_given_injection(case, store), 0)
    return replace(case, load_mw=load, generators=tuple(generators), profiles=profiles, stores=())
