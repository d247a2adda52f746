"""The ways to fail that the `bins` sampler aims at.

A *mode* is one of the cuts that matter most, in one stratum of the day, with or without its dominant outages: the
large, rare ones that `gpurel.samplers.saddles` finds. One product distribution cannot follow several modes, so each
gets its own component of the mixture.
"""

from typing import NamedTuple

import numpy as np

from gpurel.samplers.saddles import FailureMode, failure_modes
from gpurel.samplers.tilting import failure_mode_shares
from gpurel.system.cut_table import CutTable

# Each mode has its own copy of the outage tables, so a large system gets fewer modes, within these limits.
_MOST_TABLE_ENTRIES = 1 << 25
_LOWEST_MODE_LIMIT = 8
_MOST_MODES = 128


class Mode(NamedTuple):
    """One way to violate one cut in one stratum."""

    stratum: int
    cut: int
    load_groups: np.ndarray  # those of the stratum, from the least reserve of the cut to the most
    failure_mode: FailureMode  # its tilts, and the dominant outages that it does without
    share: float  # of the draws, before any training


class _StratumCut(NamedTuple):
    """A cut that can be violated in a stratum, with all the ways in which it can."""

    stratum: int
    cut: int
    load_groups: np.ndarray  # as in `Mode`
    failure_modes: list[FailureMode]


def _violable_cuts(
    cut_table: CutTable, cuts: np.ndarray, load_group_stratum: np.ndarray, strata: np.ndarray
) -> list[_StratumCut]:
    stratum_cuts = []
    for stratum in strata:
        load_groups = np.flatnonzero(load_group_stratum == stratum)
        is_violable = cut_table.violable[cuts][:, load_groups].any(1)
        for cut in cuts[is_violable]:
            hardest_first = np.argsort(cut_table.reserve[cut, load_groups], kind="stable")
            stratum_cuts.append(
                _StratumCut(
                    stratum=stratum,
                    cut=cut,
                    load_groups=load_groups[hardest_first],
                    failure_modes=failure_modes(cut_table, cut, load_groups),
                )
            )
    return stratum_cuts


def find_modes(cut_table: CutTable, cuts: np.ndarray, load_group_stratum: np.ndarray, strata: np.ndarray) -> list[Mode]:
    """Return the leading modes of `cuts` in `strata`, largest share first. Their shares add up to 1.

    `cuts` and `strata` are indices. The list is empty if none of those cuts can be violated there.
    """
    stratum_cuts = _violable_cuts(cut_table, cuts, load_group_stratum, strata)
    if not stratum_cuts:
        return []
    shares_by_cut = failure_mode_shares(
        cut_table, np.array([entry.cut for entry in stratum_cuts]), [entry.failure_modes for entry in stratum_cuts]
    )
    modes = [
        Mode(stratum=entry.stratum, cut=entry.cut, load_groups=entry.load_groups, failure_mode=failure, share=share)
        for entry, shares in zip(stratum_cuts, shares_by_cut)
        for failure, share in zip(entry.failure_modes, shares)
    ]

    most_modes = int(np.clip(_MOST_TABLE_ENTRIES // cut_table.system.values.size, _LOWEST_MODE_LIMIT, _MOST_MODES))
    modes = sorted(modes, key=lambda mode: -mode.share)[:most_modes]
    total = sum(mode.share for mode in modes)
    return [mode._replace(share=mode.share / total) for mode in modes]
