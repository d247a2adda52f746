"""Unusual but possible values, each of which once gave a wrong message."""

from dataclasses import replace

import pytest

from gpurel import InputError, load_case, save_case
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
    with pytest.raises(InputError, match="parameters"):
        save_case(broken, tmp_path / "case")
    assert not (tmp_path / "case").exists()
