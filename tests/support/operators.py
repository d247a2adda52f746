"""Synthetic loads in the layouts that grid operators publish. Each function gives the text of a load.csv."""

from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

HOUR = timedelta(hours=1)


class Step(NamedTuple):
    utc: datetime
    local: datetime  # by the clock, without a zone
    summer: bool
    mw: int


def steps(sunday, change_hour, offset_h, minutes=60):
    """From Saturday to Monday, around a change of the clocks. `change_hour` and `offset_h` are of winter time."""
    sunday, spring = datetime.fromisoformat(sunday), sunday[5:7] == "03"
    winter = timezone(offset_h * HOUR)
    change = (sunday + change_hour * HOUR).replace(tzinfo=winter).astimezone(UTC)
    utc = (sunday - 24 * HOUR - HOUR * (not spring)).replace(tzinfo=winter).astimezone(UTC)
    found = []
    for number in range((71 if spring else 73) * 60 // minutes):
        summer = (utc >= change) == spring
        local = utc.astimezone(winter).replace(tzinfo=None) + HOUR * summer
        found.append(Step(utc, local, summer, 1000 + number * 37 % 101))
        utc += timedelta(minutes=minutes)
    return found


US = {"spring": steps("2030-03-10", 2, -5), "autumn": steps("2030-11-03", 1, -5)}
EUROPE = {"spring": steps("2030-03-31", 2, 1, 15), "autumn": steps("2030-10-27", 2, 1, 15)}
BRITAIN = {"spring": steps("2030-03-31", 1, 0, 30), "autumn": steps("2030-10-27", 1, 0, 30)}


def table(header, rows):
    return "\n".join([header, *rows]) + "\n"


def repeated(step, series):
    return any(other.local == step.local and other.utc < step.utc for other in series)


def ercot_archive(series):
    return table(
        "Hour Ending,COAST,WEST,ERCOT",
        (
            f"{one.local:%m/%d/%Y} {one.local.hour + 1:02}:00{' DST' * repeated(one, series)},"
            f'"{one.mw:,.2f}","{2 * one.mw:,.2f}","{3 * one.mw + 0.01:,.2f}"'
            for one in series
        ),
    )


def ercot_daily(series):
    return table(
        "OperDay,HourEnding,COAST,WEST,TOTAL,DSTFlag",
        (
            f"{one.local:%m/%d/%Y},{one.local.hour + 1:02}:00,{one.mw},{2 * one.mw},{3 * one.mw},"
            f"{'NY'[repeated(one, series)]}"
            for one in series
        ),
    )


def pjm(series):
    """The zone WEST has two load areas, and RTO is the sum of all."""
    parts = ("COAST", "COAST", 1), ("WEST", "WESTA", 0.5), ("WEST", "WESTB", 1.5), ("RTO", "RTO", 3)
    return table(
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified",
        (
            f"{one.utc:%m/%d/%Y %I:%M:%S %p},{one.local:%m/%d/%Y %I:%M:%S %p},"
            f"RFC,MID,{zone},{area},{share * one.mw},True"
            for one in series
            for zone, area, share in parts
        ),
    )


def nyiso(series, by_zone=False):
    pairs = [(one, zone) for one in series for zone in (1, 2)]
    return table(
        '"Time Stamp","Time Zone","Name","PTID","Integrated Load"',
        (
            f'"{one.local:%m/%d/%Y %H:%M:%S}","{"EDT" if one.summer else "EST"}",'
            f'"{["COAST", "WEST"][zone - 1]}",{61750 + zone},{zone * one.mw}'
            for one, zone in (sorted(pairs, key=lambda pair: pair[1]) if by_zone else pairs)
        ),
    )


def iso_new_england(series):
    return table(
        "Date,Hr_End,DA_Demand,RT_Demand,DA_LMP,RT_LMP,Dry_Bulb,Dew_Point,System_Load",
        (
            f"{one.local:%Y-%m-%d},{one.local.hour + 1:02}{'X' * repeated(one, series)},{one.mw - 9},{one.mw},"
            f"31.5,-4.25,41,,{one.mw + 20}"
            for one in series
        ),
    )


def entsoe(series, missing=""):
    """Every day has all its quarters of an hour, those that the clocks skip too."""
    quarter, rows = timedelta(minutes=15), []

    def row(start, mw):
        return f'"{start:%d.%m.%Y %H:%M} - {start + quarter:%d.%m.%Y %H:%M}","{missing}","{mw}"'

    for one, after in zip(series, [*series[1:], series[-1]]):
        rows.append(row(one.local, one.mw))
        if after.local - one.local > quarter:
            rows += [row(one.local + number * quarter, missing) for number in range(1, 5)]
    header = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|COAST","Actual Total Load [MW] - BZN|COAST"'
    return table(header, rows)


def neso(series):
    def period(step):
        return sum(other.local.date() == step.local.date() and other.utc <= step.utc for other in series)

    return table(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,EMBEDDED_WIND_GENERATION,IFA_FLOW",
        (
            f"{one.local:%d-%b-%Y},{period(one)},{one.mw},{one.mw + 500},{one.mw - 90},300,-1000".upper()
            for one in series
        ),
    )


def without_a_change(minutes):
    times = (datetime(2030, 7, 31) + timedelta(minutes=minutes * number) for number in range(2 * 1440 // minutes))
    return [Step(time, time, False, 1000 + number * 37 % 101) for number, time in enumerate(times)]


def aemo(series):
    """A file for each region, joined end to end."""
    end = series[1].local - series[0].local
    return table(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        (
            f"{region},{one.local + end:%Y/%m/%d %H:%M:%S},{share * one.mw},-35.5,TRADE"
            for region, share in (("COAST", 1), ("WEST", 2))
            for one in series
        ),
    )


def ons(series):
    return table(
        "id_subsistema;nom_subsistema;din_instante;val_cargaenergiahomwmed",
        (
            f"{zone[0]};{zone};{one.local:%Y-%m-%d %H:%M:%S};{share * one.mw:.8f}"
            for one in series
            for zone, share in (("COAST", 1), ("WEST", 2))
        ),
    )
