"""Dates and times as people spell them."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"  # the day of the week
    r"(\d{1,4}|[a-z]{3,9})\.?[-/. ] ?(\d{1,2}|[a-z]{3,9})[.,]?[-/. ] ?(\d{4}|\d{1,2})"
    r"(?:,?[ t]+(\d{1,2})(?:[:.](\d\d)(?:[:.](\d\d)(?:\.\d+)?)?)? ?([ap]m)?"
    r"(?: ?(?:utc|gmt)?([+-]\d\d?)(?::?(\d\d))?)?)?"  # the offset from UTC
    r" ?\(?(z|utc|(?:/?(?:[a-z]{1,4}t|mes?z|msk)){1,2})?\)?",  # a name such as CST does not tell its offset
    re.ASCII,
)
_RANGE = re.compile(r"(.{0,40}?\d:\d\d.{0,16}?)( - | to | ?– ?|-(?=\d\d?:\d\d$))(.{0,40}\d:\d\d.*)")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d", re.ASCII)
_END_OF_DAY = re.compile(r"(?:^|[ T])24[:.]00")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", re.ASCII)
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SERIAL_ORIGIN, _EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)
_SERIALS = 10_000, 80_000  # from 1927 to 2119


def _spelled(label: str, day_first: bool) -> datetime | None:
    found = _SPELLED.fullmatch(label.lower())
    if not found:
        return None
    first, second, third = found.group(1, 2, 3)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or not (day_first or second.isalpha() or "." in label[:3]):
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    hour, minute, second_of = (int(part or 0) for part in found.group(4, 5, 6))
    if found[7]:
        hour = hour % 12 + 12 * (found[7] == "pm")
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    offset = timedelta(hours=int(found[8] or 0), minutes=int(found[8][0] + found[9]) if found[9] else 0)
    zone = timezone(offset) if found[8] or found[10] in ("z", "utc") else None
    without_hours = datetime(century + int(year), number, int(day), 0, minute, second_of, tzinfo=zone)
    return without_hours + timedelta(hours=hour) if hour <= 24 else None


def moment(label: str, day_first: bool) -> datetime | None:
    """`day_first` settles a date such as 01/02/2030. A few digits alone are a step's number, and no date."""
    try:
        if label.isdigit():
            return datetime.strptime(label, _COMPACT[len(label)]) if label[:2] in ("19", "20", "21") else None
        try:
            return datetime.fromisoformat(label)
        except ValueError:
            return _spelled(label, day_first)
    except (ValueError, KeyError, OverflowError):
        return None


class Times(NamedTuple):
    clock: np.ndarray  # seconds from 1970 by the clock as written; NaN where a label is no time
    offset: np.ndarray  # of that clock from UTC; NaN where it does not say


def _serials(labels: Sequence[str]) -> np.ndarray | None:
    """A spreadsheet's day numbers. Without a fraction they could as well be the numbers of steps."""
    try:
        days = np.array([label.replace(",", ".") for label in labels], float)
    except ValueError:
        return None
    if not (_SERIALS[0] < days.min() <= days.max() < _SERIALS[1]) or not (days % 1).any():
        return None
    return np.round(days * 1440) * 60 + (_SERIAL_ORIGIN - _EPOCH).total_seconds()


def _starts(labels: Sequence[str]) -> Sequence[str]:
    """Of ranges such as 00:00 - 00:15. In 00:00-01:00 the end is an offset, unless the next range starts there."""
    if not (first := _RANGE.fullmatch(labels[0])):
        return labels
    if first[2] == "-":
        second = _RANGE.fullmatch(next((label for label in labels if label != labels[0]), ""))
        if not (second and second[1].endswith(first[3]) and second[3] != first[3]):
            return labels
    return [found[1] if (found := _RANGE.fullmatch(label)) else label for label in labels]


def are_ranges(labels: Sequence[str]) -> bool:
    return _starts(labels[:48])[0] != labels[0]


def is_end_of_day(label: str) -> bool:
    return _END_OF_DAY.search(label) is not None


def times_of(labels: Sequence[str], day_first: bool) -> Times:
    labels, no_offset = _starts(labels), np.full(len(labels), np.nan)
    if labels[0].replace(".", "").replace(",", "").isdigit() and (serials := _serials(labels)) is not None:
        return Times(serials, no_offset)
    if _PLAIN_ISO.fullmatch(labels[0]) and len(set(map(len, labels))) == 1:
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            clocks = np.array(labels, "datetime64[s]")
            return Times(np.where(np.isnat(clocks), np.nan, clocks.astype(np.int64)), no_offset)
    seconds: dict[str, tuple[float, float]] = dict.fromkeys(labels, (np.nan, np.nan))
    for label in seconds:
        if time := moment(label, day_first):
            offset = time.utcoffset()
            clock = time if offset is None else time.replace(tzinfo=None)
            seconds[label] = (clock - _EPOCH).total_seconds(), np.nan if offset is None else offset.total_seconds()
    return Times(*np.array([seconds[label] for label in labels]).T)


def is_dated(labels: list[str]) -> bool:
    """Whether a column holds dates, by some rows from all over it."""
    if is_time_of_day(labels[0]):  # a spreadsheet gives 24:00 a date
        return False
    some = labels[:24] + labels[:: len(labels) // 24 + 1]
    return any(np.isfinite(times_of(some, day_first).clock).any() for day_first in (True, False))


def is_time_of_day(label: str) -> bool:
    return _TIME_OF_DAY.match(label) is not None


def times_of_day(labels: Sequence[str]) -> Times:
    """In seconds from midnight."""
    return times_of([f"1970-01-01 {label}" for label in labels], True)
