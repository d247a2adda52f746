"""Loss-of-load frequency from independent states, by their transition rates.

No failure of a unit ends a loss, so transitions within the loss cancel in pairs, and a state counts its repair rates
less its failure rates. Events that a change of load or output starts are found by judging the step before.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurel_kernels.states import States

from .case import TOLERANCE_MW, Case
from .model import Judged

# A tie that fails can help one area at another's cost, and under a power flow the whole system. So some states try a
# change of tie in place of the step before.
_TIE_SHARE, _LINE_SHARE = 1 / 8, 1 / 32


class Events(NamedTuple):
    """Per hour, for each state; 0 where it is served."""

    system: np.ndarray  # [n]
    by_area: np.ndarray  # [n, areas]


class Crossings:
    def __init__(self, case: Case, model: Any) -> None:
        self._case, self._model, system = case, model, model.system
        self._ties = np.flatnonzero(system.place >= system.areas)
        self._tie_share = _TIE_SHARE if model.monotone else _LINE_SHARE
        self.most = 1 / case.step_hours + float(np.abs(system.drift).max(1).sum())

    def __call__(self, states: States, judged: Judged, rng: np.random.Generator) -> Events:
        case, system, ties = self._case, self._model.system, self._ties
        lost = np.flatnonzero(judged.shed.sum(1) > TOLERANCE_MW)
        events = Events(np.zeros(len(judged.row)), np.zeros(judged.shed.shape))
        if not len(lost):
            return events
        level, row, terms = np.array(states.level), judged.row[lost], np.arange(len(system.values))
        drift = system.drift.take(level[lost] + terms * system.drift.shape[1])
        drift[:, system.varying] *= system.scale(row, system.varying) > 0  # an idle plant only adds noise
        share = self._tie_share * bool(len(ties))
        flips, tie_rates = rng.random(len(lost)) < share, np.cumsum(np.abs(drift[:, ties]), axis=1)
        flipped = (tie_rates[flips, :-1] <= rng.random((flips.sum(), 1)) * tie_rates[flips, -1:]).sum(1)
        level[lost[flips], ties[flipped]] ^= 1
        opening, other_row = row % case.steps == 0, judged.row.copy()
        other_row[lost] -= ~(flips | opening)
        if self._model.monotone:  # its kernels take whole blocks
            other = self._model.evaluate(other_row, judged.load_factor, level)[0][lost]
        else:
            other, asked = np.ones((len(lost), 1)), lost[flips | ~opening]
            other[flips | ~opening, 0] = self._model.losing(other_row[asked], judged.load_factor[asked], level[asked])

        by_step = ~(flips | opening) / ((1 - share) * case.step_hours)
        by_tie = flips * tie_rates[:, -1:].sum(1) / self._tie_share
        net = drift.sum(1) + opening / case.step_hours
        by_units, ends = net - drift[:, ties].sum(1), other.sum(1) <= TOLERANCE_MW
        events.system[lost] = net + by_step * ends if self._model.monotone else by_units + (by_step + by_tie) * ends
        by_area = by_units[:, None] + (by_step + by_tie)[:, None] * (other <= TOLERANCE_MW)
        events.by_area[lost] = by_area * (judged.shed[lost] > TOLERANCE_MW)
        return events
