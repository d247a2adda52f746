"""Reading long series beside pandas alone, at the usual size and at ten times that. It writes 3.5 GB of scratch."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

import gpurel

PROFILES = 200
HOURS = 8760


def write(folder: Path, years: int, suffix: str) -> None:
    """Synthetic: one year's values stand for every year."""
    rng = np.random.default_rng(0)
    names = [f"farm{number}" for number in range(PROFILES)]
    plants = "".join(f"{name},A,50,0.03,{name}\n" for name in names)
    (folder / "generators.csv").write_text("name,area,capacity_mw,forced_outage_rate,profile\n" + plants)
    series = {"load": {"A": rng.uniform(1e3, 3e3, HOURS).round(1)}}
    series["profiles"] = dict(zip(names, rng.random((PROFILES, HOURS)).round(3)))
    for name, columns in series.items():
        tables = []
        for year in range(1900, 1900 + years):
            times = np.datetime64(f"{year}-01-01T00:00") + np.arange(HOURS) * np.timedelta64(1, "h")
            tables.append(pa.table({"time": np.datetime_as_string(times), "scenario": [year] * HOURS, **columns}))
        (csv.write_csv if suffix == "csv" else parquet.write_table)(
            pa.concat_tables(tables), folder / f"{name}.{suffix}"
        )


def by_pandas(folder: Path, suffix: str) -> list[pd.DataFrame]:
    return [getattr(pd, f"read_{suffix}")(folder / f"{name}.{suffix}") for name in ("load", "profiles")]


def seconds(read: Callable[[], object]) -> float:
    start = time.perf_counter()
    read()
    return time.perf_counter() - start


def main() -> None:
    for suffix, years, rounds in (("csv", 30, 5), ("parquet", 30, 5), ("csv", 300, 1)):
        with tempfile.TemporaryDirectory() as scratch:
            write(folder := Path(scratch), years, suffix)
            readers = partial(gpurel.load_case, folder), partial(by_pandas, folder, suffix)
            ours, theirs = map(statistics.median, zip(*(list(map(seconds, readers)) for _ in range(rounds))))
            print(f"{years} years, {suffix}: gpurel {ours:.2f} s, pandas {theirs:.2f} s: {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
