"""The test systems against values computed independently of gpurel."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import Case, Line, assess, load_case

RTS79 = load_case("rts79")
RTS96 = load_case("rts96")
DERATED = {350: (0.054687, ((175, 0.046875),)), 400: (0.076923, ((200, 0.076923),))}


def with_derated_states(unit):
    rate, derated = DERATED.get(unit.capacity_mw, (unit.forced_outage_rate, ()))
    return replace(unit, forced_outage_rate=rate, derated=derated)


ONE_NODE = [
    (RTS79, {}, {"lolp": 1.0753406e-3, "lole_h": 9.394175, "eens_mwh": 1176.298, "lole_daily_peak_d": 1.368863}),
    (RTS79, {"peak": True}, {"lolp": 0.08457806, "epns_mw": 14.69368}),
    (RTS79, {"load_scale": 2550 / 2850}, {"lolp": 1.249305e-4, "lole_h": 1.091393, "eens_mwh": 112.264}),
    (RTS79, {"load_scale": 3150 / 2850}, {"lolp": 6.089772e-3, "lole_h": 53.20025, "eens_mwh": 7991.872}),
    (RTS79, {"outage_scale": 2}, {"lolp": 8.889122e-3, "lole_h": 77.65537, "eens_mwh": 12577.53}),
    (
        replace(RTS79, generators=tuple(map(with_derated_states, RTS79.generators))),
        {},
        {"lole_h": 5.665943, "eens_mwh": 650.747},
    ),
    (RTS96, {"network": "single"}, {"lolp": 1.590132e-5, "lole_h": 0.138914, "eens_mwh": 24.2603}),
    (load_case("rbts"), {}, {"lole_h": 1.09156, "eens_mwh": 9.86135}),
]
AREAS = [
    ({}, {"lolp": (1.59249e-5, 1e-9), "epns_mw": (2.7851e-3, 4e-6)}),
    ({"tie_scale": 0.2}, {"lolp": (3.6962e-4, 2e-7), "epns_mw": (4.1217e-2, 6e-5)}),
    ({"load_scale": 2000 / 2850}, {"lolp": (3.11981e-13, 0), "epns_mw": (1.9062e-11, 3e-14)}),
]


def assert_within_4_errors(result, expected):
    for name, (value, error) in expected.items():
        index = result.indices[name]
        assert abs(index.value - value) <= 4 * np.hypot(index.std_error, error), name


@pytest.mark.parametrize("case, options, expected", ONE_NODE)
def test_one_node_to_six_digits(case, options, expected):
    result = assess(case, method="exact", **options)
    for name, value in expected.items():
        assert result.indices[name].value == pytest.approx(value, abs=0.5 * 10 ** (np.floor(np.log10(value)) - 5))


@pytest.mark.one_in(3)
@pytest.mark.parametrize("sampler", ["cuts", "ce", "crude"])
def test_one_node_sampled(sampler):
    for case, options, expected in ONE_NODE:
        result = assess(case, sampler=sampler, cov=0.05 if sampler == "crude" else 0.01, **options)
        assert result.converged
        assert_within_4_errors(result, {name: (v, 0) for name, v in expected.items() if name in result.indices})


@pytest.mark.parametrize("options, expected", AREAS)
@pytest.mark.parametrize(
    "sampler, resolution, most", [("cuts", "auto", 20_000), ("cuts", "totals", 150_000), ("ce", "auto", 6e6)]
)
def test_areas(options, expected, sampler, resolution, most):
    result = assess(RTS96, sampler=sampler, resolution=resolution, **options)
    assert result.converged
    assert result.samples <= most
    assert_within_4_errors(result, expected)


@pytest.mark.parametrize("options, expected", AREAS[:2])
def test_areas_crude(options, expected):
    assert_within_4_errors(assess(RTS96, sampler="crude", cov=0.04, **options), expected)


def test_two_rts_areas_on_a_firm_tie():
    units = tuple(replace(unit, area=area, bus=None) for area in "AB" for unit in RTS79.generators)
    case = Case("two", ("A", "B"), np.tile(RTS79.load_mw, 2), units, (Line("tie", "A", "B", 300, 300, 0),))
    exact = assess(case, method="exact")
    sampled = assess(case)
    for area in "AB":
        assert exact.areas[area]["lole_h"].value == pytest.approx(1.102509, abs=5e-7)
        assert abs(sampled.areas[area]["lole_h"].value - 1.102509) < 4 * sampled.areas[area]["lole_h"].std_error
    assert_within_4_errors(sampled, {name: (index.value, 0) for name, index in exact.indices.items()})


@pytest.mark.parametrize("sampler", ["cuts", "crude"])
def test_sampled_shortfall_distribution_matches_convolution(sampler):
    exact = assess(RTS79).shortfall
    sampled = assess(RTS79, sampler=sampler).shortfall
    assert abs(sampled.cvar_mw.value - exact.cvar_mw.value) < 4 * sampled.cvar_mw.std_error
    for true, estimate in zip(exact.exceedance[:10], sampled.exceedance[:10], strict=True):
        assert abs(estimate.value - true.value) < 4 * estimate.std_error
