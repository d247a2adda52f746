"""From an insecure contingency on through its history, until its load is restored: what it adds to adequacy's loss.

Its load stays off for the restoration time, to the end of the horizon, or until a later insecure contingency takes its
place. Events are counted where they end, so the ends of adequacy's events in that time are taken away.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.components import IN_SERVICE
from gpurel.methods.security.failures import ComponentFailures, FailureKinds
from gpurel.networks.ac.network import AcNetwork


class Added(NamedTuple):
    """By segment, but for `events`, which is by contingency."""

    contingency: np.ndarray
    row: np.ndarray
    hours: np.ndarray
    inadequate: np.ndarray  # [segments, buses]: the MW that adequacy sheds
    further: np.ndarray
    events: np.ndarray


def _segments(
    kinds: FailureKinds, failures: ComponentFailures, steps: int, length: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, ComponentFailures]:
    """In order: each one's contingency, its length in steps, and its state and end as a failure; kind -1 is none."""
    parts, lane, state, found = kinds.components, np.arange(len(failures.row)), kinds.after(failures), []
    row, within = failures.row, failures.within
    left, by_component = np.minimum(length, steps - row % steps - within), np.bincount(kinds.component, kinds.frequency)
    failing = kinds.frequency / by_component[kinds.component] * parts.true.failure[0, kinds.component]
    while len(lane):
        rates = np.hstack([failing * (state[:, kinds.component] == IN_SERVICE), parts.repair * (state != IN_SERVICE)])
        rates = rates.cumsum(1)
        wait = rng.exponential(size=len(lane)) / rates[:, -1]
        change = (rates[:, :-1] <= rng.random((len(lane), 1)) * rates[:, -1:]).sum(1)
        span = np.minimum(wait, np.minimum(left, 1 - within))
        fails, repaired = (span == wait) & (change < len(failing)), (span == wait) & (change >= len(failing))
        ending = ComponentFailures(np.where(fails, change, -1), row, within + span, failures.load_factor[lane], state)
        found.append((lane, span, *ending))
        state = np.where(fails[:, None], kinds.after(ending), state)
        state[repaired, change[repaired] - len(failing)] = IN_SERVICE
        stepped, left = span == 1 - within, left - span
        going = left > 1e-12
        lane, state, left = lane[going], state[going], left[going]
        row, within = (row + stepped)[going], np.where(stepped, 0, within + span)[going]
    lane, span, *ending = map(np.concatenate, zip(*found))  # type: ignore[assignment]
    order = np.argsort(lane, kind="stable")
    return lane[order], span[order], ComponentFailures(*ending).where(order)


def aftermath(
    network: AcNetwork,
    kinds: FailureKinds,
    failures: ComponentFailures,
    shed: np.ndarray,
    hours: float,
    insecure: Callable[[ComponentFailures], np.ndarray],
    rng: np.random.Generator,
) -> Added:
    """`shed[n, buses]` is what protection took."""
    case = network.grid.case

    def adequacy(some: ComponentFailures) -> np.ndarray:
        return np.asarray(network.outcomes(kinds.ac_states(some.row, some.load_factor, some.state)).shed.sum(1))

    lane, span, segments = _segments(kinds, failures, case.steps, hours / case.step_hours, rng)
    replaced = np.zeros(len(lane), bool)
    if len(later := np.flatnonzero(segments.kind >= 0)):
        replaced[later] = insecure(segments.where(later))
    earlier = np.cumsum(replaced) - replaced
    kept = earlier == earlier[np.searchsorted(lane, lane)]
    lane, span, segments, replaced = lane[kept], span[kept], segments.where(kept), replaced[kept]

    before, inadequate = adequacy(failures).sum(1), adequacy(segments)
    off, short = before + shed.sum(1), inadequate.any(1)
    further = (shed / shed.sum(1, keepdims=True))[lane] * np.maximum(off[lane] - inadequate.sum(1), 0)[:, None]
    first, last = np.diff(lane, prepend=-1) > 0, np.diff(lane, append=len(shed)) > 0
    was_short = np.where(first, before[lane] > 0, np.roll(short, 1))
    events = np.bincount(lane, 1.0 * (last & ~replaced & ~short) - (was_short & ~short))
    return Added(lane, segments.row, span * case.step_hours, inadequate, further, events)
