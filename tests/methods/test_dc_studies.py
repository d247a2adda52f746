"""Studies under the DC power flow: references, and every method against a whole Markov chain."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gpurel import Bus, InputError, Store, assess, load_case, load_result, save_case
from gpurel.case.hashing import fingerprint
from gpurel.networks.dc import network as dc_network
from gpurel.samplers.composite import mixtures as samplers

from support.chains import by_step, many_stores
from support.power_flows import SMALL, dc_truth, network
from support.systems import within

RTS79 = load_case("rts79")
RBTS = load_case("rbts")
REFERENCES = [
    ("rbts", True, {"lolp": (9.763e-3, 4e-6), "epns_mw": (0.12007, 8e-5)}),
    ("rbts", False, {"lolp": (1.272e-3, 4e-6)}),
    ("rts79", True, {"lolp": (0.084645, 4e-6), "epns_mw": (14.7022, 5e-4)}),
    ("rts79", False, {"lolp": (1.2029e-3, 3e-6)}),
    ("rts79-modified", True, {"lolp": (0.07079, 1.5e-4), "epns_mw": (10.557, 0.022)}),
]


@pytest.mark.one_in(5)
@pytest.mark.parametrize("sampler", ["crude", "ce", "cuts"])
@pytest.mark.parametrize("name, peak, expected", REFERENCES)
def test_references(name, peak, expected, sampler):
    controlled = sampler == "cuts" and name == "rts79"
    result = assess(load_case(name), network="dc", peak=peak, sampler=sampler, cov=0.04, control_variate=controlled)
    for index, (value, error) in expected.items():
        assert abs(result.indices[index].value - value) < 4 * np.hypot(result.indices[index].std_error, error)
    for table in (result.buses, result.shed_by_cause) if not controlled else ():
        assert sum(one["epns_mw"].value for one in table.values()) == pytest.approx(result.indices["epns_mw"].value)
    assert result.converged
    assert not result.warnings
    assert name != "rbts" or next(iter(result.circuits)) == "L9"


@pytest.mark.thorough
def test_intervals_cover_the_truth_on_rbts(monkeypatch):
    """The search for cuts and the solved states are shared between the seeds; bench/dc_agreement.py shares nothing."""
    kept = {}

    def once(name, function):
        return lambda *given: kept.get(name) or kept.setdefault(name, function(*given))

    monkeypatch.setattr(dc_network, "build", once("network", dc_network.build))
    monkeypatch.setattr(samplers, "dual_cut_mixture", once("mixture", samplers.dual_cut_mixture))
    quick = replace(RBTS, load_mw=RBTS.load_mw.max(0, keepdims=True))
    results = [assess(quick, network="dc", cov=0.05, seed=seed).indices for seed in range(200)]
    for name, value in (("lolp", 9.763e-3), ("epns_mw", 0.12007)):
        assert 0.91 <= np.mean([within(indices[name], value, 1.96) for indices in results]) <= 0.99


@pytest.mark.one_in(5)
@pytest.mark.parametrize(
    "options, published, rounding",
    [
        ({"load_scale": 3150 / 2850}, 5.9e-3, 5e-5),
        ({"load_scale": 2550 / 2850}, 0.14e-3, 5e-6),
        ({}, 1.1e-3, 5e-5),
        ({"outage_scale": 1.25}, 2.2e-3, 5e-5),
        ({"outage_scale": 2}, 9.4e-3, 5e-5),
    ],
)
def test_tables_4_3_and_4_4_of_pserc_part_iii(options, published, rounding):
    """Their figures have two digits, and a standard error of 2 %."""
    lolp = assess(RTS79, network="dc", control_variate=True, **options).indices["lolp"]
    assert abs(lolp.value - published) < 4 * np.hypot(0.02 * published, lolp.std_error) + rounding


METHODS = [
    ("non-sequential", "continuous"),
    ("pseudo-sequential", "steps"),
    ("sequential", "steps"),
    ("next-event", "continuous"),
]


@pytest.mark.one_in(2)
@pytest.mark.parametrize("sampler", ["crude", "ce", "cuts"])
@pytest.mark.parametrize("method, time", METHODS)
def test_every_method_and_sampler(method, time, sampler):
    truth = dc_truth(SMALL)
    result = assess(SMALL, network="dc", method=method, time=time, sampler=sampler, samples=20_000)
    for name, value in {"lole_h": truth["lole_h"], "eens_mwh": truth["eens_mwh"], "lolf": truth[time]}.items():
        assert within(result.indices[name], value)
        assert result.indices[name].std_error < 0.06 * value
    assert sum(bus["eens_mwh"].value for bus in result.buses.values()) == pytest.approx(
        result.indices["eens_mwh"].value
    )


def test_enumeration_and_the_control_variate_over_two_areas():
    assert assess(SMALL, network="dc", method="enumeration").indices["eens_mwh"].value == pytest.approx(
        dc_truth(SMALL)["eens_mwh"]
    )
    buses = (*SMALL.buses[:2], *(replace(bus, area="a1") for bus in SMALL.buses[2:]))
    units = SMALL.generators[0], replace(SMALL.generators[1], area="a1")
    case = replace(SMALL, areas=("a0", "a1"), load_mw=SMALL.load_mw * [0.2, 0.8], buses=buses, generators=units)
    result = assess(case, network="dc", control_variate=True)
    assert all(within(result.indices[name], dc_truth(SMALL)[name]) for name in ("lole_h", "eens_mwh"))
    with pytest.raises(InputError, match="common modes tower take ties"):
        assess(case)


def as_buses(case):
    """An area a bus, on links: the DC model is then the area model."""
    placed = {
        name: tuple(replace(one, bus=one.area) for one in getattr(case, name)) for name in ("generators", "stores")
    }
    lines = tuple(replace(line, kind="dc") for line in case.lines)
    return replace(case, buses=tuple(Bus(area, area, 1) for area in case.areas), lines=lines, **placed)


def test_storage_on_links_is_dispatched_as_over_areas():
    case = many_stores(0, steps=30)
    case = replace(
        case,
        stores=tuple(
            replace(store, initial_soc=0.1 * (index + 1) * (not store.payback_h))
            for index, store in enumerate(case.stores)
        ),
    )
    assert by_step(as_buses(case), network="dc", samples=2) == pytest.approx(by_step(case, samples=2), abs=1e-5)


def test_a_store_behind_a_loop_flow():
    """b2 gets 45 MW at most. A MW from b1 lets half a MW more through, so the 6 MWh there save 3."""
    lines = [(0, 1, 100, 0.1, 0), (1, 2, 100, 0.1, 0), (0, 2, 30, 0.1, 0)]
    store = Store("s", "a0", 10, 6, bus="b1")
    case = network([[30], [47], [49], [20]], [(0, 0), (0, 0), (0, 1)], [(0, 200, 1, 0)], lines, stores=(store,))
    assert by_step(case, network="dc") == pytest.approx([0, 0, 3, 0])
    assert within(assess(case, network="dc", method="pseudo-interval", samples=2000).indices["eens_mwh"], 3)


@pytest.mark.thorough
def test_the_stretches_and_the_anchors_with_a_battery():
    week = replace(
        RTS79, load_mw=RTS79.load_mw[8400:8496], stores=(Store("battery", "A", 200, 800, 0.9, 0.9, bus="8"),)
    )
    crude, cuts = (
        assess(week, network="dc", sampler=name, samples=years).indices
        for name, years in (("crude", 4000), ("cuts", 500))
    )
    for name in ("lole_h", "eens_mwh", "lolf"):
        assert abs(crude[name].value - cuts[name].value) < 4 * np.hypot(crude[name].std_error, cuts[name].std_error)


@pytest.mark.slow
def test_files_and_the_command_line(cli, tmp_path):
    case = replace(SMALL, buses=(replace(SMALL.buses[0], priority=2.0), *SMALL.buses[1:]))
    case = replace(case, lines=(replace(case.lines[0], shift_range_deg=3.0, emergency_mw=120.0), *case.lines[1:]))
    save_case(case, tmp_path / "case")
    again = load_case(tmp_path / "case")
    assert (again.lines, again.buses, again.common_modes) == (case.lines, case.buses, case.common_modes)
    assert fingerprint(case) == fingerprint(SMALL)
    assert fingerprint(case, True) != fingerprint(SMALL, True)
    run = "run", tmp_path / "case", "--network", "dc", "--method", "enumeration", "--out", tmp_path / "out"
    assert json.loads(cli(*run, "--json")[1]) == load_result(tmp_path / "out").to_dict()
    assert all(words in cli(*run, "--by", "bus")[1] for words in ("islanding", "b3", "while it limits"))
    assert "buses,b2,epns_mw" in (tmp_path / "out" / "network.csv").read_text()
    (tmp_path / "case" / "lines.csv").write_text("name,from,to,capacity_mw\nl,b0,b9,5\n")
    assert "column to: unknown bus 'b9'" in cli(*run)[2]
