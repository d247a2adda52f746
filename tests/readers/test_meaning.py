"""Each table, field and heading of a network's file either has its effect on a study, or is named in a warning."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from gpurel import InputError, assess, load_case, save_case
from gpurel.readers.matpower.fields import read_fields

from support.psse import raw
from support.samples import write_pras


def has_warning(case, words):
    return any(words in warning for warning in case.warnings)


def index(case, name, **options):
    """Return a reliability index of the case, to compare within 1e-6. The method is enumeration by default."""
    return pytest.approx(assess(case, **{"method": "enumeration"} | options).indices[name].value, abs=1e-6)


@pytest.fixture
def case_with_tie(folder):
    """A function that loads a case whose load is all beyond one tie, given the text of its table of lines."""
    units = "name,area,capacity_mw,forced_outage_rate\ng,A,100,0\n"
    return lambda lines: load_case(folder(generators=units, load="A,B\n" + "0,50\n" * 24, lines=lines))


@pytest.mark.parametrize(
    "heading", ["Outage Rate (1/yr)", "Failure rate [occ/year]", "outages per year", "Perm OutRate"]
)
def test_outages_a_year(case_with_tie, heading):
    case = case_with_tie(f"ID,From,To,Rating,{heading},MTTR\nt,A,B,60,0.24,16\n")
    assert index(case, "lole_h") == 24 * 0.24 * 16 / (8760 + 0.24 * 16)


def test_a_lines_bare_outage_rate_is_questioned(case_with_tie):
    with pytest.raises(InputError, match="could be outages a year or the share of time out"):
        case_with_tie("ID,From,To,Rating,Outage Rate,MTTR\nt,A,B,60,0.24,16\n")
    assert case_with_tie("ID,From,To,Rating,Outage Rate (%)\nt,A,B,60,2\n").lines[0].forced_outage_rate == 0.02


def test_a_rating_of_zero(case_with_tie):
    assert index(case_with_tie("ID,fbus,tbus,rateA\nt,A,B,0\n"), "lole_h") == 0
    ambiguous = case_with_tie("ID,from,to,Rating\nt,A,B,0\n")
    assert index(ambiguous, "lole_h") == 24
    assert has_warning(ambiguous, "0 is taken to carry nothing")


@pytest.fixture
def matpower(tmp_path):
    """A function that loads a case with a unit at bus 1, and a branch from there to bus 2.

    `loads` has the MW of each bus, `units` has further rows of `gen`, and `more` has further statements.
    """

    def case_of(loads, more="", unit_mw=100, x=0.1, angles="-360 360", units="", rate=0):
        buses = "; ".join(
            f"{bus} {3 if bus == 1 else 1} {mw} 0 0 0 1 1 0 230 1 1.1 0.9" for bus, mw in enumerate(loads, 1)
        )
        (tmp_path / "c.m").write_text(
            f"function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{buses}];\n"
            f"mpc.gen = [1 {sum(loads)} 0 300 -300 1 100 1 {unit_mw} 0; {units}];\n"
            f"mpc.branch = [1 2 0 {x} 0 0 0 0 0 0 1 {angles}];\n{more}\n"
        )
        return load_case(tmp_path / "c.m", unit_outage_rate=rate)

    return case_of


def test_matpowers_switches(matpower):
    closed = matpower([0, 30, 50], "mpc.switch = [2 3 50 0 1 200 1];")
    opened = matpower([0, 30, 50], "mpc.switch = [2 3 50 0 0 200 1];")
    assert index(closed, "eens_mwh", network="dc") == 0
    assert index(opened, "eens_mwh", network="dc") == 50


def test_matpowers_storage(matpower):
    case = matpower([0, 120], "mpc.storage = [2 0 0 100 100 50 50 1 1 100 0 0 0 0 0 0 1];")
    assert index(case, "eens_mwh", network="dc", method="auto", samples=16) == 0
    assert index(case, "eens_mwh", network="dc", storage="ignore") == 20


@pytest.mark.parametrize("branch, limits, shed", [(1, "-50 50", 30), (-1, "-60 0", 20), (1, "-1 90", 0)])
def test_matpowers_interfaces(matpower, branch, limits, shed):
    case = matpower([0, 80], f"mpc.if.map = [1 {branch}];\nmpc.if.lims = [1 {limits}];")
    assert index(case, "eens_mwh", network="dc") == shed


@pytest.mark.parametrize("angles, carried", [("-10 10", 100 * np.radians(10) / 0.5), ("0 0", 90), ("-10 0", 0)])
def test_matpowers_angle_limits(matpower, tmp_path, angles, carried):
    case = matpower([0, 90], x=0.5, angles=angles)
    assert index(case, "eens_mwh", network="dc") == 90 - carried
    save_case(case, tmp_path / "tables")
    assert load_case(tmp_path / "tables").lines == case.lines


def test_what_matpower_holds_and_is_not_modelled_is_named(matpower):
    case = matpower(
        [0, 30, 50],
        "mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 1 3 0 0.1 0 0 0 0 0 0 1];\nmpc.if.map = [7 1; 7 2];\n"
        "mpc.if.lims = [7 -9 9];\nmpc.dcline = [1 2 1 0 0 0 0 1 1 0 10 0 0 0 0 1 0.01];\nmpc.reserves.req = 5;",
    )
    for words in ("interfaces 7", "losses of the DC lines DC1", "reserves.req"):
        assert has_warning(case, words)


def test_a_dispatchable_load_is_demand(matpower):
    case = matpower([10, 0], units="2 -80 0 0 0 1 100 1 0 -80", rate=0.1)
    assert index(case, "eens_mwh") == 9
    assert has_warning(case, "G2 are dispatchable loads")


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.bus(:, [3, 4]) = mpc.bus(:, [3, 4]) / 1e3;",
        "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...\n VA, BASE_KV] = idx_bus;\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;",
        "define_constants;\npf = 0.8; mpc.bus(:, PD) = mpc.bus(:, PD) * cos(acos(pf)) / (2 * 20^2);",
    ],
)
def test_closing_conversions(matpower, statements):
    case = matpower([0, 800], statements, unit_mw="3/3", rate=0.1)
    assert index(case, "lolp") == 0.1
    assert index(case, "eens_mwh") == 0.08


def test_impedances_in_ohms_and_a_unit_without_a_limit(matpower):
    case = matpower(
        [0, 1],
        "define_constants;\nVbase = mpc.bus(1, BASE_KV) * 1e3; Sbase = mpc.baseMVA * 1e6;\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);",
        unit_mw="Inf",
        x=52.9,
    )
    assert case.lines[0].x_pu == pytest.approx(0.1)
    assert index(case, "lolp") == 0
    assert has_warning(case, "no limit on PMAX")


@pytest.mark.parametrize(
    "text, value",
    [
        ("-2^2", [-4]),
        ("2^-1", [0.5]),
        ("2^3^2", [64]),
        ("8/2/2", [2]),
        ("[1 -2]", [1, -2]),
        ("1:2:6", [1, 3, 5]),
        ("[1 2].^2./[2 4]", [0.5, 1]),
        ("[50/3, 1+1]", [50 / 3, 2]),
        ("1 - 2*(3 + 4)", [-13]),
    ],
)
def test_arithmetic_is_matlabs(tmp_path, text, value):
    (tmp_path / "c.m").write_text(f"function mpc = c\nmpc.gencost = {text};")
    assert read_fields(tmp_path / "c.m")["gencost"].ravel().tolist() == pytest.approx(value)


HOSTILE = {
    "deep brackets": "x = " + "(" * 100_000 + "1" + ")" * 100_000 + ";",
    "deep calls": "x = " + "abs(" * 50_000 + "1" + ")" * 50_000 + ";",
    "deep matrices": "x = " + "[" * 100_000 + "1" + "]" * 100_000 + ";",
    "many signs": "x = " + "-" * 1_000_000 + "1;",
    "huge power": "mpc.bus(:, 3) = 9^9^9^9^9;",
    "huge range": "x = 1:1e15;",
    "tiny step": "x = 0:1e-300:1;",
    "many ranges": "x = 1:400000;\n" * 10_000,
    "repeated rows": "i = (1:400000) * 0 + 1; x = mpc.bus(i, i);",
    "far cell": "mpc.bus(1e9, 1e9) = 1;",
    "itself": "x = [x]; y = x;",
    "product": "x = mpc.bus * mpc.bus;",
    "call": "x = eval('1');",
    "loop": "while 1\nend",
}


@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_arithmetic_is_refused(matpower, name):
    with pytest.raises(InputError, match="c.m, line"):
        matpower([0, 1], HOSTILE[name])


def test_a_base_case_that_needs_a_higher_set_point(matpower):
    case = matpower([0, 105], unit_mw=200, x=0.5)
    with pytest.raises(InputError, match="voltage.* with --controls"):
        assess(case, network="ac", method="enumeration", controls="redispatch")
    assert index(case, "eens_mwh", network="ac") == 0


@pytest.fixture
def psse(tmp_path):
    def case_of(text):
        (tmp_path / "c.raw").write_text(text)
        return load_case(tmp_path / "c.raw", unit_outage_rate=0.1)

    return case_of


def two_buses(name="'ONE'", limits="1.1,0.9", machine="1,0,100", branches="", transformers="", links="0\n0", more=""):
    """Return the text of a .raw file with a unit of 100 MW at bus 1, 50 MW of load at bus 2, and a line between."""
    return (
        f"0,100,33\n\n\n1,{name},230,3,1,1,1,1,0,{limits}\n2,'TWO',230\n0\n2,'1',1,1,1,50,0\n0\n0\n"
        f"1,'1',50,0,50,-50,{machine},0,1,0,0,1,1,100,100,0\n0\n1,2,'1',0,0.1,0,100\n{branches}0\n{transformers}0\n0\n"
        f"{links}\n{more}Q\n"
    )


BOTH_LINKS = "'LINK',1,1,50,230\n1\n2\n0\n'LINK',1,1\n1,1,1,96,1,0,0,0,100\n2,2,1,96,1,0,0,0,100\n0"
# For each: the arguments of `two_buses`, the number of lines in the case, and words of a warning.
ORDINARY = {
    "plain": ({}, 1, ""),
    "a doubled quote": ({"name": "'O''NEIL'"}, 1, ""),
    "one name on two DC lines": ({"links": BOTH_LINKS}, 3, "losses"),
    "voltage limits in kV": ({"limits": "242,218"}, 1, "NVLO and NVHI of buses 1"),
    "no set point or base": ({"machine": "0,0,0"}, 1, "set points of 1-1"),
    "a repeated circuit": ({"branches": "1,2,'1',0,0.1,0,100\n"}, 2, "1-2-1#2"),
    "a phase shifter with no ratio": ({"transformers": "1,2,0,'P'\n0,0.1\n0,0,1\n0\n"}, 2, ""),
    "a multi-terminal line": ({"more": "0\n'M',2,2,1,1\n1\n2\n1,1\n2,2\n1,2\n0\n"}, 1, "multi-terminal DC lines M"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_psse_files(psse, name):
    changes, line_count, words = ORDINARY[name]
    case = psse(two_buses(**changes))
    assert index(case, "lolp") == 0.1
    assert index(case, "eens_mwh") == 5
    assert len(case.lines) == line_count
    assert has_warning(case, words)


@pytest.mark.parametrize("version", [29, 30, 31, 32, 34, 35, 36])
def test_every_psse_version_gives_the_same_network(psse, version):
    case = psse(raw(version))
    expected = psse(raw(33))
    assert case.buses == expected.buses
    assert case.generators == expected.generators
    assert case.lines == expected.lines


def test_a_switch_of_psse_36_takes_its_rating_set(psse):
    text = raw(36).replace("0 / rating sets", "'SET','',70,80\n0").replace("0 / switches", "2,3,'@1',1e-4,'SET',1\n0")
    (switch,) = (line for line in psse(text).lines if "@" in line.name)
    assert (switch.capacity_mw, switch.emergency_mw) == (70, 80)


def test_load_that_is_borrowed_at_the_start(folder, tmp_path):
    """The 20 MWh that are owed leave no room to borrow for the second hour."""
    tables = {
        "generators": "name,area,capacity_mw,forced_outage_rate\ng,A,100,0\n",
        "load": "A\n100\n120\n100\n50\n50\n50\n",
        "lines": "name\n",
        "demand_response": "name,area,power_mw,energy_mwh,payback_h\nd,A,20,20,5\n",
    }
    path = tmp_path / "s.pras"
    save_case(load_case(folder(**tables)), path)
    assert index(load_case(path), "eens_mwh", method="auto", samples=16) == 0
    with h5py.File(path, "a") as file:
        file["demandresponses/initialborrowedload"] = [1.0]
        file["generators/startupcost"] = np.ones((6, 1))
    case = load_case(path)
    assert index(case, "eens_mwh", method="auto", samples=16) == 20
    assert has_warning(case, "generators/startupcost")
    save_case(case, tmp_path / "tables")
    assert load_case(tmp_path / "tables").stores[0].initial_soc == 1


def test_the_pras_writer_says_what_pras_would_not_take(tmp_path):
    case = load_case(write_pras(tmp_path / "a.pras"))
    case = replace(case.with_changed("d", discharge_efficiency=0.5), step_hours=0.5 + 1 / 3600, times=None)
    notes = " ".join(save_case(case, tmp_path / "b.pras"))
    for words in ("initialsoc", "efficiency above 1", "its unit is sec"):
        assert words in notes
