"""Where a noisy, rising function crosses 0, with the interval in which it cannot be told from 0.

The function is a gap g(x), which comes with a standard error e(x) and costs a whole run to evaluate. The root solves
g(x) = 0. The ends of its 95 % interval solve g(x) + z e(x) = 0 and g(x) - z e(x) = 0, which needs no slope, and so
holds where g moves in steps. Each is bracketed by doubling and then found by Brent's method.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

Z_95 = 1.98  # Student's t for the 128 batches behind an error
_CLOSE_ERRORS = 0.5  # within so many standard errors of 0, a straight line ends the search in place of another run
_FLAT = 1e-10  # an exact gap this small is 0
_SURE_ERRORS = 4.0  # a fall by this many standard errors is no chance
_ROUNDING = 1e-6  # the noise in a gap that has no error
_LEAST_TRUSTED_GAP = -1.0  # a gap at or below this may be from a run that stopped early or saw no loss
_RESOLUTION = 1e-6  # Brent's method ends at a bracket of this share of the first step


class Gap(NamedTuple):
    """How far a run's index is above its target, as log(index / target), with the standard error of that."""

    value: float
    error: float


class Bracket(NamedTuple):
    """The nearest points on either side of a crossing that have been tried; None where none has."""

    below: float | None
    above: float | None


class Crossing:
    """The search for one function's root. It remembers every gap, so the root and its interval share their runs.

    Methods with a `shift` look at the gap plus that many standard errors.
    """

    def __init__(self, gap: Callable[[float], Gap], step: float, limits: tuple[float, float]) -> None:
        """The search starts at `step` and at 0, and keeps within `limits`, the lowest and the highest x.

        Where a gap with no error is 0 over a range, it takes the highest end.
        """
        self._gap = gap
        self._step = step
        self._lowest, self._highest = limits
        self.known: dict[float, Gap] = {}

    def _gap_at(self, x: float) -> Gap:
        if x not in self.known:
            self.known[x] = self._gap(x)
        return self.known[x]

    def _shifted(self, x: float, shift: float) -> float:
        """Return the shifted gap, or exactly 0 where it is close enough to end the search."""
        value, error = self._gap_at(x)
        shifted = value + shift * error
        if error:
            return 0.0 if abs(shifted) <= _CLOSE_ERRORS * error else shifted
        return shifted if abs(value) > _FLAT else -_FLAT  # so that the search goes on to the end of a flat range

    def bracket(self, shift: float = 0.0) -> Bracket:
        """`above` is the lowest known x whose shifted gap is >= 0, and `below` the highest up to it with one <= 0."""
        above = min((x for x in self.known if self._shifted(x, shift) >= 0), default=None)
        not_above = [x for x in self.known if self._shifted(x, shift) <= 0 and (above is None or x <= above)]
        return Bracket(below=max(not_above, default=None), above=above)

    def _secant_root(self, x: float, shift: float) -> float | None:
        """Return the crossing of the line from `x` to the nearest point whose gap differs by an error or more.

        It is None if there is no such point, if the line does not rise, or if it crosses outside the limits.
        """
        gap = self.known[x]
        distinct = [other for other, its_gap in self.known.items() if abs(its_gap.value - gap.value) >= gap.error > 0]
        if not distinct:
            return None
        other = min(distinct, key=lambda other: abs(other - x))
        slope = (self.known[other].value - gap.value) / (other - x)
        guess = x - (gap.value + shift * gap.error) / slope
        return guess if slope > 0 and self._lowest < guess < self._highest else None

    def _widened_bracket(self, shift: float) -> tuple[float, float] | None:
        """Double the range that has been tried until it holds the crossing. None if a limit comes first."""
        while True:
            below, above = self.bracket(shift)
            if below is not None and above is not None:
                return below, above
            upwards = above is None
            edge = max(self.known) if upwards else min(self.known)
            if edge == (self._highest if upwards else self._lowest):
                return None
            reach = max(abs(edge), abs(self._step))
            self._gap_at(min(edge + reach, self._highest) if upwards else max(edge - reach, self._lowest))

    def root(self, shift: float = 0.0) -> float | None:
        """Return the x at which the shifted gap crosses 0, or None if that lies beyond the limits."""
        from scipy.optimize import brentq  # it is slow to import

        self._gap_at(self._step)
        self._gap_at(0.0)
        if shift:  # an end of the interval is near the root, which has been found already
            nearest = min(self.known, key=lambda x: abs(self.known[x].value))
            guess = self._secant_root(nearest, shift)
            if guess is not None:
                self._gap_at(guess)
        bracket = self._widened_bracket(shift)
        if bracket is None:
            return None
        below, above = bracket
        x = below
        if below != above:
            x = float(brentq(self._shifted, below, above, args=(shift,), xtol=_RESOLUTION * abs(self._step)))
        polished = self._secant_root(x, shift) if self._shifted(x, shift) == 0 else None
        return x if polished is None else polished

    def within_limits(self, shift: float) -> float:
        """As `root`, where the root is known to lie within the limits. If it seems to lie beyond one, return that."""
        root = self.root(shift)
        if root is not None:
            return root
        return self._highest if self.bracket(shift).above is None else self._lowest

    def so_far(self) -> list[float]:
        """Return the best guess at the root from the known gaps, then the nearest points surely below and above it.

        A limit stands in where there is no such point.
        """
        below = max((x for x, gap in self.known.items() if gap.value < -Z_95 * gap.error), default=self._lowest)
        above = min((x for x, gap in self.known.items() if gap.value > Z_95 * gap.error), default=self._highest)
        below, above = sorted((below, above))
        between = sorted((gap.value, x) for x, gap in self.known.items() if below <= x <= above)
        gaps, points = np.array(between).T
        return [float(np.interp(0, gaps, points)), below, above]

    @property
    def falls_somewhere(self) -> bool:
        """Whether the gap was seen to fall as x rose, by more than chance."""
        trusted = [gap for _, gap in sorted(self.known.items()) if gap.value > _LEAST_TRUSTED_GAP]
        return any(
            earlier.value - later.value > _SURE_ERRORS * math.hypot(earlier.error, later.error) + _ROUNDING
            for earlier, later in combinations(trusted, 2)
        )

    @property
    def exact(self) -> bool:
        """Whether no gap so far has an error."""
        return not any(gap.error for gap in self.known.values())

    def is_zero_at(self, x: float, errors: float) -> bool:
        """Whether the gap there is within that many standard errors of 0."""
        gap = self._gap_at(x)
        return abs(gap.value) <= errors * gap.error + _FLAT
