"""The share of each plant that is in service in a state, for the studies that need plants and not areas' totals."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gpurel.case.case import Case, profile_of
from gpurel.case.components import Generator
from gpurel.case.maintenance import schedule_of
from gpurel.system.arrays import System
from gpurel.system.outage_tables import unit_table

_ROUNDING = 1e-12  # a smaller share is the rounding error of a plant that is wholly out


def _share_always_out(plant: Generator) -> float:
    """Return the share of the plant's capacity that is lost even in its best state, and so is in no outage table."""
    if not plant.capacity_mw:  # the outages of a plant of 0 MW are not drawn
        return float(plant.forced_outage_rate == 1)
    return unit_table(plant).values[-1] / plant.capacity_mw


class Availability:
    """Turns the levels of a system's outage tables into shares of the case's plants.

    No table may span two plants, so the system must have the resolution "units" or "single-units".
    """

    def __init__(self, case: Case, system: System) -> None:
        self._case = case
        self._system = system
        self._schedule = schedule_of(case)
        plants = case.generators
        self.installed = np.array([plant.count * plant.capacity_mw for plant in plants])  # [plants] in MW

        self._generator_tables = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
        plant_index = {plant.name: index for index, plant in enumerate(plants)}
        plant_of_table = np.array([plant_index[system.names[table]] for table in self._generator_tables], int)
        tables = len(plant_of_table)
        # [generator tables, plants]: the share of its plant that a MW lost by the table is.
        self._share_per_mw = sparse.csr_array(
            (1 / self.installed[plant_of_table], (np.arange(tables), plant_of_table)), shape=(tables, len(plants))
        )

        counts = np.array([plant.count for plant in plants])
        not_maintained = (counts - self._schedule.units_out) / np.maximum(counts, 1)
        always_out = np.array([_share_always_out(plant) for plant in plants], float)
        self._best_share = not_maintained * (1 - always_out)  # [maintenance periods, plants]

    @cached_property
    def _profiles(self) -> dict[int, np.ndarray]:
        """The profile [rows] of each plant that has one, by the plant's index."""
        plants = enumerate(self._case.generators)
        return {index: profile_of(self._case, plant.profile) for index, plant in plants if plant.profile}

    def in_service(self, rows: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Return the share [n, plants] of capacity in service in n states. `rows` is [n], and `level` [n, tables]."""
        system = self._system
        tables = self._generator_tables
        not_maintained = system.in_service[:, tables][system.maintenance_period[rows]]
        lost_mw = system.values[tables, level[:, tables]] * not_maintained
        share = self._best_share[self._schedule.maintenance_period[rows]] - lost_mw @ self._share_per_mw
        return np.asarray(share * (share > _ROUNDING))

    def with_output(self, rows: np.ndarray, in_service: np.ndarray) -> np.ndarray:
        """Return the shares `in_service[n, plants]` multiplied by the plants' profiles in `rows[n]`."""
        share = in_service.copy()
        for plant, profile in self._profiles.items():
            share[:, plant] *= profile[rows]
        return share
