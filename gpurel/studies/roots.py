"""Where a noisy, rising function crosses 0, with the interval in which it cannot be told from 0."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

Z_95 = 1.98  # Student's t for the 128 batches behind an error
_CLOSE = 0.5  # of a standard error; from so near, a straight line finds the crossing
_FLAT = 1e-10
_SURE, _ROUNDING = 4.0, 1e-6  # standard errors; and the noise in a gap that has none
_LEAST_TRUSTED = -1.0  # below this gap a run is hurried, and its error is rough
_RESOLUTION = 1e-6  # of the first step


class Gap(NamedTuple):
    value: float
    error: float


class Crossing:
    def __init__(self, gap: Callable[[float], Gap], step: float, limits: tuple[float, float]) -> None:
        """The search starts at `step` and at 0. Where the gap is 0 throughout, it takes the highest end."""
        self._gap, self._step, self._limits, self.known = gap, step, limits, dict[float, Gap]()

    def _at(self, x: float, errors: float) -> float:
        if x not in self.known:
            self.known[x] = self._gap(x)
        value, error = self.known[x]
        if error and abs(value + errors * error) <= _CLOSE * error:
            return 0.0
        return value + errors * error if error or abs(value) > _FLAT else -_FLAT

    def bracket(self, errors: float = 0.0) -> tuple[float | None, float | None]:
        """The nearest points on either side that have been tried."""
        above = min((x for x in self.known if self._at(x, errors) >= 0), default=None)
        return max(
            (x for x in self.known if self._at(x, errors) <= 0 and (above is None or x <= above)), default=None
        ), above

    def _along_the_slope(self, x: float, errors: float) -> float | None:
        """Where the line from `x` through the nearest gap that differs from its own by an error or more crosses."""
        gap = self.known[x]
        apart = [other for other, own in self.known.items() if abs(own.value - gap.value) >= gap.error > 0]
        if not apart:
            return None
        other = min(apart, key=lambda other: abs(other - x))
        slope = (self.known[other].value - gap.value) / (other - x)
        guess = x - (gap.value + errors * gap.error) / slope
        return guess if slope > 0 and self._limits[0] < guess < self._limits[1] else None

    def root(self, errors: float = 0.0) -> float | None:
        """Of the gap plus that many standard errors; None if it lies beyond the limits."""
        from scipy.optimize import brentq

        self._at(self._step, errors)
        self._at(0.0, errors)
        nearest = min(self.known, key=lambda x: abs(self.known[x].value))
        if errors and (guess := self._along_the_slope(nearest, errors)) is not None:
            self._at(guess, errors)  # an end of the interval is near the root
        while None in (ends := self.bracket(errors)):
            upwards = ends[1] is None
            edge, limit = (max if upwards else min)(self.known), self._limits[upwards]
            if edge == limit:
                return None
            reach = max(abs(edge), abs(self._step))
            self._at(min(edge + reach, limit) if upwards else max(edge - reach, limit), errors)
        low, high = ends
        assert low is not None and high is not None
        x = low if low == high else float(brentq(self._at, low, high, (errors,), _RESOLUTION * abs(self._step)))
        polished = self._along_the_slope(x, errors) if self._at(x, errors) == 0 else None
        return x if polished is None else polished

    def within_limits(self, errors: float) -> float:
        """For limits that the root is known to lie within."""
        return root if (root := self.root(errors)) is not None else self._limits[self.bracket(errors)[1] is None]

    def so_far(self) -> list[float]:
        """From the gaps that are known: the best guess, then the nearest points that are surely below and above."""
        below = max((x for x, gap in self.known.items() if gap.value < -Z_95 * gap.error), default=self._limits[0])
        above = min((x for x, gap in self.known.items() if gap.value > Z_95 * gap.error), default=self._limits[1])
        below, above = sorted((below, above))
        between = sorted((gap.value, x) for x, gap in self.known.items() if below <= x <= above)
        gaps, points = np.array(between).T
        return [float(np.interp(0, gaps, points)), below, above]

    @property
    def falls_somewhere(self) -> bool:
        """Whether the gap was seen to fall as x rose, by more than chance."""
        return any(
            low.value - high.value > _SURE * math.hypot(low.error, high.error) + _ROUNDING
            for (_, low), (_, high) in combinations(sorted(self.known.items()), 2)
            if low.value > _LEAST_TRUSTED and high.value > _LEAST_TRUSTED
        )

    @property
    def exact(self) -> bool:
        return not any(gap.error for gap in self.known.values())

    def is_zero_at(self, x: float, errors: float) -> bool:
        self._at(x, 0)
        return abs(self.known[x].value) <= errors * self.known[x].error + _FLAT
