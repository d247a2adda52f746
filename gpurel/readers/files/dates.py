"""Dates and times as people spell them.

ISO 8601, dates such as 31/07/2030 or "Jul 31, 2030", compact ones such as 2030073118, a spreadsheet's day numbers and
ranges such as 00:00 - 00:15 are all read, into seconds from 1970 by the clock as it is written.
"""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPELLED_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"  # the day of the week
    # Day, month and year, in an order that is decided later.
    r"(?P<first>\d{1,4}|[a-z]{3,9})\.?[-/. ] ?(?P<middle>\d{1,2}|[a-z]{3,9})[.,]?[-/. ] ?(?P<last>\d{4}|\d{1,2})"
    r"(?:,?[ t]+(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:\.\d+)?)?)? ?(?P<am_pm>[ap]m)?"
    r"(?: ?(?:utc|gmt)?(?P<offset_hours>[+-]\d\d?)(?::?(?P<offset_minutes>\d\d))?)?)?"
    r" ?\(?(?P<zone>z|utc|(?:/?(?:[a-z]{1,4}t|mes?z|msk)){1,2})?\)?",
    re.ASCII,
)
_RANGE = re.compile(
    r"(?P<start>.{0,40}?\d:\d\d.{0,16}?)(?P<dash> - | to | ?– ?|-(?=\d\d?:\d\d$))(?P<end>.{0,40}\d:\d\d.*)"
)
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d", re.ASCII)
_END_OF_DAY = re.compile(r"(?:^|[ T])24[:.]00")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", re.ASCII)
_COMPACT_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by the number of digits
_EPOCH = datetime(1970, 1, 1)
# A spreadsheet counts days from this origin. Numbers are taken for such dates from 1927 to 2119.
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_LOWEST_SERIAL = 10_000
_HIGHEST_SERIAL = 80_000
_MINUTES_A_DAY = 1440
_SAMPLED_LABELS = 48  # about so many labels are looked at to tell what a column holds


class Times(NamedTuple):
    """The times that a column of labels stands for, [rows] each."""

    clock: np.ndarray  # seconds from 1970 by the clock as written; NaN where a label is no time
    offset: np.ndarray  # seconds by which that clock is ahead of UTC; NaN where the label does not say


def _date_in(match: re.Match[str], day_first: bool) -> datetime:
    """Return the midnight that starts a spelled date. A month's name, a dot or a leading year overrides `day_first`."""
    first, middle, last = match.group("first", "middle", "last")
    if first.isdigit() and len(first) == 4:
        return _midnight(year=first, month=middle, day=last)
    if not first.isalpha() and (day_first or middle.isalpha() or "." in match.string[:3]):
        return _midnight(year=last, month=middle, day=first)
    return _midnight(year=last, month=first, day=middle)


def _midnight(year: str, month: str, day: str) -> datetime:
    """Return the start of a day. The month may be a name, and a year of two digits is from 1970 to 2069."""
    year_number = int(year)
    if len(year) != 4:
        year_number += 2000 if year_number < 70 else 1900
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return datetime(year_number, month_number, int(day))


def _zone_in(match: re.Match[str]) -> timezone | None:
    """Return the offset from UTC, if it is certain. A name such as CST does not tell it."""
    hours = match["offset_hours"]
    if not hours:
        return UTC if match["zone"] in ("z", "utc") else None
    sign = hours[0]
    minutes = int(sign + (match["offset_minutes"] or "0"))
    return timezone(timedelta(hours=int(hours), minutes=minutes))


def _parse_spelled(label: str, day_first: bool) -> datetime | None:
    """Parse a date, with or without a time, that is not ISO 8601. An impossible one raises `ValueError`."""
    match = _SPELLED_DATE.fullmatch(label.lower())
    if not match:
        return None
    hour, minute, second = (int(part or 0) for part in match.group("hour", "minute", "second"))
    if match["am_pm"] == "am":
        hour %= 12
    elif match["am_pm"] == "pm":
        hour = hour % 12 + 12
    if hour > 24:
        return None
    # The hours are added, so that 24:00 becomes the next midnight.
    without_hours = _date_in(match, day_first).replace(minute=minute, second=second, tzinfo=_zone_in(match))
    return without_hours + timedelta(hours=hour)


def moment(label: str, day_first: bool) -> datetime | None:
    """Return the time that a label stands for, or None.

    `day_first` decides a date such as 01/02/2030. Digits alone are a date only in a compact form such as 2030073118,
    with a year from 1900 to 2199.
    """
    try:
        if label.isdigit():
            if not label.startswith(("19", "20", "21")):
                return None
            return datetime.strptime(label, _COMPACT_FORMATS[len(label)])
        try:
            return datetime.fromisoformat(label)
        except ValueError:
            return _parse_spelled(label, day_first)
    except (ValueError, KeyError, OverflowError):
        return None


def _serial_seconds(labels: Sequence[str]) -> np.ndarray | None:
    """Read a spreadsheet's day numbers, to the minute, or return None if the labels are something else."""
    if not labels[0].replace(".", "").replace(",", "").isdigit():
        return None
    try:
        days = np.array([label.replace(",", ".") for label in labels], float)
    except ValueError:
        return None
    if not _LOWEST_SERIAL < days.min() <= days.max() < _HIGHEST_SERIAL:
        return None
    if not (days % 1).any():  # whole numbers could as well be the numbers of steps
        return None
    return np.round(days * _MINUTES_A_DAY) * 60 + (_SERIAL_ORIGIN - _EPOCH).total_seconds()


def _iso_seconds(labels: Sequence[str]) -> np.ndarray | None:
    """Read ISO 8601 times without an offset all at once, or return None if some label is anything else."""
    if _PLAIN_ISO.fullmatch(labels[0]) and len(set(map(len, labels))) == 1:
        # NumPy only warns about an offset, which it would apply.
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            times = np.array(labels, "datetime64[s]")
            return np.where(np.isnat(times), np.nan, times.astype(np.int64))
    return None


def _range_starts(labels: Sequence[str]) -> Sequence[str]:
    """Return the starts of ranges such as 00:00 - 00:15, or the labels as they are if they are no ranges."""
    first = _RANGE.fullmatch(labels[0])
    if not first:
        return labels
    if first["dash"] == "-":
        # In 00:00-01:00 the end is an offset from UTC, unless the next range starts there.
        next_label = next((label for label in labels if label != labels[0]), "")
        second = _RANGE.fullmatch(next_label)
        if not (second and second["start"].endswith(first["end"]) and second["end"] != first["end"]):
            return labels
    matches = map(_RANGE.fullmatch, labels)
    return [match["start"] if match else label for match, label in zip(matches, labels)]


def _clock_and_offset(label: str, day_first: bool) -> tuple[float, float]:
    """Return one row of `Times`."""
    time = moment(label, day_first)
    if time is None:
        return np.nan, np.nan
    offset = time.utcoffset()
    if offset is None:
        return (time - _EPOCH).total_seconds(), np.nan
    return (time.replace(tzinfo=None) - _EPOCH).total_seconds(), offset.total_seconds()


def times_of(labels: Sequence[str], day_first: bool) -> Times:
    """Return the times of a column that is not empty. A range counts as its start."""
    labels = _range_starts(labels)
    for read_at_once in (_serial_seconds, _iso_seconds):
        clock = read_at_once(labels)
        if clock is not None:
            return Times(clock=clock, offset=np.full(len(labels), np.nan))
    by_label = {label: _clock_and_offset(label, day_first) for label in dict.fromkeys(labels)}
    clock, offset = np.array([by_label[label] for label in labels]).T
    return Times(clock=clock, offset=offset)


def times_of_day(labels: Sequence[str]) -> Times:
    """Return the times of labels such as 18:30, with `clock` in seconds from midnight."""
    return times_of([f"1970-01-01 {label}" for label in labels], day_first=True)


def are_ranges(labels: Sequence[str]) -> bool:
    """Return whether the labels give both the start and the end of each step."""
    return _range_starts(labels[:_SAMPLED_LABELS])[0] != labels[0]


def is_end_of_day(label: str) -> bool:
    """Return whether the label writes midnight as 24:00."""
    return _END_OF_DAY.search(label) is not None


def is_time_of_day(label: str) -> bool:
    """Return whether the label starts with hours and minutes, and so has no date."""
    return _TIME_OF_DAY.match(label) is not None


def is_dated(labels: list[str]) -> bool:
    """Return whether a column holds any date, going by its first rows and by some from all over it."""
    if is_time_of_day(labels[0]):  # later rows may mislead, as a spreadsheet gives 24:00 a date
        return False
    half = _SAMPLED_LABELS // 2
    sample = labels[:half] + labels[:: len(labels) // half + 1]
    return any(np.isfinite(times_of(sample, day_first).clock).any() for day_first in (True, False))
