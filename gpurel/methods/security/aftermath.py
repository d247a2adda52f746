"""What an insecure contingency adds to adequacy's loss of load, from the moment it comes until its load is restored.

The load that protection shed, with what adequacy shed just before, stays off for the restoration time, to the end of
the horizon, or until a later insecure contingency takes its place. Meanwhile the loss is the larger of that load and
adequacy's. So the history is followed on, event by event, in *segments*: spans of time in which neither the row
nor the state of any component changes. The load factor stays that of the contingency.

Loss-of-load events are counted where they end. A contingency adds the end of its own event, and takes away the ends of
adequacy's events that fall while its load is off.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.components import IN_SERVICE
from gpurel.methods.security.failures import ComponentFailures, FailureKinds, concatenate_failures
from gpurel.networks.ac.network import AcNetwork

_NO_FAILURE = -1  # in place of a kind of failure
_NEGLIGIBLE_STEPS = 1e-12  # so little time left is rounding error

# Gives bool[n]: whether each failure is an insecure contingency.
InsecurityTest = Callable[[ComponentFailures], np.ndarray]


class Aftermath(NamedTuple):
    """The segments that follow some insecure contingencies, and the loss of load in each."""

    contingency: np.ndarray  # int[segments], rising: the one that it follows, numbered among these alone
    row: np.ndarray  # int[segments]
    hours: np.ndarray  # [segments]
    adequacy_shed: np.ndarray  # [segments, buses]: the MW that adequacy sheds anyway
    added_shed: np.ndarray  # [segments, buses]: the MW that are off beyond those
    added_events: np.ndarray  # [contingencies]: the change in the number of events, which can be negative


class _Segments(NamedTuple):
    """Segments of the histories that follow some contingencies."""

    contingency: np.ndarray  # int[segments]
    steps: np.ndarray  # [segments]: the length, in time steps
    # The row and the state during each segment, with the failure that ends it. The kind is _NO_FAILURE if it is ended
    # by a repair, by the end of its step or by the restoration.
    ending: ComponentFailures

    def where(self, kept: np.ndarray) -> "_Segments":
        return _Segments(contingency=self.contingency[kept], steps=self.steps[kept], ending=self.ending.where(kept))


def _in_order(by_round: list[_Segments]) -> _Segments:
    """Join the first segment of every history, the second of every history and so on, by contingency and then time."""
    joined = _Segments(
        contingency=np.concatenate([segments.contingency for segments in by_round]),
        steps=np.concatenate([segments.steps for segments in by_round]),
        ending=concatenate_failures([segments.ending for segments in by_round]),
    )
    return joined.where(np.argsort(joined.contingency, kind="stable"))


def _failure_rates(kinds: FailureKinds) -> np.ndarray:
    """Return the rate [kinds] per step of each kind of failure, while its component is in service."""
    component_frequency = np.bincount(kinds.component, kinds.frequency)
    share_of_component = kinds.frequency / component_frequency[kinds.component]
    # Index 0 is the only rate set that `true` has.
    return np.asarray(share_of_component * kinds.components.true.failure[0, kinds.component])


def _simulate_segments(
    kinds: FailureKinds,
    failures: ComponentFailures,
    horizon_steps: int,
    restoration_steps: float,
    rng: np.random.Generator,
) -> _Segments:
    """Follow the history after each failure at the true rates, until the restoration or the end of the horizon.

    The horizon has `horizon_steps` time steps, and the load stays off for `restoration_steps` of them.
    """
    failure_rates = _failure_rates(kinds)
    repair_rates = kinds.components.repair
    kind_count = len(failure_rates)

    # These describe the histories that have not ended yet.
    contingency = np.arange(len(failures.row))
    state = kinds.state_after(failures)
    row = failures.row
    elapsed = failures.elapsed
    steps_left = np.minimum(restoration_steps, horizon_steps - row % horizon_steps - elapsed)

    by_round = []
    while len(contingency):
        # The transitions that compete are every kind of failure, and then every component's repair.
        can_fail = state[:, kinds.component] == IN_SERVICE
        cumulative_rate = np.hstack([failure_rates * can_fail, repair_rates * (state != IN_SERVICE)]).cumsum(1)
        total_rate = cumulative_rate[:, -1]
        wait = rng.exponential(size=len(contingency)) / total_rate
        point_in_rates = rng.random((len(contingency), 1)) * total_rate[:, None]
        transition = (cumulative_rate[:, :-1] <= point_in_rates).sum(1)

        rest_of_step = 1 - elapsed
        length = np.minimum(wait, np.minimum(steps_left, rest_of_step))
        fails = (length == wait) & (transition < kind_count)
        is_repaired = (length == wait) & (transition >= kind_count)
        ending = ComponentFailures(
            kind=np.where(fails, transition, _NO_FAILURE),
            row=row,
            elapsed=elapsed + length,
            load_factor=failures.load_factor[contingency],
            state=state,
        )
        by_round.append(_Segments(contingency=contingency, steps=length, ending=ending))

        # `state_after` reads _NO_FAILURE as the last kind, but those states are not taken.
        state = np.where(fails[:, None], kinds.state_after(ending), state)
        state[is_repaired, transition[is_repaired] - kind_count] = IN_SERVICE
        step_ends = length == rest_of_step
        steps_left = steps_left - length
        goes_on = steps_left > _NEGLIGIBLE_STEPS
        contingency = contingency[goes_on]
        state = state[goes_on]
        steps_left = steps_left[goes_on]
        row = (row + step_ends)[goes_on]
        elapsed = np.where(step_ends, 0, ending.elapsed)[goes_on]
    return _in_order(by_round)


def _until_superseded(segments: _Segments, is_insecure: InsecurityTest) -> tuple[_Segments, np.ndarray]:
    """Cut each history off at its next insecure contingency.

    Return the segments that are left, and bool[segments]: whether such a contingency ends each.
    """
    superseded = np.zeros(len(segments.contingency), bool)
    ended_by_failure = np.flatnonzero(segments.ending.kind != _NO_FAILURE)
    if len(ended_by_failure):
        superseded[ended_by_failure] = is_insecure(segments.ending.where(ended_by_failure))
    insecure_before = np.cumsum(superseded) - superseded
    first_of_history = np.searchsorted(segments.contingency, segments.contingency)
    kept = insecure_before == insecure_before[first_of_history]
    return segments.where(kept), superseded[kept]


def _added_events(
    contingency: np.ndarray, short: np.ndarray, superseded: np.ndarray, short_before: np.ndarray
) -> np.ndarray:
    """Return the change [contingencies] in the number of loss-of-load events.

    `short[segments]` says whether adequacy sheds load in each segment, and `short_before[contingencies]` whether it
    did just before the contingency.
    """
    is_first = np.diff(contingency, prepend=-1) > 0
    is_last = np.diff(contingency, append=len(short_before)) > 0
    was_short = np.where(is_first, short_before[contingency], np.roll(short, 1))
    restoration_ends_event = is_last & ~superseded & ~short
    adequacy_event_ends = was_short & ~short
    return np.bincount(contingency, restoration_ends_event.astype(float) - adequacy_event_ends)


def follow_aftermath(
    network: AcNetwork,
    kinds: FailureKinds,
    failures: ComponentFailures,
    shed: np.ndarray,
    restoration_hours: float,
    is_insecure: InsecurityTest,
    rng: np.random.Generator,
) -> Aftermath:
    """Return the aftermath of the n insecure `failures`, in which protection shed `shed[n, buses]` MW."""
    case = network.grid.case

    def shed_by_adequacy(moments: ComponentFailures) -> np.ndarray:
        """Return the MW [n, buses] that adequacy sheds just before each failure, summed over its causes."""
        return np.asarray(network.outcomes(kinds.ac_states(moments, moments.state)).shed.sum(1))

    segments = _simulate_segments(kinds, failures, case.steps, restoration_hours / case.step_hours, rng)
    segments, superseded = _until_superseded(segments, is_insecure)
    contingency = segments.contingency

    mw_before = shed_by_adequacy(failures).sum(1)
    adequacy_shed = shed_by_adequacy(segments.ending)
    mw_off = mw_before + shed.sum(1)
    added_mw = np.maximum(mw_off[contingency] - adequacy_shed.sum(1), 0)
    share_by_bus = shed / shed.sum(1, keepdims=True)  # what is added lies where protection shed
    short = np.asarray(adequacy_shed.any(1))
    return Aftermath(
        contingency=contingency,
        row=segments.ending.row,
        hours=segments.steps * case.step_hours,
        adequacy_shed=adequacy_shed,
        added_shed=share_by_bus[contingency] * added_mw[:, None],
        added_events=_added_events(contingency, short, superseded, short_before=mw_before > 0),
    )
