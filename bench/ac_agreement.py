"""The AC model's shed on 1,000 stressed states of RTS-79, against the independent program of the tests."""

import sys
from pathlib import Path

import numpy as np

import gpurel
from gpurel.execution.devices import on_device
from gpurel.networks.ac.analysis import SOLVABILITY
from gpurel.options import Options
from gpurel.studies.scaling import scaled_case

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from gpurel.networks.registry import build_network

from support.optimal_flows import LeastShed, outcomes, stressed_states  # noqa: E402


def main() -> None:
    case = scaled_case(gpurel.load_case("rts79"), Options.of(peak=True))
    units, working = stressed_states(case, 1000, np.random.default_rng(0))
    truth = LeastShed(case)
    expected = np.array([truth.mw(0, tuple(one), tuple(other)) for one, other in zip(units, working)])
    for controls in ("all", "none"):
        with on_device("auto"):
            found = outcomes(
                build_network(case, Options.of(network="ac", solvability_controls=controls), "units"), units, working
            )
        gap = found.shed.sum((1, 2)) - expected
        collapsed = found.shed[:, SOLVABILITY].any(1)
        differs = ~(np.abs(gap) <= 0.1)
        counts = (expected > 0.01).sum(), (~working).any(1).sum(), collapsed.sum(), (found.unsettled_mw > 0).sum()
        print("{}: {} states shed, {} have a line out, {} collapse, {} are unsettled".format(controls, *counts))
        explained = differs & collapsed & (gap > 0)
        print(f"  {differs.sum()} differ by over 0.1 MW; {explained.sum()} shed more because they collapse first")


if __name__ == "__main__":
    main()
