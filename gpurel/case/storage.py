"""Stores as arrays for dispatch, or as plants and loads under a schedule that is given."""

from dataclasses import replace

import numpy as np

from gpurel.case.case import HIDDEN, Case, profile_of
from gpurel.case.components import Generator, Store
from gpurel.errors import InputError, listed
from gpurel_kernels.store_ratings import Ratings

_UNLIMITED = 1e30


def _series(case: Case, store: Store, field: str, otherwise: np.ndarray | float = _UNLIMITED) -> np.ndarray:
    """[rows], or [1] if it does not change."""
    value, profile = getattr(store, field), dict(store.profiles).get(field)
    if value is None:
        return np.atleast_1d(otherwise)
    return min(value, _UNLIMITED) * (np.ones(1) if profile is None else case.profiles[profile])


def store_ratings(case: Case, store: Store) -> Ratings:
    def series(field: str, otherwise: np.ndarray | float = _UNLIMITED) -> np.ndarray:
        return _series(case, store, field, otherwise)

    power, energy, borrows = series("power_mw"), series("energy_mwh"), store.payback_h is not None
    charge_efficiency, discharge_efficiency = (
        np.maximum(series(field), 1e-9) for field in ("charge_efficiency", "discharge_efficiency")
    )
    window = np.floor(series("payback_h") / case.step_hours + 1e-3)
    discharge = np.minimum(series("discharge_mw"), series("discharge_ramp_mwh_per_h") * discharge_efficiency)
    return Ratings(
        -energy * borrows,
        energy * (not borrows),
        power,
        series("grid_charge_mw", 0.0 if store.inflow_mw else series("charge_mw", power)),
        np.minimum(series("charge_mw"), series("charge_ramp_mwh_per_h") / charge_efficiency),
        discharge * (window > 0),
        charge_efficiency,
        discharge_efficiency,
        (1 - series("self_discharge_per_h")) ** case.step_hours,
        series("inflow_mw"),
        series("ramp_mw_per_h") * case.step_hours,
        np.maximum(window, 1),
    )


def _by_row(case: Case, store: Store, field: str) -> np.ndarray:
    return np.broadcast_to(_series(case, store, field), len(case.load_mw))


def initial_charge(case: Case) -> np.ndarray:
    """[stores, scenarios]: MWh, which are below 0 for a debt."""
    shares = (store.initial_soc if store.payback_h is None else 0.0 - store.initial_soc for store in case.stores)
    energy = [share * _by_row(case, store, "energy_mwh")[:: case.steps] for share, store in zip(shares, case.stores)]
    return np.reshape(energy, (len(case.stores), len(case.load_mw) // case.steps))


def given_charge(case: Case, store: Store) -> np.ndarray:
    """MWh at the start of each row."""
    return _by_row(case, store, "energy_mwh") * profile_of(case, store.given_soc)


def _as_plants(case: Case, store: Store, treatment: str) -> list[tuple[str, np.ndarray, float, float | None]]:
    """Each one's name, MW by row, outage rate and repair time."""
    rate, rated = store.forced_outage_rate, store_ratings(case, store)
    if treatment == "stored-energy":
        held = given_charge(case, store) * rated.discharge_efficiency / case.step_hours
        return [("", np.minimum(rated.inflow + np.minimum(rated.discharge, held), rated.output), rate, store.mttr_h)]
    plants = [("", np.maximum(_given_injection(case, store), 0), rate, store.mttr_h)]
    if rate:  # its charging is load, which a plant takes away while the store is out
        in_service_h = store.mttr_h and store.mttr_h * (1 - rate) / rate
        plants.append((" out", np.maximum(-_given_injection(case, store), 0), 1 - rate, in_service_h))
    return plants


def _given_injection(case: Case, store: Store) -> np.ndarray:
    discharge, charge = (
        profile_of(case, name) * (name is not None) for name in (store.given_discharge, store.given_charge)
    )
    return store.power_mw * (discharge - charge)


def treated(case: Case, treatment: str) -> Case:
    """The case with the stores that are left to dispatch; `treatment` is a value of `--storage`."""
    stores = tuple(store for store in case.stores if store.forced_outage_rate < 1 and treatment != "ignore")
    if treatment not in ("injection", "stored-energy"):
        return replace(case, stores=stores)
    columns = ("given_discharge", "given_charge") if treatment == "injection" else ("given_soc",)
    if lacking := [store.name for store in stores if not any(getattr(store, column) for column in columns)]:
        raise InputError(
            f"--storage {treatment}: there is no schedule for {listed(lacking)}; name a profile in the column "
            f"{' or '.join(columns)} of storage.csv, or use --storage dispatch, as demand response must"
        )
    if changing := [store.name for store in stores if store.failure_profile or store.repair_profile]:
        raise InputError(
            f"--storage {treatment}: the outage rates of {listed(changing)} change; use --storage dispatch"
        )
    load, generators, profiles = case.load_mw.copy(), list(case.generators), dict(case.profiles)
    for store in stores:
        for suffix, mw, rate, mttr in _as_plants(case, store, treatment):
            if most := float(mw.max()):
                name = f"{HIDDEN}{store.name}{suffix}"
                profiles[name] = mw / most
                generators.append(Generator(name, store.area, most, 1, rate, (), store.bus, mttr, name))
        if treatment == "injection":
            load[:, case.areas.index(store.area)] += np.maximum(-_given_injection(case, store), 0)
    return replace(case, load_mw=load, generators=tuple(generators), profiles=profiles, stores=())


def in_debt_at_the_start(case: Case) -> list[str]:
    return [store.name for store in case.stores if store.payback_h is not None and store.initial_soc]
