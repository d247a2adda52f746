"""The ways to fail: a leading cut in a stratum, with or without its lumps.

One product distribution cannot follow several, so each gets its own.
"""

from typing import NamedTuple

import numpy as np

from gpurel.samplers.saddles import FailureMode, failure_modes
from gpurel.samplers.tilting import way_shares
from gpurel.system.cut_table import CutTable

_MOST_MODES = 128
_MOST_TABLE_ENTRIES = 1 << 25


class Mode(NamedTuple):
    stratum: int
    cut: int
    steps: np.ndarray  # the stratum's, hardest on the cut first
    way: FailureMode
    share: float  # of the draws, before any training


def modes_of(cut_table: CutTable, cuts: np.ndarray, step_stratum: np.ndarray, sampled: np.ndarray) -> list[Mode]:
    found = []
    for stratum in sampled:
        steps = np.flatnonzero(step_stratum == stratum)
        for cut in cuts[cut_table.violable[cuts][:, steps].any(1)]:
            ordered = steps[np.argsort(cut_table.reserve[cut, steps], kind="stable")]
            found.append((stratum, cut, ordered, failure_modes(cut_table, cut, steps)))
    if not found:
        return []
    shares = way_shares(cut_table, np.array([item[1] for item in found]), [item[3] for item in found])
    modes = [
        Mode(stratum, cut, steps, way, share)
        for (stratum, cut, steps, ways), some in zip(found, shares)
        for way, share in zip(ways, some)
    ]
    most = int(np.clip(_MOST_TABLE_ENTRIES // cut_table.system.values.size, 8, _MOST_MODES))
    modes = sorted(modes, key=lambda mode: -mode.share)[:most]
    total = sum(mode.share for mode in modes)
    return [mode._replace(share=mode.share / total) for mode in modes]
