"""Unusual but possible values, each of which once gave a wrong message."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from gpurel import Case, Generator, InputError, Interface, load_case, save_case
from gpurel.case.validation import check_case
from gpurel.readers.psse.dyr import read_dyr


def test_a_lowest_tap_is_not_taken_for_minutes(folder):
    path = folder(
        buses="name,area,load_mw\nb1,A,8\nb2,B,9\n",
        generators="name,bus,capacity_mw,forced_outage_rate\ng1,b1,15,0.1\n",
        lines="name,from,to,capacity_mw,reactance_pu,tap_min,tap_max\nt,b1,b2,8,0.1,0.9 pu,1.1 pu\n",
    )
    with pytest.raises(InputError, match="tap_min: '0.9 pu' has the wrong unit; leave the unit out"):
        load_case(path)


def test_only_a_model_with_a_subtransient_reactance_is_compared_with_the_raw_file(tmp_path):
    path = tmp_path / "case.dyr"
    path.write_text(
        "1 'GENROU' 1 8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.06 0 0 /\n1 'TGOV1' 1 0.05 0.5 1 0 2 7 0 /\n"
    )
    warnings = []
    assert len(read_dyr(path, {"1-1": 0j}, (), warnings)) == 2
    assert len(warnings) == 1
    assert "Xdpp" in warnings[0]


def test_electrical_data_that_cannot_be_written_is_named(tmp_path):
    case = load_case("rts79-dynamic")
    broken = replace(case, devices=(case.devices[0]._replace(parameters=None), *case.devices[1:]))
    with pytest.raises(InputError, match="give pairs of a name and a number"):
        save_case(broken, tmp_path / "case")
    assert not (tmp_path / "case").exists()


def hdf5_mat(path, *names):
    """A .mat file of version 7.3, with a two-bus case under each of `names`."""
    matrices = {
        "baseMVA": [[100]],
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], [2, 1, 50, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]],
        "gen": [[1, 50, 0, 30, -30, 1, 100, 1, 80, 0]],
        "branch": [[1, 2, 0, 0.1, 0, 70, 0, 0, 0, 0, 1, -360, 360]],
        "genfuel": [[0]],  # it stands for a cell array
    }
    with h5py.File(path, "w", userblock_size=512) as file:
        for name in names:
            for field, rows in matrices.items():
                file[f"{name}/{field}"] = np.array(rows, float).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def test_a_mat_file_of_version_7_3_holds_one_case_and_names_what_is_unread(tmp_path):
    case = load_case(hdf5_mat(tmp_path / "one.mat", "mpc"), unit_outage_rate=0.1)
    assert case.generators[0].capacity_mw == 80
    assert case.load_mw.sum() == 50
    assert any("genfuel" in warning for warning in case.warnings)
    with pytest.raises(InputError, match="holds 2 cases"):
        load_case(hdf5_mat(tmp_path / "two.mat", "summer", "winter"))


def test_interfaces_between_areas_with_hyphens_in_their_names_are_told_apart():
    interfaces = (Interface("A-B", "C", 1, 1), Interface("A", "B-C", 1, 1))
    plant = Generator("g", "A", 10, 1, 0.1)
    case = Case("hyphens", ("A", "A-B", "B-C", "C"), np.ones((1, 4)), (plant,), interfaces=interfaces)
    check_case(case, "a test", electrical=False)
    with pytest.raises(InputError, match="A-B-C has 2 interfaces"):
        check_case(replace(case, interfaces=interfaces[:1] * 2), "a test", electrical=False)
