"""Where more capacity can hurt, nothing assumes otherwise; and where the code relies on it, it holds."""

import numpy as np
import pytest

from gpurel import Generator, Store, assess, credit, sensitivity
from gpurel.execution.devices import on_device
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel.studies.roots import Crossing, Gap
from gpurel_kernels.states import BLOCK

from support.chains import firm
from support.collapses import collapses, distant_plant, true_counts, voltage_support
from support.power_flows import network
from support.systems import system, within

DISTANT = distant_plant(1000)


@pytest.mark.parametrize("sampler", ["cuts", pytest.param("crude", marks=pytest.mark.slow)])
def test_a_unit_whose_failure_ends_a_collapse(sampler):
    truth = true_counts(DISTANT, collapses)
    assert truth["lolf"] == pytest.approx(0.07695 * (1 + 1000 * 0.014971), rel=1e-4)
    found = assess(DISTANT, network="ac", sampler=sampler, samples=30_000).indices
    for name, value in (*truth.items(), ("flcrs", truth["lolf"])):
        assert within(found[name], value)
        assert found[name].std_error < 0.06 * value


def test_the_sensitivities_of_a_plant_that_does_harm():
    def exactly(name, **changes):
        return assess(DISTANT.with_changed("g0", **changes), network="ac", method="enumeration").indices[name].value

    found = {(one.name, one.by): one for one in sensitivity(DISTANT, network="ac", samples=10_000).derivatives}
    by_rate = found["g0", "outage_rate"].lole_h
    by_mw = found["g0", "mw"].eens_mwh
    assert within(by_rate, -2 * 0.9 * 0.095 * 1000)
    assert by_rate.std_error < 5
    slope = exactly("eens_mwh", capacity_mw=150.25) - exactly("eens_mwh", capacity_mw=149.75)
    assert slope > 0
    assert within(by_mw, slope)
    assert by_mw.std_error < 0.03 * slope


@pytest.mark.slow
def test_a_plant_without_output_still_counts_in_the_frequency():
    case = voltage_support()
    found = assess(case, network="ac", samples=20_000).indices
    for name, value in true_counts(case, lambda state: not state[1]).items():
        assert within(found[name], value)
        assert found[name].std_error < 0.03 * value


def test_a_store_that_does_harm_has_a_credit_below_zero():
    """The lossy store takes the surplus before the battery, and EENS goes from 8.2 to 20.4 + 4 x the MW added."""
    stores = Store("hydrogen", "a0", 10, 100, 0.6, 0.5), Store("battery", "a0", 10, 10)
    case = system([[90], [115], [90], [115]], [(0, 100, 1, 0.0)]).with_added(
        *stores, Generator("small", "a0", 1, forced_outage_rate=0.1, mttr_h=2)
    )
    elcc = credit(case, "hydrogen", index="eens_mwh", only="elcc", samples=2048).measures["elcc"].mw
    assert within(elcc, -3.05)
    assert elcc.std_error < 0.1


def test_a_firm_plant_beside_a_store_is_worth_its_size():
    case = firm([5, 16, 16], Store("s", "a0", 5, 20)).with_added(Generator("new", "a0", 2, forced_outage_rate=0))
    found = credit(case, "new", index="eens_mwh", samples=2)
    assert [one.mw.value for one in found.measures.values()] == pytest.approx([2, 2], abs=1e-4)


def test_a_search_notices_an_index_that_falls():
    def searched(gap):
        crossing = Crossing(lambda x: Gap(gap(x), 0), 1.0, (-9, 9))
        return crossing.root(), crossing.falls_somewhere

    assert searched(lambda x: x - 3) == (pytest.approx(3), False)
    assert searched(lambda x: 0.2 * abs(x - 1) - 0.4) == (pytest.approx(3), True)


@pytest.mark.parametrize("kind, sharing", [("areas", "own-first"), ("areas", "full"), ("dc", "own-first")])
def test_a_repaired_unit_never_adds_to_the_shed(kind, sharing):
    """To that of any area, or under a power flow to the system's. A repaired tie never adds to the system's."""
    rng = np.random.default_rng(0)
    units = [(bus, rng.uniform(10, 30), 2, 0.3) for bus in range(4)]
    lines = [
        (a, b, rng.uniform(3, 20), rng.uniform(0.1, 0.4), 0.2) for a, b in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2))
    ]
    case = network(rng.uniform(10, 45, (16, 4)), [(area, 1) for area in range(4)], units, lines)
    count = BLOCK if kind == "areas" else 300
    with on_device("cpu"):
        model = build_network(case, Options.of(network=kind, sharing=sharing), "single-units")
        best = model.system.levels - 1
        rows = rng.integers(16, size=count)
        factor = np.ones(count)
        level = (best * (rng.random((count, len(best))) > 0.3)).astype(np.int32)
        term = rng.choice(np.flatnonzero(best), count)
        repaired = level.copy()
        repaired[np.arange(count), term] = best[term]
        rise = model.evaluate(rows, factor, repaired)[0] - model.evaluate(rows, factor, level)[0]
    is_unit = model.system.place[term] < model.system.areas
    assert rise.min() < -1
    assert rise[is_unit].sum(1).max() < 1e-6
    if kind == "areas":
        assert rise[is_unit].max() < 1e-6
        assert rise.sum(1).max() < 1e-6 < rise.max()
