"""Derivatives against finite differences of exact indices."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, assess, load_case, load_study, sensitivity

from support.chains import many_stores, repairable
from support.power_flows import SMALL, dc_truth
from support.systems import random_system, truth, weather_system, within

TABLES = {"plant": "generators", "line": "lines", "common mode": "common_modes"}


def moved(case, derivative, step):
    """The case with that figure raised by `step`."""
    if derivative.kind == "load":
        return replace(case, load_mw=case.load_mw + step * (np.array(case.areas) == derivative.name))

    def change(one):
        derated = getattr(one, "derated", ())
        if derivative.by == "mw" and derivative.kind == "line":
            return replace(one, capacity_mw=one.capacity_mw + step, reverse_capacity_mw=one.reverse_capacity_mw + step)
        if derivative.by == "mw":
            size = 1 + step / (one.count * one.capacity_mw)
            return replace(one, capacity_mw=one.capacity_mw * size, derated=tuple((mw * size, p) for mw, p in derated))
        if derivative.by == "outage_rate":
            return replace(one, forced_outage_rate=one.forced_outage_rate + step)
        chances = np.array([one.forced_outage_rate, *(p for _, p in derated)])
        repair = 8760 / one.mttr_h
        failures = repair * chances / (1 - chances.sum())
        failures[0] += step * (derivative.by == "failure_rate")
        full, *partial = failures / (failures.sum() + repair + step * (derivative.by == "repair_rate"))
        more = {"derated": tuple(zip((mw for mw, _ in derated), partial))} if derated else {}
        return replace(one, forced_outage_rate=full, **more)

    table = TABLES[derivative.kind]
    return replace(
        case, **{table: tuple(change(one) if one.name == derivative.name else one for one in getattr(case, table))}
    )


def check(case, exact, found, precise):
    """`exact(case)` is LOLE and EENS. At least `precise` derivatives must be known to 5 %."""
    base = exact(case)
    for one in found.derivatives:
        step = 1e-4 * (-1 if one.kind == "load" else 1) * (0.01 if one.by == "outage_rate" else 1)
        lole, eens = (exact(moved(case, one, step)) - base) / step
        for estimate, value in ((one.eens_mwh, eens), (one.lole_h, lole)):
            assert not estimate or abs(estimate.value - value) <= 4 * estimate.std_error + 1e-4 * abs(value) + 1e-7, one
    assert sum(one.eens_mwh.std_error < 0.05 * abs(one.eens_mwh.value) for one in found.derivatives) >= precise


def test_rts79_against_convolution():
    case = load_case("rts79")
    found = sensitivity(case)

    def exact(case):
        indices = assess(case, method="exact", cov=1).indices
        return np.array([indices["lole_h"].value, indices["eens_mwh"].value])

    # A fraction of a MW fits no grid, so MW are checked by the load, and by a unit's availability.
    names = {"U12-15", "U197-13", "U400-18", "A"}
    some = [one for one in found.derivatives if one.name in names and (one.by != "mw" or one.kind == "load")]
    check(case, exact, replace(found, derivatives=some), 7)
    by_mw = {one.name: one.eens_mwh for one in found.derivatives if one.by == "mw"}
    firm = replace(
        case, generators=tuple(replace(u, forced_outage_rate=0) if u.name == "U400-18" else u for u in case.generators)
    )
    assert within(by_mw["U400-18"], -0.88 * exact(firm)[0])
    ranked = [one.eens_mwh.value for one in found.derivatives if one.by == "outage_rate"]
    assert ranked == sorted(ranked, reverse=True)
    assert len(ranked) == sum(u.capacity_mw > 0 for u in case.generators)


@pytest.mark.one_in(4)
@pytest.mark.parametrize("sampler", ["crude", "ce", "bins", "cuts"])
@pytest.mark.parametrize("build", [lambda: random_system(1), lambda: weather_system(2)], ids=["derated", "weather"])
def test_areas_against_enumeration(build, sampler):
    case = repairable(build(), 20, 70, 45)

    def exact(case):
        return np.array(list(truth.__wrapped__(case, by_lp=False).values())) * case.horizon_h

    check(case, exact, sensitivity(case, sampler=sampler, samples=3_000_000 if sampler == "crude" else 60_000), 10)


def test_many_outages_are_thinned_without_bias(monkeypatch):
    monkeypatch.setattr("gpurel.studies.outage_effects._MOST_REPAIRS", 1)
    test_areas_against_enumeration(lambda: random_system(1), "cuts")


@pytest.mark.thorough
def test_a_power_flow_where_an_outage_helps():
    """Loads and capacities are moved off the ratings, where a derivative would have two sides."""
    units = tuple(replace(unit, capacity_mw=unit.capacity_mw + 0.2) for unit in SMALL.generators)
    case = replace(SMALL, load_mw=SMALL.load_mw[:2] + 1.3, generators=units)
    found = sensitivity(case, network="dc", samples=40_000)
    some = [
        one for one in found.derivatives if one.by == "outage_rate" or (one.by == "mw" and one.name not in ("l3", "l4"))
    ]
    check(
        case,
        lambda case: np.array([dc_truth(case)[name] for name in ("lole_h", "eens_mwh")]),
        replace(found, derivatives=some),
        6,
    )
    assert next(one for one in some if one.name == "l2").lole_h.value < 0


def test_the_command_and_its_refusals(cli, folder, tmp_path):
    command = "sensitivity", folder(), "--out", tmp_path / "out", "--no-report"
    assert json.loads(cli(*command, "--json")[1]) == load_study(tmp_path / "out").to_dict()
    assert "By a MW more; the first 2 of 5" in cli(*command, "--top", 2)[1]
    assert len(load_study(tmp_path / "out").to_frame()) == 8  # no repair times, so no rates of failure or repair
    with pytest.raises(InputError, match="cannot dispatch storage"):
        sensitivity(many_stores(0))
    with pytest.raises(InputError, match="drop --method"):
        sensitivity(random_system(0), method="sequential")
