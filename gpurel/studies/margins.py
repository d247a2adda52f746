"""What a MW more is worth in a failing state, by the cut or the dual values that set its shed."""

from typing import Any

import numpy as np

from ..availability import Availability
from ..case import HIDDEN, Case, profile_of, ties_of
from ..components import Line
from ..model import Judged
from ..options import POWER_FLOWS


class Margins:
    """Columns: each plant's capacity, each area's load, each line's rating."""

    def __init__(self, case: Case, model: Any, network: str) -> None:
        self._case, self._model, self._dc, system = case, model, network in POWER_FLOWS, model.system
        self._ties = [] if network == "single" or self._dc else ties_of(case)
        self.lines: list[Line] = list(model.grid.circuits) if self._dc else [line for line, *_ in self._ties]
        places = list(model.grid.bus_number) if self._dc else list(case.areas)
        self._place = [places.index((unit.bus or "") if self._dc else unit.area) for unit in case.generators]
        self._plants = Availability(case, system)
        # A plant of 0 MW is a candidate, whose outages are not drawn.
        self._expected = [1 - unit.forced_outage_rate * (not unit.capacity_mw) for unit in case.generators]
        line_terms = np.flatnonzero(system.place >= system.areas)
        self._line_term = {system.names[term].removeprefix("line "): term for term in line_terms}
        self.names = [
            *(("plant", unit.name) for unit in case.generators),
            *(("load", area) for area in case.areas),
            *(("line", line.name) for line in self.lines),
        ]

    def _by_cut(self, judged: Judged, level: np.ndarray) -> tuple[np.ndarray, ...]:
        inward = np.zeros((len(level), len(self.lines)))
        for at, (line, source, target) in enumerate(self._ties):
            term = self._line_term.get(line.name)
            working = 1 - line.forced_outage_rate if term is None else level[:, term] > 0
            inward[:, at] = working * (1.0 * judged.short[:, target] - judged.short[:, source])
        return 1.0 * judged.short, 1.0 * judged.short, inward

    def __call__(self, judged: Judged, level: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[n, columns]: MW more shed for a MW more."""
        price, by_load, worth = (
            self._model.worths(judged.row, judged.load_factor, level) if self._dc else self._by_cut(judged, level)
        )
        for at, line in enumerate(self.lines):  # `worth` is above 0 where the forward rating limits
            ways = (None if (name or "").startswith(HIDDEN) else name for name in (line.profile, line.reverse_profile))
            forward, reverse = (profile_of(self._case, name)[judged.row] for name in ways)
            worth[:, at] *= np.where(worth[:, at] > 0, -forward, reverse)
        by_load = np.minimum(by_load, 1) @ self._model.grid.load_share.T if self._dc else by_load
        available = self._plants.with_output(judged.row, self._plants.in_service(judged.row, level)) * self._expected
        by_plant = -np.maximum(price, 0)[:, self._place]
        if not self._model.units_never_hurt:
            scheduled, slopes = self._model.by_capacity(judged, level, rng)
            by_plant[scheduled] = slopes
        return np.hstack([by_plant * available, by_load * judged.load_factor[:, None], worth])
