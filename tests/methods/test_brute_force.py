"""Every method and sampler against linear programs."""

import numpy as np
import pytest

from gpurel import assess
from gpurel.execution.devices import on_device
from gpurel.networks.registry import build_network
from gpurel.options import Options

from support.counting import SYSTEMS, counted, estimates
from support.systems import (
    ONE_HUGE_UNIT,
    TWO_WAYS,
    brute_force,
    check_coverage,
    fair_shed,
    least_shed,
    random_system,
    system,
    truth,
    within,
)

PROPOSALS = [(sampler, resolution) for sampler in ("crude", "ce", "bins", "cuts") for resolution in ("totals", "units")]


@pytest.mark.one_in(3)
@pytest.mark.parametrize("seed", range(5))
def test_random_systems(seed):
    case = random_system(seed)
    expected = truth(case)
    whole = assess(case, method="enumeration")
    partial = assess(case, order=2)
    assert whole.unvisited_probability == 0 < partial.unvisited_probability
    for name, value in expected.items():
        assert whole.indices[name].value == pytest.approx(value, rel=1e-8)
        assert partial.indices[name].lower_bound < value <= partial.indices[name].upper_bound * (1 + 1e-12)
    for sampler, resolution in PROPOSALS:
        result = assess(case, sampler=sampler, resolution=resolution, seed=seed)
        for name, value in expected.items():
            assert abs(result.indices[name].value - value) < 4 * result.indices[name].std_error
            assert sum(getattr(cause, name).value for cause in result.causes) == pytest.approx(
                result.indices[name].value
            )
            for area, indices in result.areas.items():
                assert abs(indices[name].value - whole.areas[area][name].value) <= 4 * indices[name].std_error


COMMON_TWO_WAYS = system([[100, 50]], [(0, 10, 9, 0.1), (0, 100, 1, 0.0), (1, 10, 1, 0.0)], [(0, 1, 50, 50, 5e-4)])


SLOW_COVERAGE = [
    *((random_system(0), sampler) for sampler in ("crude", "ce", "bins", "cuts")),
    (TWO_WAYS, "ce"),
    (TWO_WAYS, "bins"),
    (COMMON_TWO_WAYS, "crude"),
    (ONE_HUGE_UNIT, "bins"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case, sampler, resolution",
    [(case, "cuts", "auto") for case in (TWO_WAYS, ONE_HUGE_UNIT)]
    + [(TWO_WAYS, "cuts", "totals")]
    + [pytest.param(*pair, "auto", marks=pytest.mark.thorough) for pair in SLOW_COVERAGE],
)
def test_intervals_cover_the_truth(case, sampler, resolution):
    check_coverage(case, truth(case), sampler=sampler, resolution=resolution)


@pytest.mark.parametrize("sharing", ["own-first", "full"])
def test_split_between_areas_is_the_stated_rule(sharing):
    rng = np.random.default_rng(0)
    for _ in range(4):
        capacity = rng.integers(0, 100, 5).astype(float)
        load = rng.integers(0, 110, (8, 5)).astype(float)
        ties = [(a, b, *rng.integers(0, 40, 2)) for a, b in [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)]]
        case = system(load, [(area, mw, 1, 0.0) for area, mw in enumerate(capacity)], [(*tie, 0.0) for tie in ties])
        model = build_network(case, Options.of(sharing=sharing), "units")
        with on_device("cpu"):
            shed, *_ = model.evaluate(np.arange(8), np.ones(8), np.zeros((8, len(model.system.values)), int))
        for demand, split in zip(load, shed):
            assert split.sum() == pytest.approx(least_shed(capacity, demand, ties), abs=1e-6)
            assert split == pytest.approx(fair_shed(capacity, demand, ties, sharing == "full"), abs=1e-4)


def test_exact_two_areas_with_unequal_failing_ties():
    units = [(0, 20.5, 3, 0.1), (1, 33.25, 2, 0.2, ((10, 0.1),))]
    case = system([[40, 50], [55, 20]], units, [(0, 1, 12, 5, 0.1), (1, 0, 9, 3, 0.3)])
    for name, value in truth(case).items():
        assert assess(case, method="exact").indices[name].value == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("method", ["exact", "enumeration"])
def test_cvar_is_the_mean_of_the_worst_shortfalls(method):
    case = system([[95], [70]], [(0, 25, 2, 0.1), (0, 12.5, 4, 0.2)])
    chance, shed, _ = brute_force(case)
    beyond = 0.1 * chance[shed > 1e-6].sum()
    cvar = min(var + chance @ np.maximum(shed - var, 0) / beyond for var in shed)
    assert assess(case, method=method, cvar_level=0.9).shortfall.cvar_mw.value == pytest.approx(cvar, rel=1e-6)


def test_capacities_on_no_grid_are_bracketed_and_sampled_without_bias():
    rng = np.random.default_rng(0)
    case = system([[1000]], [(0, rng.uniform(10, 80), 1, 0.05) for _ in range(28)])
    exact = assess(case, method="exact")
    sampled = assess(case, sampler="cuts")
    assert exact.warnings
    assert exact.indices["epns_mw"].lower_bound < exact.indices["epns_mw"].upper_bound
    for name in ("lolp", "epns_mw"):
        assert abs(exact.indices[name].value - sampled.indices[name].value) < 4 * sampled.indices[name].std_error


@pytest.mark.parametrize("name", list(SYSTEMS))
def test_hostile_systems_against_binomial_counts(name):
    found = assess(SYSTEMS[name], cov=0.03).indices
    exact = counted(SYSTEMS[name])
    assert all(within(found[index], exact[index]) for index in exact.keys() - {"lole_d", "any_loss"})


@pytest.mark.parametrize("method", ["non-sequential", "pseudo-sequential", "sequential"])
def test_counts_of_events_allow_for_brief_ones_that_the_sample_missed(method):
    """Half of these samples hold no brief event, and their spread alone gives too small an error."""
    case = SYSTEMS["brief and long events"]
    results = [assess(case, method=method, sampler="cuts", samples=256, seed=seed) for seed in range(20)]
    for name, exact in counted(case, time=results[0].time_convention).items():
        if name in estimates(results[0]):
            found = [estimates(result)[name] for result in results]
            assert sum(abs(one.value - exact) <= 1.96 * one.std_error for one in found) >= 16, name
