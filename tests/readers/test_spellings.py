"""Tables as people save them give the clean case, or a message that names the cause."""

import io
import re
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gpurel import InputError, assess, load_case
from gpurel.case.hashing import fingerprint
from gpurel.case.limits import LIMITS

GENERATORS = "name,area,capacity_mw,forced_outage_rate,mttr_h\nMüller,Süd,1200.5,0.08,50\ngas,NA,350,0.045,40.5\n"
LINES = "name,from,to,capacity_mw\nt,Süd,NA,1100.5\n"
LOAD = "Süd,NA\n1100.25,300\n1980,312.5\n"
CLEAN = {"generators": GENERATORS, "lines": LINES, "load": LOAD}


def european(text):
    return text.replace(",", ";").replace(".", ",")


ANY_TABLE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "separate accents": lambda text: text.replace("ü", "u\u0308"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "decimal commas": european,
    "thousands points": lambda text: re.sub(r"\b1(\d{3})", r"1.\1", european(text)),
    "thousands spaces": lambda text: re.sub(r"\b1(\d{3})", "1\xa0\\1", european(text)),
    "thousands commas": lambda text: re.sub(r"\b1(\d{3}[.\d]*)", r'"1,\1"', text),
    "separator line": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Study 7, final\n\n" + text,
    "export details": lambda text: "Exported;2030-01-05\nRows;2\n" + european(text),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n") + ",,\n",
    "empty last column": lambda text: text.replace("\n", ",\n"),
    "pandas index": lambda text: pd.read_csv(io.StringIO(text), keep_default_na=False).to_csv(),
}


@pytest.mark.parametrize("change", ANY_TABLE)
@pytest.mark.parametrize("table", CLEAN)
def test_any_table(folder, table, change):
    expected = fingerprint(load_case(folder(**CLEAN)))
    assert fingerprint(load_case(folder(**CLEAN | {table: ANY_TABLE[change](CLEAN[table])}))) == expected


@pytest.mark.parametrize(
    "tables",
    [
        {"generators": "Unit,Region,Pmax,EFORd,MTTR\nMüller,Süd,1200.5,8 %,50\ngas,NA,350,4.5%,40.5\n"},
        {"generators": "NAME,Zone,Capacity (MW),FOR (%),MTTR [h]\nMüller,Süd,1200.5,8,50\ngas,NA,350,4.5,40.5\n"},
        {"generators": "name,area,pmax,for,mttr\n,,MW,%,h\nMüller,Süd,1200.5 MW,8,50 h\ngas,NA,350,4.5,40.5\n"},
        {"generators": GENERATORS + "Total,,1550.5,,\n"},
        {"lines": "Line,From Bus,To Bus,Rating MVA\nt,Süd,NA,1100.5\n"},
        {"load": "Hour,Süd,NA\n,MW,MW\n1,1100.25,300\n2,1980,312.5\nTotal,3080.25,612.5\n"},
        {"load": "Süd,NA,Remarks\n1100.25,300,checked\n1980,312.5,\n", "lines": LINES.replace("Süd", "SÜD")},
        {"load": "Süd;NA\n1100,25;300\n1.980;312,5\n"},
    ],
)
def test_the_field_s_names_and_units(folder, tables):
    expected = fingerprint(load_case(folder(**CLEAN)))
    assert fingerprint(load_case(folder(**CLEAN | tables))) == expected


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"load": 'Süd,NA\n"1,980",300\n'}, "could be a decimal or grouped thousands"),
        ({"load": "Süd,NA\nkW,kW\n1,2\n"}, "column Süd: is given in kw; convert it to mw"),
        ({"load": "Süd\n1\n\n2\n"}, "row 3, column Süd: is blank, which may be a missing step"),
        ({"generators": GENERATORS.replace("capacity_mw", "Capacity (kW)")}, "is given in kw"),
        ({"generators": GENERATORS.replace(",50", ",2 days")}, "wrong unit"),
        (
            {"generators": "name,area,pmax,FOR,EFORd\ng,NA,1,0.1,0.2\n"},
            "column EFORd: gives forced_outage_rate, and so",
        ),
        ({"load": "time,Süd,NA\n2030-01-02,1,1\n2030-01-01,1,1\n"}, "times do not rise"),
        ({"case": 'encoding = "klingon"'}, "not a known encoding"),
    ],
)
def test_what_is_ambiguous_is_named(folder, tables, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_case(folder(**CLEAN | tables))


def test_settings_settle_what_is_ambiguous(folder):
    generators = "name,area,capacity_mw,forced_outage_rate\nГЭС,Юг,5,0\n"
    tables = {"generators": generators.encode("cp1251"), "load": "time;Юг\n01/02/2030;1.980\n", "lines": "name\n"}
    case = load_case(folder(**tables, case='encoding = "cp1251"\ndecimal = ","\nday_first = true'))
    assert (case.generators[0].name, case.load_mw[0, 0], case.times[0]) == ("ГЭС", 1980, np.datetime64("2030-02-01"))


def test_unknown_columns_and_areas_that_are_numbers(folder):
    generators = "name,area,capacity_mw,forced_outage_rate,mtr_h\ng,1,5,0,3\n"
    case = load_case(folder(generators=generators, load="Peak week\n1,2\n1,2\n3,4\n", lines="name\n"))
    assert case.areas == ("1", "2")
    assert case.load_mw.tolist() == [[1, 2], [3, 4]]
    assert any(
        "column mtr_h: is unknown and not used; the nearest known one is mttr_h" in warning for warning in case.warnings
    )


HOURS = [datetime(2032, 2, 28) + timedelta(hours=hour) for hour in range(72)]
SPELLINGS = {
    **{
        form: ("time", lambda time, form=form: f'"{time:{form}}"')
        for form in ("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y/%m/%d %H:%M", "%d %b %Y %H:%M")
        + ("%B %d, %Y %H:%M", "%a %d-%b-%y %H:%M", "%Y%m%d%H%M", "%Y-%m-%dT%H:%M:%SZ")
    },
    "serial": ("Timestamp", lambda time: f"{(time - datetime(1899, 12, 30)) / timedelta(1):.5f}"),
    "hour ending": ("Date,Hour", lambda time: f"{time:%m/%d/%Y},{time.hour + 1}"),
    "two columns": ("date,time", lambda time: f"{time:%Y-%m-%d,%H:%M}"),
    "parts": ("Year,Month,Day,Period", lambda time: f"{time.year},{time.month},{time.day},{time.hour + 1}"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_dates_over_a_leap_day(folder, name):
    header, spell = SPELLINGS[name]
    case = load_case(folder(load=f"{header},A,B\n" + "".join(f"{spell(time)},8,9\n" for time in HOURS)))
    assert case.times.tolist() == HOURS
    assert case.areas == ("A", "B")
    assert not case.warnings


def test_clock_changes_half_hours_leap_years_and_gaps(folder):
    def case_of(times, **columns):
        return load_case(folder(load=pd.DataFrame({"time": times, **columns, "A": 8, "B": 9}).to_csv(index=False)))

    local = pd.date_range("2030-03-01", "2030-11-30", freq="h", tz="Europe/Berlin")
    for times in (local, local.tz_localize(None)):
        case = case_of(times)
        assert (case.steps, case.step_hours, case.warnings) == (len(local), 1, ())
    assert case_of(pd.date_range("2030-01-01", periods=4, freq="30min")).horizon_h == 2
    years = pd.date_range("2007-01-01", "2012-12-31 23:00", freq="h")
    years = years[years.year.isin([2007, 2012])]
    case = case_of(years, weather_year=years.year)
    assert (list(case.scenarios), case.steps) == (["2007", "2012"], 8760)
    assert "29 February" in case.warnings[0]
    assert len(case.warnings) == 1
    assert "scenario column" in case_of(years).warnings[0]


def frames():
    return {name: pd.read_csv(io.StringIO(text), keep_default_na=False) for name, text in CLEAN.items()}


def test_dataframes_parquet_and_results_as_frames(folder):
    clean = load_case(folder(**CLEAN))
    tables = frames()
    tables["generators"] = tables["generators"].set_index("name")
    tables["load"].index = pd.date_range("2030-07-01", periods=2, freq="h")
    case = load_case(tables | {"case": {"name": "mine"}})
    assert (case.name, str(case.times[1])) == ("mine", "2030-07-01T01:00:00")
    assert fingerprint(replace(case, times=None)) == fingerprint(clean) != fingerprint(case)
    path = folder(**CLEAN)
    tables["load"].to_parquet(path / "load.parquet")
    (path / "load.csv").unlink()
    assert fingerprint(load_case(path)) == fingerprint(case)
    result = assess(case, method="exact")
    indices = result.to_frame().set_index(["area", "index"])
    assert indices.loc[("NA", "lolp"), "value"] == result.areas["NA"]["lolp"].value
    assert set(result.to_frames()["periods"]["by"]) == {"month", "hour"}
    tables["load"].iloc[1, 0] = np.nan
    with pytest.raises(InputError, match="the load table, row 3, column Süd: is blank"):
        load_case(tables)


def workbook(path, change=lambda book: None):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"notes": ["draft"]}).to_excel(writer, sheet_name="Read me")
        for name, frame in frames().items():
            frame.to_excel(writer, sheet_name=name.capitalize(), index=False, startrow=2, startcol=1)
            writer.sheets[name.capitalize()]["B1"] = "Study 7"
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def test_a_workbook_with_titles_margins_and_percentages(folder, tmp_path):
    def as_people_do(book):
        sheet = book["Generators"]
        sheet["E3"] = "FOR (%)"
        sheet["E4"].number_format = "0%"
        sheet["E5"] = 4.5
        sheet["D4"] = "1 200,5"

    case = load_case(workbook(tmp_path / "a.XLSX", as_people_do))
    assert fingerprint(case) == fingerprint(load_case(folder(**CLEAN)))
    with pytest.raises(InputError, match="sheet Generators, cell F4: holds a formula without its value"):
        load_case(workbook(tmp_path / "b.xlsx", lambda book: book["Generators"].cell(4, 6, "=2*25")))


def test_limits_come_before_the_memory(folder, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="1,100,000 units, and the limit is 1,000,000"):
        load_case(folder(generators="name,area,pmax,for,count\n" + "".join(f"g{n},A,1,0,1e5\n" for n in range(11))))
    with pytest.raises(InputError, match="values in a table of series"):
        load_case(folder(load=",".join(f"a{n}" for n in range(1500)) + "\n" + "1\n" * 700_000))
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2_000_000)
    monkeypatch.setitem(LIMITS, "bytes unpacked", 1_000_000)
    with pytest.raises(InputError, match="2,000,000 bytes unpacked"):
        load_case(tmp_path / "bomb.xlsx")


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"load": "A,B\n0.8,0.5\n"}, "per-unit"),
        ({"load": "A,B\n8000,9000\n"}, "is the load in kW"),
        ({"generators": "name,area,pmax,for\ng,A,30000,0.1\n"}, "g: above 25,000 MW a unit"),
        ({"generators": "name,area,pmax,for\ng,A,30,0.92\n"}, "an availability"),
        ({"storage": "name,area,power_mw,energy_mwh\ns,A,5,0.02\n"}, "is the energy in GWh"),
        ({"load": "A,B\n" + "8,9\n" * 17_520}, "step_hours = 0.5"),
    ],
)
def test_check_points_out_likely_mistakes_of_unit(cli, folder, tables, words):
    assert cli("check", folder())[2] == ""
    status, out, warnings = cli("check", folder(**tables))
    assert status == 0
    assert "System" in out
    assert words in warnings
