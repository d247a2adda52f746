"""Corners of a run, from its plan and load groups to its printed bounds. The expected values are worked by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from gpurel import ConsumerClass, assess, credit
from gpurel.methods.plan import plan_study
from gpurel.options import Options
from gpurel.output.formatting import format_estimate, format_fixed_interval
from gpurel.results.estimates import Estimate, between
from gpurel.studies.trials import TrialRunner
from gpurel.system import state_space

from support.chains import repairable
from support.power_flows import SMALL, network
from support.systems import system, within


def test_a_rating_that_dips_in_one_of_many_equal_rows_can_lose_load():
    rows = 20_000
    rating = np.ones(rows)
    rating[7] = 0.1
    case = network(np.full((rows, 1), 50), [(0, 0), (0, 1)], [(0, 100, 1, 0)], [(0, 1, 100, 0.1, 0)])
    case = replace(case, lines=(replace(case.lines[0], profile="dip"),), profiles={"dip": rating})
    result = assess(case, network="dc", sampler="crude", max_samples=100_000)
    assert result.stopped_by == "max_samples"
    assert within(result.indices["lolp"], 1 / rows)


def test_levels_of_load_hold_their_own_rows_when_pooled_groups_span_them(monkeypatch):
    monkeypatch.setattr(state_space, "_MOST_GROUPS", 64)
    load = np.linspace(50.05, 100.05, 512)
    case = network(load[:, None], [(0, 0), (0, 1)], [(0, 20, 6, 0.05)], [(0, 1, 1000, 0.1, 0)])
    result = assess(case, network="dc", strata="load", load_uncertainty=0.1, samples=40_000)

    factors = 1 + 0.1 * np.arange(-3, 4)
    units_needed = np.ceil(np.outer(load, factors) / 20)
    lolp_by_row = binom.cdf(units_needed - 1, 6, 0.95) @ [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006]
    assert within(result.indices["lolp"], lolp_by_row.mean())
    for stratum in result.strata:
        least, most = stratum.load_mw
        rows = (least <= load) & (load <= most)
        assert stratum.probability == pytest.approx(rows.mean())
        assert within(stratum.lolp, lolp_by_row[rows].mean())
    assert sum(stratum.sample_share for stratum in result.strata) == pytest.approx(1)


def test_a_trial_with_brief_events_is_not_left_while_its_days_are_near_the_target(monkeypatch):
    """The unit fails once in 100 h, for 0.01 h. Ten days have 0.024 h of loss, on 10 (1 - exp(-0.24)) = 2.13 days."""
    case = repairable(system(np.full((240, 1), 50), [(0, 100, 1, 1e-4)]), 0.01)
    days = 10 * (1 - math.exp(-0.24))
    measure = TrialRunner.measure

    class FirstTrial(Exception):
        """Ends the search, with the index of the case as it is."""

    def first_trial(runner, trial_case, name, goal):
        raise FirstTrial(measure(runner, case, name, goal).estimate)

    monkeypatch.setattr(TrialRunner, "measure", first_trial)
    with pytest.raises(FirstTrial) as trial:
        credit(case, standard="2d", only="load", method="next-event", sampler="crude", cov=0.005)
    (estimate,) = trial.value.args
    assert within(estimate, days)
    assert estimate.std_error <= 0.005 * days


@pytest.mark.parametrize(
    "estimate, text",
    [
        (Estimate(0.0, 0.007, upper_bound=0.0144), "< 0.015"),
        (Estimate(0.0, 0.007, upper_bound=np.float64(0.014)), "< 0.014"),
        (between(0.12345678, 0.23456712), "0.123456 to 0.234568"),
    ],
)
def test_printed_bounds_are_bounds(estimate, text):
    assert format_estimate(estimate) == text


def test_a_credits_interval_is_rounded_outwards():
    assert format_fixed_interval(-1.231, 4.561, 2) == "-1.24 to 4.57"
    assert format_fixed_interval(0.07, 1.1, 2) == "0.07 to 1.10"


def test_auto_takes_the_method_that_has_a_control_variate():
    case = replace(SMALL, consumers=(ConsumerClass("all", costs=((1.0, 10.0),), shares=((0.0, 1.0),)),))
    plan = plan_study(case, Options.of(network="dc", control_variate=True), had_stores=False)
    assert plan.method == "non-sequential"
    assert "no LOLC" in plan.warnings[0]


def test_the_least_cov_goes_with_a_control_variate():
    result = assess(SMALL, network="dc", control_variate=True, cov=1e-9, sampler="crude", samples=2000)
    assert result.stopped_by == "samples"


@pytest.mark.parametrize("audit, text", [(0.004, "with 0.4% of"), (0.05, "with 5% of")])
def test_the_audited_share_is_described_as_given(audit, text):
    result = assess(SMALL, network="dc", screen="knn", audit=audit, sampler="crude", samples=2000)
    assert text in result.choices["proposal"]


def test_a_normal_load_error_is_named_as_the_reason_for_no_frequency():
    case = repairable(system([[50]], [(0, 60, 1, 0.1)]), 10)
    result = assess(case, load_uncertainty=0.05, load_distribution="normal")
    assert "normal load error" in result.choices["frequency"]
