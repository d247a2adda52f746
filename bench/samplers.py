"""States and seconds to 1 % on both LOLP and EPNS, for every sampler on RTS-96 and the two look-alikes.

States include training: pilot draws, and every update of a chain. Figures are medians of five seeds; crude has one.
"""

import statistics
import time

import gpurel

WAYS = {
    "crude": {"sampler": "crude"},
    "ce": {"sampler": "ce"},
    "bins": {"sampler": "bins"},
    "stratified bins": {"sampler": "bins", "strata": "auto"},
    "cuts": {"sampler": "cuts"},
}


def timed(case: gpurel.Case, **options: object) -> tuple[gpurel.Result, float]:
    start = time.perf_counter()
    return gpurel.assess(case, **options), time.perf_counter() - start


def main() -> None:
    print("case, sampler: states, times fewer than crude (than crude needs for LOLP alone); seconds, compiling apart")
    for name in ("rts96", "four-area-thermal", "three-area-renewable"):
        case = gpurel.load_case(name)
        for way, options in WAYS.items():
            cold, warm = (timed(case, samples=1 << 20 if way == "crude" else 4096, **options)[1] for _ in range(2))
            runs = [timed(case, seed=seed, **options) for seed in range(1 if way == "crude" else 5)]
            assert all(result.converged for result, _ in runs)
            states = statistics.median(result.samples for result, _ in runs)
            if way == "crude":
                crude = states
                lolp = runs[0][0].indices["lolp"].value
            print(
                f"{name}, {way}: {states:,} ({max(result.samples for result, _ in runs):,} at most), "
                f"{crude / states:,.0f} ({(1 - lolp) / lolp / 0.01**2 / states:,.0f}); "
                f"{statistics.median(seconds for _, seconds in runs):.2f} s, {max(cold - warm, 0):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
