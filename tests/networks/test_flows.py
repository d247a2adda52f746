"""Many areas: the maximum flow against linear programs, and sampling from generated cuts."""

import numpy as np
import pytest

from gpurel import assess
from gpurel.execution.devices import on_device
from gpurel.networks.registry import build_network
from gpurel.networks.transport.evaluator import evaluator_of
from gpurel.options import Options
from gpurel.samplers import tilting
from gpurel.system.arrays import build_system

from support.systems import brute_force, check_coverage, fair_shed, least_shed, random_system, system, truth, within


def mesh(rng, areas, width):
    links = [(a, a + step) for a in range(areas) for step in (1, width, width + 1) if a + step < areas]
    return [(*link, *rng.integers(0, 30, 2)) for link in links if rng.random() < 0.7]


def judged(capacity, load, ties, full):
    case = system(load, [(area, mw, 1, 0.0) for area, mw in enumerate(capacity)], [(*tie, 0.0) for tie in ties])
    with on_device("cpu"):
        evaluate = evaluator_of(build_system(case, "units", Options().forecast()), None, full)
        return evaluate(np.arange(len(load)), np.ones(len(load)), np.zeros((len(load), 4), int))


@pytest.mark.slow
@pytest.mark.one_in(2)
@pytest.mark.parametrize("full", [False, True])
def test_the_split_is_the_stated_rule(full):
    rng = np.random.default_rng(0)
    for _ in range(3):
        capacity = rng.integers(0, 100, 7)
        load = rng.integers(0, 110, (8, 7)).astype(float)
        ties = mesh(rng, 7, 3)
        for demand, split in zip(load, judged(capacity, load, ties, full)[0]):
            assert split == pytest.approx(fair_shed(capacity, demand, ties, full), abs=1e-4)


@pytest.mark.parametrize("most_in_step", [0, 128], ids=["by paths", "in step"])
@pytest.mark.parametrize("sharing", ["own-first", "full"])
def test_flows_and_listed_cuts_agree(sharing, most_in_step, monkeypatch):
    monkeypatch.setattr("gpurel.networks.transport.evaluator._MOST_AREAS_FOR_PUSH_RELABEL", most_in_step)
    rng = np.random.default_rng(1)
    ties = mesh(rng, 9, 3)
    load = rng.integers(-10, 60, (1024, 9)) * rng.choice([1, np.pi / 3], (1024, 1))
    case = system(load, [(area, 20, 2, 0.1) for area in range(9)], [(*tie, 0.1) for tie in ties])
    model = build_network(case, Options.of(sharing=sharing), "units")
    states = (
        np.arange(1024),
        np.ones(1024),
        rng.integers(0, (model.system.probability > 0).sum(1), (1024, len(model.system.values))),
    )
    with on_device("cpu"):
        listed = model.evaluate(*states)
        flow = evaluator_of(model.system, None, model.full_sharing)(*states)
    assert model.lists_cuts
    assert listed[0].any(1).mean() > 0.5
    assert flow[0] == pytest.approx(listed[0], abs=1e-7)
    assert np.array_equal(flow[1], listed[1])


def test_a_hundred_areas_agree_with_an_lp_state_by_state():
    rng = np.random.default_rng(2)
    ties = mesh(rng, 100, 10)
    capacity = rng.uniform(80, 120, 100)
    load = capacity * rng.uniform(0.85, 1.05, (64, 1)) + rng.normal(0, 1, (64, 100)) * rng.uniform(2, 15, (64, 1))
    shed, _ = judged(capacity, load, ties, False)
    expected = [least_shed(capacity, demand, ties) for demand in load]
    assert shed.sum(1) == pytest.approx(expected, abs=1e-6)
    assert 0.2 < np.mean(np.array(expected) > 1e-6) < 1
    for demand, split in zip(load, shed):
        assert least_shed(capacity, demand - split, ties) < 1e-6


def test_the_quick_brute_force_is_the_lp():
    assert brute_force(random_system(0), by_lp=False) == pytest.approx(brute_force(random_system(0)), abs=1e-9)


def test_every_method_works_through_flows(monkeypatch):
    case = random_system(1)
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_LISTED", 0)
    for way in ({"method": "enumeration"}, *({"sampler": name} for name in ("crude", "ce", "bins", "cuts"))):
        result = assess(case, **way)
        assert all(within(result.indices[name], value) for name, value in truth(case, by_lp=False).items()), way
    assert "maximum flow" in result.choices["cuts"]
    never = assess(case, load_scale=0)
    assert never.converged
    assert never.indices["lolp"].std_error == 0


@pytest.mark.thorough
def test_coverage_with_generated_cuts(monkeypatch):
    # Nine areas, all joined, have 511 cuts, of which about 70 are generated here.
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_LISTED", 0)
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_GENERATED", 64)
    rng = np.random.default_rng(3)
    ties = [(a, b, *rng.uniform(0, 7, 2), 0.0) for a in range(9) for b in range(a)]
    case = system(rng.uniform(15, 22, (1, 9)), [(area, rng.uniform(30, 50), 1, 0.02) for area in range(9)], ties)
    # Neither the model nor the tilts depend on the seed.
    model = build_network(case, Options(), "units")
    assert not model.lists_cuts
    assert len(model.cut_table.members) < 100
    parts = tilting.computed_components(model.cut_table, np.arange(len(model.cut_table.members)))
    monkeypatch.setattr("gpurel.samplers.choosing.build_network", lambda *_, **__: model)
    monkeypatch.setattr(tilting, "computed_components", lambda *_: parts)
    check_coverage(case, truth(case, by_lp=False))


def test_the_flow_is_chosen_when_cuts_are_too_many_to_list():
    for areas, listed in ((11, True), (12, False)):
        ties = [(a, b, 1, 1, 0.0) for a in range(areas) for b in range(a)]
        case = system(np.full((1, areas), 15), [(area, 20, 1, 0.1) for area in range(areas)], ties)
        assert build_network(case, Options(), "units").lists_cuts == listed


@pytest.mark.slow
def test_hundreds_of_areas_agree_with_their_closed_form():
    """Each area has one unit, and its ties cannot make up for that, so load is lost unless all units work."""
    areas = 220
    rate = 1e-4
    ties = [(area, area + 1, 1, 1, 0.0) for area in range(areas - 1)]
    case = system([[8] * areas], [(area, 10, 1, rate) for area in range(areas)], ties)
    lolp = assess(case, cov=0.02).indices["lolp"]
    assert abs(lolp.value - (1 - (1 - rate) ** areas)) < 4 * lolp.std_error + 1e-12 < 0.1 * lolp.value
