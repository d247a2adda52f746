"""Studies under the AC network, screens and transfers, against whole Markov chains and hand-worked cases."""

import itertools
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gpurel import (
    InputError,
    Store,
    assess,
    load_case,
    load_result,
    load_study,
    save_case,
    sensitivity,
    transfer,
    write_report,
)
from gpurel.samplers.classifiers import training as classifiers

from support.chains import by_step
from support.optimal_flows import LeastShed
from support.power_flows import LOSSY, SMALL, dc_truth, network, two_buses
from support.systems import within


@cache
def ac_truth():
    """LOLE, EENS, and LOLF in continuous time."""
    parts = [LOSSY.generators[0], *LOSSY.generators, *LOSSY.lines[1:]]
    least = LeastShed(LOSSY)
    states = np.array(list(itertools.product((1, 0), repeat=len(parts))))
    out, repair = np.array([(one.forced_outage_rate, 1 / one.mttr_h) for one in parts]).T
    chance = np.where(states, 1 - out, out).prod(1)
    leaving = np.where(states, repair * out / (1 - out), repair)
    found = np.zeros(3)
    before = np.zeros(len(states), bool)
    for row in range(LOSSY.steps):
        shed = np.array([least.mw(row, (one[0] + one[1], one[2]), (1, *one[3:])) for one in states.tolist()])
        lost = shed > 0.01
        neighbours = lost[np.arange(len(states))[:, None] ^ (1 << np.arange(len(parts))[::-1])]
        found += (
            chance @ lost,
            chance @ (shed * lost),
            chance @ (lost & ~before) + chance @ (lost[:, None] * ~neighbours * leaving).sum(1),
        )
        before = lost
    return dict(zip(("lole_h", "eens_mwh", "lolf"), found))


@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "enumeration"},
        *({"sampler": name} for name in ("crude", "ce", "cuts")),
        {"control_variate": True},
        {"strata": "load"},
        {"method": "pseudo-sequential"},
        {"method": "next-event", "sampler": "cuts", "samples": 1000},
        {"method": "next-event", "sampler": "crude", "samples": 3000},
    ],
    ids=str,
)
def test_every_method_and_sampler(options):
    result = assess(LOSSY, network="ac", solvability_controls="all", **{"cov": 0.04} | options)
    found = result.indices
    for name, value in ac_truth().items():
        if options != {"method": "enumeration"}:
            assert within(found[name], value)
        elif name != "lolf":  # the truth sheds in one step, and so may do without the shed that restored solvability
            assert -1e-5 < found[name].value - value < 1e-5 + (name == "eens_mwh") * 3 * found["elcrs_mw"].value
    parts = sum(result.indices[name].value for name in ("elcip_mw", "elcrs_mw", "elcoc_mw"))
    assert "control_variate" in options or parts == pytest.approx(result.indices["epns_mw"].value)


@pytest.mark.parametrize("method", ["non-sequential", "next-event"])
def test_the_frequency_of_collapse(method):
    """The line is out at the start, or fails during the hour."""
    result = assess(two_buses(100, limits=(0.8, 1.0)), network="ac", method=method, samples=3000, sampler="crude")
    assert within(result.indices["flcrs"], 0.1 + 0.1 / 4)
    assert ("spp" in result.indices) == (method == "non-sequential")


def test_a_store_covers_what_only_the_voltage_sheds():
    """60 MW at unity power factor exceed what one line gives within the limits; the store has 3 MWh."""
    case = two_buses(1, tangent=0)
    limit = 100 * 0.95 * np.sqrt(1.05**2 - 0.95**2) / 0.4
    case = replace(case, lines=case.lines[:1], load_mw=np.array([[50], [limit + 2], [limit + 2], [20]]))
    shed = by_step(replace(case, stores=(Store("s", "a0", 10, 3, bus="b1"),)), network="ac")
    assert shed == pytest.approx([0, 0, 1, 0], abs=0.02)


def test_load_uncertainty_and_sensitivities():
    case = replace(LOSSY, load_mw=LOSSY.load_mw[1:2])

    def epns(**options):
        return assess(case, network="ac", method="enumeration", **options).indices["epns_mw"].value

    steps = [epns(load_scale=1 + 0.02 * deviations) for deviations in range(-3, 4)]
    assert epns(load_uncertainty=0.02) == pytest.approx(
        np.dot(steps, [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006]), abs=1e-4
    )
    by_load = next(one for one in sensitivity(case, network="ac", cov=0.03).derivatives if one.kind == "load")
    assert within(by_load.eens_mwh, (epns(load_add=0.1) - epns(load_add=-0.1)) / 0.2)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("screen, sampler", [("knn", "crude"), ("rbf", "cuts"), ("cnn", "cuts")])
def test_screens_learn_and_leave_the_estimate_unbiased(screen, sampler):
    result = assess(SMALL, network="dc", screen=screen, sampler=sampler, samples=20_000)
    assert all(within(result.indices[name], dc_truth(SMALL)[name]) for name in ("lole_h", "eens_mwh"))
    assert result.screen["sensitivity"].value > 0.9
    assert result.screen["specificity"].value > 0.8


def test_a_mistrained_screen_is_unbiased_only_with_its_audit(monkeypatch):
    monkeypatch.setitem(
        classifiers.TRAINERS,
        "knn",
        lambda inputs, labels, rng: classifiers.knn(inputs, ~labels.any(1, keepdims=True), rng),
    )
    audited, trusted = (
        assess(LOSSY, network="ac", solvability_controls="all", screen="knn", samples=12_000, audit=audit)
        for audit in (0.05, 0)
    )
    assert audited.screen["sensitivity"].value < 0.1
    assert within(audited.indices["lole_h"], ac_truth()["lole_h"])
    assert audited.indices["lole_h"].std_error < 0.1 * ac_truth()["lole_h"]
    assert trusted.indices["lole_h"].value < 0.2 * ac_truth()["lole_h"]
    assert "approximate" in trusted.warnings[0]


# Areas a0, a1 and a2 are a bus each, in a triangle of equal reactances. The direct line from a0 to a2 can fail.
TRIANGLE = network(
    [[10, 20, 100]],
    [(0, 1), (1, 1), (2, 1)],
    [(0, 300, 1, 0), (2, 200, 1, 0)],
    [(0, 1, 60, 0.1, 0), (1, 2, 100, 0.1, 0), (0, 2, 50, 0.1, 0.2)],
)


@pytest.mark.one_in(2)
@pytest.mark.parametrize(
    "question, whole, without",
    [
        # With all lines in, the direct one carries 2/3 of what reaches a2 and 1/3 of a1's 20 MW, so a2 gets 65.
        ({"source": "a0"}, 85, 60),
        ({"source": "a0", "sink": "a2"}, 65, 40),
        ({"source": "b0", "sink": "b1"}, 90, 60),
        ({"objective": "injection", "source": "b0"}, 95, 70),
        ({"objective": "loadability", "sink": "a2"}, 165, 140),
        ({"objective": "wheeling", "source": "b0", "sink": "b2"}, 95, 70),
        ({"objective": "cost"}, 95 * 10 + 35 * 30, 70 * 10 + 60 * 30),
    ],
    ids=str,
)
def test_transfers_and_other_objectives_by_hand(question, whole, without):
    priced = tuple(replace(unit, cost_per_mwh=cost) for unit, cost in zip(TRIANGLE.generators, (10.0, 30.0)))
    found = transfer(replace(TRIANGLE, generators=priced), samples=1000, **question)
    assert sorted([found.least, found.most]) == pytest.approx(sorted([whole, without]), abs=0.05)
    assert within(found.mean, 0.8 * whole + 0.2 * without)
    assert found.quantiles["0.5"].value == pytest.approx(whole, abs=0.05)
    if question == {"source": "a0"}:
        assert within(found.interchange["a2"].mean, 0.8 * 50)
        assert within(found.exceedance[-1], 0.8)


def test_loadability_and_reactive_support_under_ac():
    case = two_buses(20, limits=(0.3, 1.0))
    nose = 100 * (np.hypot(1, 0.5) - 0.5) / (2 * 0.4)
    found = transfer(case, objective="loadability", network="ac", samples=200)
    assert (found.least, found.most) == pytest.approx((nose - 20, 2 * nose - 20), abs=0.05)
    # To hold 0.95 pu with one line, Q x + v² may be at most the root of (E v)² - (P x)².
    needed = 100 * (0.25 - (np.sqrt((1.05 * 0.95) ** 2 - (0.5 * 0.4) ** 2) - 0.95**2) / 0.4)
    found = transfer(two_buses(50), objective="reactive", network="ac", samples=200)
    assert (found.least, found.most) == pytest.approx((0, needed), abs=0.05)


@pytest.mark.slow
def test_files_and_the_command_line(cli, tmp_path):
    case = replace(LOSSY, lines=(replace(LOSSY.lines[0], tap_min=0.95, tap_max=1.05, b_pu=0.02), *LOSSY.lines[1:]))
    for name, own in (("case", case), ("rts", load_case("rts79"))):
        save_case(own, tmp_path / name)
        again = load_case(tmp_path / name)
        assert (again.lines, again.buses, again.generators) == (own.lines, own.buses, own.generators)
    run = (
        "run",
        tmp_path / "case",
        "--network",
        "ac",
        "--method",
        "enumeration",
        "--out",
        tmp_path / "out",
        "--no-report",
    )
    assert json.loads(cli(*run, "--json")[1]) == load_result(tmp_path / "out").to_dict()
    assert "ELCOC" in cli(*run)[1]
    command = (
        "transfer",
        tmp_path / "case",
        "--from",
        "b0",
        "--samples",
        200,
        "--out",
        tmp_path / "transfer",
        "--no-report",
    )
    assert json.loads(cli(*command, "--json")[1]) == load_study(tmp_path / "transfer").to_dict()
    assert "75 % quantile" in cli(*command)[1]
    assert "The distribution" in write_report(tmp_path / "transfer", tmp_path, format="svg").read_text()
    assert "no area or bus; did you mean" in cli(*command[:2], "--from", "b00")[2]
    assert "needs --from" in cli(*command[:2])[2]
    with pytest.raises(InputError, match="nothing limits it"):
        transfer(two_buses(5), "b0", "b1", samples=10)
    (tmp_path / "case" / "buses.csv").write_text("name,area,load_mw,Vmin,Vmax\nb0,a0,1,1.1,0.9\n")
    assert "column v_min_pu: and v_max_pu must not fall" in cli("check", tmp_path / "case")[2]
