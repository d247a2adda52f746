"""The analytic bounds against enumeration."""

import itertools
import json

import numpy as np
import pytest

from gpurel import bounds, load_case
from gpurel.analytic.cut_probability import CutLosses
from gpurel.analytic.inequalities import dawson_sankoff, hunter
from gpurel.options import Options
from gpurel.system.arrays import build_system
from gpurel.system.cut_sets import connected_sets

from support.systems import SEVEN_STEPS, brute_force, system, weather_system, with_profiles


def meshed_system(seed):
    """Return up to four areas, with whole or fractional MW, ties that fail and differ by direction, and maybe wind."""
    rng = np.random.default_rng(seed)
    areas = rng.integers(1, 5)
    digits = rng.choice([0, 9])

    def mw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), digits)

    units = [(area, mw(5, 40), rng.integers(1, 3), rng.uniform(0.001, 0.3)) for area in [*range(areas), 0]]
    pairs = [pair for pair in itertools.combinations(range(areas), 2) if rng.random() < 0.7][:4]
    ties = [(*pair, *mw(0, 25, 2), rng.choice([0, 0.01, 0.3])) for pair in pairs]
    case = system(mw(0, 35, (2, areas)), units, ties)
    return with_profiles(case, {areas: rng.integers(0, 5, 2) / 4, 0: rng.random(2)}) if seed % 3 == 0 else case


def contains(interval, value):
    """Return whether the value lies between the bounds, but for rounding error."""
    return interval["lower"] <= value * (1 + 1e-12) and value <= interval["upper"] * (1 + 1e-12) + 1e-12


@pytest.mark.slow
@pytest.mark.one_in(3)
@pytest.mark.parametrize("hundred", range(3))
def test_bounds_contain_the_enumerated_indices(hundred):
    gaps = []
    for seed in range(100 * hundred, 100 * hundred + 100):
        case = meshed_system(seed)
        report = bounds(case)
        probability, shed, row = brute_force(case, by_lp=False)
        lost = probability * (shed > 1e-6)
        assert contains(report["lolp"], lost.sum()), seed
        assert contains(report["epns_mw"], probability @ shed), seed
        assert all(contains(report["by_hour"][str(hour)]["lolp"], 2 * lost @ (row == hour)) for hour in (0, 1)), seed
        gaps.append(report["lolp"]["upper"] / max(report["lolp"]["lower"], 1e-300))
    assert np.median(gaps) < 1.01


def test_bounds_by_stratum_and_step_with_weather():
    case = weather_system(0, areas=3)
    report = bounds(case, load_uncertainty=0.05, strata="1-2")
    probability, shed, row = brute_force(case, SEVEN_STEPS, by_lp=False)
    by_step = 4 * np.bincount(row.astype(int) % 4, probability * (shed > 1e-6))
    assert [stratum["hours"] for stratum in report["strata"]] == [[1, 2], [0, 3]]
    assert all(contains(stratum["lolp"], by_step[stratum["hours"]].mean()) for stratum in report["strata"])
    assert contains(report["by_scenario"]["dry"]["lolp"], probability @ ((shed > 1e-6) & (row >= 4)) / 0.2)
    assert np.all(report["by_step"]["lolp"]["lower"] <= by_step)
    assert np.all(by_step <= report["by_step"]["lolp"]["upper"])


def test_pair_probabilities_are_exact():
    units = [(area, 10 + 3 * area, 2, 0.2) for area in range(3)]
    ties = [(0, 1, 7, 3, 0.3), (1, 2, 5, 9, 0.2), (0, 2, 4, 4, 0.1)]
    arrays = build_system(system([[15, 20, 25]], units, ties), "totals", Options().forecast())
    members = connected_sets(3, arrays.ties)
    cuts = arrays.by_place(members)[:, arrays.place]
    reserve = members @ (arrays.capacity - arrays.load)[0] + arrays.ties.across(members).sum(1) + 1e-6
    level = np.array(list(itertools.product(*map(np.flatnonzero, arrays.probability))))
    tables = np.arange(level.shape[1])
    probability = arrays.probability[tables, level].prod(1)
    violated = arrays.values[tables, level] @ cuts.T > reserve
    for pair in map(list, itertools.combinations(range(7), 2)):
        losses = CutLosses(arrays, maintenance_period=0, largest_loss=100)
        pair_reserve = np.tile(reserve[pair, None], (2, 1, 1))  # the same for both bounds
        joint = losses.joint_violation(cuts[pair], rows=np.zeros(1, int), reserve=pair_reserve, cells=256)
        assert joint == pytest.approx(probability @ violated[:, pair].all(1), rel=1e-12)


def test_the_two_inequalities_by_hand():
    single = np.array([[0.3], [0.2], [0.1]])
    pair = np.array([[0, 0.1, 0.02], [0.1, 0, 0.05], [0.02, 0.05, 0]])[..., None]
    assert hunter(single, pair) == pytest.approx(0.6 - 0.1 - 0.05)
    assert dawson_sankoff(single, pair) == pytest.approx(0.6 - 0.17)
    identical_cuts = np.full((3, 1), 0.2), 0.2 * (1 - np.eye(3))[..., None]
    assert hunter(*identical_cuts) == pytest.approx(0.2)
    assert dawson_sankoff(*identical_cuts) == pytest.approx(0.2)


def test_rts96_within_one_percent(cli):
    lolp = json.loads(cli("bounds", "rts96", "--json")[1])["lolp"]
    assert lolp["lower"] <= lolp["upper"] < 1.01 * lolp["lower"]
    assert lolp["lower"] - 4e-9 < 1.59249e-5 < lolp["upper"] + 4e-9  # the reference has an error of 1e-9
    assert "1.59263e-05 to 1.59265e-05" in cli("bounds", "rts96", "--by", "hour")[1]
    assert "No indices by bus: bounds are for areas" in cli("bounds", "rbts", "--by", "bus")[1]


def test_one_node_is_exact():
    report = bounds(load_case("rts79"))
    assert list(report["lole_h"].values()) == pytest.approx([9.394175] * 2, rel=1e-6)
    assert list(report["eens_mwh"].values()) == pytest.approx([1176.298] * 2, rel=1e-6)


@pytest.mark.thorough
def test_cuts_too_many_to_list_still_give_bounds(monkeypatch):
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_LISTED", 0)
    for case in map(meshed_system, range(20)):
        report = bounds(case)
        probability, shed, _ = brute_force(case, by_lp=False)
        assert contains(report["lolp"], probability @ (shed > 1e-6))
        assert contains(report["epns_mw"], probability @ shed)
        assert "too many" in report["warnings"][0]


def test_the_upper_bound_holds_in_the_furthest_tail():
    assert bounds(system([[5]], [(0, 10, 20, 0.02)]))["lolp"]["upper"] >= 0.02**20
