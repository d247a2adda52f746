"""What a MW more is worth in a failing state, by the cut or the dual values that set its shed."""

from typing import Any

import numpy as np

from ..case import HIDDEN, Case, Line, profile_of, ties_of
from ..model import Judged
from ..schedule import schedule_of
from ..terms import one_unit


class Margins:
    """Columns: each plant's capacity, each area's load, each line's rating."""

    def __init__(self, case: Case, model: Any, network: str) -> None:
        self._case, self._model, self._dc, system = case, model, network == "dc", model.system
        self._ties = [] if network == "single" or self._dc else ties_of(case)
        self.lines: list[Line] = list(model.grid.circuits) if self._dc else [line for line, *_ in self._ties]
        places = list(model.grid.bus_number) if self._dc else list(case.areas)
        self._place = [places.index((unit.bus or "") if self._dc else unit.area) for unit in case.generators]
        self._schedule, plants = schedule_of(case), {unit.name: at for at, unit in enumerate(case.generators)}
        self._units = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
        self._plant = np.array([plants[system.names[term]] for term in self._units], int)
        line_terms = np.flatnonzero(system.place >= system.areas)
        self._line_term = {system.names[term].removeprefix("line "): term for term in line_terms}
        self.names = [
            *(("plant", unit.name) for unit in case.generators),
            *(("load", area) for area in case.areas),
            *(("line", line.name) for line in self.lines),
        ]

    def _available(self, rows: np.ndarray, level: np.ndarray) -> np.ndarray:
        """[n, plants], as a share of each one's capacity."""
        case, system = self._case, self._model.system
        lost, shares = np.zeros((len(case.generators), len(rows))), []
        np.add.at(
            lost, self._plant, (system.values[self._units, level[:, self._units]] * system.scale(rows, self._units)).T
        )
        for unit, out, own in zip(case.generators, self._schedule.units_out.T, lost):
            working = (1 - out[self._schedule.spell[rows]] / max(unit.count, 1)) * profile_of(case, unit.profile)[rows]
            if total := unit.count * unit.capacity_mw:
                shares.append(working * (1 - one_unit(unit).values[-1] / unit.capacity_mw) - own / total)
            else:  # a candidate, whose outages are not drawn
                shares.append(working * (1 - unit.forced_outage_rate))
        return np.reshape(shares, lost.shape).T

    def _by_cut(self, judged: Judged, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inward = np.zeros((len(level), len(self.lines)))
        for at, (line, source, target) in enumerate(self._ties):
            term = self._line_term.get(line.name)
            working = 1 - line.forced_outage_rate if term is None else level[:, term] > 0
            inward[:, at] = working * (1.0 * judged.short[:, target] - judged.short[:, source])
        return 1.0 * judged.short, inward

    def _by_duals(self, judged: Judged, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        price, forward = np.zeros((len(level), model.grid.buses)), np.zeros((len(level), len(self.lines)))
        for settled in model.settler.settle(model.program, model.states_of(judged.row, judged.load_factor, level)[0]):
            if solved := settled.solved:
                price[settled.states], forward[settled.states[:, None], solved.limiting] = solved.price, solved.worth
        return price, forward

    def __call__(self, judged: Judged, level: np.ndarray) -> np.ndarray:
        """[n, columns]: MW more shed for a MW more."""
        price, worth = (self._by_duals if self._dc else self._by_cut)(judged, level)
        for at, line in enumerate(self.lines):  # `worth` is above 0 where the forward rating limits
            ways = (None if (name or "").startswith(HIDDEN) else name for name in (line.profile, line.reverse_profile))
            forward, reverse = (profile_of(self._case, name)[judged.row] for name in ways)
            worth[:, at] *= np.where(worth[:, at] > 0, -forward, reverse)
        by_load = np.minimum(price, 1) @ self._model.grid.load_share.T if self._dc else price
        by_plant = -np.maximum(price, 0)[:, self._place] * self._available(judged.row, level)
        return np.hstack([by_plant, by_load * judged.load_factor[:, None], worth])
