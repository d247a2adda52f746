"""The bins sampler: its chains, what it does when they miss, its refinement and its strata."""

import itertools

import numpy as np
import pytest

from gpurel import assess, load_case
from gpurel.analytic.bounds import row_bounds
from gpurel.execution.devices import on_device
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel.samplers.bins import fitting, gibbs
from gpurel.samplers.strata import daily_profile, find_strata
from gpurel_kernels import chains
from gpurel_kernels.states import States

from support.systems import TWO_WAYS, check_coverage, system, truth, weather_system, with_profiles, within


def test_chains_keep_the_distribution_given_failure():
    model = build_network(weather_system(2), Options(), "totals")
    levels = itertools.product(range(len(model.space.groups.starts)), *map(np.flatnonzero, model.system.probability))
    step, level = np.hsplit(np.array(list(levels), np.int32), [1])
    step = step[:, 0]
    terms = np.arange(level.shape[1])
    count = 16384
    with on_device("cpu"):
        shed, *_ = model.evaluate(model.space.groups.first_row[step], np.ones(len(step)), level)
        chance = (
            model.system.probability[terms, level].prod(1) * model.space.groups.probability[step] * (shed.sum(1) > 1e-6)
        )
        start = np.random.default_rng(0).choice(len(step), count, p=chance / chance.sum())
        region = gibbs.failure_region(
            model.cut_table, np.arange(len(model.cut_table.members)), np.zeros(len(model.space.groups.starts), int)
        )
        ends = [
            np.asarray(part[-1])
            for part in chains.run(
                region, States(step[start], level[start]), np.random.default_rng(1).random((10, count, 2 + len(terms)))
            )
        ]
    assert np.mean(ends[0] != step[start]) > 0.1
    assert np.mean((ends[1] != level[start]).any(1)) > 0.1
    for exact, drawn in zip([step, *level.T], [ends[0], *ends[1].T]):
        expected = np.bincount(exact, chance) / chance.sum()
        error = np.sqrt(np.maximum(expected * (1 - expected), 1 / count) / count)
        assert np.all(np.abs(np.bincount(drawn, minlength=len(expected)) / count - expected) <= 4 * error)


@pytest.mark.thorough
def test_coverage_when_the_chains_miss_a_bin_that_holds_failures(monkeypatch):
    run_chains = gibbs.run_chains

    def never_with_the_tie_out(model, *arguments):
        visits = run_chains(model, *arguments)
        tie = np.flatnonzero(model.system.place == 2)[0]
        kept = np.flatnonzero(visits.level[:, tie] == 1)
        return gibbs.Visits(*(part[np.resize(kept, len(visits.load_group))] for part in visits))

    monkeypatch.setattr(gibbs, "run_chains", never_with_the_tie_out)
    assert 2e-6 > 0.2 * truth(TWO_WAYS)["lolp"]  # the tie's outage rate: the missed bin is a large part of LOLP
    check_coverage(TWO_WAYS, truth(TWO_WAYS), sampler="bins")


@pytest.mark.thorough
def test_refinement_lowers_the_variance(monkeypatch):
    def variance():
        runs = (assess(load_case("rts96"), sampler="bins", samples=20_000, seed=seed) for seed in range(4))
        return sum((run.indices[n].std_error / run.indices[n].value) ** 2 for run in runs for n in ("lolp", "epns_mw"))

    refined = variance()
    monkeypatch.setattr(fitting.Objective, "refined", lambda self, fit: fit)
    assert refined < variance()


def three_kinds_of_hour():
    """Hour 0 is safe. In hour 1 one cut matters; in hour 2 many overlap, so that its bounds are apart."""
    units = [(area, 10, 5, 0.05) for area in range(3)]
    ties = [(0, 1, 6, 6, 0.1), (1, 2, 6, 6, 0.1), (0, 2, 6, 6, 0.1)]
    return system([[1, 1, 1], [41, 0, 0], [38, 38, 38]], units, ties)


def test_strata_are_dropped_settled_or_sampled():
    case = three_kinds_of_hour()
    result = assess(case, strata="0,1,2")
    assert [stratum.treatment for stratum in result.strata] == ["dropped", "settled", "sampled"]
    assert result.strata[0].sample_share == 0
    assert result.strata[0].lolp.upper_bound > 0
    assert result.by_hour["0"]["lolp"].std_error > 0


@pytest.mark.thorough
def test_coverage_of_the_stratified_estimator(monkeypatch):
    monkeypatch.setattr("gpurel.samplers.strata._SETTLED_ERROR", -1)  # a settled LOLP is always covered
    case = three_kinds_of_hour()
    bounds = row_bounds(case, Options().forecast())
    monkeypatch.setattr(
        "gpurel.samplers.choosing.row_bounds", lambda *_, **__: bounds
    )  # they do not depend on the seed
    check_coverage(case, truth(case, by_lp=False), strata="0,1,2")


def test_a_settled_stratum_keeps_its_gap_in_the_error_and_is_sampled_for_epns():
    case = three_kinds_of_hour()
    result = assess(case, strata="auto", cov=0.5)
    assert "sampled" not in [stratum.treatment for stratum in result.strata]
    gaps = sum(one.probability * (one.lolp.upper_bound - one.lolp.lower_bound) / 2 for one in result.strata)
    assert result.indices["lolp"].std_error == pytest.approx(gaps)
    assert gaps > 0
    assert within(result.indices["lolp"], truth(case, by_lp=False)["lolp"], 1)
    assert within(result.indices["epns_mw"], truth(case, by_lp=False)["epns_mw"])


def test_a_stratum_with_no_lolp_to_speak_of_is_kept_for_its_epns():
    case = with_profiles(system([[15], [1e6]], [(0, 10, 2, 0.1), (0, 1e6, 1, 1e-7)]), {1: np.array([0, 1.0])})
    result = assess(case, strata="0,1")
    assert result.strata[1].treatment != "dropped"
    assert within(result.indices["epns_mw"], truth(case)["epns_mw"])


def test_samples_go_to_strata_in_proportion_to_their_spread():
    # The same failure in both strata, which differ only in length: Neyman's rule gives 1 to 3.
    case = system(np.full((4, 1), 85), [(0, 10, 10, 0.02)])
    assert assess(case, strata="0").strata[0].sample_share == pytest.approx(0.25, abs=0.06)


def test_strata_follow_the_sun():
    hour = np.arange(240) % 24
    sun = (hour >= 7) & (hour <= 18)
    case = with_profiles(system(np.ones((240, 1)), [(0, 10, 1, 0.1)]), {0: 0.8 * sun})
    assert find_strata(case, "auto").hours == [[*range(7, 19)], [*range(19, 24), *range(7)]]
    values = np.arange(100.0)
    assert daily_profile(values, np.zeros(100), np.full(100, 0.01)) == pytest.approx([0.7 * 49.5 + 0.3 * 2])


def test_a_stratum_with_useless_bounds_and_no_failures_adds_nothing(monkeypatch):
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_LISTED", 0)  # the upper bound of an importing area is then 1
    case = system([[5, 0], [5, 80]], [(1, 10, 10, 0.02)], [(0, 1, 9, 9, 0.0)])
    result = assess(case, strata="0")
    assert result.converged
    assert result.strata[0].lolp.upper_bound > 0.99
    assert within(result.indices["lolp"], truth(case, by_lp=False)["lolp"])
