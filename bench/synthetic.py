"""Seeded synthetic cases: weather, fleets, and meshed systems of any size.

python bench/synthetic.py DIR [AREAS [UNITS [YEARS [SEED]]]] writes one as a case folder.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

Rows = list[tuple]
_PEAK_SHARE = 0.925  # of an area's thermal capacity; LOLP is then near 1e-4 with 30 areas of 100 units


def drift(rng: np.random.RandomState, shape: tuple[int, ...], hours: float) -> np.ndarray:
    """Standard normal noise that remembers about `hours` along the last axis."""
    memory = np.exp(-1 / hours)
    start = memory * rng.standard_normal((*shape[:-1], 1))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), zi=start)[0]


def wind_output(weather: np.ndarray) -> np.ndarray:
    speed = 7.5 * np.exp(0.4 * weather)
    return np.clip((speed**3 - 27) / (12**3 - 27), 0, 1)


def solar_output(hour: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    sun = np.sin(np.pi * np.clip((hour % 24 - 6) / 14, 0, 1)).round(9)
    return 0.95 * np.sqrt(sun) / (1 + np.exp(cloud - 2.2))


def daily_load(hour: np.ndarray, peak_hour: float, swing: float) -> np.ndarray:
    weekend = (hour // 24) % 7 >= 5
    return (1 - swing / 2 + swing / 2 * np.cos(2 * np.pi * (hour - peak_hour) / 24)) * (1 - 0.06 * weekend)


def write_table(path: Path, header: str, rows: Rows) -> None:
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [(header,), *rows]))


def _series(path: Path, columns: dict[str, np.ndarray], digits: int) -> None:
    """`columns` are [scenarios, steps]."""
    scenarios, steps = next(iter(columns.values())).shape
    labels = {"scenario": np.repeat(np.arange(1, scenarios + 1), steps)} if scenarios > 1 else {}
    table = np.column_stack([*labels.values(), *(values.ravel().round(digits) for values in columns.values())])
    np.savetxt(path, table, "%g", ",", header=",".join([*labels, *columns]), comments="")


def write_case(
    folder: Path,
    settings: str,
    generators: Rows,
    lines: Rows,
    load: dict[str, np.ndarray],
    profiles: dict[str, np.ndarray],
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text(f"format_version = 1\n{settings}\n")
    write_table(folder / "generators.csv", "name,area,capacity_mw,forced_outage_rate,mttr_h,profile", generators)
    write_table(folder / "lines.csv", "name,from,to,capacity_mw,forced_outage_rate,mttr_h", lines)
    _series(folder / "load.csv", load, 0)
    if profiles:
        _series(folder / "profiles.csv", profiles, 2)


def write_meshed(folder: Path, areas: int = 30, units: int = 3000, years: int = 30, seed: int = 0) -> None:
    """Areas on a grid with some diagonals, ties that fail, and unlike units, a tenth of them wind and solar farms."""
    rng = np.random.RandomState(seed)  # its streams, unlike default_rng's, are the same in every NumPy release
    hour = np.arange(8760)
    width = int(np.ceil(np.sqrt(areas)))
    each = units // areas
    heat, gale, cloud = (drift(rng, (years, 8760), hours) for hours in (60, 30, 20))
    season = 0.91 + 0.09 * np.cos(2 * np.pi * (hour - 4900) / 8760)
    generators = []
    lines = []
    load = {}
    profiles = {}
    sizes = []
    for area in range(areas):
        name = f"Z{area + 1}"
        farms = max(each // 20, 1)
        thermal = (rng.uniform(0.6, 1.4) * np.exp(rng.normal(4.6, 0.8, each - 2 * farms)).clip(10, 900)).round(1)
        for number, mw in enumerate(thermal):
            generators.append((f"{name}-T{number + 1}", name, mw, round(rng.uniform(0.02, 0.1), 3), 50, ""))
        for kind, share in (("wind", 0.25), ("solar", 0.15)):
            for number, mw in enumerate(rng.dirichlet(np.full(farms, 5)) * share * thermal.sum()):
                generators.append((f"{name}-{kind}{number + 1}", name, round(mw, 1), 0.03, 24, f"{name}-{kind}"))
        local = drift(rng, (3, years, 8760), 24)
        profiles[f"{name}-wind"] = wind_output(0.6 * gale - 0.3 * heat + 0.74 * local[0])
        profiles[f"{name}-solar"] = solar_output(hour, 0.6 * cloud + 0.8 * local[1])
        shape = season * daily_load(hour, rng.uniform(16, 19), 0.3) * (1 + 0.025 * heat + 0.02 * local[2])
        load[name] = _PEAK_SHARE * rng.uniform(0.97, 1.03) * thermal.sum() * shape
        sizes.append(thermal.sum())
        left = area % width > 0
        above = area >= width
        for other, joined in (
            (area - 1, left),
            (area - width, above),
            (area - width - 1, left and above and rng.rand() < 0.3),
        ):
            if joined:
                rating = round(rng.uniform(0.03, 0.09) * min(sizes[area], sizes[other]))
                lines.append((f"Z{other + 1}-{name}", f"Z{other + 1}", name, rating, 0.005, 20))
    description = f"Synthetic: {areas} meshed areas, {len(generators)} units, {years} weather years, seed {seed}"
    write_case(folder, f'description = "{description}"\nstart = 2030-01-01', generators, lines, load, profiles)


if __name__ == "__main__":
    if len(sys.argv) < 2 or Path(sys.argv[1]).exists():
        sys.exit("give a new folder, then optionally the areas, units, years and seed")
    write_meshed(Path(sys.argv[1]), *map(int, sys.argv[2:]))
