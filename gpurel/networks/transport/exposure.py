"""Where and when areas can lose load at all, found without the load groups that a sampler of states needs."""

from functools import cached_property

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.protocol import NetworkOutline
from gpurel.system.arrays import System
from gpurel.system.cut_sets import connected_sets

_ROWS_AT_ONCE = 1 << 12


class Exposure(NetworkOutline):
    """The outline of a transport network, for the `windows` sampler, which evaluates states in its own kernels.

    Stores are left out, as they only ever cover shortages.
    """

    thread_safe = True

    def __init__(self, system: System, one_node: bool, full_sharing: bool) -> None:
        super().__init__(system)
        self.one_node = one_node
        self.full_sharing = full_sharing

    @cached_property
    def listed_cuts(self) -> np.ndarray | None:
        """bool[cuts, areas]: every connected set of areas, or None if they are too many to list."""
        if self.one_node:
            return np.ones((1, self.system.areas), bool)
        return connected_sets(self.system.areas, self.system.ties)

    @property
    def lists_cuts(self) -> bool:
        return self.listed_cuts is not None

    @cached_property
    def _worst_deficit(self) -> np.ndarray:
        """[rows, areas]: MW of load beyond capacity, at the worst load factor and with every unit out."""
        system = self.system
        load = system.load
        if system.forecast.deviation:
            least, most = system.forecast.factor(np.array([system.forecast.low[0], system.forecast.high[-1]]))
            load = np.maximum(load * least, load * most)  # a net load may be below 0
        return np.asarray(load - system.capacity + system.lost_by_area(system.values[:, 0]))

    @cached_property
    def can_fail(self) -> np.ndarray:
        system = self.system
        deficit = self._worst_deficit
        can_fail = deficit.sum(1) > TOLERANCE_MW / 2
        # The system as a whole is safe in these rows, but some area depends on its ties.
        importing = np.flatnonzero(~can_fail & (deficit > TOLERANCE_MW / 2).any(1))
        cuts = self.listed_cuts
        if cuts is None:
            can_fail[importing] = True
            return can_fail
        # MW, [cuts, arcs]: only the ties that never fail count.
        firm_imports = system.arcs.across(cuts) * (system.arcs.outage_rate == 0)
        for rows in np.split(importing, range(_ROWS_AT_ONCE, len(importing), _ROWS_AT_ONCE)):
            imports = firm_imports.sum(1) if system.tie_scale is None else system.tie_scale[rows] @ firm_imports.T
            can_fail[rows] = (deficit[rows] @ cuts.T - imports > TOLERANCE_MW / 2).any(1)
        return can_fail

    @cached_property
    def possible(self) -> bool:
        return bool(self.can_fail.any())

    @cached_property
    def can_shed(self) -> np.ndarray:
        exposed_mw = self.most_load if self.full_sharing else self._worst_deficit
        return np.asarray((exposed_mw[self.can_fail] > TOLERANCE_MW / 2).any(0))
