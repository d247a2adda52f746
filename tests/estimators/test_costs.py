"""Loss-of-load cost."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import ConsumerClass, assess, load_case
from gpurel.estimators.costs import event_costs

from support.systems import BY_DEPTH, system, within


@pytest.mark.parametrize("method", ["sequential", "next-event", "pseudo-sequential"])
def test_an_interruption_shaped_like_equation_2(method):
    """From t1 to t10, with P1 to P5 at 10, 30, 40, 70 and 90 MW. A MWh costs 100 + 10 x hours, and 3 times that."""
    depths = [0, 10, 30, 40, 70, 40, 90, 70, 40, 10, 0]
    blocks = [(0, 10, 9), (10, 30, 7), (30, 40, 6), (40, 70, 1), (40, 70, 2), (70, 90, 1)]
    homes = ConsumerClass("homes", ((0, 100), (10, 200)), ((0, 1), (50, 0.25)))
    works = ConsumerClass("works", ((0, 300), (10, 600)), ((0, 0), (50, 0.75)))
    cost = sum(
        (min(top, 50) - min(bottom, 50) + 2.5 * (max(top, 50) - max(bottom, 50))) * hours * (100 + 10 * hours)
        for bottom, top, hours in blocks
    )
    assert cost == 17_100 + 23_800 + 9_600 + 6_600 + 14_400 + 5_500
    case = replace(system([[100 + mw] for mw in depths], [(0, 100, 1, 0.0)]), consumers=(homes, works))
    lolc = assess(case, method=method).indices["lolc"]
    assert within(lolc, cost)
    assert lolc.std_error < 0.01 * cost


def test_blocks_match_slices_of_one_mw():
    rng = np.random.default_rng(0)
    mw = rng.integers(1, 9, 400) * 1.0
    hours = rng.random(400)
    first = rng.random(400) < 0.15
    first[0] = True
    expected = []
    for event in np.split(np.arange(400), np.flatnonzero(first)[1:]):
        expected.append(0)
        for level in range(8):
            deep = mw[event] > level
            durations = np.bincount(np.cumsum(~deep), hours[event] * deep)
            expected[-1] += durations @ np.interp(durations, *zip(*BY_DEPTH[0].costs))
    assert event_costs(BY_DEPTH, first, hours, mw) == pytest.approx(expected)


@pytest.mark.thorough
def test_next_event_and_pseudo_sequential_agree_on_rts79():
    case = replace(load_case("rts79"), consumers=BY_DEPTH)
    walked = assess(case, samples=20_000)
    years = assess(case, method="next-event", sampler="crude", samples=60_000)
    one = walked.indices["lolc"]
    other = years.indices["lolc"]
    assert walked.method == "pseudo-sequential"
    assert other.std_error < 0.02 * other.value
    assert abs(one.value - other.value) < 4 * np.hypot(one.std_error, other.std_error)
    assert years.distributions["annual_cost"].mean.value == pytest.approx(other.value)
    assert "no LOLC" in assess(case, method="exact").warnings[0]
