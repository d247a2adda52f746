"""Synthetic systems whose stores are needed on most evenings, each with a trap for a sampler of days."""

from dataclasses import replace

import numpy as np

from gpurel import Case, ConsumerClass, Generator, Line, Maintenance, Store

DAYS = 70
BATTERY = Store("battery", "A", 25, 75, 0.92, 0.92, 0.5)


def daily_load(seed, peak_hour=19.0, years=1, days=DAYS):
    """Near 100 MW at the highest peaks."""
    hour = np.arange(years * days * 24)
    level = np.interp(hour, np.arange(years * days) * 24 + peak_hour, np.random.default_rng(seed).random(years * days))
    return (82 + 18 * level) * (0.84 + 0.16 * np.cos(2 * np.pi * (hour - peak_hour) / 24))


def sunshine(rows):
    return np.clip(np.cos(2 * np.pi * (np.arange(rows) - 12) / 24), 0, 1).round(6)


def fleet(area, count=12, mw=9.0, rate=0.05, mttr_h=30.0):
    return (
        Generator(f"thermal {area}", area, mw, count, rate, mttr_h=mttr_h),
        Generator(f"solar {area}", area, 50, 1, 0.0, profile="sun"),
    )


def evening_system(loads, generators, stores, **more):
    load = np.column_stack(list(loads.values()))
    profiles = {"sun": sunshine(len(load))} | more.pop("profiles", {})
    return Case("synthetic", tuple(loads), load, tuple(generators), stores=tuple(stores), profiles=profiles, **more)


def slow_to_refill():
    """It takes three weeks to fill, so a window that took it as full would see little of the loss."""
    reservoir = Store("reservoir", "A", 25, 250, initial_soc=0.3, charge_mw=0.5)
    return evening_system({"A": daily_load(1)}, fleet("A", mw=8.6), [reservoir])


def short_behind_its_tie():
    """B is small, and hard pressed on days that are easy for the system."""
    own = 0.2 * daily_load(2, peak_hour=7) * np.where(np.arange(DAYS * 24) // 24 % 10 == 3, 1.45, 1)
    large = daily_load(3) * np.where(np.arange(DAYS * 24) // 24 % 10 < 6, 0.8, 1.03)
    generators = *fleet("A"), Generator("local", "B", 4, 6, 0.04, mttr_h=20)
    tie = Line("tie", "A", "B", 8, 8, 0.002, 15)
    stores = BATTERY, Store("small", "B", 4, 10, 0.9, 0.9, 1)
    return evening_system({"A": large, "B": own}, generators, stores, lines=(tie,))


def one_huge_unit():
    """About as much is lost with it in service as with it out."""
    generators = *fleet("A", count=8, mw=7.5), Generator("huge", "A", 42, 1, 4e-4, mttr_h=40)
    return evening_system({"A": daily_load(4)}, generators, [BATTERY])


def first_and_last_day():
    """The stores start empty, and the last event is cut off by the horizon's end."""
    load = 0.85 * daily_load(5)
    load[:6] = 84
    load[-5:] = 102
    return evening_system({"A": load}, fleet("A"), [replace(BATTERY, initial_soc=0)])


def across_midnight():
    """Events run past midnight, and some past the next morning."""
    load = daily_load(6, peak_hour=23.5) * np.where(np.arange(DAYS * 24) // 24 % 23 == 5, 1.04, 0.96)
    return evening_system({"A": load}, fleet("A", mw=9.4, mttr_h=60), [BATTERY])


def starved_by_a_lossy_store():
    """The lossy store charges first and wastes the surplus, so more charge in it can mean less loss or more."""
    stores = Store("lossy", "A", 40, 20, 0.12, 0.9, 1), replace(BATTERY, energy_mwh=110)
    return evening_system({"A": daily_load(7)}, fleet("A", mw=8.6), stores)


def with_demand_response():
    stores = replace(BATTERY, energy_mwh=45), Store("shift", "A", 8, 30, payback_h=7)
    return evening_system({"A": daily_load(8)}, fleet("A"), stores)


def brief_outages():
    """Repairs take two hours, so the state at one step says little of the evening."""
    return evening_system({"A": daily_load(9)}, fleet("A", mw=8.6, mttr_h=2), [replace(BATTERY, energy_mwh=45)])


def everything():
    """Unequal weather years, maintenance, derating, inflow, a plant with a profile, a store and a tie that fail."""
    rows = 3 * DAYS * 24
    generators = (
        *fleet("A"),
        Generator("large", "B", 24, 2, 0.03, ((12, 0.08),), mttr_h=40),
        Generator("wind", "B", 10, 2, 0.1, mttr_h=20, profile="wind"),
    )
    stores = (
        replace(BATTERY, forced_outage_rate=0.03, mttr_h=12, self_discharge_per_h=0.001),
        Store("pond", "B", 12, 40, inflow_mw=6, grid_charge_mw=6, profiles=(("inflow_mw", "wind"),)),
    )
    return evening_system(
        {"A": daily_load(10, years=3), "B": 0.3 * daily_load(11, 17, years=3)},
        generators,
        stores,
        lines=(Line("tie", "A", "B", 15, 12, 0.01, 10),),
        profiles={"wind": (0.5 + 0.5 * np.sin(np.arange(rows) / 37)).round(6)},
        scenarios={"mild": 0.55, "cold": 0.35, "still": 0.1},
        maintenance=(Maintenance("thermal A", 300, 700, 1),),
        consumers=(ConsumerClass("all", ((1.0, 900.0), (8.0, 300.0)), ((0.0, 1.0),)),),
    )


# Each with the options of its study.
SYSTEMS = {
    "slow to refill": (slow_to_refill(), {}),
    "short behind its tie": (short_behind_its_tie(), {}),
    "one huge unit": (one_huge_unit(), {}),
    "first and last day": (first_and_last_day(), {}),
    "across midnight": (across_midnight(), {}),
    "starved by a lossy store": (starved_by_a_lossy_store(), {}),
    "demand response": (with_demand_response(), {}),
    "brief outages": (brief_outages(), {}),
    "everything": (everything(), {"load_uncertainty": 0.03}),
}


def figures(result):
    """The estimates that are held against a long crude run, by name."""
    found = {name: result.indices[name] for name in ("lole_h", "eens_mwh", "lolf", "lold_h", "lole_d")}
    found |= {"cost": result.indices["lolc"]} if "lolc" in result.indices else {}
    found |= {f"area {area}": own["lole_h"] for area, own in result.areas.items() if len(result.areas) > 1}
    found |= {f"weather {name}": own["eens_mwh"] for name, own in (result.by_scenario or {}).items()}
    annual = result.distributions["annual_lole_h"]
    by_event = result.distributions["event_duration_h"]
    found["any loss"] = annual.exceedance[0]
    found["events over 2 h"] = by_event.exceedance[by_event.thresholds.index(2)]
    return found
