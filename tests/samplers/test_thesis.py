"""The worked examples of Almeida 2020, by table number, and the look-alikes of its two systems."""

import itertools

import numpy as np
import pytest

from gpurel import assess, bounds, load_case
from gpurel.execution.devices import on_device
from gpurel.options import Options
from gpurel.samplers.bins.clusters import bin_frequencies
from gpurel.samplers.strata import homogeneous_runs
from gpurel.system.arrays import build_system
from gpurel.system.cut_sets import connected_sets
from gpurel_kernels.bins import FailingVisits, Proposal, refine, weights

from support.systems import system, within

SAME = [0.03] * 5
DIFFERENT = [0.01, 0.02, 0.03, 0.04, 0.05]


def five_units(rates):
    return system([[8]], [(0, 3, 1, rate) for rate in rates])


def failures(rates, resolution):
    """Every failing state, as the sampler's fitting takes them: a bin a level, and one step."""
    arrays = build_system(five_units(rates), resolution, Options().forecast())
    real = arrays.values.any(1)
    values = arrays.values[real]
    true = arrays.probability[real]
    level = np.array(list(itertools.product(*map(np.flatnonzero, true))))
    terms = np.arange(len(values))
    shed = values[terms, level].sum(1) - 7
    level, shed, ones = level[shed > 0], shed[shed > 0], np.ones((shed > 0).sum())
    true_bins = np.vstack([true, np.eye(true.shape[1])[0]])[None]
    return FailingVisits(true[terms, level].prod(1), shed, ones > 0, level, 0 * level[:, :1], true_bins, 0 * ones)


def proposal(sample, bins):
    full = sample.true_bins.copy()
    full[0, :-1] = np.pad(bins, ((0, 0), (0, full.shape[2] - np.shape(bins)[1])))
    return Proposal(np.ones(1), full)


def variance(sample, chosen):
    with on_device("cpu"):
        return sample.weight @ np.asarray(weights(chosen, sample)) - sample.weight.sum() ** 2


def unit_by_unit(rates, distorted):
    sample = failures(rates, "units")
    return variance(sample, proposal(sample, [[rate, 1 - rate] for rate in distorted]))


def by_number_out(rates, distorted):
    """As Tables 9 and 12 weight a state: by the two probabilities of its number of units out."""
    sample = failures(rates, "totals")
    return variance(sample, proposal(sample, failures(distorted, "totals").true_bins[0, :1]))


def test_table_3_minimum_cut():
    case = system([[80, 100]], [(0, 150, 1, 0.0), (1, 40, 1, 0.0)], [(0, 1, 50, 50, 0.0)])
    arrays = build_system(case, "units", Options().forecast())
    members = connected_sets(2, arrays.ties)
    totals = members @ arrays.capacity[0] + arrays.ties.across(members).sum(1) + ~members @ arrays.load[0]
    assert totals.tolist() == [300, 170, 190]
    result = assess(case)
    assert result.indices["epns_mw"].value == pytest.approx(10)
    assert result.causes[0].areas == ["a1"]


def test_table_4_three_generators():
    case = system([[15]], [(0, 10, 3, 0.01)])
    for method in ("exact", "enumeration"):
        assert assess(case, method=method).indices["lolp"].value == pytest.approx(2.98e-4, rel=1e-12)


def test_table_6_five_generators():
    assert assess(five_units(SAME), method="enumeration").indices["lolp"].value == pytest.approx(2.58e-4, rel=2e-3)
    assert unit_by_unit(SAME, SAME) == pytest.approx(2.58e-4, rel=2e-3)
    crude = assess(five_units(SAME), sampler="crude", samples=4_000_000).indices["lolp"]
    assert crude.std_error**2 * 4e6 == pytest.approx(2.58e-4, abs=4 * crude.std_error)


def test_table_7_rates_distorted_to_ten_percent():
    sample = failures(SAME, "units")
    with on_device("cpu"):
        ratios = np.unique(np.asarray(weights(proposal(sample, [[0.1, 0.9]] * 5), sample)).round(9))
    assert ratios == pytest.approx([2.43e-3, 8.73e-3, 0.0314], rel=2e-3)
    assert unit_by_unit(SAME, [0.1] * 5) == pytest.approx(7.94e-6, rel=2e-3)


def test_table_9_rates_from_failing_states():
    # Table 8 counts each unit's failures in 261 states. Table 9 prints the variance in the place of E(phi^2).
    rates = [bin_frequencies(np.arange(2), np.array([out, 261 - out]), 2)[0] for out in (173, 142, 161, 155, 154)]
    assert np.round(rates, 2).tolist() == [0.66, 0.54, 0.62, 0.59, 0.59]
    assert by_number_out(SAME, rates) == pytest.approx(1.2e-7, rel=0.005)
    # Weighted unit by unit, as Eq. 10 has it, unequal rates give a larger variance than the table's.
    assert unit_by_unit(SAME, rates) > 1.05 * by_number_out(SAME, rates)
    assert unit_by_unit(SAME, [0.6] * 5) == pytest.approx(1.2e-7, rel=0.005)


@pytest.mark.parametrize(
    "rates, lolp, unit_counts, by_unit, total_counts, by_total",
    [
        (SAME, 2.58e-4, np.array([173, 142, 161, 155, 154]) / 261, 1.2e-7, [0, 2, 259], 5.01e-10),
        (DIFFERENT, 2.17e-4, np.array([70, 137, 152, 172, 184]) / 237, 7.61e-8, [0, 4, 233], 5.79e-11),
    ],
)
def test_table_17_summary(rates, lolp, unit_counts, by_unit, total_counts, by_total):
    assert assess(five_units(rates)).indices["lolp"].value == pytest.approx(lolp, rel=2e-3)
    assert unit_by_unit(rates, rates) == pytest.approx(lolp, rel=2e-3)
    assert by_number_out(rates, unit_counts) == pytest.approx(by_unit, rel=0.005)
    # The thesis never saw five units out, and so never draws them: its estimator is biased low by that state.
    sample = failures(rates, "totals")
    seen = FailingVisits(*(part if part.ndim == 3 else part[1:] for part in sample))
    found = variance(seen, proposal(sample, [bin_frequencies(np.arange(3), np.array(total_counts), 3)]))
    assert found == pytest.approx(by_total, rel=0.03)
    assert within(assess(five_units(rates), sampler="bins").indices["lolp"], sample.weight.sum())


def test_refinement_finds_the_best_rate_of_figure_12():
    sample = failures(SAME, "units")._replace(shed=np.ones(16))
    with on_device("cpu"):
        best = refine(proposal(sample, [[0.1, 0.9]] * 5), sample, np.ones((1, 6), bool), 0.0)
    assert np.asarray(best.bins)[0, :5, 0] == pytest.approx(0.6, abs=0.02)


def test_table_25_splits_into_day_and_night():
    night = [540, 474, 412, 394, 370, 347, 332]
    day = [995, 1206, 1416, 1483, 1513, 1493, 1480, 1503, 1526, 1596, 1616]
    runs = homogeneous_runs(np.array([*night, *day, 1496, 1106, 655, 697, 697, 675.0]))
    assert len(runs) <= 4
    assert not any({3, 12} <= set(run) for run in runs)
    assert any({*range(9, 19)} <= set(run) for run in runs)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name, capacity, units, lolp",
    [
        ("four-area-thermal", [18520, 4194, 15055, 9530], 450, 1e-4),
        ("three-area-renewable", [3643 + 1149 + 195, 4708 + 832, 1176 + 33 + 1653], 204, 3.56e-4),
    ],
)
def test_look_alikes_have_the_published_totals(name, capacity, units, lolp):
    case = load_case(name)
    assert [sum(unit.capacity_mw for unit in case.generators if unit.area == area) for area in case.areas] == capacity
    assert "Synthetic" in case.description
    assert len(case.generators) == units
    found = bounds(case)["lolp"]
    sampled = assess(case).indices["lolp"]
    assert found["lower"] == pytest.approx(lolp, rel=0.05)
    assert found["lower"] - 4 * sampled.std_error < sampled.value < found["upper"] + 4 * sampled.std_error
