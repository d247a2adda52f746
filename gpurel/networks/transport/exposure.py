"""Where and when load can be lost at all, found without the cuts and groups that a sampler of states needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.results.estimates import Estimate
from gpurel.system.arrays import System
from gpurel.system.cut_sets import connected_sets

_ROWS_AT_ONCE = 1 << 12


@dataclass(frozen=True)
class Exposure:
    """The part of an `AreaModel` that chronological results use. Stores are left out, as they only cover shortages."""

    system: System
    one_node: bool
    full_sharing: bool

    always_fails = False
    monotone = True

    @cached_property
    def members(self) -> np.ndarray | None:
        """bool[cuts, areas], or None if the cuts are too many to list."""
        if self.one_node:
            return np.ones((1, self.system.areas), bool)
        return connected_sets(self.system.areas, self.system.ties)

    @property
    def listed(self) -> bool:
        return self.members is not None

    @property
    def most_load(self) -> np.ndarray:
        return self.system.most_load

    @cached_property
    def _deficit(self) -> np.ndarray:
        """[rows, areas]: MW of load beyond capacity, at the worst load factor and with every unit out."""
        system = self.system
        least, most = system.forecast.factor(np.array([system.forecast.low[0], system.forecast.high[-1]]))
        load = np.maximum(system.load * least, system.load * most) if system.forecast.deviation else system.load
        return np.asarray(load - system.capacity + system.lost_by_area(system.values[:, 0]))

    @cached_property
    def can_fail(self) -> np.ndarray:
        """[rows]: False where loss of load is provably impossible."""
        system, deficit = self.system, self._deficit
        can_fail = deficit.sum(1) > TOLERANCE_MW / 2
        doubtful = np.flatnonzero(~can_fail & (deficit > TOLERANCE_MW / 2).any(1))
        if self.members is None:
            can_fail[doubtful] = True
            return can_fail
        firm_imports = system.arcs.across(self.members) * (system.arcs.outage_rate == 0)
        for rows in np.split(doubtful, range(_ROWS_AT_ONCE, len(doubtful), _ROWS_AT_ONCE)):
            imports = firm_imports.sum(1) if system.tie_scale is None else system.tie_scale[rows] @ firm_imports.T
            can_fail[rows] = (deficit[rows] @ self.members.T - imports > TOLERANCE_MW / 2).any(1)
        return can_fail

    @cached_property
    def possible(self) -> bool:
        return bool(self.can_fail.any())

    @cached_property
    def can_shed(self) -> np.ndarray:
        """[areas]: False for each area that provably never sheds."""
        exposed = self.most_load if self.full_sharing else self._deficit
        return np.asarray((exposed[self.can_fail] > TOLERANCE_MW / 2).any(0))

    @property
    def solver_failures(self) -> np.ndarray:
        return np.zeros(0, np.int64)

    def warnings(self) -> list[str]:
        return []

    def item_findings(self, estimate: Callable[[int, float], tuple[Estimate, ...]], seen: np.ndarray) -> dict[str, Any]:
        return {}
