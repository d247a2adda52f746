"""The ways to fail: a leading cut in a stratum, with or without its lumps.

One product distribution cannot follow several, so each gets its own.
"""

from typing import NamedTuple

import numpy as np

from ...model import AreaModel
from ..saddles import Part, saddle_parts
from ..tilting import tilt_shares

_MOST_MODES = 128
_MOST_TABLE_ENTRIES = 1 << 25


class Mode(NamedTuple):
    stratum: int
    cut: int
    steps: np.ndarray  # the stratum's, hardest on the cut first
    tilts: list[Part]  # to the saddle point, and deeper
    share: float  # of the draws, before any training


def modes_of(model: AreaModel, cuts: np.ndarray, step_stratum: np.ndarray, sampled: np.ndarray) -> list[Mode]:
    worst, found = model.coefficients @ model.system.values[:, 0], []
    for stratum in sampled:
        steps = np.flatnonzero(step_stratum == stratum)
        for cut in cuts[worst[cuts] > model.reserve[cuts][:, steps].min(1)]:
            ordered = steps[np.argsort(model.reserve[cut, steps], kind="stable")]
            found.append((stratum, cut, ordered, saddle_parts(model, cut, steps)))
    if not found:
        return []
    shares = tilt_shares(
        model, np.array([item[1] for item in found]), np.array([item[3][0][0].share for item in found])
    )
    modes = [
        Mode(stratum, cut, steps, tilts, share / len(ways))
        for (stratum, cut, steps, ways), share in zip(found, shares)
        for tilts in ways
    ]
    most = int(np.clip(_MOST_TABLE_ENTRIES // model.system.values.size, 8, _MOST_MODES))
    modes = sorted(modes, key=lambda mode: -mode.share)[:most]
    total = sum(mode.share for mode in modes)
    return [mode._replace(share=mode.share / total) for mode in modes]
