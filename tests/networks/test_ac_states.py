"""Single states under the AC network, against PYPOWER, closed forms and an independent program."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, assess, load_case
from gpurel.execution.devices import on_device
from gpurel.networks.ac import solvers
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel.readers.matpower.fields import read_fields
from gpurel.studies.scaling import scaled_case
from gpurel_kernels.interior_point import Method

from support.optimal_flows import LeastShed, outcomes, stressed_states
from support.power_flows import electrical, network, two_buses

PGLIB = "pglib_opf_case73_ieee_rts"
PEAK = scaled_case(load_case("rts79"), Options.of(peak=True))


def flows_of(path):
    """gpurel's voltages and PYPOWER's, from the file's own dispatch and slack bus, without reactive limits."""
    from pypower.api import ppoption, runpf

    given = read_fields(path)
    ppc = {
        "version": "2",
        "baseMVA": given["baseMVA"].item(),
        **{name: given[name] for name in ("bus", "gen", "branch")},
    }
    solved, converged = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    if not converged:
        pytest.skip("PYPOWER does not solve it")
    case = load_case(path, unit_outage_rate=0)
    units = (replace(one, q_min_mvar=-1e6, q_max_mvar=1e6) if one.voltage_pu else one for one in case.generators)
    case = replace(case, generators=tuple(units))
    with on_device("cpu"):
        model = build_network(case, Options.of(network="ac"), "units")
        analysis = model.analysis
        slack = given["bus"][:, 1] == 3
        pieces = analysis.problems.pieces(model.read.peak())
        state = analysis.problems.dispatched(pieces, analysis.circuit.at_rest)
        output = np.array([unit.dispatch_mw for unit in case.generators]) @ analysis.circuit.at_bus
        state.demand[0, 0] = (given["bus"][:, 2] - output) / 100
        flow = analysis.solvers.power_flows(state._replace(participation=1.0 * slack[None]))
    angle, size = flow.variables[0, : 2 * len(slack)].reshape(2, -1)
    theirs = solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8] - solved["bus"][slack, 8]))
    assert flow.converged.all()
    return size * np.exp(1j * (angle - angle[slack])), theirs


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    "name",
    [*(f"case{name}" for name in "9 14 24_ieee_rts 30 39 118 300 1354pegase _ACTIVSg2000".split()), PGLIB],
)
def test_power_flows_match_pypower(data, name):
    ours, theirs = flows_of(data / "matpower" / f"{name}.m")
    assert np.abs(ours - theirs).max() < 1e-6


def test_the_nose_point_and_the_voltage_limit_of_two_buses():
    nose = 100 * (np.hypot(1, 0.5) - 0.5) / (2 * 0.4)

    def at_voltage(source, load, reactance):
        """The MW at which (P x)² + (Q x + v²)² = (E v)²."""
        return 100 * np.roots([1.25 * reactance**2, reactance * load**2, load**4 - (source * load) ** 2]).max()

    result = assess(two_buses(100, limits=(0.8, 1.0)), network="ac", method="enumeration")
    indices = {name: one.value for name, one in result.indices.items()}
    shed = 100 - at_voltage(1, 0.8, 0.4)
    assert indices["elcrs_mw"] == pytest.approx(0.1 * (100 - nose), abs=1e-4)
    assert indices["epns_mw"] == pytest.approx(0.1 * shed, abs=1e-4)
    assert indices["epns_mw"] == pytest.approx(indices["elcip_mw"] + indices["elcrs_mw"] + indices["elcoc_mw"])
    assert [indices[name] for name in ("spp", "puc", "plcrs", "lolp")] == pytest.approx([0.1] * 4)
    assert result.buses["b1"]["elcrs_mw"].value == indices["elcrs_mw"]
    assert list(result.shed_above["solvability"])[-1] == "20"
    assert result.duals["b1"]["epns_per_percent_voltage"].value == pytest.approx(
        0.1 * (at_voltage(1, 0.7999, 0.4) - 100 + shed) * 100, rel=1e-2
    )
    # A set-point that may rise moves the nose with its square.
    free = assess(two_buses(100, limits=(0.3, 1.1)), network="ac", method="enumeration", solvability_controls="voltage")
    assert free.indices["elcrs_mw"].value == pytest.approx(0.1 * (100 - 1.21 * nose), abs=1e-4)


def test_a_generator_at_its_reactive_limit_lets_the_voltage_go():
    """At unity power factor a line takes P² x / v² Mvar. With 5 Mvar there, and v at most 1, the nose is lower."""
    case = two_buses(45, tangent=0, mvar=5, limits=(0.1, 1.0))
    most = 100 * np.sqrt(0.05 * (1 - 0.05 * 0.4) / 0.4)
    assert assess(case, network="ac", method="enumeration").indices["elcrs_mw"].value == pytest.approx(
        0.1 * (45 - most), abs=1e-4
    )


@pytest.mark.parametrize("controls", ["none", "voltage", "taps", "shunts"])
def test_each_control_can_be_fixed_or_free(controls):
    case = two_buses(60)
    case = replace(
        case,
        lines=(replace(case.lines[0], tap_min=0.98),),
        buses=(case.buses[0], replace(case.buses[1], shunt_max_mvar=5.0)),
    )
    source = {"none": 1, "voltage": 1.05, "taps": 1 / 0.98, "shunts": 1}[controls]
    shunt = 0.05 * (controls == "shunts")
    rest = 0.95**2 * (1 - 0.4 * shunt)
    served = 100 * np.roots([1.25 * 0.4**2, 0.4 * rest, rest**2 - (source * 0.95) ** 2]).max()
    assert assess(case, network="ac", method="enumeration", controls=controls).indices[
        "epns_mw"
    ].value == pytest.approx(60 - served, abs=1e-3)


def test_redispatch_links_and_islands():
    """b0 and b1 have equal units, but only 10 MVA reach the load from b1; b3 hangs on a link, and b4 on nothing."""
    lines = [(0, 2, 500, 0.001, 0), (1, 2, 10, 0.001, 0), (0, 3, 7, None, 0, {"kind": "dc"})]
    case = electrical(
        network(
            [[63]], [(0, 0), (0, 0), (0, 50), (0, 10), (0, 3)], [(0, 100, 1, 0), (1, 100, 1, 0), (3, 1, 1, 0)], lines
        )
    )
    result = assess(case, network="ac", method="enumeration")
    assert [result.buses[bus]["epns_mw"].value for bus in ("b2", "b3", "b4")] == pytest.approx([0, 2, 3], abs=1e-3)
    alone = replace(case, lines=case.lines[:2], generators=case.generators[:2])
    assert assess(alone, network="ac", method="enumeration", controls="voltage").indices[
        "epns_mw"
    ].value == pytest.approx(13 + 30, abs=0.01)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("solver, count", [("dense", 120), ("sparse", 12), ("ipopt", 12)])
def test_the_least_shed_against_an_independent_program(monkeypatch, solver, count):
    """bench/ac_agreement.py has 1,000 states."""
    if solver == "sparse":
        monkeypatch.setattr("gpurel.networks.ac.circuit.MOST_DENSE_BUSES", 0)
    if solver == "ipopt":
        monkeypatch.setattr(solvers, "METHODS", [Method(1.0, 0.2, 0.0, 1)])
    units, working = stressed_states(PEAK, count, np.random.default_rng(1))
    truth = LeastShed(PEAK)
    expected = np.array([truth.mw(0, tuple(one), tuple(other)) for one, other in zip(units, working)])
    with on_device("cpu"):
        model = build_network(PEAK, Options.of(network="ac", solvability_controls="all"), "units")
        found = outcomes(model, units, working)
    assert np.abs(found.shed.sum((1, 2)) - expected).max() < 0.1
    assert (expected > 1).mean() > 0.2
    assert bool(model.analysis.solvers.by_ipopt) == (solver == "ipopt")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "enumeration"},
        {"sampler": "crude", "samples": 2000},
        {"method": "sequential", "sampler": "crude", "samples": 400},
    ],
)
def test_a_state_that_no_shedding_settles_is_counted_apart(options):
    """With one line out, a reactor holds the voltage below its limit whatever is shed."""
    case = two_buses(1)
    case = replace(case, buses=(case.buses[0], replace(case.buses[1], shunt_mvar=-35.0)))
    result = assess(case, network="ac", **options)
    lolp = result.indices["lolp"]
    unsettled = result.indices["unsettled_probability"]
    assert abs(unsettled.value - 0.1) <= 4 * unsettled.std_error + 1e-9
    assert "no solver settled" in " ".join(result.warnings)
    assert lolp.value == pytest.approx(0, abs=1e-12)
    assert lolp.lower_bound == 0
    assert lolp.upper_bound >= unsettled.value


def test_refusals():
    for case, words in (
        (load_case("rbts"), "has no reactive data"),
        (replace(PEAK, lines=(replace(PEAK.lines[0], r_pu=None), *PEAK.lines[1:])), "r_pu: is blank for A1"),
    ):
        with pytest.raises(InputError, match=words):
            assess(case, network="ac")


@pytest.mark.parametrize(("controls", "voltage_pu"), [("none", 1.0), ("all", 1.05)])
def test_a_base_case_without_a_solution_is_refused_with_the_shed_that_it_needs(controls, voltage_pu):
    """The line carries at most 154.5 MW at 1 pu, and that grows with the square of the plant's voltage."""
    shed_mw = 200 - 154.5 * voltage_pu**2
    with pytest.raises(InputError, match=f"the base case.* has no power flow solution unless {shed_mw:.1f} MW"):
        assess(two_buses(200), network="ac", controls=controls)
    with pytest.raises(InputError, match="'tap' is no control"):
        assess(PEAK, network="ac", controls="voltage,tap")
