"""Capacity credits against exact roots."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from gpurel import Generator, InputError, Store, assess, credit, load_case, load_study

from support.chains import repairable
from support.systems import system, truth, weather_system, within

RTS79 = load_case("rts79")
WITHOUT = replace(RTS79, generators=tuple(unit for unit in RTS79.generators if unit.name != "U400-18"))


def exact(case, index, **options):
    return assess(case, method="exact", **options).indices[index].value


@pytest.mark.one_in(3)
@pytest.mark.parametrize("index, scale", [("lole_h", 1), ("eens_mwh", 1), ("lole_h", 0.55)])
def test_a_unit_against_exact_roots(index, scale):
    """At 0.55 of the load, LOLP is 1e-10."""
    before, after = (exact(case, index, load_scale=scale) for case in (WITHOUT, RTS79))
    roots = {
        "elcc": brentq(
            lambda mw: np.log(exact(RTS79, index, load_scale=scale, load_add=mw) / before), 0, 400, xtol=0.01
        ),
        "efc": brentq(
            lambda mw: np.log(exact(WITHOUT, index, load_scale=scale, load_add=-mw) / after), 0, 400, xtol=0.01
        ),
    }
    by_convolution = credit(RTS79, "U400-18", index=index, load_scale=scale, only="elcc").measures["elcc"].mw
    assert by_convolution.value == pytest.approx(roots["elcc"], abs=0.02)
    assert by_convolution.std_error == 0
    for name, measure in credit(RTS79, "U400-18", index=index, load_scale=scale, sampler="cuts").measures.items():
        assert within(measure.mw, roots[name])
        assert 0 < measure.mw.upper_bound - measure.mw.lower_bound < 8


@pytest.mark.parametrize("name, options", [("rts79", {}), ("rts79", {"peak": True}), ("rts96", {})])
def test_a_firm_100_mw_unit_has_a_credit_of_100_mw(name, options):
    case = load_case(name)
    case = replace(case, generators=(*case.generators, Generator("firm", "A", 100, 1, 0.0)))
    for measure in credit(case, "firm", **options).measures.values():
        assert measure.mw.value == 100
        assert measure.mw.std_error < 0.3


@pytest.mark.thorough
def test_a_wind_plant_and_a_tie_with_intervals_that_cover():
    case = weather_system(2)

    def root(without, shares):
        def eens(case, mw):
            return truth.__wrapped__(replace(case, load_mw=case.load_mw + mw * np.array(shares)), by_lp=False)[
                "epns_mw"
            ]

        return brentq(lambda mw, goal: eens(case, mw) - goal, 0, 60, (eens(without, 0),))

    tie = credit(case, "t0", index="eens", only="elcc")
    assert within(tie.measures["elcc"].mw, root(replace(case, lines=()), list(tie.at.values())))
    wind = root(replace(case, generators=case.generators[:3]), [0, 1])
    found = [
        credit(case, "g3", index="eens", only="elcc", samples=4096, seed=seed).measures["elcc"].mw for seed in range(60)
    ]
    assert np.mean([mw.lower_bound <= wind <= mw.upper_bound for mw in found]) >= 0.88  # 2.5 deviations below 95 %
    assert np.mean([mw.std_error for mw in found]) < 1.5 * np.std([mw.value for mw in found])


def test_a_store_that_is_short_of_energy():
    """A load of 16 MW for two hours. The 10 MW unit is out for a tenth of the time, so 14 MWh are lost in all."""
    case = repairable(system([[16], [16]], [(0, 10, 1, 0.1)]), 1e6)
    case = replace(case, stores=(Store("battery", "a0", 10, 8, initial_soc=1),))
    for measure in credit(case, "battery", index="eens").measures.values():
        assert within(measure.mw, 4)
        assert measure.mw.std_error < 0.1


@pytest.mark.thorough
def test_standards():
    found = credit(RTS79, standard="0.1d", index="lole_daily_peak_d")
    load, firm = (found.measures[name].mw.value for name in ("load", "firm"))
    for options in (lambda mw: {"load_scale": 1 + (load + mw) / 2850}, lambda mw: {"load_add": mw - firm}):
        assert (
            exact(RTS79, "lole_daily_peak_d", **options(-0.01))
            <= 0.1
            < exact(RTS79, "lole_daily_peak_d", **options(0.01))
        )
    week = replace(RTS79, load_mw=RTS79.load_mw[8400:8568])
    days = credit(week, standard="0.1 days", only="firm", cov=0.03)
    check = assess(week, method="sequential", sampler="crude", samples=40_000, load_add=-days.measures["firm"].mw.value)
    assert abs(check.indices["lole_d"].value - 0.1) < 4 * np.hypot(check.indices["lole_d"].std_error, 0.003)
    assert "not a year" in days.warnings[-1]


def test_the_command(cli, tmp_path):
    command = "credit", "rts79", "--of", "U197-13", "--units", 1, "--out", tmp_path, "--no-report"
    printed = json.loads(cli(*command, "--json")[1])
    assert printed == load_study(tmp_path).to_dict()
    assert printed["nameplate_mw"] == 197
    assert 150 < load_study(tmp_path).to_frame()["mw"][0] < 197
    assert "ELCC" in cli(*command)[1]


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({}, "either --of NAME"),
        ({"of": "u400-18"}, "did you mean 'U400-18'"),
        ({"of": "U400-18", "units": 2}, "at least that many"),
        ({"of": RTS79.lines[0].name}, "does not limit"),
        ({"of": "U400-18", "at": "B"}, "no area 'B'"),
        ({"of": "U400-18", "outages": "transmission"}, "no loss of load to match"),
        ({"standard": 0.1}, "give its unit"),
        ({"standard": "0.1d", "index": "eens"}, "not in the unit"),
        ({"standard": "9000h", "only": "firm"}, "nothing from"),
        ({"standard": "1h", "covv": 1}, "did you mean 'cov'"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(InputError, match=words):
        credit(RTS79, **arguments)


def test_a_resource_that_does_nothing_or_lies_behind_a_limit():
    idle = credit(system([[120]], [(0, 50, 4, 0.05), (0, 10, 1, 0.9)]), "g1")
    assert [one.mw.value for one in idle.measures.values()] == [0, 0]
    assert "same with and without" in idle.warnings[0]
    behind = system([[120, 0]], [(0, 50, 4, 0.05), (1, 50, 1, 0.1)], [(1, 0, 5, 5, 0.0)])
    assert credit(behind, "g1", index="eens", method="exact", only="efc").measures["efc"].mw.value == pytest.approx(
        4.5, abs=1e-3
    )


def test_spare_capacity_is_not_multiplied_by_the_forecast_error():
    def needed(mw):
        case = system([[100], [130]], [(0, 20, 6, 0.05), (0, mw, 1, 0.0)])
        return credit(case, standard="0.1MWh", only="firm", load_uncertainty=0.1).measures["firm"].mw.value

    assert needed(0) > 0
    assert needed(200) == pytest.approx(needed(0) - 200, abs=0.01)


def test_a_portfolio_and_a_credit_that_was_cut_short(tmp_path):
    assert len(credit(RTS79, "U12*, plant:U20-1", index="eens", only="elcc").resource) == 2
    with pytest.raises(InputError, match="named 'U400-12'"):
        credit(RTS79, "U400-18,U400-12")
    case = system([[120]], [(0, 50, 4, 0.02)])
    options = {
        "units": 1,
        "sampler": "crude",
        "cov": 0.05,
        "index": "eens",
        "only": "efc",
        "out": tmp_path,
        "report": False,
    }
    assert [credit(case, "g0", max_seconds=most, **options).stopped_by for most in (0, None)] == [
        "max_seconds",
        "complete",
    ]
