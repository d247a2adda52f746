"""Tests of the PRAS, RTS-GMLC and MATPOWER readers, and of converting between formats."""

import json
import re
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from gpurel import InputError, Interface, assess, load_case, save_case
from gpurel.case.case import profile_of
from gpurel.case.hashing import fingerprint
from gpurel.readers.matpower.fields import read_fields

from support.chains import by_step, many_stores
from support.changing_ratings import CHANGING
from support.samples import MATPOWER, write_gmlc, write_pras
from support.systems import BY_DEPTH, weather_system


@pytest.mark.slow
@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    "options, lole, eens",
    [
        ({"load_scale": 1.25}, (27, 1), (6900, 600)),
        ({"load_scale": 1.25, "storage": "ignore"}, (36.69, 0.08), (9707, 28)),
        ({"load_add": 700}, (85, 2), (26400, 1100)),
        ({"load_add": 700, "storage": "ignore"}, (107.50, 0.11), (33904, 49)),
    ],
)
def test_rts_pras(data, options, lole, eens):
    """`lole` and `eens` are each a reference value and its standard error."""
    indices = assess(load_case(data / "pras" / "rts.pras"), cov=0.02, **options).indices
    for name, (value, error) in {"lole_h": lole, "eens_mwh": eens}.items():
        assert abs(indices[name].value - value) < 4 * np.hypot(indices[name].std_error, error)


def test_the_other_pras_samples_run(data):
    version_06 = assess(load_case(data / "pras" / "rts_v06.pras"), sampler="crude", samples=1000, load_scale=1.25)
    toy = assess(load_case(data / "pras" / "toymodel.pras"))
    assert version_06.indices["lole_h"].value > 1
    assert toy.horizon_h == pytest.approx(24)
    assert toy.converged


def test_a_pras_file_by_hand(tmp_path):
    """S first gets 1 MW, so its store holds 0.2 + 0.5 MWh. Then it has 2 MW, 2 of inflow, 1.12 stored and 1 borrowed.

    Last it has 3 MW and 0.4 from the reservoir, and owes 1.5 x 1 MW; what it borrows then is unpaid too.
    """
    case = load_case(write_pras(tmp_path / "tiny.pras"))
    assert str(case.times[1]) == "2030-07-01T12:30:00"
    assert by_step(case) == pytest.approx([0, 2.88, 12 - 3.4 + 1.5])
    (note,) = save_case(case, tmp_path / "again.pras")
    assert "initialsoc is written, which PRAS 0.8.1 ignores" in note
    assert by_step(load_case(tmp_path / "again.pras")) == pytest.approx(by_step(case))


def test_faults_in_a_pras_file(tmp_path):
    for options, words in (
        ({"version": "v0.9.0"}, "v0.5 to v0.8"),
        ({"steps": 10**9}, "limit"),
        ({"steps": 4}, "4 steps"),
    ):
        with pytest.raises(InputError, match=words):
            load_case(write_pras(tmp_path / "a.pras", **options))
    with h5py.File(write_pras(tmp_path / "a.pras"), "a") as file:
        file["lines/failureprobability"][1] = 1.5
    with pytest.raises(InputError, match="lines/failureprobability, step 2, entity 1: is 1.5"):
        load_case(tmp_path / "a.pras")


def test_rts_gmlc_agrees_with_rts_pras(data):
    """PRAS's copy is rounded to whole MW, has firm lines, and cannot charge its solar store."""
    gmlc = load_case(data / "rts-gmlc")
    pras = load_case(data / "pras" / "rts.pras")
    assert np.array_equal(gmlc.times, pras.times)
    assert np.abs(gmlc.load_mw - pras.load_mw).max() <= 0.5
    gmlc_units = {unit.name: unit for unit in gmlc.generators if unit.capacity_mw}
    assert gmlc_units.keys() == {unit.name for unit in pras.generators}
    assert not gmlc.warnings
    for pras_unit in pras.generators:
        gmlc_unit = gmlc_units[pras_unit.name]
        gmlc_mw = gmlc_unit.capacity_mw * profile_of(gmlc, gmlc_unit.profile)
        pras_mw = pras_unit.capacity_mw * profile_of(pras, pras_unit.profile)
        assert np.abs(gmlc_mw - pras_mw).max() < 0.5 + 1e-9
        assert gmlc_unit.area == pras_unit.area
        assert gmlc_unit.forced_outage_rate == pytest.approx(pras_unit.forced_outage_rate)

    result = assess(gmlc, load_scale=1.25, storage="ignore", cov=0.02).indices["lole_h"]
    assert abs(result.value - 36.69) < 4 * result.std_error
    assert 15 < assess(gmlc, load_scale=1.25, samples=1000).indices["lole_h"].value < 30


def test_a_small_gmlc_folder(tmp_path):
    case = load_case(write_gmlc(tmp_path))
    assert fingerprint(case) == fingerprint(load_case(tmp_path / "RTS_Data" / "SourceData"))
    assert case.profiles["hy"].tolist() == [0.25, 1]
    assert case.lines[0].forced_outage_rate == 5 / 8765
    assert case.stores[0].energy_mwh == 4
    assert case.stores[0].initial_soc == 0.5
    assert case.stores[0].charge_efficiency == 0.9
    (tmp_path / "RTS_Data" / "series" / "Hydro" / "h.csv").unlink()
    with pytest.raises(InputError, match="timeseries_pointers.csv, row 4: ../series/HYDRO/h.csv is not in"):
        load_case(tmp_path)


# Columns of MATPOWER's matrices, counted from 0.
PD = 2
GEN_STATUS = 7
PMAX = 8
BR_STATUS = 10


def test_every_matpower_sample_has_the_right_totals(data):
    paths = sorted((data / "matpower").glob("*.m"))
    assert len(paths) == 10
    for path in paths:
        blocks = dict(re.findall(r"^mpc\.(\w+) = \[(.*?)\];", path.read_text(errors="replace"), re.S | re.M))
        bus, gen, branch = (
            np.loadtxt(blocks[name].replace(";", "").splitlines(), comments="%") for name in ("bus", "gen", "branch")
        )
        case = load_case(path)
        assert len(case.buses) == len(bus)
        assert len(case.lines) == (branch[:, BR_STATUS] > 0).sum()
        assert case.load_mw.sum() == pytest.approx(bus[:, PD].sum())
        assert sum(unit.capacity_mw for unit in case.generators) == pytest.approx(
            gen[gen[:, GEN_STATUS] > 0, PMAX].sum()
        )


def test_matpower_needs_outage_data_and_takes_it_as_told(cli, tmp_path):
    path = tmp_path / "tiny.m"
    path.write_text(MATPOWER)
    _, output, _ = cli("check", path, "--json")
    summary = json.loads(output)
    assert {name: (area["capacity_mw"], area["peak_mw"]) for name, area in summary["areas"].items()} == {
        "1": (80, 45),
        "7": (30, 40),
    }
    assert [line.capacity_mw for line in load_case(path).lines] == [np.inf, 25]
    status, _, error = cli("run", path)
    assert status == 2
    assert "no outage data for G1, G3" in error
    assert "--unit-outage-rate" in error

    (tmp_path / "side").mkdir()
    (tmp_path / "side" / "generators.csv").write_text("name,FOR\nG3,0.2\nG2,0.5\n")
    (tmp_path / "shape.csv").write_text("load\n2\n4\n")
    added = "--side-tables", tmp_path / "side", "--unit-outage-rate", 0, "--load-shape", tmp_path / "shape.csv"
    _, output, _ = cli("run", path, *added, "--method", "exact", "--json")
    indices = json.loads(output)["indices"]
    assert indices["eens_mwh"]["value"] == pytest.approx(0.2 * 15)
    assert load_case(path, load_shape="rts79").load_mw.shape == (8736, 2)

    savemat(tmp_path / "tiny.mat", {"mpc": read_fields(path)}, do_compression=True)
    assert fingerprint(load_case(tmp_path / "tiny.mat")) == fingerprint(load_case(path))

    _, _, warning = cli("convert", path, tmp_path / "tables")
    assert "left blank" in warning
    _, _, error = cli("run", tmp_path / "tables")
    assert "row 2, column forced_outage_rate: is blank" in error


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("mpc.bus_name", "mpc.bus(:, 3) = rand(3, 1);\nmpc.bus_name", "line 21"),
        ("mpc.bus_name", "system('touch ran');\nmpc.bus_name", "parsed, never run"),
        ("1.02", "1/x", "line 18"),
        ("20 300 0", "20 301 0", "branch row 2: bus 301 does not exist"),
        ("4e1", "NaN", "bus row 3, column PD"),
    ],
)
def test_faults_in_a_matpower_file(tmp_path, old, new, words):
    (tmp_path / "bad.m").write_text(MATPOWER.replace(old, new))
    with pytest.raises(InputError, match=re.escape(words)):
        load_case(tmp_path / "bad.m")


CASES = {
    "two-area": lambda: load_case("two-area"),
    "rbts": lambda: load_case("rbts"),
    "weather": lambda: replace(weather_system(0), consumers=BY_DEPTH, stages={"stage": tuple("aabb") * 2}),
    "stores": lambda: many_stores(1, outage=0.01),
    "changing": lambda: replace(CHANGING, interfaces=(Interface("a0", "a1", 9, np.inf, "back"),)),
}


def contents(case):
    """Return what a case holds, with its arrays as lists, so that `==` compares two cases."""
    parts = case.generators, case.lines, case.buses, case.stores, case.interfaces, case.maintenance, case.consumers
    series = case.load_mw, *case.profiles.values()
    return (
        parts,
        case.areas,
        case.step_hours,
        dict(case.scenarios),
        dict(case.stages),
        [values.tolist() for values in series],
    )


@pytest.mark.parametrize("target, parquet", [("folder", False), ("folder", True), ("book.xlsx", False)])
@pytest.mark.parametrize("name", CASES)
def test_our_own_formats_hold_everything(tmp_path, name, target, parquet):
    case = CASES[name]()
    assert save_case(case, tmp_path / target, parquet=parquet) == []
    assert contents(load_case(tmp_path / target)) == contents(case)


@pytest.mark.slow
def test_through_pras_and_back(tmp_path):
    rts = load_case("rts79")
    notes = save_case(rts, tmp_path / "rts.pras")
    assert any("no buses" in note for note in notes)
    assert any("rounded to kW" in note for note in notes)
    for name, index in assess(load_case(tmp_path / "rts.pras")).indices.items():
        assert index.value == pytest.approx(assess(rts).indices[name].value, rel=1e-5)
    assert "coal: derated" in " ".join(save_case(load_case("two-area"), tmp_path / "two.pras"))
    stores = many_stores(1)
    assert "leaky: the ramp" in " ".join(save_case(stores, tmp_path / "stores.pras"))
    unramped = replace(stores, stores=tuple(replace(store, ramp_mw_per_h=np.inf) for store in stores.stores))
    assert by_step(load_case(tmp_path / "stores.pras")) == pytest.approx(by_step(unramped), abs=0.03)


def test_rts_pras_through_every_format(data, tmp_path):
    case = load_case(data / "pras" / "rts.pras")
    case = replace(
        case,
        load_mw=case.load_mw[:200],
        times=case.times[:200],
        profiles={name: profile[:200] for name, profile in case.profiles.items()},
    )
    indices_by_format = []
    for target in ("a.pras", "folder", "book.xlsx", "b.pras"):
        assert save_case(case, tmp_path / target) == []
        case = load_case(tmp_path / target)
        result = assess(case, load_scale=2.6, sampler="crude", samples=200)
        indices_by_format.append([index.value for index in result.indices.values()])
    assert min(indices_by_format[0]) > 0
    assert np.allclose(indices_by_format, indices_by_format[0], rtol=1e-9)


def test_names_stay_text_and_nothing_is_overwritten(cli, folder, tmp_path):
    source = folder(generators="name,area,pmax,for\n=1+1,@A,5,0\n", load="@A\n3\n", lines="name\n")
    for target in (tmp_path / "out", tmp_path / "out.xlsx"):
        for flags, expected_status in (([], 0), ([], 2), (["--overwrite"], 0)):
            status, _, _ = cli("convert", source, target, *flags)
            assert status == expected_status
        assert fingerprint(load_case(target)) == fingerprint(load_case(source))
    assert "\n'=1+1,'@A" in (tmp_path / "out" / "generators.csv").read_text()
    assert openpyxl.load_workbook(tmp_path / "out.xlsx")["generators"]["A2"].data_type == "s"
