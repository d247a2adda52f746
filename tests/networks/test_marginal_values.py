"""Duals, derivatives and costs under a power flow, on grids that are small enough to solve by hand."""

from dataclasses import replace

import numpy as np
import pytest

import gpurel

from support.power_flows import electrical, network


def triangle(load_mw, units, ratings, priorities=(0, 1), reactance=(0.1, 0.1, 0.1)):
    """A quarter of the load at b1 and the rest at b2. The lines are b0-b1, b1-b2 and b0-b2."""
    buses = [(0, 0), (0, 1, priorities[0]), (0, 3, priorities[1])]
    lines = [(*ends, mw, x, 0) for ends, mw, x in zip([(0, 1), (1, 2), (0, 2)], ratings, reactance)]
    return network([[load_mw]], buses, units, lines)


def by_mw(case, **options):
    study = gpurel.sensitivity(case, sampler="crude", samples=64, **options)
    return {each.name: each.eens_mwh.value for each in study.derivatives if each.by == "mw"}


def enumerated(case, network_name="ac"):
    return gpurel.assess(case, network=network_name, method="enumeration")


def central_difference(case_with, network_name, step=0.05):
    less, more = (enumerated(case_with(mw), network_name).indices["epns_mw"].value for mw in (-step, step))
    return (more - less) / (2 * step)


@pytest.mark.parametrize("network_name", ["ac", "dc"])
def test_a_lack_of_supply_at_a_high_priority_counts_in_plain_mw(network_name):
    """b1 sheds all its 25 MW, and b2 another 35. There are no losses, so a MW is worth a MW."""
    case = electrical(triangle(100, [(0, 20, 2, 0), (2, 0, 1, 0)], [200] * 3))
    slopes = by_mw(case, network=network_name)
    assert slopes["g0"] == pytest.approx(-1, abs=1e-3)
    assert slopes["a0"] == pytest.approx(1, abs=1e-3)
    if network_name == "ac":
        assert enumerated(case).duals["b2"]["epns_per_mw"].value == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("network_name", ["ac", "dc"])
@pytest.mark.parametrize(
    ("supply_mw", "ratings", "priorities", "middle_x_pu"),
    [
        pytest.param(200, (200, 200, 30), (0, 1), 0.05, id="one priority is partly shed"),
        pytest.param(85, (200, 200, 50), (0, 1), 0.05, id="a line and the supply"),
        pytest.param(200, (35, 200, 45), (1, 0), 0.05, id="two lines"),
        pytest.param(90, (200, 200, 200), (0, 1), 0.05, id="the low priority bears the losses of the high one"),
        pytest.param(85, (200, 200, 57), (0, 1), 0.3, id="both are partly shed, for a line and the supply"),
        pytest.param(200, (27, 200, 57), (0, 1), 0.3, id="both are partly shed, for two lines"),
    ],
)
def test_slopes_with_priorities_match_differences(network_name, supply_mw, ratings, priorities, middle_x_pu):
    def case_with(load=0.0, supply=0.0, rating=0.0):
        units = [(0, (supply_mw + supply) / 2, 2, 0), (2, 0, 1, 0)]
        case = triangle(100 + load, units, np.add(ratings, [0, 0, rating]), priorities, (0.1, middle_x_pu, 0.1))
        return electrical(case, tangent=0.2, resistance=0.3, mvar=100, limits=(0.9, 1.1))

    slopes = by_mw(case_with(), network=network_name)
    by_rating = central_difference(lambda mw: case_with(rating=mw), network_name)
    assert slopes["a0"] == pytest.approx(central_difference(lambda mw: case_with(load=mw), network_name), abs=2e-3)
    assert slopes["g0"] == pytest.approx(central_difference(lambda mw: case_with(supply=mw), network_name), abs=2e-3)
    assert slopes["l2"] == pytest.approx(by_rating, abs=2e-3)
    if network_name == "ac" and by_rating < -0.01:
        assert enumerated(case_with()).circuits["l2"]["epns_per_mva"].value == pytest.approx(-by_rating, abs=2e-3)


@pytest.mark.parametrize("network_name", ["ac", "dc"])
def test_a_link_that_limits_in_reverse_counts_by_its_reverse_profile(network_name):
    """Only the link feeds b1, against its direction, and it may carry half of its 40 MW that way."""
    case = network([[100]], [(0, 0), (0, 1)], [(0, 200, 1, 0), (1, 10, 1, 0)], [(1, 0, 40, 0.1, 0)])
    link = replace(case.lines[0], kind="dc", x_pu=None, profile="most", reverse_profile="half")
    case = electrical(replace(case, lines=(link,), profiles={"most": np.array([0.9]), "half": np.array([0.5])}))
    assert by_mw(case, network=network_name)["l0"] == pytest.approx(-0.5, abs=1e-3)
    if network_name == "ac":
        circuit = enumerated(case).circuits["l0"]
        assert circuit["epns_per_mva"].value == pytest.approx(1, abs=1e-3)
        assert circuit["lolp_limiting"].value == 1


def test_a_rare_outage_that_ends_a_loss_keeps_its_effect():
    """The weak line carries 7/12 of the load, so 36 MW of it serve 61.7 of 100. Without it all is served."""
    case = triangle(100, [(0, 200, 1, 0)], [200, 200, 36], priorities=(0, 0))
    case = replace(case, lines=(*case.lines[:2], replace(case.lines[2], forced_outage_rate=1e-9)))
    study = gpurel.sensitivity(case, network="dc", sampler="crude", samples=64)
    (derivative,) = (each for each in study.derivatives if each.by == "outage_rate")
    assert derivative.lole_h.value == pytest.approx(-1)
    # The line carries 2/3 of b2's 75 MW and 1/3 of b1's 25, and b2's shed clears the excess.
    assert derivative.eens_mwh.value == pytest.approx(-(50 + 25 / 3 - 36) * 3 / 2)


def hourly_cost(case, **options):
    plants = tuple(replace(plant, cost_per_mwh=10.0, cost_per_mw2h=0.1) for plant in case.generators)
    case = replace(case, generators=plants)
    return gpurel.transfer(case, objective="cost", samples=8, **options).mean.value


def test_the_cost_without_redispatch_leaves_out_what_is_shed():
    """The weak line lets 25 + 41.5 MW through, which two like units share."""
    case = electrical(triangle(100, [(0, 100, 2, 0), (2, 0, 1, 0)], [200, 200, 36], priorities=(0, 0)))
    expected = 10 * 66.5 + 2 * 0.1 * 33.25**2
    assert hourly_cost(case, network="dc", controls="voltage") == pytest.approx(expected, abs=0.02)


def test_the_cost_without_redispatch_includes_the_losses():
    """With one plant there is nothing to redispatch, so the cost is the same either way."""
    case = electrical(triangle(100, [(0, 100, 2, 0), (2, 0, 1, 0)], [200] * 3), resistance=0.3, mvar=100)
    with_redispatch = hourly_cost(case, network="ac")
    assert with_redispatch > 1520  # 1,500 without losses
    assert hourly_cost(case, network="ac", controls="voltage") == pytest.approx(with_redispatch, abs=0.02)


@pytest.mark.parametrize(("cancelling", "third"), [(0.25, 0.5), (0.1, 0.3), (0.07, 0.13)])
def test_reactances_that_cancel_after_an_outage_are_named(cancelling, third):
    lines = [(0, 1, 500, cancelling, 0), (0, 1, 500, -cancelling, 0), (0, 1, 500, third, 0.1)]
    result = enumerated(network([[50]], [(0, 0), (0, 1)], [(0, 100, 1, 0)], lines), "dc")
    assert result.unsolved_states == 1
    (warning,) = (warning for warning in result.warnings if "losing all" in warning)
    assert "reactances of opposite sign" in warning


def test_reactances_that_cancel_but_for_rounding_are_refused():
    lines = [(0, 1, 500, x, 0) for x in (0.3, 0.7, -0.21)]
    with pytest.raises(gpurel.InputError, match="reactances of opposite sign cancel"):
        enumerated(network([[50]], [(0, 0), (0, 1)], [(0, 100, 1, 0)], lines), "dc")


def test_the_duals_of_a_collapse_at_a_high_priority_count_in_plain_mw():
    def case_with(mw):
        case = triangle(80 + mw, [(0, 500, 2, 0), (2, 0, 1, 0)], [np.inf] * 3, reactance=(0.1, 1.0, 1.0))
        case = electrical(case, tangent=0.5, limits=(0.3, 1.1))
        without_mvar = replace(case.generators[1], q_min_mvar=-0.1, q_max_mvar=0.1)
        failing = tuple(replace(line, forced_outage_rate=0.1 * (line.name == "l2")) for line in case.lines)
        return replace(case, generators=(case.generators[0], without_mvar), lines=failing)

    result = enumerated(case_with(0))
    assert result.indices["plcrs"].value == pytest.approx(0.1)
    duals = {bus: each["epns_per_mw"].value + 0.5 * each["epns_per_mvar"].value for bus, each in result.duals.items()}
    by_load = central_difference(case_with, "ac")
    assert 0.25 * duals["b1"] + 0.75 * duals["b2"] == pytest.approx(by_load, abs=2e-3)


def test_duals_that_a_second_solution_does_not_confirm_are_warned_of(monkeypatch):
    case = triangle(100, [(0, 100, 2, 0), (2, 0, 1, 0)], (27, 200, 57), reactance=(0.1, 0.3, 0.1))
    case = electrical(case, tangent=0.2, resistance=0.3, mvar=100, limits=(0.9, 1.1))
    assert not any("approximate" in warning for warning in enumerated(case).warnings)
    monkeypatch.setattr("gpurel.networks.ac.duals._SAME_OBJECTIVE", -1)
    assert any("approximate" in warning for warning in enumerated(case).warnings)
