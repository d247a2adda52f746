"""Bins of three significant digits, so that round thresholds are edges."""

import numpy as np

from gpurel.case.case import TOLERANCE_MW

_UNITS = np.array([10.0**power for power in range(-5, 12)])
EDGES = np.outer(_UNITS, np.arange(100, 1000)).ravel() + TOLERANCE_MW


def bin_of(value: np.ndarray) -> np.ndarray:
    """`np.searchsorted(EDGES, value)`, from the digits: bisection takes several times as long."""
    mw = np.clip(value, EDGES[0], EDGES[-1]) - TOLERANCE_MW / 2
    decade = (np.log10(mw) + 3).astype(np.intp)
    below = np.clip(900 * decade + (mw / _UNITS[decade]).astype(np.intp) - 100, 0, len(EDGES) - 2)
    return np.asarray(below + (EDGES[below] < value) + (EDGES[below + 1] < value))
