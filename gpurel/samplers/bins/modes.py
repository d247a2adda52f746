"""The ways to fail: a leading cut in a stratum. One product distribution cannot follow several; each gets its own."""

from typing import NamedTuple

import numpy as np

from ...model import AreaModel
from ..tilting import Part, cut_shares, saddle_part

_MOST_MODES = 128
_MOST_TABLE_ENTRIES = 1 << 25
_NEGLIGIBLE_SHARE = 1e-9


class Mode(NamedTuple):
    stratum: int
    cut: int
    steps: np.ndarray  # the stratum's, hardest on the cut first
    saddle: Part  # with the mode's share of the draws before any training


def modes_of(model: AreaModel, cuts: np.ndarray, step_stratum: np.ndarray, sampled: np.ndarray) -> list[Mode]:
    worst, modes = model.coefficients @ model.system.values[:, 0], []
    for stratum in sampled:
        steps = np.flatnonzero(step_stratum == stratum)
        for cut in cuts[worst[cuts] > model.reserve[cuts][:, steps].min(1)]:
            ordered = steps[np.argsort(model.reserve[cut, steps], kind="stable")]
            modes.append(Mode(stratum, cut, ordered, saddle_part(model, cut, 0.0, steps)))
    if not modes:
        return []
    shares = cut_shares(model, np.array([mode.cut for mode in modes]), np.array([mode.saddle.share for mode in modes]))
    most = int(np.clip(_MOST_TABLE_ENTRIES // model.system.values.size, 8, _MOST_MODES))
    kept = np.argsort(-shares, kind="stable")[:most]
    kept = np.sort(kept[shares[kept] > _NEGLIGIBLE_SHARE])
    return [modes[k]._replace(saddle=modes[k].saddle._replace(share=shares[k] / shares[kept].sum())) for k in kept]
