"""The search for one measure of a credit: the MW at which an index meets its target, with a 95 % interval."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.results.credit import Measure, Trial
from gpurel.results.estimates import Estimate
from gpurel.studies.credited_resource import Resource
from gpurel.studies.roots import Z_95, Crossing, Gap
from gpurel.studies.trials import Measured, OutOfBudget, TrialRunner, gap_between

_NO_EFFECT = (
    "the index is the same with and without the resource, within its error, so its credit is given as 0; it may be "
    "too small for this --cov, or lie behind a limit"
)
_ERRORS_FOR_FULL_CREDIT = 0.1  # firm plants get their nameplate if the gap there is within so many standard errors
log = logging.getLogger("gpurel")


class Search(NamedTuple):
    """How to find one measure."""

    meaning: str  # what the MW are, in words
    case_at: Callable[[float], Case]  # with that many MW added
    direction: int  # 1 if the index rises with the MW, as with load; -1 if it falls, as with capacity
    target: Callable[[], Measured]  # gives the index that is to be met, which may take a run
    within_nameplate: bool = False  # whether the answer is known to lie from 0 to the first step


class SearchRange(NamedTuple):
    """Where a search starts, and how far it may go."""

    first_step_mw: float  # the resource's nameplate, if there is one, up to `most_mw`
    most_mw: float  # that may be added or taken away


def _root_and_ends(
    crossing: Crossing, search: Search, resource: Resource | None, step: float, runner: TrialRunner
) -> list[float | None]:
    """The root and the two ends of its 95 % interval. None stands for one that lies beyond the limits."""
    find: Callable[[float], float | None] = crossing.within_limits if search.within_nameplate else crossing.root
    root: float | None
    if resource and crossing.is_zero_at(0.0, Z_95):
        runner.warn(_NO_EFFECT)
        root = 0.0
    elif resource and resource.firm and search.within_nameplate and crossing.is_zero_at(step, _ERRORS_FOR_FULL_CREDIT):
        root = step  # an index that moves in steps may meet the target over a whole range of MW
    else:
        root = find(0.0)
    if crossing.exact or root is None:
        return [root, root, root]
    return [root, find(Z_95), find(-Z_95)]


def _progress_in_words(crossing: Crossing, direction: int) -> str:
    below, above = crossing.bracket()
    if below is None or above is None:
        return "not yet bracketed"
    least, most = sorted((direction * below, direction * above))
    return f"from {least:.5g} to {most:.5g} MW so far"


def find_measure(
    name: str, search: Search, resource: Resource | None, runner: TrialRunner, extent: SearchRange
) -> Measure:
    """Search for the measure `name`. Raises `InputError` if the target is 0, or nothing within `extent` meets it.

    The gap is log(index / target). The root finder needs it to rise, so it works in x = direction * MW.
    """
    target = search.target()
    if not target.estimate.value:
        why = "none was seen" if target.estimate.upper_bound else "it is impossible"
        raise InputError(f"{name}: there is no loss of load to match, as {why}; raise the load, or the samples")
    trials: dict[float, Estimate] = {}

    def in_mw(x: float) -> float:
        return search.direction * x + 0.0  # never -0.0, which would name another checkpoint

    def gap(x: float) -> Gap:
        mw = in_mw(x)
        trial = runner.measure(search.case_at(mw), (name, mw), target.estimate.value)
        trials[mw] = trial.estimate
        return gap_between(trial, target)

    step = search.direction * extent.first_step_mw
    lowest, highest = sorted((0, step)) if search.within_nameplate else (-extent.most_mw, extent.most_mw)
    crossing = Crossing(gap, step, (lowest, highest))
    try:
        points = _root_and_ends(crossing, search, resource, step, runner)
    except OutOfBudget as flag:
        points = [*crossing.so_far()]
        runner.warn(f"{flag} ended the search for {name}; its interval is the range that the runs had reached")
    except KeyboardInterrupt:
        log.warning(f"interrupted; {name} is {_progress_in_words(crossing, search.direction)}")
        raise
    if crossing.falls_somewhere:
        runner.warn(f"{name}: the index does not move one way with the MW, so other MW may give it too")
    if None in points:
        raise InputError(
            f"{name}: nothing from {-extent.most_mw:,.0f} to {extent.most_mw:,.0f} MW settles at "
            f"{target.estimate.value:.4g}; the loss of load may lie in other areas, which --at can name"
        )
    root, *ends = (in_mw(x) for x in points if x is not None)
    least = min(root, *ends)
    most = max(root, *ends)
    return Measure(
        mw=Estimate(root, (most - least) / (2 * Z_95), lower_bound=least, upper_bound=most),
        target=target.estimate,
        meaning=search.meaning,
        trials=[Trial(mw, index) for mw, index in sorted(trials.items())],
    )
