"""Bias and coverage of the `windows` sampler on systems that need their stores daily, against long crude runs.

python bench/storage_calibration.py [--seeds 200] [--only TEXT] [--crude-cov 0.005] [--days]

Each run stops by itself at 3 %, so the stopping rule is judged too. `--days` takes single days even where the sampler
would choose whole years.
"""

import argparse
import multiprocessing
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import gpurel  # noqa: E402
from gpurel.methods.chronology.windows import training  # noqa: E402

from support.evenings import SYSTEMS, figures  # noqa: E402

COV = 0.03
CRUDE_SEED = 1_000_000
MOST_BIAS = 4
COVERAGE = (0.91, 0.99)
JUDGED = "lole_h", "eens_mwh", "lolf"  # by coverage; every figure is judged by its bias


def one_run(name: str, by_days: bool, seed: int) -> tuple[dict[str, gpurel.Estimate], bool]:
    if by_days:
        training._FEWEST_WINDOWS_FOR_A_YEAR = training._WINDOWS_FOR_A_LOSS_DAY = 0
    case, options = SYSTEMS[name]
    result = gpurel.assess(case, sampler="windows", cov=COV, seed=seed, **options)
    return figures(result), "whole years" not in result.choices["proposal"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", default="")
    parser.add_argument("--crude-cov", type=float, default=0.005)
    parser.add_argument("--days", action="store_true")
    asked = parser.parse_args()
    passed = True
    with multiprocessing.get_context("spawn").Pool(os.cpu_count()) as pool:
        for name in (name for name in SYSTEMS if asked.only in name):
            case, options = SYSTEMS[name]
            truth = figures(gpurel.assess(case, sampler="crude", cov=asked.crude_cov, seed=CRUDE_SEED, **options))
            runs, by_days = zip(*pool.map(partial(one_run, name, asked.days), range(asked.seeds)))
            print(f"{name}: LOLE {truth['lole_h'].value:.3g} h; single days in {np.mean(by_days):.0%} of the runs")
            for figure, exact in truth.items():
                values, errors = np.array([(run[figure].value, run[figure].std_error) for run in runs]).T
                bias = (values.mean() - exact.value) / np.hypot(values.std(ddof=1) / len(runs) ** 0.5, exact.std_error)
                covered = np.mean(abs(values - exact.value) <= 1.96 * np.hypot(errors, exact.std_error))
                good = abs(bias) <= MOST_BIAS and (figure not in JUDGED or COVERAGE[0] <= covered <= COVERAGE[1])
                spread = values.std(ddof=1) / np.sqrt(np.mean(errors**2))
                found = f"bias {bias:+.1f}, coverage {covered:.1%}, spread over reported error {spread:.2f}"
                print(f"    {figure}: {found}" + " FAILED" * (not good), flush=True)
                passed &= good
    sys.exit(not passed)


if __name__ == "__main__":
    main()
