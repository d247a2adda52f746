"""Loss-of-load frequency from independent states, by their transition rates.

No failure of a unit ends a loss, so transitions within the loss cancel in pairs, and a state counts its repair rates
less its failure rates. Events that a change of load or output starts are found by judging the step before.
"""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.states import States

from .case import TOLERANCE_MW, Case
from .model import AreaModel, Judged

# A tie that fails can help one area at another's cost, so some states try a change of tie in place of the step before.
_TIE_SHARE = 1 / 8


class Events(NamedTuple):
    """Per hour, for each state; 0 where it is served."""

    system: np.ndarray  # [n]
    by_area: np.ndarray  # [n, areas]


class Crossings:
    def __init__(self, case: Case, model: AreaModel) -> None:
        self._case, self._model, system = case, model, model.system
        self._ties = np.flatnonzero(system.place >= system.areas)
        self.most = 1 / case.step_hours + float(np.abs(system.drift).max(1).sum())

    def __call__(self, states: States, judged: Judged, rng: np.random.Generator) -> Events:
        case, system, ties = self._case, self._model.system, self._ties
        lost = np.flatnonzero(judged.shed.sum(1) > TOLERANCE_MW)
        events = Events(np.zeros(len(judged.row)), np.zeros(judged.shed.shape))
        if not len(lost):
            return events
        level, row, terms = np.array(states.level), judged.row[lost], np.arange(len(system.values))
        drift = system.drift[terms, level[lost]]
        drift[:, system.varying] *= system.scale(row, system.varying) > 0  # an idle plant only adds noise
        share = _TIE_SHARE * bool(len(ties))
        flips, tie_rates = rng.random(len(lost)) < share, np.cumsum(np.abs(drift[:, ties]), axis=1)
        flipped = (tie_rates[flips, :-1] <= rng.random((flips.sum(), 1)) * tie_rates[flips, -1:]).sum(1)
        level[lost[flips], ties[flipped]] ^= 1
        opening, other_row = row % case.steps == 0, judged.row.copy()
        other_row[lost] -= ~(flips | opening)
        other = self._model.evaluate(other_row, judged.load_factor, level)[0][lost]

        by_step = ~(flips | opening) / ((1 - share) * case.step_hours)
        by_tie = flips * tie_rates[:, -1:].sum(1) / _TIE_SHARE
        net = drift.sum(1) + opening / case.step_hours
        events.system[lost] = net + by_step * (other.sum(1) <= TOLERANCE_MW)
        by_area = (net - drift[:, ties].sum(1))[:, None] + (by_step + by_tie)[:, None] * (other <= TOLERANCE_MW)
        events.by_area[lost] = by_area * (judged.shed[lost] > TOLERANCE_MW)
        return events
