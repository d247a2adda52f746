"""The hour that the clocks skip in spring, which some operators publish as a row without values."""

from typing import NamedTuple

import numpy as np

from gpurel.readers.time_series.headings import says_utc
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.times import DAY_S, HOUR_S, is_sunday, month_and_day, read_times, time_labels


class _Spring(NamedTuple):
    """A rule for when the clocks go forward: on the Sunday among these days of the month."""

    month: int
    days: range
    hours: tuple[int, ...]  # the hours of the day that may be the skipped one, by time zone and way of labelling


_SPRINGS = (
    _Spring(month=3, days=range(8, 15), hours=(1, 2)),  # North America
    _Spring(month=4, days=range(1, 8), hours=(1, 2)),  # the same, until 2006
    _Spring(month=3, days=range(25, 32), hours=(0, 1, 2, 3)),  # Europe
    _Spring(month=9, days=range(24, 31), hours=(2,)),  # New Zealand
    _Spring(month=10, days=range(1, 8), hours=(2,)),  # Australia
    _Spring(month=10, days=range(8, 26), hours=(0,)),  # Brazil, until 2017
    _Spring(month=11, days=range(1, 8), hours=(0,)),  # and in a few years
)


def _in_skipped_hour(clock: np.ndarray, is_empty: np.ndarray) -> np.ndarray:
    """Return which rows are in an hour that one of `_SPRINGS` skips, and that has no values.

    No other hour of that day may have an empty row. `clock` is in seconds from 1970, and both arrays are [rows].
    """
    month, day = month_and_day(clock)
    hour = clock // HOUR_S  # counted from 1970
    fits_a_rule = np.zeros(len(clock), bool)
    for spring in _SPRINGS:
        fits_a_rule |= (month == spring.month) & np.isin(day, spring.days) & np.isin(hour % 24, spring.hours)
    whole_hour_is_empty = ~np.isin(hour, hour[~is_empty])
    days, hours_with_gaps = np.unique(np.unique(hour[is_empty]) // 24, return_counts=True)
    only_gap_of_its_day = np.isin(clock // DAY_S, days[hours_with_gaps == 1])
    return np.asarray(is_empty & whole_hour_is_empty & only_gap_of_its_day & fits_a_rule & is_sunday(clock))


def skipped_rows(series: Series, is_empty: np.ndarray) -> np.ndarray:
    """Return which of the rows without values stand for a time that never was. Both masks are [rows]."""
    no_rows = np.zeros(len(is_empty), bool)
    labels = time_labels(series)
    if not labels.dates or says_utc(series.headings.get("time", "")):
        return no_rows
    for day_first in (None, False):  # the likelier order of day and month, and then the month first
        times, _ = read_times(series, labels, day_first, warnings=[])
        if (times.offset == 0).all():  # UTC skips no hour
            return no_rows
        is_skipped = _in_skipped_hour(np.nan_to_num(times.clock), is_empty)
        if is_skipped.any():
            return is_skipped
    return no_rows
