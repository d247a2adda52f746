"""Bias and interval coverage of every method, sampler and network, against the independent truths in tests/.

python bench/calibration.py [--seeds 100] [--only TEXT]

Each run stops by itself at 5 %, so the stopping rule is judged too. Among hundreds of honest figures a few look low by
chance: while a row's coverage is under 92.5 %, its seeds are doubled, up to 16 times as many, and all are kept.
"""

import argparse
import itertools
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import gpurel  # noqa: E402
from gpurel import Store  # noqa: E402
from gpurel.options import Options  # noqa: E402
from gpurel.studies.assess import studied  # noqa: E402

from support import protection as dynamic  # noqa: E402
from support.chains import repairable, storage_truth  # noqa: E402
from support.collapses import collapses, distant_plant, true_counts  # noqa: E402
from support.counting import SYSTEMS, counted, estimates  # noqa: E402
from support.small_runs import compile_quickly, keep_to_one_core  # noqa: E402
from support.systems import truth, weather_system  # noqa: E402

METHODS = "non-sequential", "pseudo-sequential", "pseudo-interval", "sequential", "next-event"
SAMPLERS = "crude", "ce", "bins", "cuts"
NAMES = "lole_h", "eens_mwh", "lolf", "lold_h", "lole_d", "any_loss"
MOST_BIAS = 4
LEAST_COVERAGE = 0.91
DOUBTFUL_COVERAGE = 0.925
Truth = dict[str, tuple[float, float]]  # a value, and its own standard error
Figures = dict[str, tuple[float, float]]  # bias and coverage


class Row(NamedTuple):
    system: str
    case: gpurel.Case
    options: dict[str, Any]
    truth: Callable[[str | None], Truth]  # of the time convention

    def __str__(self) -> str:
        return ", ".join(
            [
                self.system,
                *(
                    value if key in ("network", "method", "sampler") else f"{key} {value}"
                    for key, value in self.options.items()
                ),
            ]
        )


def combinations(**choices: tuple[Any, ...]) -> list[dict[str, Any]]:
    return [dict(zip(choices, values)) for values in itertools.product(*choices.values())]


def certain(values: dict[str, Any]) -> Truth:
    return {name: (float(value), 0.0) for name, value in values.items()}


def by_counts(case: gpurel.Case, one_node: bool, time: str | None) -> Truth:
    return certain(counted(case, one_node, time))


def by_histories(_: str | None) -> Truth:
    means, errors = dynamic.truth(count=150_000)
    return dict(zip(NAMES, zip(means[0], errors[0])))


def candidates() -> Iterator[Row]:
    every = combinations(network=("single", "areas", "dc", "ac"), method=METHODS, sampler=SAMPLERS)
    extras = [
        {"network": "areas", "strata": "auto"},
        {"network": "areas", "method": "pseudo-sequential", "time": "steps"},
        *combinations(network=("areas",), sampler=("ce", "cuts"), resolution=("totals",)),
        *combinations(network=("dc", "ac"), strata=("load",)),
        *combinations(network=("dc",), sampler=("crude", "cuts"), screen=("knn",)),
    ]
    hostile = [
        *combinations(network=("areas", "dc"), method=("non-sequential",), sampler=SAMPLERS),
        *combinations(network=("areas",), method=("pseudo-sequential", "sequential"), sampler=SAMPLERS),
    ]
    for name, case in SYSTEMS.items():
        rare = counted(case)["lole_h"] < 1e-4 * case.steps
        rare_years = counted(case).get("any_loss", 1) < 1e-3
        for options in {"ordinary": every + extras, "10,000 units": hostile[: len(SAMPLERS)]}.get(name, hostile):
            if options.get("sampler") != "crude" or not (rare_years if options.get("method") == "sequential" else rare):
                yield Row(name, case, options, partial(by_counts, case, options["network"] == "single"))
    crude = [{"method": "non-sequential", "sampler": "crude"}]  # its years are too short for crude ones to be quick
    weather = repairable(weather_system(0), 4, 7)
    by_states = {
        total: truth(weather, by_lp=False)[mean] * weather.steps for total, mean in zip(NAMES, ("lolp", "epns_mw"))
    }
    for options in combinations(method=("non-sequential", "sequential"), sampler=SAMPLERS[1:]) + crude:
        yield Row("weather and maintenance", weather, options, lambda _: certain(by_states))
    stored = with_store()
    for options in combinations(network=("areas", "dc"), sampler=SAMPLERS):
        yield Row("storage", stored[options["network"]], options, lambda _: certain(storage_truth(stored["areas"])))
    for options in combinations(network=("dynamic",), sampler=("crude", "ce"), simulated_seconds=(3,)):
        yield Row("protection", dynamic.CASE, options, by_histories)
        everything_pruned = options | {"prune_energy": 1e9, "prune_impedance": 1e9}
        yield Row("pruned protection", dynamic.CASE, everything_pruned, by_histories)
        yield Row("pruned protection", dynamic.CASE, everything_pruned | {"samples": 512}, by_histories)
    distant = distant_plant(48)
    for options in combinations(network=("ac",), method=METHODS, sampler=("crude", "cuts")):
        yield Row(
            "a unit that does harm", distant, options, lambda time: certain(true_counts(distant, collapses, time))
        )


def with_store() -> dict[str, gpurel.Case]:
    """The truth reads only cases without buses."""
    case = replace(SYSTEMS["ordinary"], stores=(Store("battery", "a1", 12, 20, 0.9, 0.9, 0.5, bus="b1"),))
    lines = tuple(replace(line, source="a0", target="a1") for line in case.lines)
    return {"dc": case, "areas": replace(case, buses=(), lines=lines)}


def is_valid(row: Row) -> bool:
    try:
        studied(row.case, Options.of(**row.options))
    except gpurel.InputError:
        return False
    return True


ROWS = list(filter(is_valid, candidates()))


def judged(row: Row, results: list[gpurel.Result]) -> Figures:
    """For each index, the bias of the mean in its standard errors, and the share of 95 % intervals that cover."""
    figures = {}
    found = [estimates(one) for one in results]
    for name, (exact, doubt) in row.truth(results[0].time_convention).items():
        if not all(name in one for one in found):
            continue
        values, errors = np.array([(one[name].value, one[name].std_error) for one in found]).T
        assert np.isfinite([values, errors]).all(), row
        doubt = np.hypot(doubt, 1e-9 * exact)  # an estimator can be exact but for rounding
        # A settled stratum takes the middle of its bounds under every seed, so that part of the error does not shrink.
        settled = name == "lole_h" and any(one.treatment != "sampled" for one in results[0].strata or ())
        noise = errors.mean() if settled else values.std(ddof=1) / len(values) ** 0.5
        bias = (values.mean() - exact) / np.hypot(noise, doubt)
        if name == "lold_h":  # a ratio is unbiased only as the ratio of two means, and those are judged
            bias = np.nan
        figures[name] = float(bias), float(np.mean(abs(values - exact) <= 1.96 * np.hypot(errors, doubt)))
    return figures


def calibrate(seeds: int, number: int) -> tuple[int, int, Figures]:
    row = ROWS[number]
    results = []
    wanted = seeds
    while len(results) < wanted:
        results += [
            gpurel.assess(row.case, cov=0.05, seed=seed, max_seconds=20, **row.options)
            for seed in range(len(results), wanted)
        ]
        figures = judged(row, results)
        if seeds >= 100 and min(covered for _, covered in figures.values()) < DOUBTFUL_COVERAGE:
            wanted = min(2 * wanted, 16 * seeds)
    return number, len(results), figures


def worst(rows: list[Figures]) -> tuple[float, float]:
    bias, covered = np.array([pair for figures in rows for pair in figures.values()]).T
    return float(np.nanmax(np.abs(bias))), float(covered.min())


def passes(figures: Figures) -> bool:
    bias, covered = worst([figures])
    return bias <= MOST_BIAS and covered >= LEAST_COVERAGE


def prepare_worker(numbers: Any) -> None:
    compile_quickly()
    keep_to_one_core(numbers.get())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--only", action="append", help="rows whose name holds this text")
    asked = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    by_system: dict[str, list[Figures]] = {}
    chosen = [number for number, row in enumerate(ROWS) if any(text in str(row) for text in asked.only or [""])]
    numbers = context.Queue()
    workers = os.cpu_count() or 1
    for number in range(workers):
        numbers.put(number)
    print(
        "| System and options | Seeds | LOLE: bias, coverage | EENS | LOLF | LOLD | Days | Any loss |\n"
        + "|---" * 8
        + "|"
    )
    with context.Pool(workers, prepare_worker, (numbers,)) as pool:
        for number, seeds, figures in pool.imap_unordered(partial(calibrate, asked.seeds), chosen):
            cells = " | ".join("{:+.1f}, {:.1%}".format(*figures[name]) if name in figures else "" for name in NAMES)
            cells = cells.replace("+nan, ", "")
            print(f"| {ROWS[number]} | {seeds} | {cells} |" + " FAILED" * (not passes(figures)), flush=True)
            by_system.setdefault(ROWS[number].system, []).append(figures)
    print("\n| System | Combinations | Largest bias | Lowest coverage |\n|---|---|---|---|")
    for system, rows in by_system.items():
        print("| {} | {} | {:.1f} | {:.1%} |".format(system, len(rows), *worst(rows)))
    sys.exit(not chosen or not all(passes(figures) for rows in by_system.values() for figures in rows))


if __name__ == "__main__":
    main()
