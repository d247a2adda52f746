"""Ratings and outage rates that change with time, and limits on interfaces."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, Interface, assess, bounds

from support.chains import chain_truth, repairable
from support.changing_ratings import BASE, CHANGING, SHAPES
from support.systems import system, within


@pytest.mark.parametrize(
    "options",
    [{"method": "enumeration"}, {"sampler": "crude"}, {"sampler": "cuts"}, {"sampler": "ce"}, {"method": "next-event"}],
)
def test_ratings_that_change_each_way(options):
    result = assess(CHANGING, **options)
    for name, values in chain_truth(CHANGING, "continuous").items():
        for indices, value in zip([result.indices, *result.areas.values()], values):
            assert within(indices[name], value) if name in indices else result.method == "enumeration"


def test_methods_that_need_constant_ratings_say_so():
    for study in (bounds, lambda case: assess(case, method="exact")):
        with pytest.raises(InputError, match="constant|changes with time"):
            study(CHANGING)


@pytest.mark.parametrize("rates", [(0.1, 0.2), (0, 0)])
def test_an_interface_carries_the_least_of_its_limit_and_its_lines(rates):
    lines = tuple(replace(line, forced_outage_rate=rate) for line, rate in zip(BASE.lines, rates))
    case = replace(BASE, lines=lines, interfaces=(Interface("a1", "a0", 10, 11, None, "there"),), profiles=SHAPES)
    expected = 0
    for (row, load), up in itertools.product(enumerate(BASE.load_mw), itertools.product((0, 1), repeat=2)):
        tie = 0, 1, min(8 * up[0] + 6 * up[1], 11 * SHAPES["there"][row]), min(9 * up[0] + 4 * up[1], 10), 0.0
        one = assess(system([load], [(0, 14, 2, 0.05), (1, 12, 2, 0.1)], [tie]), method="exact").areas["a1"]
        expected += np.prod(np.abs(np.subtract(up, rates))) * one["eens_mwh"].value
    result = assess(case, method="enumeration")
    assert list(result.areas) == ["a0", "a1"]
    assert result.areas["a1"]["eens_mwh"].value == pytest.approx(expected)
    assert "\0" not in str([(cause.areas, cause.ties) for cause in result.causes])


def test_outage_rates_that_change():
    failure = np.array([0.5, 1, 0, 0.2, 0.1, 0, 1, 1])
    repair = np.array([1, 0.1, 0, 1, 0.3, 1, 0.5, 0.2])
    case = repairable(system([[5]] * 8, [(0, 10, 1, 1 / 3), (0, 5, 1, 0.4)]), 1, 3)
    units = replace(case.generators[0], failure_profile="f", repair_profile="r"), case.generators[1]
    case = replace(case, generators=units, profiles={"f": failure, "r": repair}, scenarios={"hot": 0.3, "mild": 0.7})
    result = assess(case, samples=200_000)
    assert (result.method, result.sampler) == ("sequential", "crude")
    for name, fails, mends in zip(case.scenarios, 0.5 * failure.reshape(2, 4), repair.reshape(2, 4)):
        out = [fails[0] / (fails[0] + mends[0])]
        for fail, mend in zip(fails[1:], mends[1:]):
            out.append(out[-1] * (1 - mend) + (1 - out[-1]) * fail)
        assert within(result.by_scenario[name]["lole_h"], 0.4 * sum(out))
    with pytest.raises(InputError, match="rates of g0 change from step to step"):
        assess(case, method="exact")
