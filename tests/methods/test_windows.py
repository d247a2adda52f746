"""The `windows` sampler: known starts, weights, weather years in turn, and the three ways to simulate a window."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from gpurel import Bus, Estimate, Generator, InputError, Interface, Line, Store, assess, credit, load_case, sweep
from gpurel.estimators.rotation import rotation_of
from gpurel.execution.devices import on_device
from gpurel.methods.chronology.windows import budget, source, training
from gpurel.methods.chronology.windows.proposal import days_of
from gpurel_kernels.cpu.chains import OUTAGE
from gpurel_kernels.cpu.windows import NO_LOSS, draw_history

from support.chains import chain_truth, many_stores, repairable, storage_truth
from support.changing_ratings import CHANGING
from support.evenings import BATTERY, SYSTEMS, daily_load, evening_system, figures, fleet
from support.systems import random_system, system, weather_system, within

EVENINGS = SYSTEMS["across midnight"][0]
EVERYTHING, UNCERTAIN = SYSTEMS["everything"]


@pytest.fixture
def by_days(monkeypatch):
    """Single days, even where whole years would be quicker."""
    monkeypatch.setattr(training, "_FEWEST_WINDOWS_FOR_A_YEAR", 0)
    monkeypatch.setattr(training, "_WINDOWS_FOR_A_LOSS_DAY", 0)


def values(result):
    tables = [result.indices, *result.areas.values(), *result.by_hour.values()]
    return [index.value for table in tables for index in table.values()]


def firm(case):
    def never_failing(components, **more):
        return tuple(replace(one, forced_outage_rate=0.0, **more) for one in components)

    generators = never_failing(case.generators, derated=())
    return replace(case, generators=generators, lines=never_failing(case.lines), stores=never_failing(case.stores))


def agree(found, truth):
    rounding = 1e-13 * truth.value  # for a figure that is the same in every year
    return abs(found.value - truth.value) < 4 * np.hypot(found.std_error, truth.std_error) + rounding


@cache
def crude(name):
    case, options = SYSTEMS[name]
    return figures(assess(case, sampler="crude", cov=0.015, seed=1, **options))


def check_against_crude_years(name, result):
    for figure, found in figures(result).items():
        assert agree(found, crude(name)[figure]), figure
        assert found.std_error < 0.15 * found.value, figure


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_single_days_agree_with_crude_years(name, by_days):
    case, options = SYSTEMS[name]
    result = assess(case, sampler="windows", cov=0.015, **options)
    assert result.converged
    assert "days of each year" in result.choices["proposal"]
    check_against_crude_years(name, result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slow to refill", "starved by a lossy store"])
def test_stores_that_seldom_fill_get_whole_years(name):
    result = assess(SYSTEMS[name][0], cov=0.015)
    assert result.sampler == "windows"
    assert "do not forget their charge" in result.choices["proposal"]
    check_against_crude_years(name, result)


@pytest.mark.slow
@pytest.mark.parametrize("days", [17, 3])
def test_days_and_whole_years_match_every_path(by_days, days):
    """Two steps a day, and whole MWh, so that the paths can be listed."""
    load = [[mw] for day in range(days) for mw in (6, 11 + 2 * (day % 3 == 0))]
    stores = Store("s", "a0", 3, 24, forced_outage_rate=0.05, mttr_h=24), Store("d", "a0", 1, 12, payback_h=24)
    case = replace(repairable(system(load, [(0, 10, 1, 1e-3), (0, 2, 1, 0.01)]), 30), step_hours=12, stores=stores)
    result = assess(case, sampler="windows")
    assert ("days of each year" in result.choices["proposal"]) == (days == 17)
    for name, exact in storage_truth(case).items():
        assert within(result.indices[name], exact)
        assert result.indices[name].std_error < 0.015 * exact


WITHOUT_STORES = {
    "weather, profiles and maintenance": repairable(weather_system(0), 4, 7),
    "ratings that change": CHANGING,
    "derated states": repairable(replace(random_system(0), lines=random_system(0).lines[:1]), 3, 9),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_STORES)
def test_each_area_matches_the_whole_markov_chain(name):
    result = assess(WITHOUT_STORES[name], sampler="windows", samples=60_000)
    for index, exact in chain_truth(WITHOUT_STORES[name], "steps").items():
        assert result.indices[index].std_error < 0.015 * exact[0]
        for indices, value in zip([result.indices, *result.areas.values()], exact):
            assert within(indices[index], value)


LONG = replace(EVERYTHING, maintenance=(), consumers=())
ODD_STUDIES = {
    "one node": (LONG, {"network": "single", "load_scale": 1.2}),
    "the peak throughout": (LONG, {"peak": True, "load_scale": 0.9}),
    "a normal load error": (LONG, {"load_uncertainty": 0.08, "load_distribution": "normal"}),
    "only the load is random": (firm(LONG), {"load_uncertainty": 0.15, "load_scale": 1.15}),
    "always short": (LONG, {"load_scale": 3}),
    "load below zero": (LONG, {"load_add": -25, "load_scale": 1.5}),
    "ties of 0 MW": (LONG, {"tie_scale": 0}),
    "steps of two days": (replace(LONG, step_hours=48), {}),
    "steps of ten minutes": (replace(LONG, step_hours=1 / 6), {"load_scale": 1.2}),
    "steps that do not divide a day": (replace(LONG, step_hours=5), {}),
    "an interface": (replace(LONG, interfaces=(Interface("A", "B", 9, 9, "wind"),)), {}),
    "a store of nothing": (replace(LONG, stores=(*LONG.stores, Store("none", "B", 0, 0))), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD_STUDIES)
def test_an_odd_study_agrees_with_crude_years(request, name):
    case, options = ODD_STUDIES[name]
    if name != "always short":  # where each day's window would run to the horizon's end
        request.getfixturevalue("by_days")
    found, truth = (assess(case, sampler=sampler, cov=0.04, **options) for sampler in ("windows", "crude"))
    assert (found.sampler, found.converged, truth.converged) == ("windows", True, True)
    for index in ("lole_h", "eens_mwh", "lolf"):
        assert agree(found.indices[index], truth.indices[index])


@pytest.mark.slow
def test_seven_european_zones_with_reservoirs(data):
    """The reference is from 30,000 years of an independent simulation."""
    result = assess(load_case(data / "eraa2023/case"), load_scale=0.78)
    assert result.converged
    for name, reference in {"lole_h": (4.440, 0.031), "eens_mwh": (36_250, 280), "lolf": (1.251, 0.008)}.items():
        assert agree(result.indices[name], Estimate(*reference))


def simulation_of(case, monkeypatch, **options):
    """The sampler and the simulator that a study builds."""
    built = []

    def spy(case, sampler, simulator, *others):
        built.extend((sampler, simulator))
        return source.window_source(case, sampler, simulator, *others)

    monkeypatch.setattr("gpurel.methods.chronology.windows.study.window_source", spy)
    assess(case, sampler="windows", samples=2, **options)
    return built


def every_day(case, sampler, histories):
    """Windows of each day under so many histories, and the whole year of each of those."""
    spans = days_of(case, -case.load_mw.sum(1))
    count = histories * len(spans.first)
    days = sampler.draw(np.zeros(count, int), np.random.default_rng(0)).windows[:count]
    days["first"] = np.tile(spans.first, histories)
    days["end"] = np.tile(spans.end, histories)
    days["direction"], days["anchor"], days["end_tilt"] = -1, days["first"], days["first_tilt"]
    days["run_in"] = 3
    years = days.copy()
    years["first"] = 0
    years["end"] = case.steps
    return days, years


def check_windows_are_parts_of_their_years(case, sampler, simulator, histories):
    days, years = every_day(case, sampler, histories)
    found = simulator(sampler, days, True)
    whole = simulator(sampler, years, True)
    losses = whole.losses
    event_start = losses["step"][losses["starts_event"]][np.cumsum(losses["starts_event"]) - 1]
    own = (event_start >= days["first"][losses["window"]]) & (event_start < days["end"][losses["window"]])
    assert own.sum() > 20
    for name in ("window", "step", "starts_event", "ends_day"):
        assert found.losses[name].tolist() == losses[name][own].tolist()
    assert found.shed == pytest.approx(whole.shed[own], abs=1e-5)
    return days


@pytest.mark.parametrize("seed", range(6))
def test_a_window_loses_what_its_whole_year_does_in_those_steps(monkeypatch, seed):
    """With leaks, ramps, inflow, changing limits, demand response, and stores and ties that fail."""
    case = many_stores(seed, 1200, 0.02)
    case = replace(case, load_mw=case.load_mw * np.where(np.arange(1200) % 60 < 14, 1, 0.25)[:, None])
    days = check_windows_are_parts_of_their_years(case, *simulation_of(case, monkeypatch), histories=10)
    assert ((days["start"] > 0) | (days["start"] == NO_LOSS)).mean() > 0.5  # or the bound would not be tested


@pytest.mark.parametrize("name", ["slow to refill", "starved by a lossy store", "across midnight", "demand response"])
def test_a_window_of_a_hard_system_is_part_of_its_year(monkeypatch, name):
    case = SYSTEMS[name][0]
    check_windows_are_parts_of_their_years(case, *simulation_of(case, monkeypatch, load_scale=1.06), histories=60)


def ring(days=20):
    """Three buses, whose weak line limits both the supply of the load and the charging of the stores."""
    buses = Bus("plant", "A", 0), Bus("town", "A", 70), Bus("farm", "A", 30)
    ends = ("plant", "town", 58), ("plant", "farm", 60), ("farm", "town", 25)
    lines = tuple(Line(f"{a}-{b}", a, b, mw, mw, 0.004, 6, 0.1) for a, b, mw in ends)
    thermal, solar = fleet("A")
    stores = replace(BATTERY, bus="town"), Store("second", "A", 12, 24, 0.9, 0.9, bus="farm")
    plants = replace(thermal, bus="plant"), replace(solar, bus="farm")
    return evening_system({"A": 1.08 * daily_load(0, days=days)}, plants, stores, buses=buses, lines=lines)


@pytest.mark.slow
def test_a_window_under_a_power_flow_is_part_of_its_year(monkeypatch, by_days):
    sampler, simulator = simulation_of(ring(), monkeypatch, network="dc")
    with on_device("cpu"):
        days = check_windows_are_parts_of_their_years(ring(), sampler, simulator, histories=8)
        assert (days["run_in"] < days["first"]).mean() > 0.5
        # The same years, with every step dispatched.
        years = every_day(ring(), sampler, 1)[1]
        skipping = simulator(sampler, years, True)
        monkeypatch.setattr(
            simulator._simulation.over_time, "may_be_short", lambda steps: np.ones(len(steps.key), bool)
        )
        dispatching = simulator(sampler, years, True)
    assert skipping.losses["step"].tolist() == dispatching.losses["step"].tolist()
    assert skipping.shed == pytest.approx(dispatching.shed, abs=1e-5)


@pytest.mark.slow
def test_the_weights_under_a_power_flow_give_the_true_outage_rates(monkeypatch, by_days):
    """The tilts force circuits out, and move the units' odds and the load."""
    sampler = simulation_of(ring(), monkeypatch, network="dc", load_uncertainty=0.05)[0]
    years = 8000
    days = len(sampler.proposal.rate)
    drawn = sampler.draw(np.zeros(years, int), np.random.default_rng(0))
    windows = drawn.windows
    room = np.empty(999, OUTAGE)
    terms = np.empty(sampler.most_tilts)
    out = np.zeros((len(windows), len(sampler.chains.chain)))
    for number, window in enumerate(windows):
        outages = room[: draw_history(sampler.chains, sampler.tilts, windows, number, int(window["end"]), room, terms)]
        middle = (window["first"] + window["end"]) // 2
        out[number, outages["component"][(outages["start"] <= middle) & (outages["end"] > middle)]] = 1
    assert out[:, -3:].mean() > 5 * 0.004
    seen = np.ones(len(out)), out[:, :-3].mean(1), out[:, -3:].mean(1), windows["load_factor"] ** 20
    load_moment = np.array([6, 61, 242, 382, 242, 61, 6]) @ (1 + 0.05 * np.arange(-3, 4)) ** 20 / 1000
    for value, exact in zip(seen, (1, 0.05, 0.004, load_moment)):
        by_year = np.bincount(drawn.sample, value * windows["weight"]) / days
        error = by_year.std() / years**0.5
        assert abs(by_year.mean() - exact) < 4 * error < 0.2 * exact


@pytest.mark.thorough
def test_single_days_under_a_power_flow_agree_with_the_other_years(request, by_days):
    found = assess(ring(), network="dc", sampler="windows", samples=1500)
    assert "days of each year" in found.choices["proposal"]
    assert found.shed_by_cause["overload"]["epns_mw"].value > 0.2 * found.indices["epns_mw"].value
    request.getfixturevalue("without_windows")
    truth = assess(ring(), network="dc", sampler="crude", samples=2048)
    for name in ("lole_h", "eens_mwh", "lolf", "lole_d"):
        assert agree(found.indices[name], truth.indices[name])
        assert max(found.indices[name].std_error, truth.indices[name].std_error) < 0.08 * truth.indices[name].value


@pytest.mark.slow
@pytest.mark.parametrize("by_flow", [False, True])
@pytest.mark.parametrize("sharing", ["own-first", "full"])
def test_the_kernels_of_a_gpu_give_the_same_result(request, monkeypatch, by_days, by_flow, sharing):
    case = many_stores(0, 480, 0.02)
    case = replace(case, load_mw=case.load_mw * np.where(np.arange(480) % 60 < 14, 0.95, 0.25)[:, None])
    options = {"sampler": "windows", "samples": 12, "sharing": sharing}
    on_cpu = assess(case, **options)
    monkeypatch.setattr("gpurel.networks.transport.evaluator._MOST_AREAS_BY_SETS", 0 if by_flow else 8)
    request.getfixturevalue("jax_kernels")
    on_gpu = assess(case, **options)
    assert values(on_gpu) == pytest.approx(values(on_cpu), rel=1e-6)
    assert [cause.areas for cause in on_gpu.causes] == [cause.areas for cause in on_cpu.causes]
    assert len(on_cpu.causes) > 2


@pytest.mark.parametrize("samples", [None, 50, 1003])
@pytest.mark.parametrize("options", [{}, {"storage": "ignore", "method": "next-event", "sampler": "crude"}])
def test_the_weather_adds_no_noise(samples, options):
    case = firm(EVERYTHING)
    result = assess(case, load_scale=1.38, samples=samples, **options)
    mean = 0
    for number, (name, weight) in enumerate(case.scenarios.items()):
        rows = slice(number * case.steps, (number + 1) * case.steps)
        profiles = {profile: series[rows] for profile, series in case.profiles.items()}
        alone = replace(case, load_mw=case.load_mw[rows], profiles=profiles, scenarios={})
        own = assess(alone, load_scale=1.38, samples=2, **options).indices["eens_mwh"].value
        assert result.by_scenario[name]["eens_mwh"].value == pytest.approx(own, rel=1e-9)
        mean += weight * own
    assert mean > 0
    assert result.indices["eens_mwh"].value == pytest.approx(mean, rel=1e-9)
    assert result.indices["eens_mwh"].std_error == 0


def test_the_error_leaves_out_the_spread_between_weather_years():
    load = [[20], [20], [9], [9]]  # one year always loses 10 MW more than the other
    case = replace(repairable(system(load, [(0, 10, 1, 0.0), (0, 1, 1, 0.5)]), 2), scenarios={"bad": 0.5, "good": 0.5})
    found = assess(case, method="sequential", sampler="crude", samples=20_000).indices["eens_mwh"]
    assert within(found, 9.5)
    assert found.std_error == pytest.approx((0.5 * 0.5 / 20_000) ** 0.5, rel=0.1)


@pytest.mark.parametrize("planned", [None, 7, 40, 1001])
def test_a_rotation_meets_every_weather_year_by_its_weight(planned):
    case = replace(system([[1]] * 4, [(0, 1, 1, 0)]), scenarios={"a": 0.9, "b": 0.0701, "c": 0.029, "d": 0.0009})
    rotation = rotation_of(case, 3, planned)
    samples = planned or 5 * rotation.length
    year, weight = rotation.years(np.arange(samples))
    assert rotation.is_whole(samples) == (samples >= rotation.length)
    if rotation.is_whole(samples):
        assert np.bincount(year, weight) / samples == pytest.approx(list(case.scenarios.values()), rel=1e-12)


def test_a_round_that_is_cut_short_says_so():
    case = replace(EVERYTHING, scenarios={str(year): 1 / 21 for year in range(21)}, maintenance=())
    assert any(
        "21 samples to meet every weather year" in one for one in assess(case, sampler="crude", samples=5).warnings
    )


@pytest.mark.slow
def test_auto_says_why():
    assert (
        assess(EVENINGS, load_scale=1.1, samples=20).choices["sampler"]
        == "the system is often short without its stores"
    )
    ample = replace(EVENINGS, stores=(replace(BATTERY, power_mw=60, energy_mwh=400),))
    assert assess(ample, load_scale=0.85, samples=20).choices["sampler"] == "the stores cover nearly every shortage"
    small = replace(EVENINGS, stores=(replace(BATTERY, power_mw=2),))
    assert assess(small, load_scale=0.85, samples=20).sampler == "cuts"
    with pytest.raises(InputError, match="belongs to --method sequential"):
        assess(EVENINGS, sampler="windows", method="next-event")


def test_loss_that_is_impossible_or_unseen():
    safe = replace(EVENINGS, generators=(*EVENINGS.generators, Generator("firm", "A", 200, 1, 0.0)))
    assert assess(safe, sampler="windows").indices["lole_h"].std_error == 0
    unseen = assess(EVENINGS, sampler="crude", load_scale=0.6, samples=100).indices["lolp"]
    assert (unseen.value, unseen.upper_bound) == (0, pytest.approx(0.03))


@pytest.mark.slow
def test_five_thousand_stores_act_as_the_one_that_they_divide():
    case = evening_system({"A": 1.2 * daily_load(0, days=4)}, fleet("A"), [BATTERY])
    shares = np.random.default_rng(0).dirichlet(np.ones(5000))
    parts = tuple(replace(BATTERY, name=f"part {n}", power_mw=25 * s, energy_mwh=75 * s) for n, s in enumerate(shares))
    whole, divided = (assess(one, sampler="crude", samples=6) for one in (case, replace(case, stores=parts)))
    assert whole.indices["eens_mwh"].value > 0
    assert divided.indices["eens_mwh"].value == pytest.approx(whole.indices["eens_mwh"].value, rel=0.02)


class Crash(Exception):
    pass


def crash(samples, _):
    if samples > 2000:
        raise Crash


def test_a_run_resumes_with_its_proposal_and_trains_no_more(tmp_path, monkeypatch):
    options = {"sampler": "windows", "samples": 4000, **UNCERTAIN}
    saving = {"out": tmp_path, "checkpoint_seconds": 0, "report": False}
    whole = assess(EVERYTHING, **options)
    with pytest.raises(Crash):
        assess(EVERYTHING, progress=crash, **options, **saving)
    monkeypatch.delattr(training.Trainer, "train")
    counts = []
    resumed = assess(EVERYTHING, progress=lambda samples, _: counts.append(samples), **options, **saving)
    assert counts[0] > 2000
    assert values(resumed) == pytest.approx(values(whole), rel=1e-12)
    assert resumed.distributions == whole.distributions


@pytest.mark.slow
def test_training_that_a_time_limit_cuts_short_is_done_again(tmp_path, monkeypatch):
    options = {"sampler": "windows", "samples": 6000, "out": tmp_path, "report": False}
    with monkeypatch.context() as hurried:
        hurried.setattr(budget, "_LEAST_TRAINING_S", 0)
        first = assess(EVENINGS, max_seconds=0, **options)
    assert (first.stopped_by, first.training_samples) == ("max_seconds", 0)
    resumed = assess(EVENINGS, **options)
    assert (resumed.samples, resumed.training_samples > 0) == (6000, True)
    assert agree(resumed.indices["lole_h"], crude("across midnight")["lole_h"])


@pytest.mark.slow
def test_a_slow_block_is_dropped_at_the_time_limit(monkeypatch):
    monkeypatch.setattr("gpurel.execution.driver._PATIENCE_S", 0)
    monkeypatch.setattr("gpurel.methods.chronology.windows.study._POWER_FLOW_CELLS", 1e4)
    counts = []

    def out_of_time_within_the_second_block(samples, _):
        counts.append(samples)
        if samples and counts.count(samples) > 1:
            monkeypatch.setattr("gpurel.execution.stopping.StoppingRule.out_of_time", True)

    result = assess(ring(), network="dc", sampler="crude", progress=out_of_time_within_the_second_block)
    assert (result.stopped_by, set(counts)) == ("max_seconds", {0, result.samples})
    assert result.indices == assess(ring(), network="dc", sampler="crude", max_samples=result.samples).indices


@pytest.mark.parametrize("sampler", ["auto", "crude"])
def test_a_version_1_checkpoint_with_stores_and_weather_resumes(tmp_path, sampler):
    shutil.copytree(Path(__file__).parents[1] / "formats" / f"checkpoint-v1-storage-{sampler}", tmp_path / "out")
    load = np.array([[9], [14], [19], [12], [17], [21]])
    case = replace(repairable(system(load, [(0, 10, 2, 0.05)]), 3), stores=(Store("s", "a0", 4, 6, initial_soc=0.5),))
    counts = []
    options = {"sampler": sampler, "samples": 3072, "out": tmp_path / "out", "report": False}
    weather = replace(case, scenarios={"a": 0.5, "b": 0.5})
    result = assess(weather, progress=lambda samples, _: counts.append(samples), **options)
    exact = [storage_truth(replace(case, load_mw=rows))["eens_mwh"] for rows in (load[:3], load[3:])]
    assert counts == [3072]
    assert within(result.indices["eens_mwh"], np.mean(exact))
    assert result.indices["eens_mwh"].std_error < 0.1 * np.mean(exact)


def test_a_sweep_gives_the_runs_at_its_points():
    points = sweep(EVENINGS, load_scale=[1.1, 1.15], samples=300).points
    for point in points:
        assert point.result.sampler == "windows"
        assert point.result.indices == assess(EVENINGS, samples=300, **point.parameters).indices


@pytest.mark.slow
def test_a_credit_trains_once_and_finds_the_load_that_the_store_carries(monkeypatch):
    case = replace(EVENINGS, stores=(BATTERY, Store("second", "A", 10, 20, 0.9, 0.9)), load_mw=1.1 * EVENINGS.load_mw)
    trained = []
    train = training.Trainer.train
    monkeypatch.setattr(training.Trainer, "train", lambda *given: trained.append(None) or train(*given))
    elcc = credit(case, "second", only="elcc").measures["elcc"].mw
    assert len(trained) == 1
    assert 0 < elcc.std_error < 0.03 * 10
    # On common draws, crude years put the root within four of those errors.
    crude_years = {"sampler": "crude", "samples": 20_000}
    target = assess(replace(case, stores=(BATTERY,)), **crude_years).indices["lole_h"].value
    below, above = (assess(case, load_add=elcc.value + side * 4 * elcc.std_error, **crude_years) for side in (-1, 1))
    assert below.indices["lole_h"].value < target < above.indices["lole_h"].value


@pytest.mark.slow
def test_the_built_in_case_needs_its_stores_and_converges():
    case = load_case("solar-and-storage")
    result = assess(case, cov=0.02)
    assert (result.sampler, result.converged) == ("windows", True)
    truth = assess(case, sampler="crude", samples=3000).indices["lole_h"]
    assert agree(result.indices["lole_h"], truth)
    assert truth.std_error < 0.1 * truth.value
