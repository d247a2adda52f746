"""Chronological years beside riskmodels and gen-adequacy, and what storage costs. Needs `pip install ".[bench]"`."""

import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import gpurel
from gpurel import Store

ROUNDS = 3
YEARS = 51_200


def with_batteries(case: gpurel.Case) -> gpurel.Case:
    return replace(case, stores=tuple(Store(area, area, 200, 800, 0.9, 0.9) for area in case.areas))


def peers(case: gpurel.Case) -> dict[str, Callable[[], np.ndarray]]:
    """Each gives the hours lost in some years."""
    import gen_adequacy
    import pandas as pd
    from riskmodels.adequacy import acg_models

    generating = [unit for unit in case.generators if unit.capacity_mw]  # not the condenser
    load = case.load_mw.sum(1)
    units = [unit for unit in generating for _ in range(unit.count)]
    table = [(unit.capacity_mw, 1 - unit.forced_outage_rate, unit.mttr_h) for unit in units]
    with warnings.catch_warnings(action="ignore"):
        chains = acg_models.Sequential.from_generator_df(
            pd.DataFrame(table, columns=["capacity", "availability", "mttr"])
        )
    plants = [
        gen_adequacy.Generator(
            unit.capacity_mw, 1 - unit.forced_outage_rate, unit.mttr_h / unit.forced_outage_rate, unit.count
        )
        for unit in generating
    ]
    node = gen_adequacy.SingleNodeSystem(plants, load)
    rng = np.random.default_rng(0)

    def by_riskmodels() -> np.ndarray:
        seeds = rng.integers(1 << 30, size=10).tolist()
        return np.concatenate([(chains.simulate_seasons(1000, len(load), seed=seed) < load).sum(1) for seed in seeds])

    return {
        "riskmodels": by_riskmodels,
        "gen-adequacy": lambda: np.array([(node.generation_trace(rng=rng) < load).sum() for _ in range(2000)]),
    }


def timed(case: gpurel.Case, **options: Any) -> tuple[gpurel.Result, float, float]:
    """A result, the median seconds, and those of compilation."""
    first, *again = (gpurel.assess(case, **options) for _ in range(ROUNDS + 1))
    seconds = statistics.median(result.elapsed_s for result in again)
    return first, seconds, max(first.elapsed_s - seconds, 0)


def worst_error(result: gpurel.Result, names: tuple[str, ...]) -> float:
    return max(result.indices[name].std_error / result.indices[name].value for name in names)


def main() -> None:
    rts79 = gpurel.load_case("rts79")
    rts96 = gpurel.load_case("rts96")
    speed = {}
    to_one_percent = {}
    for name, peer in peers(rts79).items():
        rates = []
        hours = []
        for _ in range(ROUNDS):
            start = time.perf_counter()
            hours.append(peer())
            rates.append(len(hours[-1]) / (time.perf_counter() - start))
        speed[name] = statistics.median(rates)
        to_one_percent[name] = np.var(hours) / (0.01 * np.mean(hours)) ** 2 / speed[name]
        print(
            f"{name}: {speed[name]:,.0f} years/s, LOLE {np.mean(hours):.2f}, 1 % on it in {to_one_percent[name]:.1f} s"
        )

    _, seconds, _ = timed(rts79, method="next-event", sampler="crude", samples=YEARS)
    ratios = ", ".join(f"{YEARS / seconds / rate:.1f} x {peer}" for peer, rate in speed.items())
    print(f"crude next-event: {YEARS / seconds:,.0f} years/s, {ratios}")

    names = ("lole_h", "eens_mwh", "lolf")
    for method in ("exact", "non-sequential", "pseudo-sequential", "sequential", "next-event"):
        options: dict[str, Any] = {"method": method}
        while worst_error(result := gpurel.assess(rts79, **options), names) > 0.01:
            needed = result.samples * (worst_error(result, names) / 0.01) ** 2
            options["samples"] = int(needed // 1024 + 1) * 1024
        _, seconds, _ = timed(rts79, **options)
        ratio = to_one_percent["riskmodels"] / seconds
        print(
            f"1 % on LOLE, EENS and LOLF by {method}: {result.samples:,} samples, {seconds:.3f} s, {ratio:.0f} x less"
        )

    stored = with_batteries(rts96)
    quick, seconds, compiling = timed(stored, cov=0.02)
    gpurel.assess(stored, sampler="crude", samples=2048)
    crude = gpurel.assess(stored, sampler="crude", samples=1_000_000)
    needed = crude.elapsed_s * (worst_error(crude, names[:2]) / 0.02) ** 2
    print(f"RTS-96 with batteries to 2 %: {quick.samples:,} years, {seconds:.1f} s; compiling {compiling:.1f} s")
    print(f"  crude takes {crude.elapsed_s:.0f} s for 1e6 years, so it needs {needed:.0f} s: {needed / seconds:.0f} x")
    policy, foresight = (
        gpurel.assess(with_batteries(rts79), method=m, cov=0.005) for m in ("sequential", "pseudo-interval")
    )
    for result in (quick, crude, policy, foresight):
        figures = (f"{name} {result.indices[name].value:.4g} +- {result.indices[name].std_error:.2g}" for name in names)
        print(f"{result.case} with batteries, {result.method}, {result.sampler}: {', '.join(figures)}")


if __name__ == "__main__":
    main()
