"""The hour that the clocks skip in spring, which some operators publish as a row without values."""

from typing import NamedTuple

import numpy as np

from gpurel.readers.time_series.headings import says_utc
from gpurel.readers.time_series.labels import DAY_S, is_sunday, month_and_day, read_times, time_labels
from gpurel.readers.time_series.series import Series


class _Spring(NamedTuple):
    """When the clocks go forward: on the Sunday among these days."""

    month: int
    days: range
    hours: tuple[int, ...]  # the one that is skipped, by zone and by how it is labelled


_SPRINGS = (
    _Spring(3, range(8, 15), (1, 2)),  # North America
    _Spring(4, range(1, 8), (1, 2)),  # the same, until 2006
    _Spring(3, range(25, 32), (0, 1, 2, 3)),  # Europe
    _Spring(9, range(24, 31), (2,)),  # New Zealand
    _Spring(10, range(1, 8), (2,)),  # Australia
    _Spring(10, range(8, 26), (0,)),  # Brazil, until 2017
    _Spring(11, range(1, 8), (0,)),  # and in a few years
)


def _skipped(clock: np.ndarray, empty: np.ndarray) -> np.ndarray:
    month, day = month_and_day(clock)
    hour, in_spring = clock // 3600, np.zeros(len(clock), bool)
    for spring in _SPRINGS:
        in_spring |= (month == spring.month) & np.isin(day, spring.days) & np.isin(hour % 24, spring.hours)
    # The whole hour is empty, and no other of its day.
    empty_hours = np.unique(hour[empty])
    days, counts = np.unique(empty_hours // 24, return_counts=True)
    alone = np.isin(clock // DAY_S, days[counts == 1]) & ~np.isin(hour, hour[~empty])
    return np.asarray(empty & alone & in_spring & is_sunday(clock))


def skipped_rows(series: Series, empty: np.ndarray) -> np.ndarray:
    """Which of the `empty` rows stand for a time that never was."""
    labels = time_labels(series)
    if labels.dates and not says_utc(series.headings.get("time", "")):
        for day_first in (None, False):
            times = read_times(series, labels, day_first, [])[0]
            if (times.offset == 0).all():
                break
            if (skipped := _skipped(np.nan_to_num(times.clock), empty)).any():
                return skipped
    return np.zeros(len(empty), bool)
