"""`gpurel check`: a case's totals, and the figures that look like mistakes of unit."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from gpurel.case.calendar import undated
from gpurel.case.case import Case, ties_of
from gpurel.errors import listed

_LARGEST_UNIT_MW = 25_000  # above the largest power station there is
_LARGEST_SYSTEM_MW = 3e6


def _in_the_totals(capacity: float, peak: float, case: Case) -> Iterator[str]:
    sizes = f"the capacity is {capacity:,.6g} MW and the peak load {peak:,.6g} MW"
    if 0 < peak <= 1.5 and capacity > 10:
        yield f"{sizes}; the load looks like per-unit values or GW, and should be MW"
    elif capacity > 20 * peak > 0:
        yield f"{sizes}; is the capacity in kW, or the load in GW?"
    elif peak > 5 * capacity > 0:
        yield f"{sizes}; is the load in kW, or the capacity in GW?"
    elif peak > _LARGEST_SYSTEM_MW:
        yield f"{sizes}, more than any grid has; are both in kW?"
    if (
        (case.times is None or undated(case))
        and case.step_hours == 1
        and case.steps in (365, 366, 17_520, 17_568, 35_040, 35_136, 105_120)
    ):
        hours = 24 if case.steps < 400 else 8760 / (case.steps // 8760 * 8760)
        yield f"there are {case.steps:,} steps of 1 h; if they are one year, set step_hours = {hours:.6g} in case.toml"


def likely_mistakes(case: Case, capacity: float) -> Iterator[str]:
    peak = float(case.load_mw.sum(1).max())
    yield from _in_the_totals(capacity, peak, case)
    fallible: list[Any] = [
        one for one in (*case.generators, *case.lines, *case.stores) if 0 < vars(one)["forced_outage_rate"] < 1
    ]
    stores, ties = case.stores, [line for line, *_ in ties_of(case)]
    suspects: dict[str, Iterable[Any]] = {
        f"above {_LARGEST_UNIT_MW:,} MW a unit; is the capacity in kW?": (
            one for one in case.generators if one.capacity_mw > _LARGEST_UNIT_MW
        ),
        "out most of the time; is the outage rate an availability or a percentage, or are mttf_h and mttr_h swapped?": (
            one for one in fallible if one.forced_outage_rate > 0.5
        ),
        "repaired in under 15 minutes; is mttr_h in days or years, or a rate?": (
            one for one in fallible if 0 < (one.mttr_h or 0) < 0.25
        ),
        "repaired in over a year; is mttr_h in minutes?": (one for one in fallible if (one.mttr_h or 0) > 8784),
        "rated below a ten-thousandth of the peak load; is the rating in per-unit or GW?": (
            one for one in ties if 0 < one.capacity_mw < 1e-4 * peak or 0 < one.capacity_mw < 10 < peak / 200
        ),
        "empty in under 3 minutes at full power; is the energy in GWh, or the power in kW?": (
            one for one in stores if 0 < one.energy_mwh < 0.05 * one.power_mw
        ),
        "full for over a month at full power, with no inflow; is the energy in kWh?": (
            one for one in stores if one.energy_mwh > 750 * one.power_mw > 0 and not one.inflow_mw
        ),
        "under 30 % efficient one way; is that the loss?": (
            one for one in stores if min(one.charge_efficiency, one.discharge_efficiency) < 0.3
        ),
        "never above 2 % of capacity; is the profile divided twice?": (
            one for one in case.generators if one.profile and 0 < case.profiles[one.profile].max() < 0.02
        ),
        "without outage data, which a study needs": (
            one for one in case.generators if math.isnan(one.forced_outage_rate)
        ),
    }
    for words, components in suspects.items():
        if names := [one.name for one in components]:
            yield f"{listed(names)}: {words}"


def summary_of(case: Case) -> dict[str, Any]:
    """The object that `gpurel check --json` prints."""
    areas = {
        area: {"units": 0, "capacity_mw": 0.0, "peak_mw": peak}
        for area, peak in zip(case.areas, case.load_mw.max(0).tolist())
    }
    whole = {"units": 0, "capacity_mw": 0.0, "peak_mw": float(case.load_mw.sum(1).max())}
    for unit in case.generators:
        for totals in (areas[unit.area], whole):
            totals["units"] += unit.count
            totals["capacity_mw"] += unit.count * unit.capacity_mw
    for name, totals in (*areas.items(), (None, whole)):
        totals["margin_mw"] = totals["capacity_mw"] - totals["peak_mw"]
        totals["storage_mw"] = sum(store.power_mw for store in case.stores if name in (None, store.area))
    counts = {
        "buses": len(case.buses),
        "lines": len(case.lines),
        "ties": len(ties_of(case)),
        "stores": len(case.stores),
    }
    return {
        "case": case.name,
        "steps": case.steps,
        "step_hours": case.step_hours,
        "scenarios": max(len(case.scenarios), 1),
        "profiles": len(case.profiles),
        **counts,
        "areas": areas,
        "system": whole,
        "warnings": [*case.warnings, *likely_mistakes(case, whole["capacity_mw"] + whole["storage_mw"])],
    }
