"""Data that is easily overlooked: it must be used as it is meant, or else be named in a warning or a refusal."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, assess, load_case
from gpurel.case.case import Case
from gpurel.case.components import Bus, CommonMode, Generator, Interface, Line, Store
from gpurel.case.summary import summary_of

from support.psse import DYR, raw

GENERATORS = "name,area,capacity_mw,forced_outage_rate\ng,A,100,0.1\n"


@pytest.fixture
def folder(tmp_path):
    """A function that writes tables, and case.toml from `settings`, and returns their folder."""

    def write(settings="", **tables):
        path = tmp_path / "tables"
        path.mkdir(exist_ok=True)
        (path / "case.toml").write_text(settings)
        for name, text in tables.items():
            (path / f"{name}.csv").write_text(text)
        return path

    return write


@pytest.fixture
def read_psse(tmp_path):
    """A function that loads a case from the texts of a .raw and a .dyr file."""

    def write_and_load(network, models=DYR, **more):
        (tmp_path / "case.raw").write_text(network)
        (tmp_path / "case.dyr").write_text(models)
        return load_case(tmp_path / "case.raw", dynamics=tmp_path / "case.dyr", **more)

    return write_and_load


def warns_of(case_or_result, words):
    return any(words in warning for warning in case_or_result.warnings)


@pytest.mark.parametrize(
    "load, unit",
    [
        ("Load (GW)\n8\n", "gw"),
        ("load_kW\n8\n", "kw"),
        ("GWh Demand\n8\n", "gwh"),
        ("LoadGW\n8\n", "gw"),
        ("A (GW),B (GW)\n8,9\n", "gw"),
        ("A (MWh),B (MWh)\n8,9\n", "mwh"),
    ],
)
def test_load_in_another_unit_is_refused(folder, load, unit):
    with pytest.raises(InputError, match=f"is given in {unit}; convert it to mw"):
        load_case(folder(generators=GENERATORS, load=load))


@pytest.mark.parametrize(
    "load, words",
    [
        ("Load (MWh)\n8\n", "only if a step is 1 h"),
        ("Load (pu)\n0.8\n", "is headed pu"),
        ("A,B (GW)\n8,9\n", "is headed gw"),
    ],
)
def test_load_in_a_doubtful_unit_gets_a_warning(folder, load, words):
    assert warns_of(load_case(folder(generators=GENERATORS, load=load)), words)


@pytest.mark.parametrize("area, heading", [("A", "Load (MW)"), ("GW", "Load GW"), ("A (GW)", "A (GW)")])
def test_load_in_mw_passes(folder, area, heading):
    case = load_case(folder(generators=GENERATORS.replace(",A,", f",{area},"), load=f"{heading}\n8\n"))
    assert case.load_mw.tolist() == [[8]]
    assert not warns_of(case, "is headed")


def test_a_load_shape_may_have_any_unit(folder, read_psse):
    case = read_psse(raw(33), load_shape=folder(load="Load (GW)\n2\n4\n") / "load.csv")
    assert case.load_mw.sum(1).tolist() == [40, 80]


def test_an_interface_does_not_hide_a_common_mode():
    case = Case(
        name="two ties",
        areas=("A", "B"),
        load_mw=np.array([[0.0, 50.0]]),
        generators=(Generator(name="g", area="A", capacity_mw=100, forced_outage_rate=0.0),),
        lines=(Line("t1", "A", "B", 50, 50, 0.0), Line("t2", "A", "B", 50, 50, 0.0)),
        interfaces=(Interface("A", "B", 60, 60),),
        common_modes=(CommonMode("tower", ("t1", "t2"), 0.1),),
    )
    with pytest.raises(InputError, match="the common modes tower take ties"):
        assess(case)
    assert assess(case, outages="generation").indices["lolp"].value == 0


def test_charging_away_from_the_stores_bus_gets_a_warning():
    # The store charges at 20 MW beside the plant, and the line to the load of 50 MW carries 60: nothing is short.
    case = Case(
        name="two buses",
        areas=("A",),
        load_mw=np.array([[50.0]]),
        generators=(Generator(name="g", area="A", capacity_mw=100, forced_outage_rate=0.0, bus="1"),),
        buses=(Bus("1", "A", 0), Bus("2", "A", 50)),
        lines=(Line("l", "1", "2", 60, 60, 0.0, x_pu=0.1),),
        stores=(Store("s", "A", 20, 80, bus="1", given_charge="in"),),
        profiles={"in": np.ones(1)},
    )
    options = {"storage": "injection", "method": "enumeration"}
    spread = assess(case, network="dc", **options)
    assert spread.indices["epns_mw"].value == pytest.approx(10)
    assert warns_of(spread, "the charging of s is spread")
    assert not warns_of(assess(case, **options), "is spread")

    as_advised = replace(
        case,
        areas=("A", "S"),
        load_mw=np.array([[50.0, 0.0]]),
        generators=(replace(case.generators[0], area="S"),),
        buses=(Bus("1", "S", 1), Bus("2", "A", 50)),
        stores=(replace(case.stores[0], area="S"),),
    )
    at_its_bus = assess(as_advised, network="dc", **options)
    assert at_its_bus.indices["epns_mw"].value == 0
    assert not warns_of(at_its_bus, "is spread")


def test_the_side_tables_give_the_frequency_that_a_raw_file_lacks(folder, read_psse):
    without = raw(33).replace(", 50 / made up", "")
    assert read_psse(without).frequency_hz == 60
    assert read_psse(without, side_tables=folder("frequency_hz = 50")).frequency_hz == 50


def test_two_frequencies_get_a_warning(folder, read_psse):
    case = read_psse(raw(33), side_tables=folder("frequency_hz = 60"))
    assert case.frequency_hz == 50
    assert warns_of(case, "frequency_hz")
    assert not warns_of(read_psse(raw(33), side_tables=folder("frequency_hz = 50")), "frequency_hz")


@pytest.mark.parametrize("rows", ["1-1,coal,\n,Coal,0.05\n", ",Coal,0.05\n1-1,coal,\n"])
def test_a_side_table_may_make_its_own_classes(folder, read_psse, rows):
    case = read_psse(raw(33), side_tables=folder(generators="name,class,forced_outage_rate\n" + rows))
    assert case.generators[0].forced_outage_rate == 0.05


@pytest.mark.parametrize("status, bus_name", [(1, "2"), (2, "2"), (3, "2"), (4, "2-3-4-1")])
def test_the_core_is_not_fed_through_a_winding_that_is_out(read_psse, status, bus_name):
    case = read_psse(raw(33).replace("0,0,2,'T3',1", f"0,-0.01,2,'T3',{status}"))
    shunts_mvar = {bus.name: bus.shunt_mvar for bus in case.buses if bus.shunt_mvar < 0}
    assert shunts_mvar == {bus_name: -2}  # 0.01 pu on 200 MVA


@pytest.mark.parametrize("heading", ["failure_profile", "Failure Profile", "RepairProfile"])
def test_a_bad_cell_is_named_however_its_profile_is_referred_to(folder, heading):
    generators = f"name,area,capacity_mw,forced_outage_rate,mttr_h,{heading}\ng,A,100,0.1,10,storm\n"
    with pytest.raises(InputError, match="row 3, column storm: '0.5x'"):
        load_case(folder(generators=generators, load="A\n8\n9\n", profiles="storm\n1\n0.5x\n"))


@pytest.mark.parametrize("rating_mw, words", [(5, "below 10 MW"), (0.2, "below a ten-thousandth")])
def test_a_small_tie_is_described_truly(folder, rating_mw, words):
    lines = f"name,from,to,capacity_mw,forced_outage_rate\nt,A,B,{rating_mw},0\n"
    case = load_case(folder(generators=GENERATORS, load="A,B\n2000,1000\n", lines=lines))
    (warning,) = [warning for warning in summary_of(case)["warnings"] if warning.startswith("t: ")]
    assert words in warning


def test_an_unsupported_model_of_an_idle_generator_is_left_out(read_psse):
    case = read_psse(raw(33), DYR + "2 'IEEET1' b 1 2 3 /\n2 'USRMDL' B 'MINE' 1 /\n")
    assert len(case.devices) == 3
    assert warns_of(case, "IEEET1 of 2-B")


@pytest.mark.parametrize("record", ["2 'CLODBL' B 1 /", "2 'USRLOD' B 'MINE' /", "'LINK' 'CDC4T' 1 /"])
def test_an_unsupported_model_of_anything_else_is_refused(read_psse, record):
    with pytest.raises(InputError, match="is not supported"):
        read_psse(raw(33), DYR + record)
