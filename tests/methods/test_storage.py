"""Stores and demand response: references, an LP a step, every path of a small system, and hand-worked windows."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gpurel import InputError, Store, assess, bounds, load_case

from support.chains import by_step, chain_of, firm, first_memory, many_stores, repairable, step_by_lp, storage_truth
from support.power_flows import electrical, network
from support.systems import system, with_profiles, within

BATTERY = replace(load_case("rts79"), stores=(Store("battery", "A", 200, 800, 0.9, 0.9),))
FLICKER = 1 / 0.9  # the repair time of a device that fails with probability 0.1 a step and is repaired with 0.9


@pytest.mark.one_in(3)
@pytest.mark.parametrize("sampler, years", [("crude", 40_000), ("cuts", 6000), ("ce", 10_000)])
def test_rts79_with_a_battery(sampler, years):
    result = assess(BATTERY, sampler=sampler, samples=years)
    assert (result.method, result.samples) == ("sequential", years)
    for name, (value, error) in {"lole_h": (3.276, 0.014), "eens_mwh": (598.3, 3.3), "lolf": (0.5169, 0.0019)}.items():
        assert abs(result.indices[name].value - value) < 4 * np.hypot(result.indices[name].std_error, error)


def test_the_three_small_systems_of_pras():
    one = system([[25 - 5], [28 - 6], [27 - 7], [24 - 8]], [(0, 10, 3, 0.1)])
    two = system([[8, 9]], [(0, 15, 1, 0.1), (1, 15, 1, 0.1)], [(0, 1, 8, 8, 0.1)])
    store = Store("s", "a0", 10, 10, forced_outage_rate=0.1, mttr_h=FLICKER)
    three = replace(system([[8], [9]], [(0, 10, 1, 0.1)]), stores=(store,))
    for case, lole, eens in ((one, 0.355, 1.59), (two, 0.19, 0.647), (three, 0.2, 1.5542)):
        indices = assess(repairable(case, FLICKER), method="sequential", cov=0.005).indices
        assert within(indices["lole_h"], lole)
        assert within(indices["eens_mwh"], eens)


@cache
def shed_by_lp(seed):
    case = many_stores(seed)
    memory = first_memory(case)
    expected = []
    for row in range(case.steps):
        mw, memory = step_by_lp(case, row, chain_of(case)[0][0], memory)
        expected.append(mw)
    return expected


@pytest.mark.parametrize("kernel", ["CPU", "JAX by sets", pytest.param("JAX by flow", marks=pytest.mark.thorough)])
def test_dispatch_over_areas_matches_an_lp_a_step(request, monkeypatch, kernel):
    if kernel != "CPU":
        request.getfixturevalue("jax_kernels")
    monkeypatch.setattr("gpurel.networks.transport.evaluator._MOST_AREAS_BY_SETS", 0 if kernel == "JAX by flow" else 8)
    for seed in range(6):
        case = many_stores(seed)
        expected = shed_by_lp(seed)
        assert 0 < sum(expected) < by_step(case, storage="ignore").sum()
        assert by_step(case, samples=2) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method, stores", [("sequential", slice(None)), ("next-event", slice(3))])
def test_clearing_quiet_stretches_changes_nothing(monkeypatch, without_windows, method, stores):
    """One stretch for the whole horizon dispatches every step of a year that may lose load."""
    case = many_stores(0, 400, 0.01)
    load = case.load_mw * np.where(np.arange(400) % 80 < 12, 0.9, 0.2)[:, None]
    case = replace(case, load_mw=load, stores=case.stores[stores])
    found = []
    for hours in (400, 5):
        monkeypatch.setattr("gpurel.methods.chronology.screen._STRETCH_HOURS", hours)
        found.append([one.value for one in assess(case, method=method, sampler="crude", samples=500).indices.values()])
    assert min(found[0]) > 0
    assert found[1] == pytest.approx(found[0], rel=1e-9)


def test_both_kernels_dispatch_parts_of_steps_alike(request):
    case = many_stores(1, 100, 0.02)
    options = {"method": "next-event", "sampler": "crude", "samples": 50}
    on_cpu = assess(case := replace(case, stores=case.stores[:4]), **options).indices
    request.getfixturevalue("jax_kernels")
    for name, index in assess(case, **options).indices.items():
        assert 0 < index.value == pytest.approx(on_cpu[name].value, rel=1e-7)


RARE = replace(
    repairable(system([[9], [14], [19], [12], [17]], [(0, 10, 1, 2e-5), (0, 11, 1, 1e-4)]), 3, 5),
    stores=(
        Store("s", "a0", 8, 12, 0.9, 0.8, 0.5, forced_outage_rate=0.1, mttr_h=2),
        Store("d", "a0", 2, 3, payback_h=2),
    ),
)


@pytest.mark.thorough
@pytest.mark.parametrize("sampler", ["cuts", "ce"])
def test_rare_events_with_storage_match_every_path(sampler):
    result = assess(RARE, sampler=sampler, samples=30_000)
    for name, value in storage_truth(RARE).items():
        assert within(result.indices[name], value)
        assert result.indices[name].std_error < 0.02 * value


def test_next_event_with_a_battery_agrees_with_and_without_weights():
    crude, cuts = (assess(BATTERY, time="continuous", sampler=name, cov=0.02) for name in ("crude", "cuts"))
    assert crude.method == "next-event"
    for name, index in crude.indices.items():
        assert abs(index.value - cuts.indices[name].value) < 4 * np.hypot(index.std_error, cuts.indices[name].std_error)


def test_a_store_on_outage_does_nothing():
    for rate in (1, 1 - 1e-9):
        store = Store("s", "a0", 5, 20, initial_soc=1, forced_outage_rate=rate, mttr_h=1e12, inflow_mw=3)
        assert by_step(firm([5, 13, 12], store), method="sequential", samples=100) == pytest.approx([0, 3, 2])
    # It neither charges nor discharges: in independent steps, both must find it in service.
    store = Store("s", "a0", 5, 20, forced_outage_rate=0.3, mttr_h=1 / 0.7)
    assert within(assess(firm([5, 13], store)).indices["eens_mwh"], 3 * (1 - 0.7**2))


def test_a_store_charges_across_a_tie_faster_than_any_load():
    case = with_profiles(
        system([[0, 5], [0, 10], [0, 10]], [(0, 100, 1, 0.0)], [(0, 1, 100, 100, 0.0)]), {0: [1, 0, 0]}
    )
    assert by_step(replace(case, stores=(Store("s", "a1", 40, 18),))) == pytest.approx([0, 0, 2])


def test_pseudo_interval_with_one_short_step_or_endless_ones():
    store = Store("s", "a0", 1, 9, initial_soc=1)
    case = repairable(replace(system([[5]], [(0, 10, 1, 0.3)]), stores=(store,)), 5)
    peaks = [assess(case, method="pseudo-interval", samples=2, seed=seed).distributions for seed in range(8)]
    assert {round(one["event_peak_mw"].mean.value, 6) for one in peaks if one} == {4}
    with pytest.raises(InputError, match="too long to redispatch"):
        assess(firm([11] * 500, store), method="pseudo-interval")


def test_five_minute_steps_and_the_limits_on_energy_change():
    store = Store("s", "a0", 6, 9, 0.8, 0.5, charge_ramp_mwh_per_h=2, discharge_ramp_mwh_per_h=4)
    case = firm([2] * 6 + [13] * 6, store, step_hours=1 / 12)
    assert by_step(case) == pytest.approx([0] * 6 + [1] * 3 + [3] * 3)


def test_demand_response_borrows_after_storage_and_defaults_when_its_window_ends():
    stores = Store("d", "a0", 4, 10, payback_h=2), Store("s", "a0", 2, 2, initial_soc=1)
    # It borrows 3, pays 1 back before the store may charge, and leaves 2; then owes 1 when the horizon ends.
    assert by_step(firm([15, 9, 10, 10, 11], *stores)) == pytest.approx([0, 0, 2, 0, 1])


def test_pseudo_interval_matches_a_hand_worked_window():
    """Short by 2, 5 and 6 MW. Both stores have 4 MWh to give, and the weak one must start at once to use them."""
    weak = Store("weak", "a0", 1, 5, 1, 0.8, given_soc="soc")
    strong = Store("strong", "a0", 9, 8, given_soc="half")
    case = firm([8, 12, 15, 16, 9], weak, strong, profiles={"soc": np.ones(5), "half": np.full(5, 0.5)})
    options = {"method": "pseudo-interval", "samples": 8192}
    result = assess(case, **options)
    shed = by_step(case, **options)
    assert within(result.indices["eens_mwh"], 13 - 3 - 4)
    assert within(result.indices["lolf"], 1)
    assert shed * 6 / shed.sum() == pytest.approx([0, 0, 1, 5, 0])
    assert "approximation" in result.choices["storage"]


def test_pseudo_interval_uses_its_foresight_across_a_tie():
    """Only the near store can meet the second step. The policy spends it first, as it has the longer time to go."""
    case = system([[0, 13], [0, 16]], [(1, 10, 1, 0.0)], [(0, 1, 3, 3, 0.0)])
    case = replace(case, stores=(Store("far", "a0", 20, 6, initial_soc=1), Store("near", "a1", 3, 3, initial_soc=1)))
    assert assess(case).indices["eens_mwh"].value == pytest.approx(3)
    assert assess(case, method="pseudo-interval", samples=100).indices["eens_mwh"].value == 0


def test_pseudo_interval_is_optimistic_on_rts79():
    eens = assess(BATTERY, method="pseudo-interval", samples=4096).indices["eens_mwh"]
    assert 0.9 * 598.3 < eens.value < 598.3 + 2 * eens.std_error


def test_given_schedules():
    profiles = {"out": [0, 0.5, 0], "in": [1, 0, 0], "soc": [0, 1, 0.25]}
    store = Store("s", "a0", 4, 8, 1, 0.5, 0, 0.1, 5, given_discharge="out", given_charge="in", given_soc="soc")
    case = firm([7, 13, 12], store, profiles=profiles)
    assert by_step(case, storage="injection") == pytest.approx([0.9, 0.9 + 0.3, 2])
    assert by_step(case, storage="stored-energy") == pytest.approx([0, 0.3, 0.9 + 0.2])
    assert bounds(case, storage="ignore")["eens_mwh"]["upper"] == pytest.approx(5)


@pytest.mark.parametrize(
    "case, options, words",
    [
        (BATTERY, {"method": "exact"}, "--method sequential"),
        (BATTERY, {"method": "pseudo-sequential"}, "--storage injection"),
        (BATTERY, {"storage": "injection"}, "no schedule for battery"),
        (RARE, {"method": "next-event"}, r"demand response \(d\)"),
        (firm([5], Store("s", "a0", 1, 1, forced_outage_rate=0.1)), {}, "no repair time for s"),
    ],
)
def test_storage_is_never_ignored_silently(case, options, words):
    with pytest.raises(InputError, match=words):
        assess(case, **options)
    with pytest.raises(InputError, match="bounds cannot dispatch"):
        bounds(case)


@pytest.mark.parametrize("kernel", ["CPU", "JAX", "dc", pytest.param("ac", marks=pytest.mark.slow)])
def test_a_store_pays_back_demand_response(request, kernel):
    """Both cover the peak. No surplus follows, so only the battery can pay the debt before its window ends."""
    if kernel == "JAX":
        request.getfixturevalue("jax_kernels")
    loads = [[90], [90], [90], [120], [100], [100], [110], [110]]
    case = electrical(network(loads, [(0, 0), (0, 1)], [(0, 100, 1, 0)], [(0, 1, 500, 0.01, 0)]))
    case = case.with_added(Store("s", "a0", 10, 40, bus="b0"), Store("d", "a0", 10, 10, payback_h=2, bus="b1"))
    shed = by_step(case, network=kernel if kernel in ("dc", "ac") else "areas", samples=2)
    assert shed == pytest.approx([0, 0, 0, 0, 0, 0, 0, 10], abs=0.02)


def test_the_policy_serves_more_than_that_of_pras_where_they_differ():
    """PRAS borrows first from a response in debt, and does not charge a distant store or a fast one."""
    responses = (Store(name, "a0", 10, 20, payback_h=5) for name in ("first", "second"))
    indebted = system([[110], [110], [120], *[[50]] * 4], [(0, 100, 1, 0.0)]).with_added(*responses)
    fast = system([[90]] * 8 + [[110]] * 8, [(0, 100, 1, 0.0)]).with_added(Store("s", "a0", 10, 80, charge_mw=80))
    chain = system([[0] * 4] * 6 + [[0, 0, 0, 10]] * 4, [(0, 10, 1, 0.0)], [(a, a + 1, 10, 10, 0.0) for a in range(3)])
    distant = with_profiles(chain, {0: [1] * 6 + [0] * 4}).with_added(Store("s", "a3", 10, 40))
    assert [by_step(case, samples=2).sum() for case in (indebted, fast, distant)] == [0, 0, 0]
