"""What `gpurel check` reports: a case's totals, and the figures that are valid but look like mistakes of unit."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from gpurel.case.calendar import is_undated
from gpurel.case.case import Case, ties_of
from gpurel.case.components import Generator, Line, Store
from gpurel.errors import listed

_LARGEST_UNIT_MW = 25_000  # above the largest power station there is
_LARGEST_SYSTEM_MW = 3e6
_HOURS_IN_A_LEAP_YEAR = 8784
_HOURS_OVER_A_MONTH = 750
# For each number of steps that makes a year or a leap year, the hours in one of those steps.
_STEP_HOURS_OF_A_YEAR = {365: 24, 366: 24, 17_520: 0.5, 17_568: 0.5, 35_040: 0.25, 35_136: 0.25, 105_120: 1 / 12}


def _warning(components: Iterable[Generator | Line | Store], question: str) -> Iterator[str]:
    """Yield one warning that names the components, if there are any."""
    names = [component.name for component in components]
    if names:
        yield f"{listed(names)}: {question}"


def _total_warnings(capacity_mw: float, peak_mw: float) -> Iterator[str]:
    sizes = f"the capacity is {capacity_mw:,.6g} MW and the peak load {peak_mw:,.6g} MW"
    if 0 < peak_mw <= 1.5 and capacity_mw > 10:
        yield f"{sizes}; the load looks like per-unit values or GW, and should be MW"
    elif capacity_mw > 20 * peak_mw > 0:
        yield f"{sizes}; is the capacity in kW, or the load in GW?"
    elif peak_mw > 5 * capacity_mw > 0:
        yield f"{sizes}; is the load in kW, or the capacity in GW?"
    elif peak_mw > _LARGEST_SYSTEM_MW:
        yield f"{sizes}, more than any grid has; are both in kW?"


def _step_warnings(case: Case) -> Iterator[str]:
    has_times = case.times is not None and not is_undated(case)
    if not has_times and case.step_hours == 1 and case.steps in _STEP_HOURS_OF_A_YEAR:
        hours = _STEP_HOURS_OF_A_YEAR[case.steps]
        yield f"there are {case.steps:,} steps of 1 h; if they are one year, set step_hours = {hours:.6g} in case.toml"


def _outage_warnings(case: Case) -> Iterator[str]:
    components: list[Generator | Line | Store] = [*case.generators, *case.lines, *case.stores]
    fallible = [component for component in components if 0 < component.forced_outage_rate < 1]
    yield from _warning(
        (component for component in fallible if component.forced_outage_rate > 0.5),
        "out most of the time; is the outage rate an availability or a percentage, or are mttf_h and mttr_h swapped?",
    )
    yield from _warning(
        (component for component in fallible if 0 < (component.mttr_h or 0) < 0.25),
        "repaired in under 15 minutes; is mttr_h in days or years, or a rate?",
    )
    yield from _warning(
        (component for component in fallible if (component.mttr_h or 0) > _HOURS_IN_A_LEAP_YEAR),
        "repaired in over a year; is mttr_h in minutes?",
    )


def _tie_warnings(case: Case, peak_mw: float) -> Iterator[str]:
    """Warn of ties rated below a ten-thousandth of the peak load, or below 10 MW where the peak exceeds 2,000 MW."""
    ties = [tie.line for tie in ties_of(case)]
    least_mw = 1e-4 * peak_mw
    yield from _warning(
        (tie for tie in ties if 0 < tie.capacity_mw < least_mw),
        "rated below a ten-thousandth of the peak load; is the rating in per-unit or GW?",
    )
    if peak_mw > 2000:
        yield from _warning(
            (tie for tie in ties if least_mw <= tie.capacity_mw < 10),
            "rated below 10 MW, with a peak load above 2,000 MW; is the rating in per-unit or GW?",
        )


def _store_warnings(stores: tuple[Store, ...]) -> Iterator[str]:
    yield from _warning(
        (store for store in stores if 0 < store.energy_mwh < 0.05 * store.power_mw),
        "empty in under 3 minutes at full power; is the energy in GWh, or the power in kW?",
    )
    without_inflow = [store for store in stores if not store.inflow_mw]
    yield from _warning(
        (store for store in without_inflow if store.energy_mwh > _HOURS_OVER_A_MONTH * store.power_mw > 0),
        "full for over a month at full power, with no inflow; is the energy in kWh?",
    )
    yield from _warning(
        (store for store in stores if min(store.charge_efficiency, store.discharge_efficiency) < 0.3),
        "under 30 % efficient one way; is that the loss?",
    )


def likely_mistakes(case: Case, capacity_mw: float) -> Iterator[str]:
    """Yield a warning for each figure that looks wrong. `capacity_mw` is that of all plants and stores."""
    peak_mw = float(case.load_mw.sum(1).max())
    yield from _total_warnings(capacity_mw, peak_mw)
    yield from _step_warnings(case)
    yield from _warning(
        (plant for plant in case.generators if plant.capacity_mw > _LARGEST_UNIT_MW),
        f"above {_LARGEST_UNIT_MW:,} MW a unit; is the capacity in kW?",
    )
    yield from _outage_warnings(case)
    yield from _tie_warnings(case, peak_mw)
    yield from _store_warnings(case.stores)
    yield from _warning(
        (plant for plant in case.generators if plant.profile and 0 < case.profiles[plant.profile].max() < 0.02),
        "never above 2 % of capacity; is the profile divided twice?",
    )
    yield from _warning(
        (plant for plant in case.generators if math.isnan(plant.forced_outage_rate)),
        "without outage data, which a study needs",
    )


def _totals(plants: Iterable[Generator], stores: Iterable[Store], peak_mw: float) -> dict[str, float]:
    """Return the totals of an area, or of the system. The capacity and the margin count plants alone, at nameplate."""
    units = 0
    capacity_mw = 0.0
    for plant in plants:
        units += plant.count
        capacity_mw += plant.count * plant.capacity_mw
    return {
        "units": units,
        "capacity_mw": capacity_mw,
        "peak_mw": peak_mw,
        "margin_mw": capacity_mw - peak_mw,
        "storage_mw": sum(store.power_mw for store in stores),
    }


def summary_of(case: Case) -> dict[str, Any]:
    """Return the object that `gpurel check --json` prints."""
    plants_in: dict[str, list[Generator]] = {area: [] for area in case.areas}
    for plant in case.generators:
        plants_in[plant.area].append(plant)
    areas = {}
    for area, peak_mw in zip(case.areas, case.load_mw.max(0).tolist()):
        stores = [store for store in case.stores if store.area == area]
        areas[area] = _totals(plants_in[area], stores, peak_mw)
    system = _totals(case.generators, case.stores, float(case.load_mw.sum(1).max()))
    return {
        "case": case.name,
        "steps": case.steps,
        "step_hours": case.step_hours,
        "scenarios": max(len(case.scenarios), 1),
        "profiles": len(case.profiles),
        "buses": len(case.buses),
        "lines": len(case.lines),
        "ties": len(ties_of(case)),
        "stores": len(case.stores),
        "areas": areas,
        "system": system,
        "warnings": [*case.warnings, *likely_mistakes(case, system["capacity_mw"] + system["storage_mw"])],
    }
