"""PyPSA's weighted snapshots as the time steps of a case.

A snapshot lasts for as many hours as its weighting, whereas all the steps of a case have one length. Where the
weightings differ, each snapshot is therefore repeated for as many equal steps as fill its duration.
"""

from typing import NamedTuple

import numpy as np

from gpurel.errors import InputError
from gpurel.readers.power_flows import ReaderWarnings
from gpurel.readers.pypsa.components import NetworkTables

_SECONDS_PER_HOUR = 3600
_MAX_WEIGHTING_H = 1e6
_MAX_STEPS = 100_000  # the most that uneven snapshots are spread over, unless they are more than that themselves


class TimeSteps(NamedTuple):
    """The equal steps that stand for the snapshots."""

    snapshot: np.ndarray  # [steps], the index of the snapshot that each step belongs to
    step_hours: float
    times: np.ndarray | None  # datetime64, [steps]; None if the snapshots have no times


def time_steps(network: NetworkTables, warnings: ReaderWarnings) -> TimeSteps:
    """Divide the snapshots into steps of equal length. One whose duration rounds to no step is left out."""
    duration_h = _snapshot_hours(network, warnings)
    step_hours = _step_hours(duration_h, warnings)
    # Rounding the ends, and not the durations, keeps rounding errors from adding up.
    end_steps = np.round(np.cumsum(duration_h) / step_hours).astype(np.int64)
    snapshot = np.repeat(np.arange(len(duration_h)), np.diff(end_steps, prepend=0))

    # `snapshot` is sorted, so searching it for itself gives the first step of each step's snapshot.
    steps_into_snapshot = np.arange(len(snapshot)) - np.searchsorted(snapshot, snapshot)
    seconds_into_snapshot = np.round(steps_into_snapshot * step_hours * _SECONDS_PER_HOUR).astype(np.int64)
    times = None if network.times is None else network.times[snapshot] + seconds_into_snapshot
    return TimeSteps(snapshot=snapshot, step_hours=float(step_hours), times=times)


def _weightings(network: NetworkTables, column: str) -> np.ndarray:
    """Return the weightings of the "stores" or the "generators" in hours, [snapshots]."""
    if "weightings" in network.snapshots.static:  # early versions of PyPSA have one column for all
        column = "weightings"
    return np.array(
        [snapshot.number(column, default=1.0, low=0, high=_MAX_WEIGHTING_H) for snapshot in network.snapshots]
    )


def _snapshot_hours(network: NetworkTables, warnings: ReaderWarnings) -> np.ndarray:
    """Return each snapshot's hours: its weighting for stores if the network has storage, else that for generators."""
    has_storage = any(network.tables[kind].names for kind in ("storage_units", "stores"))
    duration_h = _weightings(network, "stores" if has_storage else "generators")
    if duration_h.sum() < 1 / _SECONDS_PER_HOUR:
        raise InputError(f"{network.snapshots.source}: the weightings add up to no time; give each snapshot its hours")
    generator_h = _weightings(network, "generators")
    if not np.allclose(duration_h, generator_h):
        warnings.add(
            f"the snapshots last {duration_h.sum():,.6g} h by the weightings of the stores, and the indices are for "
            f"those, not for the {generator_h.sum():,.6g} h of the {{}}",
            "generators",
        )
    return duration_h


def _step_hours(duration_h: np.ndarray, warnings: ReaderWarnings) -> float:
    """Return the longest step that divides every duration, to the second.

    If that would make too many steps, the whole time is divided into `_MAX_STEPS`, and the durations are rounded.
    """
    first_h = float(duration_h[0])
    if np.allclose(duration_h, first_h, rtol=1e-9, atol=0):
        return first_h

    duration_s = np.round(duration_h * _SECONDS_PER_HOUR).astype(np.int64)
    divisor_h = max(np.gcd.reduce(duration_s), 1) / _SECONDS_PER_HOUR
    if duration_h.sum() <= divisor_h * max(_MAX_STEPS, len(duration_h)):
        step_hours = divisor_h
    else:
        step_hours = duration_h.sum() / _MAX_STEPS
    rounding = "" if step_hours == divisor_h else ", to the nearest one"
    warnings.add(
        f"the {{}} differ in weighting, so each is repeated as steps of {step_hours:.6g} h{rounding}", "snapshots"
    )
    return step_hours
