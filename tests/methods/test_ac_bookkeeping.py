"""Under AC: the base case of each load, the states that no solver settles, and the bounds of a result's parts."""

from dataclasses import replace

import pytest

from gpurel import Estimate, assess, load_case, sensitivity
from gpurel.results.estimates import scaled

from support.agreement import Agreement
from support.collapses import overvoltage
from support.counting import SYSTEMS
from support.power_flows import electrical, network
from support.systems import weather_system, within

UNSETTLED = overvoltage()
INTACT = {"network": "ac", "outages": "generation", "outage_scale": 0}


@pytest.mark.parametrize(
    "options",
    [
        {"method": "sequential", "sampler": "crude"},
        *(
            pytest.param(options, marks=pytest.mark.slow)
            for options in (
                {"method": "next-event", "sampler": "cuts"},
                {"method": "pseudo-sequential"},
                {"method": "non-sequential"},
                {"method": "enumeration", "order": 1, "samples": None},
            )
        ),
    ],
    ids=str,
)
def test_an_unsettled_state_is_no_loss_in_any_output(options):
    result = assess(UNSETTLED, network="ac", **{"samples": 400} | options)
    unsettled = result.indices["unsettled_probability"]
    assert within(unsettled, 0.1)
    assert unsettled.std_error < 0.02
    for indices in (result.indices, result.areas["a0"], result.buses["b1"], result.by_hour["0"]):
        assert not any(indices[name].value for name in indices.keys() & {"lole_h", "eens_mwh", "lolf", "lole_d"})
        assert indices["lolp"].upper_bound >= unsettled.value
    assert not (result.distributions)
    assert not (result.shortfall)


@pytest.mark.slow
def test_an_unsettled_state_is_no_loss_in_the_sensitivities():
    found = sensitivity(UNSETTLED, network="ac", samples=400)
    assert found.indices["lolp"].value == 0
    assert "no solver settled" in " ".join(found.warnings)
    assert not any(one.eens_mwh.value for one in found.derivatives)


@pytest.mark.slow
def test_unsettled_states_leave_the_losses_around_them_alone():
    """In every fourth step the load exceeds both units, and the other steps are served or unsettled."""
    case = replace(UNSETTLED, load_mw=[[50], [50], [260], [50]] * 5)
    found = assess(case, network="ac", method="sequential", sampler="crude", samples=50).indices
    assert (found["lolf"].value, found["lole_h"].value) == (5, 5)
    assert found["unsettled_probability"].value > 0


def spp(case, **options):
    return assess(case, method="enumeration", **INTACT | options).indices["spp"].value


def test_each_load_has_its_own_base_case():
    """The set-point that suits the light load is too low for the heavy one, and the other way round."""
    case = electrical(network([[5], [95]], [(0, 0), (0, 95)], [(0, 200, 1, 0)], [(0, 1, 300, 0.2, 0)]), tangent=0.45)
    case = replace(case, buses=(case.buses[0], replace(case.buses[1], shunt_mvar=14)))
    assert spp(case.with_changed("g0", voltage_pu=1.05)) == spp(case.with_changed("g0", voltage_pu=0.98)) == 0
    assert spp(case.with_changed("g0", voltage_pu=0.98), controls="redispatch") == 0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ac", "dc"])
def test_a_base_case_is_redispatched_within_a_rating(kind):
    """Shared by size, the distant plant's output would overload the line. A link must be given a flow at all."""
    units = [(0, 200, 1, 0), (1, 40, 1, 0)]
    case = electrical(network([[60], [75]], [(0, 0), (0, 75)], units, [(0, 1, 45, 0.1, 0, {"kind": kind})]))
    assert spp(case) == 0
    assert spp(case, load_scale=1.2) == 0.5
    assert spp(case, controls="voltage") == 1


@pytest.mark.slow
def test_rts79_has_no_problem_with_nothing_out():
    assert assess(load_case("rts79"), sampler="crude", samples=512, **INTACT).indices["spp"].value == 0


def test_the_bound_of_a_part_is_within_the_whole():
    found = assess(SYSTEMS["one huge unit"], network="ac", samples=1000).indices
    lolp = found["lolp"]
    collapse = found["plcrs"]
    assert collapse.value == 0 < collapse.upper_bound == pytest.approx(lolp.value + 1.96 * lolp.std_error)


def test_parts_that_disagree_are_noticed():
    case = weather_system(2)
    result = assess(case, samples=4096)
    area = next(iter(result.areas))
    hours = result.indices["lole_h"].value
    for changes in (
        {"areas": result.areas | {area: {name: scaled(one, 1.01) for name, one in result.areas[area].items()}}},
        {"by_hour": result.by_hour | {"extra": result.indices}},
        {"causes": result.causes[1:] or result.causes * 2},
        {"indices": result.indices | {"plcrs": Estimate(0, 1, upper_bound=2 * hours)}},
    ):
        with pytest.raises(AssertionError):
            Agreement(replace(result, **changes), case).check()
