"""What a sample cannot rule out. One without spread proves nothing, so its error is that of an unseen event."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.results.estimates import Estimate

UNSEEN_AT_95 = 3.0  # an event never seen in n draws has probability below 3 / n
NORMAL_95 = 1.96
_ROUNDING = 1e-8  # a relative error this small is float noise


def below(bound: float) -> Estimate:
    return Estimate(0.0, bound / NORMAL_95, upper_bound=bound) if bound else Estimate(0.0, 0.0)


def widened(found: Estimate, error: float) -> Estimate:
    return replace(found, std_error=math.hypot(found.std_error, error))


def brief_events(effective_failures: float, step_hours: float) -> float:
    """Shortages are sampled by how long they last, so a sample can miss the brief ones, which count as much as any.

    This is the error of an unseen failing sample whose event lasts one step, in events for each hour of loss.
    """
    return UNSEEN_AT_95 / NORMAL_95 / (effective_failures * step_hours) if effective_failures else 0.0


class ZeroFailureBound(NamedTuple):
    drawn: int
    max_weight: float
    always_fails: bool
    random: bool  # whether two samples can differ
    most_events: float  # in an hour without supply
    brief: float = 0.0  # see `brief_events`
    audited_weight: float = 0.0  # see `Sampler`

    @property
    def missed_by_screen(self) -> float:
        """The error in LOLP of a failing state that a screen cleared, and that its audit has not met."""
        return UNSEEN_AT_95 / NORMAL_95 * self.audited_weight / self.drawn

    def duration(self, hours: Estimate) -> Estimate:
        return widened(hours, self.brief * hours.value**2)

    def allowed_for(
        self, found: Sequence[Estimate], possible: bool, most_mw: np.ndarray, most_lolp: float = 1.0
    ) -> tuple[Estimate, ...]:
        """`found` is LOLP, EPNS and perhaps events an hour, in rows that can shed `most_mw`."""
        lolp, epns, *events = found
        unseen, most = min(UNSEEN_AT_95 * self.max_weight / self.drawn, most_lolp, 1.0), float(most_mw.max())
        if lolp.value == 0:
            return tuple(below(unseen * size * bool(possible)) for size in (1, most, self.most_events)[: len(found)])
        if abs(lolp.value - 1) < 1e-12 and lolp.std_error < 1e-12 and not self.always_fails:
            lolp = Estimate(1.0, unseen / NORMAL_95, lower_bound=1 - unseen)
        if self.random and epns.std_error <= _ROUNDING * epns.value:
            epns = Estimate(epns.value, unseen * most / NORMAL_95)
        events = [widened(one, self.brief * lolp.value) for one in events]
        if missed := min(self.missed_by_screen, most_lolp / NORMAL_95):  # it is taken to be like the states seen
            epns = widened(epns, missed * min(abs(epns.value / lolp.value), most))
            events = [widened(one, missed * abs(one.value / lolp.value)) for one in events]
            lolp = widened(lolp, missed)
        return lolp, epns, *events
