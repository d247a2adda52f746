"""What could be read in two ways is read in the right one, or gets a warning that says how it was read."""

import re
import time
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

from gpurel import InputError, load_case, save_case
from gpurel.case.hashing import fingerprint
from gpurel.case.limits import LIMITS
from gpurel.case.summary import summary_of

from support.samples import MATPOWER, write_gmlc, write_pras

QUARTERS = pd.date_range("2030-07-12", periods=192, freq="15min")
UNITS = "name,area,capacity_mw,forced_outage_rate"
GENERATORS = pd.DataFrame({"name": ["g"], "area": ["A"], "capacity_mw": [9], "forced_outage_rate": [0]})


def load(header, labels):
    """Return the text of a load.csv with a row for each label."""
    return f"{header},A,B\n" + "".join(f"{label},8,9\n" for label in labels)


def warns(case, words):
    return any(words in warning for warning in case.warnings)


@pytest.mark.parametrize(
    "header, form",
    [
        ("time", "{0:%Y-%m-%d %H:%M} CET"),
        ("time", "{0:%d/%m/%Y %H:%M}+01:00"),
        ("time", "{0:%Y/%m/%d %H:%M} UTC-3"),
        ("time", "{0:%d.%m.%Y %H.%M}"),
        ("MTU", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} (CET/CEST)"),
        ("time", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
        ("date,time", "{0:%Y-%m-%d,%H:%M} - {1:%H:%M}"),
        ("date,time", "{0:%Y-%m-%d,%H:%M}-{1:%H:%M}"),
        ("date,time", "{0:%Y-%m-%d} 00:00:00,{0:%H:%M}"),
        ("datetime,time", "{0:%Y-%m-%d,%H:%M}"),
        ("datetime,time_utc", "{0},{1}"),
        ("trading day,time", "{0:%Y-%m-%d},{0}"),
    ],
)
def test_times_that_are_certain(folder, header, form):
    labels = (form.format(start, start + QUARTERS.freq) for start in QUARTERS)
    case = load_case(folder(load=load(header, labels)))
    assert case.step_hours == 0.25
    assert np.array_equal(case.times, QUARTERS.to_numpy())


def test_times_of_day_alone_give_the_step(folder):
    case = load_case(folder(load=load("time", QUARTERS.strftime("%H:%M"))))
    assert case.step_hours == 0.25
    assert np.isnat(case.times).all()


@pytest.mark.parametrize(
    "header, labels",
    [
        ("time", ["morning", "noon"]),
        ("time", ["08:00", "12:00", "18:00"]),
        ("time", [0, 15, 30]),
        ("hour", [0, 0.25, 0.5]),
        ("day", [1, 2, 3]),
        ("date,time", [f"2030-01-01,half hour number {half}" for half in range(4)]),
        ("month,day,period", [f"7,{day},{half}" for day in (1, 2) for half in range(1, 49)]),
    ],
)
def test_other_labels_name_the_step_that_is_assumed(folder, header, labels):
    assert warns(load_case(folder(load=load(header, labels))), "taken as 1 h; set step_hours")
    assert not warns(load_case(folder(load=load(header, labels), case="step_hours = 24")), "taken as 1 h")


def test_a_stray_date_among_times_of_day_is_the_row_that_is_named(folder):
    case = load_case(folder(load=load("date,time", ["2030-01-01,23:00", "2030-01-01,1900-01-01"])))
    assert "row 3, column time" in case.warnings[0]


def test_check_counts_the_steps_of_undated_labels(folder):
    case = load_case(folder(load=load("time", ["x"] * 365)))
    assert "step_hours = 24" in summary_of(case)["warnings"][-1]


def test_periods_and_hours(folder):
    halves = (f"{name},2030-01-01,{half}" for name in "abc" for half in range(1, 49))
    assert load_case(folder(load=load("scenario,date,period", halves))).step_hours == 0.5
    for header, first in (("hour", 6), ("Hour Ending", 5)):
        case = load_case(folder(load=load(f"index,date,{header}", (f"{n},2030-01-01,{n + 6}" for n in range(9)))))
        assert (case.times[0].item().hour, warns(case, "start at 6:00")) == (first, first == 6)


@pytest.mark.parametrize("header", ["scenario,year", "month,year"])
def test_a_year_that_is_not_used(folder, header):
    assert warns(load_case(folder(load=load(header, ["1,2001", "1,2002"]))), "column year: is not used")


def test_start_wins_over_the_times(folder):
    case = load_case(folder(load=load("time", ["13/01/2030 01:00", "13/01/2030 02:00"]), case="start = 2030-01-13"))
    assert str(case.times[0]) == "2030-01-13T00:00:00"
    assert warns(case, "start: differs")


def test_load_and_profiles_name_the_same_moments(folder):
    def case_of(header, ours, theirs):
        return load_case(folder(load=load(header, ours), profiles=load(header, theirs).replace(",8,9", ",1,1")))

    case_of("time", ["2030-01-01 01:00+01:00"], ["2030-01-01 00:00Z"])
    for tables in (
        ("time", ["2030-01-01 01:00-08:00"], ["2030-01-01 01:00Z"]),
        ("date,hour", *([f"2030-01-01,{hour}" for hour in hours] for hours in ("123", "132"))),
    ):
        with pytest.raises(InputError, match="the same labels"):
            case_of(*tables)
    load_case(
        folder(load=load("date,hour", ["2030-01-01,1", "2030-01-01,2"]), profiles="date,w\n" + "2030-01-01,1\n" * 2)
    )


def test_only_numbers_prove_the_decimal_mark(folder):
    case = load_case(
        folder(generators=f'{UNITS},note\n"1,5",A,1.125,0,"1,2"\n', load='scenario,A,B\n"1,5",150.125,9\n')
    )
    assert (case.generators[0].capacity_mw, case.load_mw[0, 0]) == (1.125, 150.125)


@pytest.mark.parametrize(
    "text, mw, words",
    [("A;B\n150.000;9\n120.500;9\n", 150, "is read as 150, as are"), ("A\n0,100\n", 0.1, "'0,100' is read as one")],
)
def test_numbers_in_doubt(folder, text, mw, words):
    tables = {"load": text, "generators": f"{UNITS}\ng,A,9,0\n", "lines": "name\n"}
    case = load_case(folder(**tables))
    assert case.load_mw[0, 0] == mw
    assert sum(words in warning for warning in case.warnings) == 1
    assert not warns(load_case(folder(**tables, case='decimal = ","')), words)


@pytest.mark.parametrize("parquet", [False, True])
def test_indexes_and_typed_columns(tmp_path, parquet):
    def case_of(frame):
        if parquet:
            frame.to_parquet(tmp_path / "load.parquet")
        return load_case({"generators": GENERATORS, "load": tmp_path / "load.parquet" if parquet else frame})

    one = pd.DataFrame({"A": 8.0}, index=QUARTERS)
    for frame in (
        one.rename_axis("utc"),
        one.set_axis(QUARTERS.astype(str)),
        one.assign(note="checked"),
        pd.DataFrame({"date": QUARTERS.normalize(), "time": QUARTERS.strftime("%H:%M"), "A": 8.0}),
        pd.DataFrame({"date": QUARTERS.date, "time": QUARTERS - QUARTERS.normalize(), "A": 8.0}),
        pd.concat({"dry": one}, names=["scenario"]),
    ):
        assert np.array_equal(case_of(frame).times, QUARTERS.to_numpy())
    assert case_of(one.groupby(QUARTERS.date).mean()).step_hours == 24
    assert warns(case_of(pd.concat({"1990": one, "1991": one})), "level 0 of the index has no name")


@pytest.mark.parametrize(
    "column, cell, count, words",
    [
        ("units", "4", 4, "is taken for count"),
        ("units", "MW", 1, "holds text"),
        ("mttr_days", "2", 1, "is given in days, and not used"),
        ("Name", "long", 1, "not used"),
    ],
)
def test_a_guess_at_a_column_does_not_refuse_the_case(folder, column, cell, count, words):
    case = load_case(folder(generators=f"{UNITS},{column}\ng,A,9,0,{cell}\n"))
    assert (case.generators[0].count, case.generators[0].mttr_h) == (count, None)
    assert warns(case, words)


@pytest.mark.parametrize("labels", [["win", "win", "sum", "sum"], ["spr", "win", "sum"]])
def test_a_scenario_may_be_named_sum(folder, labels):
    assert "sum" in load_case(folder(load=load("scenario", labels))).scenarios


def test_labels_units_and_dates_in_other_tables(folder):
    case = load_case(
        folder(
            load="A (MW),B [MW]\n" + "8,9\n" * 3,
            stages="stage\nH\nL\nSum\n",
            maintenance="generator,first,last\ng1,02/01/2030,02/02/2030\n",
            demand_response="name,area,power_mw,energy_mwh,payback_h,borrow_efficiency\nd,A,1,1,24,95 %\n",
            case="start = 2030-01-31\nstep_hours = 24\nday_first = false",
        )
    )
    assert (case.areas, case.stages["stage"], case.warnings) == (("A", "B"), ("H", "L", "Sum"), ())
    assert (case.maintenance[0].first_step, case.stores[0].discharge_efficiency) == (1, 0.95)
    with pytest.raises(InputError, match="column A: is given in kw"):
        load_case(folder(load="A (kW),B (kW)\n8,9\n"))


def test_the_limit_on_rows_counts_filled_ones_before_parsing(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "rows of components", 3)
    case = load_case(folder(generators=f"{UNITS}\n" + ",,,\n" * 50 + "g,A,9,0\n"))
    path = tmp_path / "a.xlsx"
    save_case(case, path)
    book = openpyxl.load_workbook(path)
    book["generators"]["A50"].number_format = "0.0"
    book.save(path)
    assert fingerprint(load_case(path)) == fingerprint(case)
    (tmp_path / "a.m").write_text(MATPOWER.replace("4e1", "x"))
    with pytest.raises(InputError, match="bus: has 4 rows of components"):
        load_case(tmp_path / "a.m")


def test_pandas_s_index_and_blank_last_rows_keep_the_quick_parser(folder, monkeypatch):
    monkeypatch.setattr("gpurel.readers.time_series.cells._parse_by_cell", None)
    times = pd.date_range("2030-01-01", periods=10_000, freq="h")
    assert load_case(folder(load=pd.DataFrame({"time": times, "A": 8, "B": 9}).to_csv() + "\n,,,\n")).steps == 10_000


def test_many_references_in_another_letter_case(folder):
    buses = "name,area\n" + "".join(f"bus{n},A\n" for n in range(12_000))
    lines = "name,from,to,capacity_mw\n" + "".join(f"l{n},BUS{n},BUS{n + 1},5\n" for n in range(11_999))
    start = time.process_time()
    assert load_case(folder(buses=buses, lines=lines)).lines[-1].target == "bus11999"
    assert time.process_time() - start < 5


def test_rare_faults_are_input_errors(folder, tmp_path):
    case = load_case(folder())
    twice = pd.MultiIndex.from_tuples([(1, 2)], names=["time", "time"])
    for words, attempt in {
        "the same steps": lambda: load_case(folder(load=load("scenario,time", [f"{n},2032-02-29" for n in "aab"]))),
        "a step of 1e+20 h": lambda: save_case(replace(case, step_hours=1e20), tmp_path / "a.pras"),
        "a name of its own": lambda: load_case({"generators": GENERATORS, "load": pd.DataFrame({"A": [1]}, twice)}),
        "a path cannot hold a NUL": lambda: load_case({"generators": GENERATORS, "load": "a\0b"}),
        "NUL": lambda: save_case(case, tmp_path / "a\0b"),
    }.items():
        with pytest.raises(InputError, match=re.escape(words)):
            attempt()


def test_overwriting_removes_old_tables_of_every_kind(folder):
    path = folder()
    case = load_case(path)
    for name in ("storage.tsv", "buses.xlsx", "notes.xlsx"):
        (path / name).write_text("old")
    save_case(case, path, overwrite=True)
    assert fingerprint(load_case(path)) == fingerprint(case)
    assert (path / "notes.xlsx").exists()


def test_what_only_pras_holds(tmp_path):
    with h5py.File(write_pras(tmp_path / "a.pras"), "a") as file:
        del file["generators/_core"]
        file["generators/_core"] = np.array(
            [("g", "Coal", "N")], [(key, "S8") for key in ("name", "category", "region")]
        )
        file["generatorstorages/_core"][...] = file["storages/_core"][...]
    case = load_case(tmp_path / "a.pras")
    assert ["initialsoc" in note for note in save_case(case, tmp_path / "b.pras")] == [True]
    with h5py.File(tmp_path / "b.pras") as file:
        assert file.attrs["start_timestamp"].endswith(b"-07:00")
        assert file["generators/_core"][0]["category"] == b"Coal"
    assert "written as s+" in save_case(case, tmp_path / "tables")[0]
    again = load_case(tmp_path / "tables")
    assert again.stores[2].self_discharge_per_h == -1.25
    assert warns(again, "more than doubles")


def test_a_gmlc_series_above_pmax(tmp_path):
    path = write_gmlc(tmp_path) / "RTS_Data" / "SourceData" / "gen.csv"
    path.write_text(path.read_text().replace("HYDRO,10", "HYDRO,4"))
    assert warns(load_case(tmp_path), "hy rise above PMax MW")


@pytest.fixture
def matpower(tmp_path):
    (tmp_path / "tiny.m").write_text(MATPOWER)
    return tmp_path / "tiny.m"


@pytest.mark.parametrize("before", ["old", "return;\nmpc", "end\nfunction mpc = other\nmpc"])
def test_assignments_that_do_not_reach_the_case(matpower, before):
    expected = fingerprint(load_case(matpower))
    matpower.write_text(f"{MATPOWER}{before}.gen = [1 0 0 0 0 1 100 1 5 0];\n")
    assert fingerprint(load_case(matpower)) == expected
    matpower.write_text(f"{MATPOWER}mpc = old;\n")
    with pytest.raises(InputError, match="sets mpc as a whole"):
        load_case(matpower)


def test_a_load_shape_of_several_columns_with_side_profiles(matpower, tmp_path):
    shape = tmp_path / "shape.csv"
    shape.write_text("scenario,mw,degrees\na,1,0\nb,2,0\na,3,0\nb,4,0\n")
    side = {
        "generators": pd.DataFrame({"name": ["G1"], "profile": ["w"]}),
        "profiles": pd.DataFrame({"w": [0.1, 0.2, 0.3, 0.4]}),
    }
    case = load_case(matpower, load_shape=shape, side_tables=side)
    assert case.load_mw[:, 1] == pytest.approx(100 * case.profiles["w"])
    assert warns(case, "the columns mw, degrees")
    with pytest.raises(InputError, match="has 4 rows .* has 8,736"):
        load_case(matpower, load_shape="rts79", side_tables=side)
