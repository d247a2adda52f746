"""The weighted sums from which the means over independent states, and their variances, are found.

A state with weight w, that sheds s MW and counts f events an hour, has three terms:

    loss = w [s > 0]        shed = w s        events = w f.

An array of moments holds the sums of those terms, of their squares and of two of their products along its first axis.
Checkpoints hold such arrays, so the order is fixed. `Moments(*sums)` names the entries of a one-dimensional one, and
the constants below index the first four of any. [s > 0] is 1 if the state sheds more than `TOLERANCE_MW`, or else 0.
"""

from typing import NamedTuple

import numpy as np

LOSS = 0
SHED = 1
LOSS_SQUARED = 2
SHED_SQUARED = 3

# Not every breakdown needs every moment, so some arrays hold only the first few.
MOMENTS_OF_MEANS = 4  # enough for LOLP, EPNS and their errors
MOMENTS_WITHOUT_EVENTS = 5  # enough for the error of CVaR too
ALL_MOMENTS = 8


class Moments(NamedTuple):
    """Sums over some states, in the order of an array of moments. Those that a shorter array lacks are 0."""

    loss: float
    shed: float
    loss_squared: float
    shed_squared: float
    loss_shed: float = 0.0  # the sum of loss x shed
    events: float = 0.0
    events_squared: float = 0.0
    loss_events: float = 0.0  # the sum of loss x events


def moments_of(weight: np.ndarray, shed_mw: np.ndarray, events_per_hour: np.ndarray | float) -> np.ndarray:
    """Return what each state adds to each moment, as [ALL_MOMENTS, *weight.shape]. A served state must weigh 0."""
    shed = weight * shed_mw
    events = weight * events_per_hour
    return np.stack([weight, shed, weight**2, shed**2, weight * shed, events, events**2, weight * events])
