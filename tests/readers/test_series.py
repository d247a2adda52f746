"""Profiles, scenarios, times, power curves and maintenance, as a user writes them."""

import json
from pathlib import Path

import numpy as np
import pytest

from gpurel import InputError, Maintenance, assess, load_case, load_result
from gpurel.case.hashing import fingerprint

GENERATORS = "name,area,capacity_mw,count,forced_outage_rate,profile\ngas,A,10,2,0.1,\nfarm,B,20,1,0.2,wind\n"
LOAD = "scenario,A,B\nwet,8,9\nwet,12,9\ndry,8,9\ndry,12,9\n"
WEATHER = {"generators": GENERATORS, "load": LOAD, "profiles": "wind\n0.5\n1\n0\n0.25\n"}
CURVE = "[power_curves.wind]\ncut_in = 3\nrated = 12\ncut_out = 25\n"
WORK = "generator,first,last,units,scenario\n"


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"profiles": "wind\n0.5\n1\n0\n"}, "profiles.csv: has 3 rows (of wind) and"),
        ({"profiles": "wind\n"}, "has no rows for wind"),
        ({"profiles": "sun,wind\n0.5,1\n1,1\n0,1\n0.2\n"}, "profiles.csv, row 5, column wind: is blank"),
        ({"profiles": "wnd\n0.5\n1\n0\n0\n"}, "generators.csv, row 3, column profile: unknown profile 'wind'"),
        ({"profiles": "wind\n50\n1\n0\n0\n"}, "power_curves"),
        ({"profiles": "wind\nnan\n1\n0\n0\n"}, "profiles.csv, row 2, column wind"),
        ({"profiles": "scenario,wind\nwet,1\ndry,1\nwet,0\ndry,0\n"}, "row 3, column scenario: is 'dry'"),
        ({"load": "A,B\n" + "1,1\n" * 4, "profiles": "scenario,wind\n" + "a,1\nb,1\n" * 2}, "no such column"),
        ({"load": LOAD.replace("dry,8", "wet,8")}, "'dry' has 1 rows and 'wet' has 3"),
        ({"load": LOAD.replace("dry,8", ",8")}, "row 4, column scenario: is blank"),
        ({"case": "[scenario_weights]\nwet = 0.5\ndry = 0.4"}, "add up to 0.9, not 1 (wet = 0.5, dry = 0.4)"),
        ({"case": "[scenario_weights]\nwet = 1"}, "'dry' has no weight"),
        ({"case": "[scenario_weights]\nwet = 0.5\ndry = 0.3\nhot = 0.2"}, "'hot' is no scenario"),
        ({"case": "[scenario_weights]\nwet = 1.5\ndry = -0.5"}, "the weight of 'dry'"),
        ({"case": "scenario_weights = [0.5, 0.5]"}, "must be a table"),
        ({"case": CURVE.replace("wind", "gale")}, "'gale' is no column"),
        ({"case": CURVE.replace("12", "2")}, "out of order"),
        ({"case": "start = 5"}, "is not a date"),
        ({"maintenance": WORK + "coal,1,1"}, "unknown generator 'coal'"),
        ({"maintenance": WORK + "gas,0,1"}, "row 2, column first: step 0 is outside"),
        ({"maintenance": WORK + "gas,2,1"}, "row 2, column last"),
        ({"maintenance": WORK + "gas,1,1,3"}, "'gas' has 2 units"),
        ({"maintenance": WORK + "gas,1,2,2\ngas,2,2,1,dry"}, "take 3 units of 'gas' out at once"),
        ({"maintenance": WORK + "gas,1,1,1,hot"}, "unknown scenario 'hot'"),
        ({"maintenance": WORK + "gas,2030-01-01,2030-01-02"}, "set start"),
        ({"maintenance": WORK + "gas,2031-01-01,2031-01-02", "case": "start = 2030-01-01"}, "no step lies between"),
        ({"maintenance": WORK + "gas,1/2/2030,2/2/2030"}, "could have its day or its month first"),
        ({"maintenance": WORK + "gas,May,June"}, "neither a step's number nor a date"),
    ],
)
def test_bad_series_exit_2_and_are_named(cli, folder, tables, words):
    status, out, error = cli("check", folder(**WEATHER | tables))
    assert (status, out) == (2, "")
    assert words in error


def test_a_profile_without_its_table_is_named(cli, folder):
    assert "unknown profile 'wind'" in cli("run", folder(generators=GENERATORS))[2]


def test_a_weighted_case_by_hand(cli, folder, tmp_path):
    # The farm gives 10 MW when wet and 5 MW when dry, for a load of 8 MW, and is out a fifth of the time.
    case = folder(
        generators="name,area,capacity_mw,forced_outage_rate,profile\nfarm,A,20,0.2,wind\n",
        load="Scenario,A\nwet,8\n=dry,8\n",
        profiles="wind\n50 %\n0.25\n",
        lines="name,from,to,capacity_mw\n",
        case='[scenario_weights]\n"=dry" = 0.25\nwet = 0.75\n',
    )
    result = json.loads(cli("run", case, "--json", "--out", tmp_path / "out")[1])
    assert result["horizon_h"] == 1
    assert result["indices"]["lolp"]["value"] == pytest.approx(0.75 * 0.2 + 0.25)
    assert result["by_scenario"]["=dry"]["epns_mw"]["value"] == pytest.approx(0.8 * 3 + 0.2 * 8)
    assert load_result(tmp_path / "out").to_dict() == result
    assert "\nscenario,'=dry,lolp" in (tmp_path / "out" / "periods.csv").read_text()
    assert "=dry" in cli("run", case, "--by", "scenario", "--by", "month")[1]


def test_scenarios_may_take_turns(folder):
    expected = fingerprint(load_case(folder(**WEATHER)))
    mixed = {"load": "scenario,A,B\nwet,8,9\ndry,8,9\nwet,12,9\ndry,12,9\n", "profiles": "wind\n0.5\n0\n1\n0.25\n"}
    assert fingerprint(load_case(folder(**WEATHER | mixed))) == expected
    assert fingerprint(load_case(folder(**WEATHER | {"profiles": "wind\n0.5\n1\n0\n0.3\n"}))) != expected


def test_the_power_curve(folder):
    speeds = [0, 3, 7.5, 12, 25, 25.1]
    tables = {"load": "A,B\n" + "1,1\n" * 6, "profiles": "\n".join(map(str, ["wind", *speeds])), "case": CURVE}
    output = load_case(folder(**WEATHER | tables)).profiles["wind"]
    assert output == pytest.approx([0, 0, (7.5**3 - 27) / (12**3 - 27), 1, 1, 0])


def test_maintenance_by_date_is_maintenance_by_step(folder):
    tables = {"load": "A,B\n" + "8,9\n" * 72, "case": "start = 2030-04-30"}
    for window in ("2030-05-01,2030-05-01", "2030-05-01 00:00,2030-05-01T23:00", "25,48"):
        case = load_case(folder(**tables, maintenance=f"generator,first,last\ng1,{window}"))
        assert case.maintenance == (Maintenance("g1", 24, 48, 1),)
    months = assess(case, method="exact").by_month
    assert list(months) == ["4", "5"]
    assert months["5"]["lolp"].value > 2 * months["4"]["lolp"].value


def test_dates_that_fall_in_one_weather_year_are_pointed_out(folder):
    load = "time,scenario,A,B\n" + "".join(f"{y}-01-01 0{h}:00,{y},8,9\n" for y in (2001, 2002) for h in (0, 1))
    case = load_case(folder(load=load, maintenance="generator,first,last\ng1,2002-01-01,2002-01-01"))
    assert case.maintenance[0].scenario == "2002"
    assert "1 of 2 scenarios" in case.warnings[0]


def test_times_that_are_not_understood_give_no_months(folder):
    result = assess(load_case(folder(load="time,A,B\n01/07/2030 18:00,8,9\n")), method="exact")
    assert result.by_month is None
    assert "day_first" in result.warnings[0]
    result = assess(load_case(folder(load="time,A,B\n2030-07-01T18:00+02:00,8,9\n")), method="exact")
    assert (list(result.by_month), list(result.by_hour)) == (["7"], ["18"])


@pytest.mark.thorough
def test_a_fault_deep_in_a_long_series_has_its_row(folder):
    rows = ["8,9"] * 100_000
    assert np.array_equal(load_case(folder(load="\n".join(["A,B", *rows]))).load_mw, np.tile([8, 9], (100_000, 1)))
    for bad in ("8,x", "8,9,1", "8,", "8,inf"):
        with pytest.raises(InputError, match="row 90002"):
            load_case(folder(load="\n".join(["A,B", *rows[:90_000], bad, *rows[90_000:]])))


@pytest.mark.slow
def test_a_stratified_result_is_shown_and_opens_whole(cli, folder, tmp_path):
    assert "Treatment" in cli("run", folder(**WEATHER), "--strata", "0", "--out", tmp_path)[1]
    assert load_result(tmp_path).to_dict() == json.loads((tmp_path / "result.json").read_text())
    assert load_result(tmp_path).strata[0].hours == [0]


def test_the_folder_of_a_version_1_result_is_still_that_study_s(cli, tmp_path):
    saved = (Path(__file__).parents[1] / "formats" / "result-v1.json").read_text()
    (tmp_path / "result.json").write_text(saved)
    assert cli("run", json.loads(saved)["case"], "--out", tmp_path)[0] == 0


@pytest.mark.parametrize(
    "times, words",
    [
        ("00:00 01:00 01:00", "row 4, column time: is 0 h after"),
        ("00:00 01:00 noon", "row 4, column time: '2030-07-01Tnoon' is not a time"),
    ],
)
def test_odd_times_get_a_warning(folder, times, words):
    load = "time,A,B\n" + "".join(f"2030-07-01T{time},8,9\n" for time in times.split())
    assert words in load_case(folder(load=load)).warnings[0]


def test_times_may_stand_in_the_profiles_alone(folder):
    case = load_case(folder(generators=GENERATORS, profiles="time,wind\n2030-07-01T06:00,1\n"))
    assert list(assess(case, method="exact").by_hour) == ["6"]


def test_another_start_is_another_study(folder):
    assert len({fingerprint(load_case(folder(case=f"start = 2030-0{month}-01"))) for month in (1, 7)}) == 2
