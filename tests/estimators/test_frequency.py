"""LOLF by every method and sampler: published values, and whole Markov chains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gpurel import InputError, Maintenance, assess, load_case

from support.chains import chain_truth, repairable
from support.systems import SEVEN_STEPS, check_coverage, system, with_profiles, within

RTS79 = load_case("rts79")
RTS96 = load_case("rts96")
LOLF = {"continuous": 2.01967, "steps": 1.91515}
METHODS = [
    ("non-sequential", "continuous"),
    ("pseudo-sequential", "continuous"),
    ("pseudo-sequential", "steps"),
    ("sequential", "steps"),
    ("next-event", "continuous"),
]
# Areas 0 and 2 compete for the surplus of area 1, so a tie that fails can end the other one's loss.
THREE_AREAS = repairable(
    system(
        [[14, 5, 9], [19, 8, 13], [9, 16, 12]],
        [(0, 10, 1, 0.0), (0, 8, 1, 0.1, ((3, 0.15),)), (1, 20, 1, 0.05), (2, 10, 1, 0.1)],
        [(0, 1, 6, 7, 0.2), (1, 2, 9, 4, 0.15)],
    ),
    *(5, 2.5, 7, 1.5, 3, 4),
)
WEATHER = with_profiles(
    repairable(system([[22], [31], [28], [12], [25], [33], [16], [30]], [(0, 10, 3, 0.05), (0, 9, 2, 0.2)]), 6, 2),
    {1: [0.9, 0.2, 0.5, 0, 0, 0.7, 1, 0.4]},
    scenarios={"wet": 0.7, "dry": 0.3},
    maintenance=(Maintenance("g0", 1, 3, 1), Maintenance("g1", 2, 4, 1, "dry")),
    step_hours=0.5,
)


def test_rts79_exactly():
    result = assess(RTS79)
    assert result.method == "exact"
    assert result.time_convention == "continuous"
    assert result.indices["lolf"].value == pytest.approx(LOLF["continuous"], abs=5e-6)
    assert result.indices["lold_h"].value == pytest.approx(9.394175 / LOLF["continuous"], rel=1e-5)
    assert sum(month["lolf"].value for month in result.by_month.values()) == pytest.approx(LOLF["continuous"], abs=5e-6)


@pytest.mark.one_in(8)
@pytest.mark.parametrize("sampler", ["crude", "ce", "cuts"])
@pytest.mark.parametrize("method, time", METHODS)
def test_rts79(method, time, sampler):
    years = method in ("sequential", "next-event")
    samples = {"crude": 30_000 if years else 8e6, "ce": 600 if years else 60_000, "cuts": 6000 if years else 20_000}
    result = assess(RTS79, method=method, time=time, sampler=sampler, samples=samples[sampler])
    assert result.time_convention == time
    assert result.indices["lolf"].std_error < 0.05
    expected = {"lolf": LOLF[time], "lole_h": 9.394175, "eens_mwh": 1176.298, "lold_h": 9.394175 / LOLF[time]}
    assert all(within(result.indices[name], value) for name, value in expected.items())


def test_rts96_as_one_node_agrees_with_table_2_of_gonzalez_fernandez():
    """Its year has 8,760 hours, and its errors are relative."""
    exact = assess(RTS96, network="single").indices
    walked = assess(RTS96, network="single", method="pseudo-sequential", sampler="ce", cov=0.03).indices
    table = {"lolp": (1.5534e-5, 0.0321), "epns_mw": (2.7699e-3, 0.0499), "lolf": (5.1509e-2 * 8736 / 8760, 0.0257)}
    for name, (value, error) in table.items():
        assert abs(exact[name].value / value - 1) < 2 * error
        assert within(walked[name], exact[name].value)


def assert_matches_the_chain(result, truth):
    for name, values in truth.items():
        for indices, value in zip([result.indices, *result.areas.values()], values):
            assert within(indices[name], value), name
            assert indices[name].std_error <= 0.06 * value, name


@pytest.mark.one_in(4)
@pytest.mark.parametrize("sampler", ["crude", "ce", "cuts"])
@pytest.mark.parametrize("method, time", METHODS)
def test_areas_with_failing_ties_and_derated_states(method, time, sampler):
    result = assess(THREE_AREAS, method=method, time=time, sampler=sampler, samples=40_000)
    assert_matches_the_chain(result, chain_truth(THREE_AREAS, time))


@pytest.mark.parametrize("sampler", ["crude", "ce", "cuts"])
@pytest.mark.parametrize("method, time", METHODS)
def test_profiles_scenarios_maintenance_and_load_uncertainty(method, time, sampler):
    result = assess(WEATHER, method=method, time=time, sampler=sampler, samples=20_000, load_uncertainty=0.05)
    assert_matches_the_chain(result, chain_truth(WEATHER, time, SEVEN_STEPS))
    by_scenario = [result.by_scenario[name]["lolf"].value * weight for name, weight in WEATHER.scenarios.items()]
    assert sum(by_scenario) == pytest.approx(result.indices["lolf"].value)


def test_exact_and_bins_with_all_of_those():
    truth = chain_truth(WEATHER, "continuous", SEVEN_STEPS)
    assert assess(WEATHER, load_uncertainty=0.05).indices["lolf"].value == pytest.approx(truth["lolf"][0])
    assert_matches_the_chain(assess(WEATHER, sampler="bins", load_uncertainty=0.05), truth)


@pytest.mark.parametrize("method, time", [METHODS[0], METHODS[3]])
def test_under_maximum_flow(monkeypatch, method, time):
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_LISTED", 0)
    monkeypatch.setattr("gpurel.networks.transport.evaluator._MOST_AREAS_BY_SETS", 0)
    result = assess(THREE_AREAS, method=method, sampler="crude", samples=40_000)
    assert_matches_the_chain(result, chain_truth(THREE_AREAS, time))


@pytest.mark.thorough
@pytest.mark.parametrize("method, sampler", [("sequential", "crude"), ("next-event", "cuts")])
def test_coverage(method, sampler):
    truth = chain_truth(WEATHER, "steps" if method == "sequential" else "continuous")
    check_coverage(WEATHER, {name: values[0] for name, values in truth.items()}, method=method, sampler=sampler)


@pytest.mark.parametrize("method, time", [("exact", "continuous"), *METHODS])
def test_events_in_the_first_and_last_steps_count_once(method, time):
    case = system([[12], [11], [5], [13]], [(0, 10, 1, 0.0)])
    lolf = assess(case, method=method, time=time).indices["lolf"]
    assert within(lolf, 2)
    assert lolf.std_error < 0.05


@pytest.mark.parametrize("method", ["sequential", "next-event", "pseudo-sequential"])
def test_five_minute_steps(method):
    """Twelve equal steps to the hour leave LOLE and EENS as they are, and LOLF close to that of continuous time."""
    hourly = replace(RTS79, load_mw=RTS79.load_mw[8400:8568])
    fine = replace(hourly, load_mw=np.repeat(hourly.load_mw, 12, axis=0), step_hours=1 / 12)
    exact = assess(hourly).indices
    result = assess(fine, method=method, samples=8192)
    assert all(within(result.indices[name], exact[name].value) for name in ("lole_h", "eens_mwh", "lolf"))


ONE_UNIT = repairable(system([[5]] * 2000, [(0, 10, 1, 0.004)]), 4)
DURATIONS = {
    "exponential": stats.expon(scale=4),
    "lognormal": stats.lognorm(np.sqrt(np.log(1.25)), scale=4 / np.sqrt(1.25)),
    "weibull": stats.weibull_min(2.101349, scale=4 / stats.weibull_min.mean(2.101349)),
    "fixed": stats.uniform(4 - 1e-9, 1e-9),
}


@pytest.mark.one_in(3)
@pytest.mark.parametrize("law", DURATIONS)
@pytest.mark.parametrize("sampler", ["crude", "cuts"])
def test_repair_times(law, sampler):
    """An event is a repair. The horizon cuts the same share off those at its start as at its end."""
    shape = {"repair_cv": 0.5} if law in ("lognormal", "weibull") else {}
    result = assess(ONE_UNIT, method="next-event", sampler=sampler, samples=20_000, repair_distribution=law, **shape)
    assert within(result.indices["lole_h"], 8)
    assert within(result.indices["lolf"], 2.004)
    durations = result.distributions["event_duration_h"]
    true = DURATIONS[law]
    assert durations.thresholds[:3] == [0, 1, 2]
    for hours, chance in zip(durations.thresholds[1:5], durations.exceedance[1:]):
        longer = true.expect(lambda x, hours=hours: x - hours, lb=hours) if law != "fixed" else 4 - hours
        assert within(chance, (true.sf(hours) * (2000 - hours) + longer) / 2004)


@pytest.mark.parametrize("sampler", ["crude", "cuts"])
def test_the_distribution_over_years_and_days(sampler):
    """With independent steps, a year's hours are binomial."""
    case = repairable(system([[5]] * 48, [(0, 10, 1, 0.02)]), 1 / 0.98)
    result = assess(case, method="sequential", sampler=sampler, samples=50_000)
    hours = stats.binom(48, 0.02)
    annual = result.distributions["annual_lole_h"]
    assert annual.thresholds[:4] == [0, 1, 2, 5]
    assert annual.var == pytest.approx(hours.ppf(0.95))
    assert all(within(chance, hours.sf(above)) for above, chance in zip(annual.thresholds, annual.exceedance))
    assert within(annual.cvar, annual.var + hours.expect(lambda x: np.maximum(x - annual.var, 0)) / 0.05)
    assert within(result.distributions["annual_eens_mwh"].cvar, 5 * annual.cvar.value)
    assert within(result.indices["lole_d"], 2 * (1 - 0.98**24))
    assert result.distributions["event_peak_mw"].mean.value == pytest.approx(5)


def test_phi_says_that_it_is_biased():
    result = assess(RTS79, method="pseudo-sequential", phi=0.5, samples=20_000)
    assert result.sampler == "ce"
    assert "biased low" in result.warnings[0]
    assert 0.3 < result.indices["lole_h"].value / 9.394175 < 0.95


def test_repairs_shorter_than_a_step_keep_the_outage_rate():
    result = assess(repairable(system([[5]] * 10, [(0, 10, 1, 0.1)]), 0.25), method="sequential")
    assert within(result.indices["lolp"], 0.1)
    assert "less than a step" in result.warnings[0]


def test_without_repair_times():
    case = system([[5]], [(0, 10, 1, 0.1)])
    result = assess(case)
    assert "lolf" not in result.indices
    assert "no repair time for g0" in result.choices["frequency"]
    with pytest.raises(InputError, match="no repair time for g0.*sequential, next-event, pseudo-sequential"):
        assess(case, method="sequential")


@pytest.mark.parametrize(
    "options, words",
    [
        ({"method": "sequential", "time": "continuous"}, "or next-event"),
        ({"method": "exact", "time": "steps"}, "pseudo-sequential"),
        ({"method": "sequential", "repair_distribution": "fixed"}, "next-event"),
        ({"repair_cv": 2}, "weibull or lognormal"),
        ({"method": "next-event", "resolution": "totals"}, "drop --resolution"),
        ({"phi": 0.05, "sampler": "cuts"}, "--sampler ce"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        assess(RTS79, **options)
