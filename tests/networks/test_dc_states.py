"""The DC model state by state, against a plain LP."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, assess, load_case
from gpurel.execution.devices import on_device
from gpurel.networks.dc import solving
from gpurel.networks.dc.program import BusStates
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel.studies.scaling import scaled_case

from support.power_flows import bus_loads, network, shed_by_lp

# Two thirds of what b0 sends to b2 takes the direct line, which is weak.
BRAESS = network(
    [[90]],
    [(0, 0), (0, 0), (0, 90)],
    [(0, 200, 1, 0)],
    [(0, 1, 100, 0.1, 0), (1, 2, 100, 0.1, 0), (0, 2, 30, 0.1, 0.2)],
)


def meshed(seed):
    """Two areas with parallel lines, taps, both kinds of shifter, a link, a DC bus, a negative load and priorities."""
    rng = np.random.default_rng(seed)
    buses = [(bus // 4, mw, bus % 2 * (seed % 2)) for bus, mw in enumerate([30, 20, 40, 0, 35, -5, 45, 25])] + [(1, 0)]
    units = [(bus, rng.uniform(25, 45), 2, 0.25) for bus in (0, 3, 4, 7)]
    ends = [(0, 1), (0, 1), (1, 2), (2, 3), (3, 0), (2, 4), (3, 5), (4, 5), (5, 6), (6, 4), (6, 7)]
    extras = {2: {"tap": 1.05}, 4: {"shift_deg": 1.0}, 6: {"shift_range_deg": 2.0}}
    lines = [
        (*pair, rng.uniform(15, 45), rng.uniform(0.05, 0.3), 0.1, extras.get(i, {})) for i, pair in enumerate(ends)
    ]
    lines += [(bus, 8, 12, None, 0.1, {"kind": "dc"}) for bus in (1, 7)]
    return network(np.array([90, 100]) * rng.uniform(0.5, 1.1, (3, 2)), buses, units, lines)


def random_states(case, count, units_out, lines_out):
    rng = np.random.default_rng(0)
    at = {bus.name: index for index, bus in enumerate(case.buses)}
    supply = np.zeros((count, len(at)))
    for unit in case.generators:
        supply[:, at[unit.bus]] += unit.capacity_mw * rng.binomial(
            unit.count, 1 - units_out * unit.forced_outage_rate, count
        )
    rows = rng.integers(len(case.load_mw), size=count)
    patterns = rng.random((count // 4, len(case.lines))) < lines_out  # each is met again, so certificates serve
    return BusStates(rows, supply, np.array([bus_loads(case, row) for row in rows]), np.tile(patterns, (4, 1)))


def shed_by_bus(case, states, **options):
    with on_device("cpu"):
        model = build_network(case, Options.of(network="dc", **options), "units")
        doubtful, table = model.item_table(states, states.out)
    shed = np.zeros(states.load.shape)
    shed[doubtful] = table[:, model.items.buses]
    assert table[:, model.items.causes].sum(1) == pytest.approx(shed[doubtful].sum(1))
    assert not model.warnings()
    return shed, model


@pytest.mark.one_in(3)
@pytest.mark.parametrize("seed, sharing, sparse", [(0, "own-first", False), (1, "own-first", True), (3, "full", False)])
def test_the_total_and_its_split_are_the_stated_rule(monkeypatch, seed, sharing, sparse):
    """A split has the least sum of shed squared over load if no other does better on its gradient."""
    if sparse:
        for name in (
            "topology.MOST_DENSE_BUSES",
            "program.MOST_DENSE_BUSES",
            "screening.MOST_FACTORS",
            "curtailment.MOST_CACHED_BYTES",
        ):
            monkeypatch.setattr(f"gpurel.networks.dc.{name}", 0)
    case = meshed(seed)
    states = random_states(case, 160, 1, 0.12)
    shed, model = shed_by_bus(case, states, sharing=sharing)
    assert 20 < (shed.sum(1) > 0).sum() < 160
    assert (model.dc_solver.cached_bytes == 0) == sparse
    priority = np.array([bus.priority for bus in case.buses])
    for supply, load, out, mw in zip(*states[1:4], shed):
        gradient = mw / np.maximum(load, 1e-9)
        stages = ["excess"] * (sharing == "own-first")
        least = shed_by_lp(case, supply, load, out, *stages, priority, gradient)
        beyond = np.maximum((mw - (load - supply)) @ model.grid.in_area, 0).clip(max=mw @ model.grid.in_area).sum()
        assert [mw.sum(), *[beyond] * len(stages), priority @ mw, gradient @ mw] == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("name", ["rts79", "rts79-modified"])
def test_the_rts_with_many_lines_out(name):
    """bench/dc_agreement.py takes 100,000 states of each, and of case118."""
    case = scaled_case(load_case(name), Options.of(peak=True))
    states = random_states(case, 240, 1.5, 0.07)
    expected = [shed_by_lp(case, *state) for state in zip(*states[1:4])]
    assert shed_by_bus(case, states)[0].sum(1) == pytest.approx(expected, abs=1e-4)
    assert max(expected) > 100


def test_losing_a_line_can_lower_the_shed():
    result = assess(BRAESS, network="dc", method="enumeration")
    assert (result.indices["lolp"].value, result.indices["epns_mw"].value) == pytest.approx((0.8, 0.8 * 45))
    assert result.circuits["l2"]["epns_mw_limiting"].value == result.shed_by_cause["overload"]["epns_mw"].value > 0
    assert assess(BRAESS, network="dc", method="enumeration", outages="generation").indices["lolp"].value == 1


def test_the_causes_and_circuits_by_hand():
    case = network([[50]], [(0, 20), (0, 30)], [(0, 30, 2, 0.1)], [(0, 1, 25, 0.1, 0.2, {"emergency_mw": 40})])
    result = assess(case, network="dc", method="enumeration")
    causes = {name: indices["epns_mw"].value for name, indices in result.shed_by_cause.items()}
    assert causes == pytest.approx(
        {
            "generation_deficit": 0.18 * 20 + 0.01 * 50,
            "islanding": 0.2 * (0.81 * 30 + 0.18 * 10),
            "overload": 0.8 * 0.81 * 5,
        }
    )
    assert result.buses["b0"]["epns_mw"].value == pytest.approx(0.8 * 0.18 * 8 + 0.01 * 20)
    assert result.circuits["l0"]["epns_mw_out"].value == pytest.approx(causes["islanding"])
    firm = assess(case, network="dc", method="enumeration", outages="transmission", ratings="emergency")
    assert firm.indices["epns_mw"].value == pytest.approx(0.2 * 30)


def test_a_rating_that_changes():
    case = network(
        [[30]] * 2,
        [(0, 0), (0, 30)],
        [(0, 50, 1, 0)],
        [(0, 1, 40, 0.1, 0, {"profile": "warm"})],
        profiles={"warm": [1, 0.5]},
    )
    for method in ("enumeration", "sequential"):
        assert assess(case, network="dc", method=method).indices["eens_mwh"].value == pytest.approx(10)


def test_a_failed_solve_is_retried_then_counted_and_never_served(monkeypatch):
    solved = solving._solved
    calls = []

    def failing(*arguments):
        calls.append(None)
        if len(calls) % 3:
            raise solving.Unsolved
        return solved(*arguments)

    monkeypatch.setattr(solving, "_solved", failing)
    retried = assess(BRAESS, network="dc", method="enumeration")
    assert retried.unsolved_states == 0
    assert retried.indices["epns_mw"].value == pytest.approx(36)
    monkeypatch.undo()
    circulating = replace(BRAESS, lines=(replace(BRAESS.lines[0], shift_deg=60), *BRAESS.lines[1:]))
    result = assess(circulating, network="dc", method="enumeration")
    assert result.unsolved_states == 1
    assert "solver failed on 1 states" in result.warnings[0]
    assert result.indices["epns_mw"].value == pytest.approx(0.8 * 90)


@pytest.mark.parametrize(
    "case, options, words",
    [
        (load_case("two-area"), {}, "no network data"),
        (replace(BRAESS, lines=(replace(BRAESS.lines[0], x_pu=0),)), {}, "x_pu: is 0 for l0"),
        (replace(BRAESS, lines=(replace(BRAESS.lines[1], x_pu=None),)), {}, "x_pu: is blank for l1"),
        (replace(BRAESS, generators=(replace(BRAESS.generators[0], bus=None),)), {}, "bus: is blank for g0"),
        (
            replace(BRAESS, buses=(*BRAESS.buses[:2], replace(BRAESS.buses[2], load_mw=0))),
            {},
            "adds up to 0 in the area a0",
        ),
        (BRAESS, {"method": "exact"}, "--method exact knows nothing of buses"),
        (BRAESS, {"ratings": "emergency"}, "emergency_mw"),
        (BRAESS, {"method": "sequential", "control_variate": True}, "--control-variate belongs"),
    ],
)
def test_refusals(case, options, words):
    with pytest.raises(InputError, match=words):
        assess(case, network="dc", **options)
