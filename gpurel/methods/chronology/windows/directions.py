"""The directions in which outages are tilted.

A direction turns a state into one number, the MW that a set of nodes loses: by the outages of its units, its stores and
the ties into it, and by the error of its load forecast. A tilt multiplies the state's probability in proportion to
exp(theta x MW lost). The nodes are areas, or the buses of a power flow.
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.forecast import Forecast

MOST_CIRCUITS_OUT = 3  # that one direction can need out; it makes their outages likely, whatever theta is

# What `Directions.circuits_out` holds in place of a circuit's stream.
NO_CIRCUIT = -1
ANY_CIRCUIT = -2  # in the first column: the direction raises the odds of every circuit's outage


class Directions(NamedTuple):
    """A table of directions."""

    members: np.ndarray  # [directions, nodes]: 1 inside the set and 0 outside; or a dual cut's bus prices
    max_outage_mw: np.ndarray  # [directions]: a component that can lose more is not counted, and so not tilted
    load_mw: np.ndarray  # [directions]: the set's load in its tightest steps, whose forecast error counts
    counts_ties: np.ndarray  # bool[directions]: whether the outage of a tie into the set counts as MW lost
    circuits_out: np.ndarray  # [directions, MOST_CIRCUITS_OUT]: the random streams of the circuits that it needs out

    def followed_by(self, others: "Directions") -> "Directions":
        """Returns one table of these directions and then `others`, which must be over the same nodes."""
        return Directions._make(np.concatenate(columns) for columns in zip(self, others))


def directions_of_sets(members: np.ndarray, max_outage_mw: np.ndarray, load_mw: np.ndarray) -> Directions:
    """Returns the directions of the sets of areas `members[sets, areas]`, which count ties and need no circuit out."""
    return Directions(
        members=members.astype(float),
        max_outage_mw=max_outage_mw,
        load_mw=load_mw,
        counts_ties=np.ones(len(members), bool),
        circuits_out=np.full((len(members), MOST_CIRCUITS_OUT), NO_CIRCUIT),
    )


def load_errors(forecast: Forecast) -> np.ndarray:
    """Returns the load factor less 1 in each cell of the forecast error, at the cell's point nearest the forecast.

    A direction counts this times its `load_mw` as MW lost, so a tilt is constant within a cell.
    """
    return forecast.factor(np.clip(0, forecast.low, forecast.high)) - 1
