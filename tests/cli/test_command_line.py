"""Case folders, errors and outputs, as a user meets them."""

import json
from pathlib import Path

import pytest

from gpurel import load_result

HEADER = "name,area,capacity_mw,forced_outage_rate"


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"generators": f"{HEADER}\ng,A,-5,0.1"}, "generators.csv, row 2, column capacity_mw"),
        ({"generators": f"{HEADER}\ng,A,5,8"}, "row 2, column forced_outage_rate"),
        ({"generators": f"{HEADER}\ng,A,5,"}, "row 2, column forced_outage_rate"),
        ({"generators": f"{HEADER}\ng,Z,5,0"}, "row 2, column area: unknown area 'Z'"),
        ({"generators": f"{HEADER}\ng,A,5,0\ng,A,5,0"}, "row 3, column name"),
        ({"generators": f"{HEADER}\ng,A,1,500,0"}, "row 2: has more cells"),
        ({"generators": f"{HEADER},mttf_h,mttr_h\ng,A,5,0.2,900,100"}, "contradicts"),
        ({"load": '","\n'}, "load.csv: "),
        ({"load": "A,B\n8,\n"}, "load.csv, row 2, column B"),
        ({"load": "A,B\n8,9\nNaN,1\n"}, "load.csv, row 3, column A"),
        ({"generators": f"{HEADER}\n\x1b[32mg,A,5,0"}, "row 2: holds a terminal escape code"),
        ({"storage": "name,area\ns,A\n"}, "storage.csv, row 1, column power_mw"),
        ({"case": "format_version = 2"}, "upgrade"),
    ],
)
def test_bad_input_exits_2_and_names_the_place(cli, folder, tables, words):
    status, out, error = cli("run", folder(**tables))
    assert (status, out) == (2, "")
    assert words in error


def test_every_problem_is_listed_at_once(cli, folder):
    assert cli("check", folder(generators=f"{HEADER}\ng,Z,-5,8", load="A,B\n,9"))[2].count("error:") == 4


@pytest.mark.parametrize(
    "generators",
    [
        "\ufeffName;Area;Capacity_MW;Forced_Outage_Rate\r\ng1;A;15,0;0,1\r\n\r\ng2;B;15;10 %\r\n",
        "name\tarea\tcapacity_mw\tmttf_h\tmttr_h\ng1\tA\t15\t9\t1\ng2\tB\t15\t90\t10\n".encode("utf-16"),
    ],
)
def test_saved_variants_give_the_hand_worked_answer(cli, folder, generators):
    indices = json.loads(cli("run", folder(generators=generators), "--method", "exact", "--json")[1])["indices"]
    assert (indices["lole_h"]["value"], indices["eens_mwh"]["value"]) == pytest.approx((0.19, 0.647))


def test_out_saves_the_result_and_keeps_other_studies(cli, folder, tmp_path):
    case = folder(load="A,B,=[b]x\n8,9,0\n")
    run = ["run", case, "--samples", "1e4", "--out", tmp_path / "out", "--no-report"]
    printed = json.loads(cli(*run, "--json")[1])
    assert printed["samples"] == 10_000
    assert load_result(tmp_path / "out").to_dict() == printed
    assert "\n'=[b]x,lolp" in (tmp_path / "out" / "indices.csv").read_text()
    assert "=[b]x" in cli(*run)[1]
    assert cli(*run, "--seed", 1)[0] == 2
    assert load_result(tmp_path / "out").seed == 0
    assert cli(*run, "--seed", 1, "--overwrite")[0] == 0
    assert load_result(tmp_path / "out").seed == 1


@pytest.mark.parametrize("name", ["result-v1.json", "result-v1-periods.json"])
def test_a_version_1_result_opens_whole(name):
    saved = Path(__file__).parents[1] / "formats" / name
    assert load_result(saved).to_dict() == json.loads(saved.read_text())


def test_cases_lists_and_copies(cli, tmp_path):
    assert "rts96" in cli("cases")[1]
    assert cli("cases", "--copy", "two-area", tmp_path / "mine")[0] == 0
    assert cli("cases", "--copy", "two-area", tmp_path / "mine")[0] == 2
    assert json.loads(cli("check", tmp_path / "mine", "--json")[1])["areas"]["North"]["capacity_mw"] == 650
