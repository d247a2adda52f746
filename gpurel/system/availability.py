"""How much of each plant is in service in a state."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gpurel.case.case import Case, profile_of
from gpurel.case.maintenance import schedule_of
from gpurel.system.arrays import System
from gpurel.system.outage_tables import one_unit


class Availability:
    def __init__(self, case: Case, system: System) -> None:
        """No term of `system` spans two plants."""
        self._case, self._system, self._schedule = case, system, schedule_of(case)
        plants, numbers = case.generators, {unit.name: at for at, unit in enumerate(case.generators)}
        self._units = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
        self.installed = np.array([unit.count * unit.capacity_mw for unit in plants])
        plant = np.array([numbers[system.names[outage_table]] for outage_table in self._units], int)
        shape = len(self._units), len(plants)
        self._share_lost = sparse.csr_array((1 / self.installed[plant], (np.arange(len(plant)), plant)), shape)
        # The outages of a plant of 0 MW are not drawn.
        certain = [
            one_unit(one).values[-1] / one.capacity_mw if one.capacity_mw else one.forced_outage_rate == 1
            for one in plants
        ]
        counts = np.array([unit.count for unit in plants])
        self._by_spell = (counts - self._schedule.units_out) / np.maximum(counts, 1) * (1 - np.array(certain, float))

    @cached_property
    def _profiles(self) -> list[tuple[int, np.ndarray]]:
        return [
            (at, profile_of(self._case, one.profile)) for at, one in enumerate(self._case.generators) if one.profile
        ]

    def in_service(self, rows: np.ndarray, level: np.ndarray) -> np.ndarray:
        """[n, plants], as a share of each one's capacity."""
        system, units = self._system, self._units
        lost = system.values[units, level[:, units]] * system.in_service[:, units][system.maintenance_period[rows]]
        share = self._by_spell[self._schedule.maintenance_period[rows]] - lost @ self._share_lost
        return np.asarray(share * (share > 1e-12))

    def with_output(self, rows: np.ndarray, in_service: np.ndarray) -> np.ndarray:
        """The same, times the profiles."""
        share = in_service.copy()
        for plant, profile in self._profiles:
            share[:, plant] *= profile[rows]
        return share
