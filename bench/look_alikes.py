"""Writes the built-in look-alikes of the two systems in Almeida's thesis. cases/README.md says what is published."""

from pathlib import Path

import numpy as np
from synthetic import Rows, daily_load, drift, solar_output, wind_output, write_case

HOUR = np.arange(744)
# Set so that LOLP is the published one.
CENTRAL_LOAD_SHARE = 0.4848
RENEWABLE_LOAD_SCALE = 1.077


def plants(
    rng: np.random.RandomState,
    area: str,
    kind: str,
    count: int,
    total_mw: int,
    spread: float,
    rate: float,
    profile: str = "",
) -> Rows:
    """Units of whole MW that add up to `total_mw`."""
    sizes = np.sort(np.exp(spread * rng.standard_normal(count).clip(-2, 1.8)))
    mw = np.diff((np.cumsum(sizes) / sizes.sum() * total_mw).round(), prepend=0).astype(int)
    rates = (rate * rng.uniform(0.6, 1.4, count)).round(3)
    return [(f"{area}-{kind}{n + 1}", area, mw[n], rates[n], 48, profile) for n in range(count)]


def write_thermal(folder: Path) -> None:
    rng = np.random.RandomState(0)
    fleets = (
        ("Eastern", 110, 18520, 0.07),
        ("Southern", 70, 4194, 0.07),
        ("Western", 120, 15055, 0.045),
        ("Central", 150, 9530, 0.055),
    )
    generators = [unit for area, count, mw, rate in fleets for unit in plants(rng, area, "T", count, mw, 0.7, rate)]
    ties = (
        ("Eastern", "Central", 4500),
        ("Central", "Western", 2000),
        ("Southern", "Western", 2000),
        ("Southern", "Central", 2000),
    )
    total = daily_load(HOUR, 14, 0.24) * (1 + 0.015 * drift(rng, (1, 744), 48))
    shares = {"Eastern": 0.68 - CENTRAL_LOAD_SHARE, "Southern": 0.15, "Western": 0.17, "Central": CENTRAL_LOAD_SHARE}
    write_case(
        folder,
        'name = "four-area-thermal"\ndescription = "Synthetic look-alike of a Saudi-based system: '
        '450 units, one month"\nstart = 2030-07-01',
        generators,
        [(f"{one}-{other}", one, other, mw, 0, "") for one, other, mw in ties],
        {area: share * 32765 * total / total.max() for area, share in shares.items()},
        {},
    )


def write_renewable(folder: Path) -> None:
    rng = np.random.RandomState(0)
    shape = (44, 744)
    heat, gale, cloud, water = (drift(rng, shape, hours) for hours in (60, 30, 20, 2000))
    # area: thermal, hydro, wind and solar as (units, MW); peak load and its daily swing
    areas = {
        "Centre": ((41, 3643), (23, 1149), (8, 130), (5, 65), 5000, 0.25),
        "Far North": ((45, 4708), (0, 0), (3, 180), (14, 652), 2300, 0.06),
        "North": ((21, 1176), (4, 33), (16, 800), (24, 853), 1020, 0.15),
    }
    generators: Rows = []
    load = {}
    profiles = {"hydro": np.clip(0.8 + 0.1 * water, 0.3, 1)}
    for area, (thermal, hydro, wind, solar, peak, swing) in areas.items():
        local = drift(rng, (3, *shape), 24)
        profiles[f"{area} wind"] = wind_output(
            0.7 * gale - 0.3 * heat + 0.65 * local[0] + 0.4 * np.cos(2 * np.pi * (HOUR - 21) / 24)
        )
        profiles[f"{area} solar"] = solar_output(HOUR, 0.5 * cloud + 0.5 * local[1])
        load[area] = RENEWABLE_LOAD_SCALE * peak * daily_load(HOUR, 17, swing) * (1 + 0.015 * heat + 0.01 * local[2])
        generators += plants(rng, area, "T", *thermal, 0.8, 0.05)
        generators += plants(rng, area, "H", *hydro, 0.8, 0.02, "hydro") if hydro[0] else []
        generators += plants(rng, area, "W", *wind, 0.5, 0.03, f"{area} wind")
        generators += plants(rng, area, "S", *solar, 0.5, 0.02, f"{area} solar")
    write_case(
        folder,
        'name = "three-area-renewable"\ndescription = "Synthetic look-alike of a Chile-based system: '
        '204 units, 44 scenarios of January"\nstart = 2030-01-01',
        generators,
        [("Centre-North", "Centre", "North", 2500, 0, ""), ("North-Far North", "North", "Far North", 1200, 0, "")],
        load,
        profiles,
    )


if __name__ == "__main__":
    cases = Path(__file__).parent.parent / "cases"
    write_thermal(cases / "four-area-thermal")
    write_renewable(cases / "three-area-renewable")
