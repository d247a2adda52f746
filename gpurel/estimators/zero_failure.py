"""The zero-failure bound, and the other allowances for what a sample cannot rule out.

Draws that show no spread prove nothing, so their standard error of 0 must not be reported. By the rule of three, an
event that n draws have not met has a probability below 3 / n, with 95 % confidence. Where no weight exceeds w,

    LOLP < 3 w / n,

and that bound over 1.96 is given as the standard error. The same rule allows for two kinds of failing state that a
run with losses can still have missed: one in a brief event, and one that a screen cleared in error. Those errors
are added in quadrature. See "Errors" in docs/methods.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.results.estimates import Estimate

UNSEEN_AT_95 = 3.0  # an event never seen in n draws has probability below 3 / n
NORMAL_95 = 1.96  # the standard errors on each side of a 95 % interval
_RELATIVE_ROUNDING = 1e-8  # a relative error this small is floating-point noise
_LOLP_ROUNDING = 1e-12  # a sampled LOLP this near to 1, with no larger error, means that every sample failed


def unseen_below(bound: float) -> Estimate:
    """Return the estimate of an index that was never seen above 0, and is below `bound` with 95 % confidence."""
    return Estimate(0.0, bound / NORMAL_95, upper_bound=bound) if bound else Estimate(0.0, 0.0)


def widened(estimate: Estimate, error: float) -> Estimate:
    """Return the estimate with an independent `error` added to its own, in quadrature."""
    return replace(estimate, std_error=math.hypot(estimate.std_error, error))


def brief_events(effective_failures: float, step_hours: float) -> float:
    """Return the error of one unseen failing sample whose event lasts a step, in events for each hour of loss.

    Sampled shortages meet events in proportion to their length, so they can miss the brief ones, which count
    towards the frequency as much as any.
    """
    if not effective_failures:
        return 0.0
    return UNSEEN_AT_95 / NORMAL_95 / (effective_failures * step_hours)


class ZeroFailureBound(NamedTuple):
    """The facts about a run that limit how much loss of load its sample can have missed."""

    drawn: int  # the number of samples
    max_weight: float  # the largest weight that any sample can have
    always_fails: bool  # whether a LOLP of 1 needs no allowance, as when every state is sure to lose load
    random: bool  # whether two samples can differ
    most_events: float  # the most events for each hour of loss of load; it turns a bound on LOLP into one on frequency
    brief: float = 0.0  # events for each hour of loss; see `brief_events`
    audited_weight: float = 0.0  # see `Sampler.audited_weight`

    @property
    def missed_by_screen(self) -> float:
        """The error in LOLP of a failing state that a screen cleared, and that its audit has not met."""
        return UNSEEN_AT_95 / NORMAL_95 * self.audited_weight / self.drawn

    def duration(self, hours: Estimate) -> Estimate:
        """Return LOLD with the error of missed brief events, which is `brief` x LOLD^2 by the delta method."""
        return widened(hours, self.brief * hours.value**2)

    def with_allowances(
        self, estimates: Sequence[Estimate], possible: bool, most_mw: np.ndarray, most_lolp: float = 1.0
    ) -> tuple[Estimate, ...]:
        """Return LOLP, EPNS and any events an hour, with errors that allow for what the sample can have missed.

        `estimates` holds the sample's own figures for the system or a part of it, in that order. `possible` is False
        if the part provably loses no load. The largest entry of `most_mw` is the most that it can shed, and
        `most_lolp` is the share of the time that it covers.
        """
        lolp, epns, *events = estimates
        unseen_lolp = min(UNSEEN_AT_95 * self.max_weight / self.drawn, most_lolp, 1.0)
        peak_mw = float(most_mw.max())
        if lolp.value == 0:
            lolp_bound = unseen_lolp if possible else 0.0
            bounds = (lolp_bound, lolp_bound * peak_mw, lolp_bound * self.most_events)
            return tuple(unseen_below(bound) for bound in bounds[: len(estimates)])

        every_sample_failed = abs(lolp.value - 1) < _LOLP_ROUNDING and lolp.std_error < _LOLP_ROUNDING
        if every_sample_failed and not self.always_fails:
            lolp = Estimate(1.0, unseen_lolp / NORMAL_95, lower_bound=1 - unseen_lolp)
        epns_has_no_spread = epns.std_error <= _RELATIVE_ROUNDING * epns.value
        if self.random and epns_has_no_spread:
            epns = Estimate(epns.value, unseen_lolp * peak_mw / NORMAL_95)
        events = [widened(frequency, self.brief * lolp.value) for frequency in events]

        missed_lolp = min(self.missed_by_screen, most_lolp / NORMAL_95)
        if missed_lolp:  # a state that the screen missed is taken to be like the failing states that were seen
            epns = widened(epns, missed_lolp * min(abs(epns.value / lolp.value), peak_mw))
            events = [widened(frequency, missed_lolp * abs(frequency.value / lolp.value)) for frequency in events]
            lolp = widened(lolp, missed_lolp)
        return lolp, epns, *events
