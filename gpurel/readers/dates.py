"""Dates and times as people spell them."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"  # the day of the week
    r"(\d{1,4}|[a-z]{3,9})\.?[-/. ] ?(\d{1,2}|[a-z]{3,9})[.,]?[-/. ] ?(\d{4}|\d{1,2})"
    r"(?:,?[ t]+(\d{1,2})(?::(\d\d)(?::(\d\d)(?:\.\d+)?)?)? ?([ap]m)?)? ?(?:z|utc|gmt)?",
    re.ASCII,
)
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
    return (
        datetime(century + int(year), number, int(day), 0, minute, second_of) + timedelta(hours=hour)
        if hour <= 24
        else None
    )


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
    offset: np.ndarray  # of that clock from UTC, where it says


def _serials(labels: Sequence[str]) -> np.ndarray | None:
    """A spreadsheet's day numbers. Without a fraction they could as well be the numbers of steps."""
    try:
        days = np.array([label.replace(",", ".") for label in labels], float)
    except ValueError:
        return None
    if not (_SERIALS[0] < days.min() <= days.max() < _SERIALS[1]) or not (days % 1).any():
        return None
    return np.round(days * 1440) * 60 + (_SERIAL_ORIGIN - _EPOCH).total_seconds()


def times_of(labels: Sequence[str], day_first: bool) -> Times:
    if labels[0].replace(".", "").replace(",", "").isdigit() and (serials := _serials(labels)) is not None:
        return Times(serials, np.zeros(len(labels)))
    if _PLAIN_ISO.fullmatch(labels[0]) and len(set(map(len, labels))) == 1:
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            return Times(np.array(labels, "datetime64[s]").astype(np.int64).astype(float), np.zeros(len(labels)))
    seconds: dict[str, tuple[float, float]] = dict.fromkeys(labels, (np.nan, 0.0))
    for label in seconds:
        if time := moment(label, day_first):
            offset = time.utcoffset()
            clock = time if offset is None else time.replace(tzinfo=None)
            seconds[label] = (clock - _EPOCH).total_seconds(), offset.total_seconds() if offset else 0.0
    return Times(*np.array([seconds[label] for label in labels]).T)
