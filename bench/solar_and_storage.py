"""Seeded synthetic systems with much solar and wind, whose batteries are needed on most evenings.

python bench/solar_and_storage.py DIR [ZONES [STORES_A_ZONE [YEARS [SEED]]]] writes one as a case folder. With no
sizes, it is the built-in case `solar-and-storage`.
"""

import sys
from pathlib import Path

import numpy as np
from synthetic import drift, wind_output, write_case, write_table

HOUR = np.arange(8760)
_NAMES = "Coast", "Valley", "Plateau"
_FLEET = (620, 2, 0.05, 90), (340, 5, 0.07, 60), (160, 10, 0.06, 40), (55, 16, 0.09, 24)  # MW, units, outage rate, MTTR
_THERMAL_OVER_PEAK = 0.77
_KINDS = ("4h", 0.22, 4, 0.93), ("8h", 0.06, 8, 0.88)  # name, MW over the peak, hours, efficiency each way


def _bump(centre_hour: float, width_h: float) -> np.ndarray:
    away = (HOUR - centre_hour + 12) % 24 - 12
    return np.exp(-0.5 * (away / width_h) ** 2)


def _load_shape(temperature: np.ndarray) -> np.ndarray:
    """[years, hours], near 1 at the peak: a morning and an evening peak, with cooling and heating on top."""
    activity = 0.55 + 0.1 * _bump(8, 2.5) + 0.1 * _bump(14, 4) + 0.21 * _bump(19.5, 2.8)
    weekday = np.where(HOUR // 24 % 7 < 5, 1, 0.93)
    return activity * weekday * (1 + 0.022 * np.maximum(temperature - 21, 0) + 0.01 * np.maximum(10 - temperature, 0))


def _solar(clearness: np.ndarray, latitude: float = np.radians(36)) -> np.ndarray:
    declination = np.radians(23.4) * np.sin(2 * np.pi * (HOUR / 24 - 80) / 365)
    hour_angle = 2 * np.pi * (HOUR % 24 - 12) / 24
    height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    return np.clip(1.25 * height, 0, 0.95) * np.clip(0.85 + 0.2 * clearness, 0.15, 1)


def write_system(folder: Path, zones: int = 3, stores_a_zone: int = 2, years: int = 3, seed: int = 0) -> None:
    """Zones in a ring, each also tied to the third after it. More stores divide the same MW and MWh unevenly."""
    rng = np.random.RandomState(seed)  # its streams, unlike default_rng's, are the same in every NumPy release
    store_rng = np.random.RandomState(seed + 1)
    names = list(_NAMES) if zones == len(_NAMES) else [f"Z{zone + 1}" for zone in range(zones)]
    warmth, breeze, clear_sky = (drift(rng, (years, len(HOUR)), hours) for hours in (90, 30, 40))
    season = -np.cos(2 * np.pi * (HOUR - 480) / len(HOUR))
    generators = []
    stores = []
    load = {}
    profiles = {}
    peaks = []
    for name in names:
        size = rng.uniform(0.75, 1.25)
        local = drift(rng, (3, years, len(HOUR)), 24)
        units = [(round(size * mw * rng.uniform(0.8, 1.2)), *rest) for mw, n, *rest in _FLEET for _ in range(n)]
        generators += [(f"{name}-T{number + 1}", name, *unit, "") for number, unit in enumerate(units)]
        peaks.append(peak := sum(mw for mw, *_ in units) / _THERMAL_OVER_PEAK)
        load[name] = peak * _load_shape(17 + 10 * season + 2.4 * warmth + 1.2 * local[0])
        profiles[f"{name}-wind"] = 0.95 * wind_output(0.7 * breeze - 0.25 * warmth * season + 0.65 * local[1] - 0.2)
        profiles[f"{name}-solar"] = _solar(0.7 * clear_sky + 0.7 * local[2] + 0.5 * season)
        for kind, share in (("wind", 0.35), ("solar", 0.85)):
            generators.append((f"{name}-{kind}", name, round(share * peak, -1), 0, "", f"{name}-{kind}"))
        each = stores_a_zone // len(_KINDS)
        for kind, share, hours, efficiency in _KINDS:
            for number, part in enumerate(store_rng.dirichlet(np.full(each, 4))):
                mw = round(share * peak * part, -1 if each == 1 else 2)
                mwh = round(mw * hours * (1 if each == 1 else store_rng.uniform(0.8, 1.2)), 2)
                label = f"{name}-{kind}" + f"-{number + 1}" * (each > 1)
                stores.append((label, name, mw, mwh, efficiency, efficiency, 0.5))
    pairs = {tuple(sorted((zone, (zone + gap) % zones))) for zone in range(zones) for gap in (1, 3)}
    lines = [
        (
            f"{names[one]}-{names[other]}",
            names[one],
            names[other],
            round(0.1 * min(peaks[one], peaks[other]), -1),
            0,
            "",
        )
        for one, other in sorted(pairs)
        if one != other
    ]
    description = f"Synthetic: {zones} zones with solar, wind and {len(stores)} stores that are needed most evenings"
    settings = f'name = "solar-and-storage"\ndescription = "{description}; {years} weather years"\nstart = 2035-01-01'
    write_case(folder, settings, generators, lines, load, profiles)
    header = "name,area,power_mw,energy_mwh,charge_efficiency,discharge_efficiency,initial_soc"
    write_table(folder / "storage.csv", header, stores)


if __name__ == "__main__":
    if len(sys.argv) < 2 or Path(sys.argv[1]).exists():
        sys.exit("give a new folder, then optionally the zones, the stores in each, the years and the seed")
    write_system(Path(sys.argv[1]), *map(int, sys.argv[2:]))
