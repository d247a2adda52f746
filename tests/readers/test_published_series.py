"""Series as grid operators publish them: what the headings mean, rows for each zone, and changes of the clocks."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from gpurel import InputError, assess, load_case

from support import operators
from support.operators import BRITAIN, EUROPE, US, table, without_a_change

HOURS = pd.date_range("2030-01-01", periods=24, freq="h")


@pytest.fixture
def read(folder):
    """Loads a case from the text of its load.csv, with one unit in each area of `units`, which gives their MW."""

    def case_of(load, units, rate=0.0, **tables):
        generators = table(
            "name,area,capacity_mw,forced_outage_rate,mttr_h",
            (f"in {area},{area},{mw},{rate},10" for area, mw in units.items()),
        )
        return load_case(folder(**{"generators": generators, "load": load, "lines": "name\n"} | tables))

    return case_of


def lole_and_eens(case, **options):
    indices = assess(case, method="exact", **options).indices
    return pytest.approx((indices["lole_h"].value, indices["eens_mwh"].value))


def warns(case, words):
    return any(words in warning for warning in case.warnings)


# For each layout: the function that writes it, its steps by season, and its number of zones.
LAYOUTS = {
    "ERCOT archive": (operators.ercot_archive, US, 2),
    "ERCOT daily": (operators.ercot_daily, US, 2),
    "PJM": (operators.pjm, US, 2),
    "NYISO": (operators.nyiso, US, 2),
    "NYISO by zone": (partial(operators.nyiso, by_zone=True), US, 2),
    "ISO-NE": (operators.iso_new_england, US, 1),
    "ENTSO-E": (operators.entsoe, EUROPE, 1),
    "ENTSO-E with N/A": (partial(operators.entsoe, missing="N/A"), EUROPE, 1),
    "NESO": (operators.neso, BRITAIN, 1),
    "AEMO": (operators.aemo, {"spring": without_a_change(5), "autumn": without_a_change(30)}, 2),
    "ONS": (operators.ons, dict.fromkeys(US, without_a_change(60)), 2),
}


@pytest.mark.parametrize("season", ["spring", "autumn"])
@pytest.mark.parametrize("operator", LAYOUTS)
def test_each_operators_layout(read, operator, season):
    write, seasons, zones = LAYOUTS[operator]
    series = seasons[season]
    areas = ("COAST", "WEST")[:zones]
    case = read(write(series), dict.fromkeys(areas, 1))
    starts = [step.utc.replace(tzinfo=None) if operator == "PJM" else step.local for step in series]
    assert case.areas == areas
    assert case.load_mw.tolist() == [[step.mw, 2 * step.mw][:zones] for step in series]
    assert case.times.tolist() == starts
    assert case.step_hours == (series[1].utc - series[0].utc).seconds / 3600
    assert not warns(case, "after the step before")


def test_a_component_chooses_among_an_operators_columns(read):
    series = BRITAIN["spring"]
    assert read(operators.neso(series), {"TSD": 1}).load_mw[0].tolist() == [series[0].mw + 500]
    whole = read(operators.ercot_archive(US["spring"]), {"ERCOT": 1})
    assert whole.areas == ("ERCOT",)
    assert warns(whole, "those are left out")
    parts = read(operators.pjm(US["spring"]), {"COAST": 1, "WESTA": 1, "WESTB": 1})
    assert parts.load_mw[0].tolist() == [1000, 500, 1500]


@pytest.mark.parametrize("heading", ["Hour Ending", "interval_end", "IntervalEnding", "HE", "End Time (CST)", "time"])
def test_midnight_as_24_is_the_last_hour_of_its_day(read, heading):
    rows = (
        f"{day}/2030 {hour:02}:00,{150 if (day, hour) == ('07/31', 24) else 50}"
        for day in ("07/31", "08/01")
        for hour in range(1, 25)
    )
    units = "name,area,capacity_mw,forced_outage_rate\nbase,A,100,0\npeaker,A,100,0\n"
    work = "generator,first,last\npeaker,2030-08-01,2030-08-01\n"
    case = read(table(f"{heading},A", rows), {}, generators=units, maintenance=work)
    assert str(case.times[0]) == "2030-07-31T00:00:00"
    assert lole_and_eens(case) == (0, 0)


def test_times_that_may_end_their_steps_are_questioned(read):
    rows = [f"{time + pd.Timedelta(hours=1)},50" for time in HOURS]
    as_starts = read(table("time,A", rows), {"A": 1})
    as_ends = read(table("time_ending,A", rows), {"A": 1})
    assert warns(as_starts, "name the column time_ending")
    assert as_starts.times[0] == HOURS[1]
    assert not as_ends.warnings
    assert as_ends.times[0] == HOURS[0]


def test_profiles_by_starts_match_load_by_ends(read):
    load = table("Hour Ending,A", (f"{time + pd.Timedelta(hours=1)},50" for time in HOURS))
    assert read(load, {"A": 1}, profiles=table("time,sun", (f"{time},1" for time in HOURS))).steps == 24


@pytest.mark.parametrize("header, periods", [("Date,Hr_End,A", 24), ("Settlement Date,Settlement Period,A", 48)])
def test_numbered_periods(read, header, periods):
    rows = (f"2030-01-0{day},{period + 1},50" for day in (1, 2) for period in range(periods))
    case = read(table(header, rows), {"A": 100}, rate=0.1)
    assert case.times[0] == HOURS[0]
    assert lole_and_eens(case) == (4.8, 240)


LONG = [f"{time},{zone},{mw}" for time in HOURS for zone, mw in (("N", 100), ("S", 200))]


@pytest.mark.parametrize("rows", [LONG, LONG[::2] + LONG[1::2]], ids=["by time", "by zone"])
@pytest.mark.parametrize("settings", ["", "step_hours = 1"])
def test_a_row_for_each_zone_and_time(read, rows, settings):
    case = read(table("time,zone,mw", rows), {"N": 100, "S": 150}, case=settings)
    assert lole_and_eens(case, network="single") == (24, 1200)


def test_long_frames_with_numbered_zones_scenarios_and_profiles():
    index = pd.MultiIndex.from_product([["dry", "wet"], HOURS[:2], [1, 2]], names=["scenario", "time", "zone"])
    load = pd.DataFrame({"load": np.arange(8.0)}, index).reset_index()
    profiles = load.assign(zone=["sun", "spare"] * 4, load=[0.5, 7] * 4).rename(columns={"load": "share"})
    units = pd.DataFrame({"name": ["a", "b"], "area": [1, 2], "capacity_mw": 9, "FOR": 0, "profile": "sun"})
    case = load_case({"generators": units, "load": load, "profiles": profiles})
    assert case.load_mw.tolist() == np.arange(8).reshape(4, 2).tolist()
    assert list(case.scenarios) == ["dry", "wet"]
    assert list(case.profiles) == ["sun"]
    assert warns(case, "7 is out of range")
    with pytest.raises(InputError, match="'spare' at the time of row 2: 7 is out of range"):
        load_case({"generators": units.assign(profile="spare"), "load": load, "profiles": profiles})


@pytest.mark.parametrize(
    "header, rows, words",
    [
        ("time,zone,mw", LONG[:5] + LONG[6:], "'N' has this row for 2030-01-01 02:00:00, and 'S' has none"),
        ("time,zone,mw", [*LONG, LONG[3]], "row 50, column zone: 'S' has this row"),
        ("time,zone,mw", [LONG[0], "2030-01-01 00:00:00,,3"], "row 3, column zone: is blank"),
        ("time,zone,a,b", [f"{row},1" for row in LONG], "keep one column of values"),
        ("time,N,S", [f"{time},1,2" for time in HOURS[::-1]], "put the rows in order of time$"),
        ("date,N,S", ["2030-01-01,1,2"] * 24, "number them in a column period"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_advice_names_the_cause(read, header, rows, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(table(header, rows), {"N": 1, "S": 1})
    assert "step_hours" not in str(refusal.value)


def day_with_blanks(date, *blank, heading="Time (CET/CEST)"):
    return table(f"{heading},X", (f"{date} {hour:02}:00,{'' if hour in blank else 50}" for hour in range(24)))


def test_the_hour_that_the_clocks_skip_is_no_step(read):
    case = read(day_with_blanks("31.03.2030", 2), {"X": 100}, rate=0.1)
    assert case.steps == 23
    assert lole_and_eens(case) == (2.3, 115)
    assert warns(case, "the clocks skip")


@pytest.mark.parametrize(
    "load",
    [
        day_with_blanks("30.03.2030", 2),
        day_with_blanks("31.03.2030", 12),
        day_with_blanks("31.03.2030", 1, 2),
        day_with_blanks("27.10.2030", 2),
        day_with_blanks("31.03.2030", 2, heading="Time (UTC)"),
    ],
    ids=["Saturday", "noon", "two hours", "autumn", "UTC"],
)
def test_any_other_blank_is_missing_data(read, load):
    with pytest.raises(InputError, match="column X: is blank"):
        read(load, {"X": 100})


def loads(name, total):
    return table(f"N,S,{name}", (f"{90 + step / 3},{40 + step / 3},{total(130 + step / 1.5)}" for step in range(24)))


@pytest.mark.parametrize(
    "name, total", [("Total", float), ("Total", round), ("Grid", round), ("Sum", lambda mw: mw + 9)]
)
def test_a_total_is_no_area(read, name, total):
    case = read(loads(name, total), {"N": 200, "S": 80})
    assert case.areas == ("N", "S")
    assert warns(case, "left out")
    assert lole_and_eens(case, network="single") == (0, 0)


def test_an_area_that_only_looks_like_a_total_stays(read):
    units = {"N": 200, "S": 80}
    linked = read(loads("East", float), units, lines="name,from,to,capacity_mw\nt,N,East,9\n")
    by_chance = read("N,S,East\n50,50,100\n50,50,100\n", units)
    assert linked.areas == by_chance.areas == ("N", "S", "East")
    assert warns(linked, "and yet read as an area")
    assert read("N,S,Total\n100,50,150\n100,50,150\n", units).areas == ("N", "S")
    assert read(loads("East", lambda mw: mw + 9), units).areas == ("N", "S", "East")


def test_a_faulty_profile_that_nothing_names_refuses_nothing(read):
    case = read("A\n1\n2\n", {"A": 1}, profiles="sun,temperature\n1,-3\n0.5,\n")
    assert list(case.profiles) == ["sun"]
    assert warns(case, "Nothing names this column")
