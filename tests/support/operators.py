"""Synthetic loads in the layouts that grid operators publish.

Each operator's function takes a list of `Step`s and returns the text of a load.csv. The zone COAST has each step's
load, and the zone WEST, where the layout has a second one, has twice that.
"""

from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

HOUR = timedelta(hours=1)
ZONE_SHARES = {"COAST": 1, "WEST": 2}


class Step(NamedTuple):
    """The start of one step, and its load."""

    utc: datetime
    local: datetime  # by the clock, without a zone
    summer: bool  # whether summer time is in force
    mw: int


def _load_mw(number):
    """Return a load that differs from step to step, so that rows out of place are noticed."""
    return 1000 + number * 37 % 101


def around_a_change(sunday, change_hour, offset_h, minutes=60):
    """Return the steps from Saturday to Monday. `change_hour` and `offset_h`, from UTC, are in winter time."""
    sunday = datetime.fromisoformat(sunday)
    is_spring = sunday.month == 3
    winter_time = timezone(offset_h * HOUR)
    change = (sunday + change_hour * HOUR).replace(tzinfo=winter_time).astimezone(UTC)
    saturday = sunday - 24 * HOUR
    if not is_spring:
        saturday -= HOUR  # its midnight is in summer time
    start = saturday.replace(tzinfo=winter_time).astimezone(UTC)
    hours = 71 if is_spring else 73
    steps = []
    for number in range(hours * 60 // minutes):
        utc = start + timedelta(minutes=minutes * number)
        summer = (utc >= change) == is_spring
        local = utc.astimezone(winter_time).replace(tzinfo=None)
        if summer:
            local += HOUR
        steps.append(Step(utc=utc, local=local, summer=summer, mw=_load_mw(number)))
    return steps


def without_a_change(minutes):
    """Return the steps of two days on which the clocks do not change."""
    times = (datetime(2030, 7, 31) + timedelta(minutes=minutes * number) for number in range(2 * 1440 // minutes))
    return [Step(utc=time, local=time, summer=False, mw=_load_mw(number)) for number, time in enumerate(times)]


US = {
    "spring": around_a_change("2030-03-10", change_hour=2, offset_h=-5),
    "autumn": around_a_change("2030-11-03", change_hour=1, offset_h=-5),
}
EUROPE = {
    "spring": around_a_change("2030-03-31", change_hour=2, offset_h=1, minutes=15),
    "autumn": around_a_change("2030-10-27", change_hour=2, offset_h=1, minutes=15),
}
BRITAIN = {
    "spring": around_a_change("2030-03-31", change_hour=1, offset_h=0, minutes=30),
    "autumn": around_a_change("2030-10-27", change_hour=1, offset_h=0, minutes=30),
}


def table(header, rows):
    """Return the text of a file with these lines."""
    return "\n".join([header, *rows]) + "\n"


def _is_repeated(step, series):
    """Return whether the clock has shown this step's time before, as it has after going back."""
    return any(other.local == step.local and other.utc < step.utc for other in series)


def ercot_archive(series):
    """Hours are labelled by their ends, thousands are grouped, and the last column is a rounded total."""

    def row(step):
        flag = " DST" if _is_repeated(step, series) else ""
        return (
            f"{step.local:%m/%d/%Y} {step.local.hour + 1:02}:00{flag},"
            f'"{step.mw:,.2f}","{2 * step.mw:,.2f}","{3 * step.mw + 0.01:,.2f}"'
        )

    return table("Hour Ending,COAST,WEST,ERCOT", map(row, series))


def ercot_daily(series):
    """The day and the end of the hour have a column each, and a flag marks the repeated hour."""

    def row(step):
        flag = "Y" if _is_repeated(step, series) else "N"
        return f"{step.local:%m/%d/%Y},{step.local.hour + 1:02}:00,{step.mw},{2 * step.mw},{3 * step.mw},{flag}"

    return table("OperDay,HourEnding,COAST,WEST,TOTAL,DSTFlag", map(row, series))


def pjm(series):
    """There is a row for each load area and hour. The zone WEST has two load areas, and RTO is the sum of all."""
    shares = {("COAST", "COAST"): 1, ("WEST", "WESTA"): 0.5, ("WEST", "WESTB"): 1.5, ("RTO", "RTO"): 3}
    return table(
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified",
        (
            f"{step.utc:%m/%d/%Y %I:%M:%S %p},{step.local:%m/%d/%Y %I:%M:%S %p},"
            f"RFC,MID,{zone},{load_area},{share * step.mw},True"
            for step in series
            for (zone, load_area), share in shares.items()
        ),
    )


def nyiso(series, by_zone=False):
    """There is a row for each zone and hour, in order of time or else `by_zone`."""

    def row(step, zone):
        time_zone = "EDT" if step.summer else "EST"
        share = ZONE_SHARES[zone]
        return f'"{step.local:%m/%d/%Y %H:%M:%S}","{time_zone}","{zone}",{61750 + share},{share * step.mw}'

    if by_zone:
        rows = [row(step, zone) for zone in ZONE_SHARES for step in series]
    else:
        rows = [row(step, zone) for step in series for zone in ZONE_SHARES]
    return table('"Time Stamp","Time Zone","Name","PTID","Integrated Load"', rows)


def iso_new_england(series):
    """One zone's load stands among prices and weather, and an X marks the repeated hour."""

    def row(step):
        flag = "X" if _is_repeated(step, series) else ""
        return (
            f"{step.local:%Y-%m-%d},{step.local.hour + 1:02}{flag},{step.mw - 9},{step.mw},"
            f"31.5,-4.25,41,,{step.mw + 20}"
        )

    return table("Date,Hr_End,DA_Demand,RT_Demand,DA_LMP,RT_LMP,Dry_Bulb,Dew_Point,System_Load", map(row, series))


def entsoe(series, missing=""):
    """Every day has all its quarters of an hour. Those that the clocks skip have the value `missing`."""
    quarter = timedelta(minutes=15)

    def row(start, mw):
        return f'"{start:%d.%m.%Y %H:%M} - {start + quarter:%d.%m.%Y %H:%M}","{missing}","{mw}"'

    rows = []
    for step, following in zip(series, [*series[1:], series[-1]]):
        rows.append(row(step.local, step.mw))
        if following.local - step.local > quarter:
            rows += [row(step.local + number * quarter, missing) for number in range(1, 5)]
    header = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|COAST","Actual Total Load [MW] - BZN|COAST"'
    return table(header, rows)


def neso(series):
    """Half hours are numbered through each day, so the day of a change has 46 or 50."""

    def row(step):
        period = sum(other.local.date() == step.local.date() and other.utc <= step.utc for other in series)
        return f"{step.local:%d-%b-%Y},{period},{step.mw},{step.mw + 500},{step.mw - 90},300,-1000".upper()

    header = "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,EMBEDDED_WIND_GENERATION,IFA_FLOW"
    return table(header, map(row, series))


def aemo(series):
    """The files of the regions are joined end to end, and each time ends its step."""
    length = series[1].local - series[0].local
    return table(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        (
            f"{region},{step.local + length:%Y/%m/%d %H:%M:%S},{share * step.mw},-35.5,TRADE"
            for region, share in ZONE_SHARES.items()
            for step in series
        ),
    )


def ons(series):
    """There is a row for each subsystem and hour, with semicolons and Portuguese headings."""
    return table(
        "id_subsistema;nom_subsistema;din_instante;val_cargaenergiahomwmed",
        (
            f"{zone[0]};{zone};{step.local:%Y-%m-%d %H:%M:%S};{share * step.mw:.8f}"
            for step in series
            for zone, share in ZONE_SHARES.items()
        ),
    )
