"""The dynamic models, and single contingencies against PSS/E's traces and closed forms."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, Relay, assess, load_case, load_study, replay, save_case
from gpurel.networks.transient import simulator
from gpurel_kernels.declarations import MODELS
from gpurel_kernels.declarations.declaration import Role
from gpurel_kernels.models import EQUATIONS

from support.machines import GAS, dynamic, station
from support.power_flows import network

THREE_BUS = "ThreeBusMulti.raw", "101-102-1"
WIND = "ThreeBusRenewable.raw", "101-103-1"
TOLERANCES = {"angle_deg": 0.2, "voltage_pu": 0.002}


def test_every_declared_model_has_equations_and_the_reverse():
    assert set(MODELS) == set(EQUATIONS)


@pytest.mark.parametrize("name", MODELS)
def test_a_declaration_fits_its_parameters_and_its_equations(name):
    model = MODELS[name]
    assert {*model.lags, *model.positive} <= {*model.parameters, *model.raw_parameters}
    meets_the_network = model.role in (Role.MACHINE, Role.CONVERTER)
    assert (EQUATIONS[name].source is not None) == meets_the_network


def test_the_declarations_import_no_jax():
    script = "import sys, gpurel_kernels.declarations; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.one_in(8)
@pytest.mark.parametrize(
    "folder, raw, line, models, trace, columns",
    [
        *(
            ("GENROU", *THREE_BUS, f"ThreeBus_GENROU{kind}", f"TEST_GENROU{kind}", {"102-1": 1})
            for kind in ("", "_NO_SAT", "_HIGH_SAT")
        ),
        ("TGOV1", *THREE_BUS, "ThreeBus_TGOV1", "TEST_TGOV1", {"102-1": 1}),
        ("HYGOV", *THREE_BUS, "ThreeBus_HYGOV", "HYGOV_RESULTS", {"102": 1, "102-1": 2}),
        ("SEXS", *THREE_BUS, "ThreeBus_SEXS", "SEXS_RESULTS", {"102": 1}),
        ("SEXS", *THREE_BUS, "ThreeBus_SEXS_noTE", "SEXS_RESULTS_NoTE", {"102": 1}),
        ("EXST1", "TVC_System_32.raw", "1-4-1", "TVC_System", "results_PSSe", {str(at): at for at in range(1, 5)}),
        ("RENA", *WIND, "ThreeBus_REN_A_FREQ_FLAG", "TEST_RENA_FREQ_FLAG", {"103": 3}),
        *(
            ("RENA", *WIND, f"ThreeBus_REN_A_NOFREQFLAG_with_REF_FLAG{q}", f"TEST_RENA_NOFREQ_REF_FLAG{q}", {"103": 2})
            for q in ("", "_Q_FLAG")
        ),
    ],
)
def test_the_traces_of_psse(data, folder, raw, line, models, trace, columns):
    """`columns` gives the trace's column for each bus's voltage, or each machine's angle, which is named bus-id."""
    folder = data / "dynamics" / folder
    theirs = np.genfromtxt(folder / f"{trace}.csv", delimiter=",")
    theirs = theirs[np.abs(theirs[:, 0] - 1) > 0.009]  # ours has no value just after the trip
    ours = replay(load_case(folder / raw, dynamics=folder / f"{models}.dyr"), line, simulated_seconds=theirs[-1, 0] - 1)
    for name, column in columns.items():
        kind = "angle_deg" if "-" in name else "voltage_pu"
        error = np.abs(np.interp(theirs[:, 0], ours.time_s, getattr(ours, kind)[name]) - theirs[:, column]).max()
        tolerance = 0.001 if folder.name == "RENA" else TOLERANCES[kind]
        assert error < tolerance
        assert tolerance < np.ptp(theirs[:, column]) / 4  # or a flat line might pass


@pytest.mark.thorough
def test_an_undisturbed_system_stays_still():
    result = replay(load_case("rts79-dynamic"), row=3000)
    traces = [*result.frequency_hz.values(), *result.voltage_pu.values(), *result.angle_deg.values()]
    assert result.time_s[-1] == 21
    assert result.outcome == "secure"
    assert np.ptp(traces, axis=1).max() <= 2e-6


@pytest.mark.slow
def test_an_adequate_state_sheds_load_stage_by_stage():
    case = load_case("rts79-dynamic")
    tripped = ["U400-18", "U400-21"]
    row = int(np.abs(case.load_mw - 2400).argmin())
    result = replay(case, tripped, row=row + 1, simulated_seconds=8)
    left = (replace(unit, forced_outage_rate=float(unit.name in tripped)) for unit in case.generators)
    after = replace(case, generators=tuple(left), load_mw=case.load_mw[[row]])
    after = replace(after, profiles={name: values[[row]] for name, values in case.profiles.items()})
    assert assess(after, network="ac", outages="generation", method="enumeration").indices["lolp"].value == 0
    at_bus_18 = [action for action in result.actions if action.name == "18"]
    assert [action.action for action in at_bus_18] == [
        "load shedding, stage 1 (59.5 Hz)",
        "load shedding, stage 2 (59.2 Hz)",
    ]
    for action, hz, share in zip(at_bus_18, (59.5, 59.2), (0.1, 0.2)):
        crossing = result.time_s[np.argmax(np.array(result.frequency_hz["18"]) < hz)]
        assert action.time_s - crossing == pytest.approx(0.05, abs=0.001)
        assert action.shed_mw == pytest.approx(share * 333 / 2850 * result.load_mw)
    assert result.shed_mw == pytest.approx(0.3 * result.load_mw) == sum(action.shed_mw for action in result.actions)


@pytest.mark.slow
def test_wind_rides_through_a_fault_but_not_a_long_one():
    case = load_case("rts79-dynamic")
    fault = {"fault": "three-phase", "at": "3", "simulated_seconds": 2}
    assert replay(case, **fault).actions == []
    first = replay(case, clearing_cycles=12, **fault).actions[0]
    assert (first.action, first.name, first.time_s) == ("ride-through trip", "wind-3", pytest.approx(1.16))


def one_machine():
    """80 MW over two lines of 0.4 pu, into an infinite bus. Its D makes the torque constant, as equal areas assume."""
    case = network([[1000]], [(0, 0), (0, 1)], [(0, 100, 1, 0), (1, 1000, 1, 0)], [(0, 1, 500, 0.4, 0)] * 2)
    case = dynamic(
        case, [("GENCLS", "5 -0.8 0 0.3")], [("GENCLS", "0 0 0 1e-6")], relays=(Relay("under-voltage", 0, 9),)
    )
    generators = tuple(replace(plant, dispatch_mw=mw) for plant, mw in zip(case.generators, (80, 920)))
    return replace(case, generators=generators)


def test_the_critical_clearing_time_by_equal_areas():
    case = one_machine()
    terminal_voltage = np.exp(1j * np.arcsin(0.8 * 0.2))
    internal_voltage = terminal_voltage + 0.3j * (terminal_voltage - 1) / 0.2j
    initial_angle = np.angle(internal_voltage)
    peak_power = abs(internal_voltage) / 0.7  # over Xdp and the one line that is left
    largest_angle = np.pi - np.arcsin(0.8 / peak_power)
    critical_angle = np.arccos(0.8 * (largest_angle - initial_angle) / peak_power + np.cos(largest_angle))
    cycles = 60 * np.sqrt(4 * 5 * (critical_angle - initial_angle) / (2 * np.pi * 60 * 0.8))
    stable, unstable = (
        replay(case, case.lines[0].name, fault="three-phase", clearing_cycles=share * cycles, simulated_seconds=3)
        for share in (0.998, 1.002)
    )
    assert (stable.outcome, unstable.outcome, unstable.shed_mw) == ("secure", "loss_of_synchronism", 1000)


@pytest.mark.parametrize(
    "fault, ratio, left",
    [("double-line-to-ground", 1, 1 / 3), ("line-to-line", 1, 1 / 2), ("line-to-ground", 3, 4 / 5)],
)
def test_the_voltage_that_each_fault_leaves(fault, ratio, left):
    result = replay(one_machine(), fault=fault, at="b0", zero_sequence=ratio, simulated_seconds=2)
    assert result.voltage_pu["b0"][101] == pytest.approx(left, abs=1e-3)


@pytest.mark.thorough
def test_a_gas_turbine_follows_its_droop_up_to_its_temperature_limit():
    quiet = Relay("load-shedding", 1, 1, 0.1), Relay("under-frequency", 1, 1)

    def trip_a_unit(load_limit):
        case = station([120], ("GGOV1", GAS.format(most=load_limit)), relays=quiet)
        return replay(case, case.generators[0].name, simulated_seconds=60)

    free = trip_a_unit(load_limit=1)
    hot = trip_a_unit(load_limit=0.7)
    drawn = 120 * free.voltage_pu["b0"][-1] ** 2 / 150
    assert free.frequency_hz["b0"][-1] == pytest.approx(60 * (1 - 0.04 * (drawn - 0.6)), abs=1e-3)
    # The loads are impedances, so their torque stays, and the rotor slows until the power is 0.7.
    assert drawn * hot.frequency_hz["b0"][-1] / 60 == pytest.approx(0.7, abs=0.005)
    assert drawn > 0.78


@pytest.mark.filterwarnings("ignore:invalid value")
def test_dead_islands_trips_and_failed_integrations(monkeypatch):
    case = station([100])
    unit = case.generators[0].name
    line = case.lines[0].name
    result = replay(case, line, simulated_seconds=2)
    assert (result.outcome, result.shed_mw, result.voltage_pu["b1"][-1]) == ("dead_island", pytest.approx(10), None)
    for relay, trip in (
        (Relay("over-frequency", 60.1, 0.2), line),
        (Relay("under-frequency", 59.9, 0.2), unit),
        (Relay("over-voltage", 1.0001, 0.2), line),
        (Relay("under-voltage", 0.999, 0.2), unit),
    ):
        result = replay(replace(case, relays=(relay,)), trip, simulated_seconds=2)
        assert f"{relay.kind} trip" in [action.action for action in result.actions]
        assert result.shed_mw == pytest.approx(100)
    monkeypatch.setattr(simulator, "_BOLTED_FAULT_IMPEDANCE", np.nan)
    result = replay(case, unit, fault="line-to-line", at="b0", simulated_seconds=2)
    assert (result.outcome, result.shed_mw) == ("failed_integration", pytest.approx(100))


def test_the_command_and_its_refusals(cli, tmp_path):
    case = station([100], frequency_hz=50.0, relays=(Relay("load-shedding", 49.8, 0.1, 0.25),))
    save_case(case, tmp_path / "case")
    again = load_case(tmp_path / "case")
    unit = case.generators[0].name
    assert (again.devices, again.relays, again.frequency_hz) == (case.devices, case.relays, 50)
    command = "replay", tmp_path / "case", "--trip", unit, "--simulated-seconds", 2
    assert "stage 1 (49.8 Hz)" in cli(*command, "--out", tmp_path / "out")[1]
    assert len(list((tmp_path / "out" / "figures").iterdir())) == 3
    assert json.loads(cli(*command, "--json")[1])["shed_mw"] == load_study(tmp_path / "out").shed_mw == 25
    for arguments, message in (
        ({"trip": [unit] * 5}, "more often than it has units"),
        ({"trip": "nothing"}, "no plant or line"),
        ({"fault": "three-phase"}, "needs a place"),
        ({"at": "b0"}, "add --fault"),
        ({"row": 2}, "from 1 to 1"),
    ):
        with pytest.raises(InputError, match=message):
            replay(case, **arguments)
    with pytest.raises(InputError, match="TGOV1 of .* too short to integrate"):
        replay(station([100], ("TGOV1", "0.05 1e-6 1 0 2 6 0")))
