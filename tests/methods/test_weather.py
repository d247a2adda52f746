"""Profiles, scenarios, maintenance and load uncertainty, under every method, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from gpurel import Estimate, Maintenance, assess, bounds, load_case

from support.systems import (
    SEVEN_STEPS,
    brute_force,
    check_coverage,
    system,
    truth,
    weather_system,
    with_profiles,
    within,
)

SAMPLED = [{"sampler": sampler} for sampler in ("crude", "ce", "bins", "cuts")] + [{"strata": "0-1"}]
WAYS = [{"method": "exact"}, {"method": "enumeration"}, *SAMPLED]


@pytest.mark.one_in(4)
@pytest.mark.parametrize("areas, uncertainty", [(1, 0), (1, 0.05), (2, 0), (2, 0.05)])
def test_every_method_in_every_period(areas, uncertainty):
    # Steps of 13 h from the last day of January fall in two months and four hours of the day.
    times = np.tile(np.datetime64("2030-01-31T00") + 13 * np.arange(4), 2).astype("datetime64[s]")
    case = replace(weather_system(areas, areas), times=times, step_hours=13.0)
    chance, shed, row = brute_force(case, SEVEN_STEPS if uncertainty else ((1, 1),), by_lp=False)
    periods = {
        "by_scenario": {"wet": (row < 4) / 0.8, "dry": (row >= 4) / 0.2},
        "by_month": {"1": row % 4 < 2, "2": row % 4 >= 2},
        "by_hour": {str(13 * step % 24): row % 4 == step for step in range(4)},
    }
    for way in WAYS:
        result = assess(case, load_uncertainty=uncertainty, **way)
        checks = [(result.indices, 1)]
        for key, expected in periods.items():
            assert getattr(result, key).keys() == expected.keys()
            checks += [(getattr(result, key)[name], weight) for name, weight in expected.items()]
        for indices, weight in checks:
            assert within(indices["lole_h"], 52 * (weight * chance) @ (shed > 1e-6)), way
            assert within(indices["eens_mwh"], 52 * (weight * chance) @ shed), way
        assert result.by_month["1"]["lolp"].value * 26 == pytest.approx(result.by_month["1"]["lole_h"].value)


def windy_pair(opposed):
    wind = np.linspace(0, 1, 8)
    units = [(0, 25, 4, 0.02), (1, 25, 4, 0.02), (0, 20, 3, 0.05), (1, 20, 3, 0.05)]
    case = system(np.full((8, 2), 80), units, [(0, 1, 40, 40, 0.001)])
    return with_profiles(case, {2: wind, 3: wind[::-1] if opposed else wind})


@pytest.mark.thorough
def test_correlated_and_opposed_wind_each_give_their_own_answer():
    together = windy_pair(False)
    opposed = windy_pair(True)
    assert truth(together, by_lp=False)["lolp"] > 5 * truth(opposed, by_lp=False)["lolp"]
    for case in (together, opposed):
        for way in WAYS:
            result = assess(case, cov=0.03 if way.get("sampler") == "crude" else 0.01, **way)
            for name, value in truth(case, by_lp=False).items():
                assert within(result.indices[name], value), way


@pytest.mark.parametrize("options", [{"sampler": "cuts"}, {"sampler": "bins"}])
@pytest.mark.thorough
def test_intervals_cover_the_truth_with_weather(options):
    case = weather_system(2)
    check_coverage(case, truth(case, SEVEN_STEPS, by_lp=False), load_uncertainty=0.05, **options)


@pytest.mark.slow
def test_a_normal_load_error_is_not_discretised():
    # 100 MW with probability 0.9, else 50 MW, against a load of 70 +- 7 MW.
    case = system([[70, 0]], [(0, 50, 1, 0.0), (1, 50, 1, 0.1)], [(0, 1, 200, 200, 0.0)])
    z = np.array([30, -20]) / 7
    chance = np.array([0.9, 0.1])
    expected = {"lolp": chance @ norm.sf(z), "epns_mw": 7 * chance @ (norm.pdf(z) - z * norm.sf(z))}
    normal = {"load_uncertainty": 0.1, "load_distribution": "normal"}
    for name, value in expected.items():
        assert assess(case, network="single", **normal).indices[name].value == pytest.approx(value, rel=1e-6)
        bracket = assess(case, method="exact", **normal).indices[name]
        assert bracket.lower_bound <= value <= bracket.upper_bound < 1.001 * bracket.lower_bound
        assert bounds(case, **normal)[name]["lower"] <= value <= bounds(case, **normal)[name]["upper"]
    for way in SAMPLED:
        result = assess(case, **normal, **way)
        assert all(within(result.indices[name], value) for name, value in expected.items()), way


@pytest.mark.thorough
def test_rts79_with_load_uncertainty():
    case = load_case("rts79")
    exact = assess(case, load_uncertainty=0.05).indices
    assert (exact["lole_h"].value, exact["eens_mwh"].value) == pytest.approx((13.55229, 1842.091), rel=1e-6)
    normal = assess(case, load_uncertainty=0.05, load_distribution="normal").indices
    for distribution, expected in (("seven-step", exact), ("normal", normal)):  # the normal one pools its rows
        for sampler in ("crude", "cuts"):
            result = assess(case, load_uncertainty=0.05, load_distribution=distribution, sampler=sampler)
            assert all(within(result.indices[name], expected[name].value) for name in ("lolp", "epns_mw"))


def test_maintenance_is_the_mean_of_the_systems_without_those_units():
    case = load_case("rts79")
    largest = max(case.generators, key=lambda unit: unit.capacity_mw)
    others = tuple(unit for unit in case.generators if unit != largest)
    halves = replace(case, load_mw=case.load_mw[:4368], generators=others), replace(case, load_mw=case.load_mw[4368:])
    scheduled = replace(case, maintenance=(Maintenance(largest.name, 0, 4368, largest.count),))
    for way in ({}, {"sampler": "cuts"}):
        indices = assess(scheduled, **way).indices
        for name in ("lole_h", "eens_mwh", "lole_daily_peak_d")[: 2 if way else 3]:
            assert within(indices[name], sum(assess(half).indices[name].value for half in halves))


def test_exact_brackets_outages_of_profiles_that_are_too_many_to_list(monkeypatch):
    case = weather_system(5, areas=3)
    whole = assess(case, network="single", load_scale=1.3)
    monkeypatch.setattr("gpurel.analytic.one_node._MOST_DEMANDS", 100)
    rough = assess(case, network="single", load_scale=1.3, method="exact")
    assert rough.warnings
    assert not whole.warnings
    for name in ("lolp", "epns_mw"):
        assert rough.indices[name].lower_bound < whole.indices[name].value < rough.indices[name].upper_bound
    assert assess(case, network="single", load_scale=1.3).method == "non-sequential"


def test_the_shortfalls_of_exact_and_enumeration_agree():
    exact, listed = (assess(weather_system(1, 1), method=m, load_uncertainty=0.05) for m in ("exact", "enumeration"))
    assert exact.shortfall.cvar_mw.value == pytest.approx(listed.shortfall.cvar_mw.value, rel=0.01)


@pytest.mark.thorough
def test_pooled_rows_cause_no_bias(monkeypatch):
    case = weather_system(3, steps=48)
    monkeypatch.setattr("gpurel.networks.transport.network._MOST_GROUPS", 8)
    monkeypatch.setattr("gpurel.networks.transport.network._FEWEST_GROUPS", 8)
    for way in SAMPLED:
        result = assess(case, **way)
        assert all(within(result.indices[name], value) for name, value in truth(case, by_lp=False).items()), way


OUTPUT = np.r_[1.0, np.full(19, 0.01)]
HIDDEN_WAYS = {
    "a rare outage of a plant whose output is seldom high": with_profiles(
        system(100 + 900 * OUTPUT[:, None], [(0, 10, 15, 0.01), (0, 1000, 1, 1e-6)]), {1: OUTPUT}
    ),
    "many small units by night, all the solar plants by day": with_profiles(
        system([[355], [450]], [(0, 10, 40, 0.005), (0, 200, 4, 0.02)]), {1: np.array([0, 1.0])}
    ),
}


@pytest.mark.one_in(2)
@pytest.mark.parametrize("name", HIDDEN_WAYS)
def test_two_ways_to_violate_one_cut(name, monkeypatch):
    monkeypatch.setattr("gpurel.samplers.conditioning.MOST_TABLE_ENTRIES", 0)  # tilts, as in a large case
    for sampler in ("ce", "bins", "cuts"):
        result = assess(HIDDEN_WAYS[name], sampler=sampler, cov=0.02)
        for index, value in truth(HIDDEN_WAYS[name], by_lp=False).items():
            assert within(result.indices[index], value), sampler


def test_firm_capacity_that_covers_the_load_is_seen_at_once_whatever_the_wind():
    case = with_profiles(
        system(np.full((100, 1), 50), [(0, 50, 1, 0.0), (0, 100, 1, 0.1)]), {1: np.linspace(0, 1, 100)}
    )
    for way in ({"sampler": "cuts"}, {"strata": "auto"}):
        result = assess(case, **way)
        assert result.converged
        assert result.indices["lolp"] == Estimate(0, 0)
