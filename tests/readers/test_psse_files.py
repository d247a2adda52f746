"""PSS/E's .raw and .dyr files, and the tables of dynamics."""

import random
from dataclasses import replace

import numpy as np
import pytest

from gpurel import InputError, assess, load_case, replay, save_case

from support.psse import DYR, raw


@pytest.fixture
def read(tmp_path):
    """A function that loads a case from the texts of a .raw and a .dyr file."""

    def write_and_load(network=None, models=DYR, **more):
        (tmp_path / "case.raw").write_text(raw(33) if network is None else network)
        (tmp_path / "case.dyr").write_text(models)
        return load_case(tmp_path / "case.raw", dynamics=tmp_path / "case.dyr", **more)

    return write_and_load


@pytest.mark.parametrize("version", [31, 33, 35, 36])
def test_each_version(read, version):
    case = read(raw(version))
    buses = {bus.name: bus for bus in case.buses}
    lines = {line.name: line for line in case.lines}
    assert case.load_mw.tolist() == [[0, 80]]
    assert case.frequency_hz == 50
    assert list(buses) == ["1", "2", "3", "4", "2-3-4-1"]
    assert [(unit.name, unit.capacity_mw, unit.mva, unit.q_min_mvar) for unit in case.generators] == [
        ("1-1", 100, 120, -40),
        ("2-A", 40, 50, -30),
    ]
    assert buses["3"].shunt_mvar == 15
    assert buses["4"].load_mvar == 4
    assert buses["4"].shunt_range == (-4, 10)
    line = lines["2-3-1"]
    step_up = lines["1-2-1"]
    assert (line.r_pu, line.x_pu, line.b_pu, line.capacity_mw, line.emergency_mw) == (0.01, 0.1, 0.02, 120, 150)
    assert (step_up.x_pu, step_up.tap, *step_up.tap_range) == pytest.approx((0.1, 1.05, 0.9, 1.1))
    assert [lines[f"2-3-4-1/{leg}"].x_pu for leg in (1, 2, 3)] == pytest.approx([0.075, 0.025, 0.125])
    assert [device.model for device in case.devices] == ["GENROU", "SEXS", "GENCLS"]
    assert dict(case.devices[2].parameters) == {"H": 3, "D": 0, "Ra": 0, "Xdp": 0.3}


def test_a_raw_file_serves_a_study_and_converts(read, tmp_path):
    case = read(unit_outage_rate=0.1)
    result = assess(case, network="dc", method="enumeration")
    assert result.indices["epns_mw"].value == pytest.approx(0.09 * 40 + 0.01 * 80)
    for name in ("folder", "book.xlsx"):
        save_case(case, tmp_path / name)
        reloaded = load_case(tmp_path / name)
        assert replace(reloaded, load_mw=case.load_mw).devices == case.devices
        assert reloaded.generators == case.generators
    warnings = save_case(read(unit_outage_rate=0.1, unit_mttr=9), tmp_path / "a.pras")
    assert any("dynamic models" in warning for warning in warnings)


def test_the_start_is_the_files_own_solution(data):
    folder = data / "dynamics" / "kundur_hygov"
    case = load_case(folder / "11BUS_KUNDUR.raw", dynamics=folder / "11BUS_KUNDUR_B.dyr")
    result = replay(case, simulated_seconds=2)
    bus_records = (folder / "11BUS_KUNDUR.raw").read_text().splitlines()[3:14]
    vm_position = 7
    solved_pu = [float(record.split(",")[vm_position]) for record in bus_records]
    final_pu = np.array(list(result.voltage_pu.values()))[:, -1]
    assert final_pu == pytest.approx(solved_pu, abs=2e-5)


@pytest.mark.parametrize(
    "file, old, new, words",
    [
        ("raw", "200, 33", "200, 28", "line 1: the version is 28"),
        ("raw", "2,-3,'1'", "2,7,'1'", "line 20: bus 7 does not exist"),
        ("raw", "60,20", "6o,20", r"line 10: PL \(field 6\) is '6o'"),
        ("raw", "2,'a'", "1,'1'", "1-1 is there twice"),
        ("raw", raw(33)[-200:], "", "cut off"),
        ("raw", "0.25,0,0,1", "0.25,0,0.1,1", "step-up transformer"),
        ("dyr", "'SEXS'", "'IEEET1'", "line 3: the model 'IEEET1' is not supported"),
        ("dyr", "2 'GENCLS' A 3", "2 'USRMDL' A 'MINE'", "'USRMDL MINE' is not supported"),
        ("dyr", ", 0, 5", ", 5", "SEXS takes 6 values, not 5"),
        ("dyr", ", 0, 5", ", 5, 0", "EMIN exceeds EMAX"),
        ("dyr", "1 'SEXS' '1 '", "2 'SEXS' A", "GENCLS has no field"),
        ("dyr", "'GENCLS' A", "'GENCLS' C", "no generator 2-C"),
        ("dyr", "B 3 0 /", "B 3", "no closing slash"),
    ],
    ids=lambda value: value[:16],
)
def test_faults_are_named(read, file, old, new, words):
    texts = {"raw": raw(33), "dyr": DYR}
    texts[file] = texts[file].replace(old, new)
    with pytest.raises(InputError, match=words):
        read(texts["raw"], texts["dyr"])


def damaged(text, rng):
    """Replace up to two characters, somewhere in the text."""
    start = rng.randrange(len(text))
    replacement = rng.choice(["", "0", "-", ",", "'", "/", "\n", "1e29", " "])
    end = start + rng.randrange(3)
    return text[:start] + replacement + text[end:]


def test_damage_gives_no_traceback(read):
    rng = random.Random(0)
    refused = 0
    for _ in range(400):
        texts = {"raw": raw(rng.choice([29, 30, 33, 35, 36])), "dyr": DYR}
        file = "dyr" if rng.random() < 0.3 else "raw"
        texts[file] = damaged(texts[file], rng)
        try:
            read(texts["raw"], texts["dyr"])
        except InputError:
            refused += 1
    assert 50 < refused < 350


@pytest.mark.parametrize(
    "table, row, words",
    [
        ("dynamics", "1-1,TGOV,R=1", "'TGOV' is not supported"),
        ("dynamics", "1-1,tgov1,r=0.05 T1=0.5", "TGOV1 lacks VMAX, VMIN"),
        ("dynamics", "1-1,GENCLS,3 0 0 0.3", "has no name"),
        ("dynamics", "1-1,GENCLS,H=3 D=0 Ra=0 Xd=0.3", "did you mean 'Xdp'"),
        ("dynamics", "1-1,GENCLS,H=3 D=0 Ra=0 Xdp=0.3", "one machine or converter"),
        (
            "protection",
            "kind,threshold,delay_s,shed_share\nload shedding,59.5,0.1,10 %",
            "would act at the normal 50 Hz",
        ),
        ("protection", "kind,threshold,delay_s\nload-shedding,49,0.1", "shed_share: is blank"),
    ],
)
def test_faults_in_the_tables(read, tmp_path, table, row, words):
    save_case(read(unit_outage_rate=0), tmp_path / "case")
    with (tmp_path / "case" / f"{table}.csv").open("a") as file:
        file.write(row + "\n")
    with pytest.raises(InputError, match=words):
        load_case(tmp_path / "case")
