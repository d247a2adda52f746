"""The ties of a case as arrays. A tie is a line that joins two different areas."""

from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case, ties_of
from gpurel.case.components import Line
from gpurel.case.forecast import Forecast
from gpurel.case.interfaces import ratings_by_row

_TINY_MW = 1e-300  # divides in place of a rating of 0


class Ties(NamedTuple):
    """The ends, ratings and outage rates of the ties. Every field has the shape [ties]."""

    source: np.ndarray  # the index of the area at one end
    target: np.ndarray  # the index of the area at the other end
    forward: np.ndarray  # MW that the tie can carry from source to target
    reverse: np.ndarray  # MW that it can carry from target to source
    outage_rate: np.ndarray  # the probability that it is on forced outage

    def across(self, members: np.ndarray) -> np.ndarray:
        """Return the MW [sets, ties] that each tie can carry into each set of areas in `members[sets, areas]`.

        That is 0 for a tie with both ends inside the set, or both outside.
        """
        inward = members[:, self.target].astype(float) - members[:, self.source]
        return (inward > 0) * self.forward + (inward < 0) * self.reverse


def can_carry_power(line: Line) -> bool:
    """Return whether the line can ever carry power."""
    return line.forced_outage_rate < 1 and line.capacity_mw + line.reverse_capacity_mw > 0


def _largest_flow_mw(case: Case, forecast: Forecast) -> float:
    """Return the highest load plus all that the stores can charge. No flow exceeds it, so ratings are capped there."""
    load = np.maximum(case.load_mw, 0).sum(1).max() * forecast.factor(forecast.high[-1])
    charging = sum(max(store.power_mw, store.charge_mw or 0, store.grid_charge_mw or 0) for store in case.stores)
    return load + charging


def usable_ties(case: Case, forecast: Forecast, *, one_node: bool = False) -> tuple[list[Line], Ties]:
    """Return the ties that can carry power, as lines and as arrays in the same order, with finite ratings.

    There are none with `one_node`, where the only cut is the whole system.
    """
    lines = []
    sources = []
    targets = []
    for line, source, target in ties_of(case):
        if not one_node and can_carry_power(line):
            lines.append(line)
            sources.append(source)
            targets.append(target)
    unlimited = _largest_flow_mw(case, forecast)
    return lines, Ties(
        source=np.array(sources, int),
        target=np.array(targets, int),
        forward=np.minimum(np.array([line.capacity_mw for line in lines], float), unlimited),
        reverse=np.minimum(np.array([line.reverse_capacity_mw for line in lines], float), unlimited),
        outage_rate=np.array([line.forced_outage_rate for line in lines], float),
    )


def rating_shares(case: Case, lines: list[Line], ties: Ties) -> np.ndarray | None:
    """Return each row's share [rows, 2 x ties] of the forward, then the reverse ratings; None if none has a profile."""
    if not any(line.profile or line.reverse_profile for line in lines):
        return None
    by_direction = np.stack([ratings_by_row(case, line) for line in lines], 1)  # [2, ties, rows]
    ratings = np.concatenate(by_direction).T
    full_rating = np.append(ties.forward, ties.reverse)
    return np.minimum(ratings, full_rating) / np.maximum(full_rating, _TINY_MW)
