"""The bins in which shortfalls and other sizes are counted.

The edges are the numbers of three significant digits, from 0.001 to 1e14, so a bin is at most 1 % wide and every round
threshold is an edge. Each edge is raised by `TOLERANCE_MW`, so that a round value with rounding noise does not count
as exceeding itself.
"""

import numpy as np

from gpurel.case.case import TOLERANCE_MW

_FIRST_DIGITS = 100  # the three digits run from 100 to 999
_EDGES_A_DECADE = 900
_DECADES_BELOW_ONE = 3
_LAST_DIGIT_VALUE = np.array([10.0**power for power in range(-5, 12)])  # [decades]
_DIGITS = np.arange(_FIRST_DIGITS, _FIRST_DIGITS + _EDGES_A_DECADE)
EDGES = np.outer(_LAST_DIGIT_VALUE, _DIGITS).ravel() + TOLERANCE_MW


def bin_of(value: np.ndarray) -> np.ndarray:
    """Return `np.searchsorted(EDGES, value)`, from each value's digits, which spares a search."""
    in_range = np.clip(value, EDGES[0], EDGES[-1]) - TOLERANCE_MW / 2
    decade = (np.log10(in_range) + _DECADES_BELOW_ONE).astype(np.intp)
    digits = (in_range / _LAST_DIGIT_VALUE[decade]).astype(np.intp)
    near_edge = np.clip(_EDGES_A_DECADE * decade + digits - _FIRST_DIGITS, 0, len(EDGES) - 2)
    # Rounding can leave that guess an edge short, so the edges themselves decide.
    return np.asarray(near_edge + (EDGES[near_edge] < value) + (EDGES[near_edge + 1] < value))
