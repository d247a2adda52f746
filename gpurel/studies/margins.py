"""What a MW more is worth in a failing state, by the cut or the dual values that set its shed."""

import numpy as np

from gpurel.case.case import HIDDEN, Case, profile_of, ties_of
from gpurel.case.components import Line
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel.networks.protocol import Evaluation, Network
from gpurel.system.availability import Availability


class Margins:
    """Columns: each plant's capacity, each area's load, each line's rating."""

    def __init__(self, case: Case, network: Network, one_node: bool) -> None:
        self._case, self._network, system = case, network, network.system
        self._power_flow = network if isinstance(network, PowerFlowNetwork) else None
        if self._power_flow:
            grid = self._power_flow.grid
            self._ties = []
            self.lines: list[Line] = list(grid.circuits)
            self._place = [grid.bus_number[unit.bus or ""] for unit in case.generators]
        else:
            self._ties = [] if one_node else ties_of(case)
            self.lines = [line for line, *_ in self._ties]
            self._place = [case.areas.index(unit.area) for unit in case.generators]
        self._plants = Availability(case, system)
        # A plant of 0 MW is a candidate, whose outages are not drawn.
        self._expected = [1 - unit.forced_outage_rate * (not unit.capacity_mw) for unit in case.generators]
        line_tables = np.flatnonzero(system.place >= system.areas)
        self._line_term = {
            system.names[outage_table].removeprefix("line "): outage_table for outage_table in line_tables
        }
        self.names = [
            *(("plant", unit.name) for unit in case.generators),
            *(("load", area) for area in case.areas),
            *(("line", line.name) for line in self.lines),
        ]

    def _by_cut(self, evaluation: Evaluation, level: np.ndarray) -> tuple[np.ndarray, ...]:
        inward = np.zeros((len(level), len(self.lines)))
        for at, (line, source, target) in enumerate(self._ties):
            outage_table = self._line_term.get(line.name)
            working = 1 - line.forced_outage_rate if outage_table is None else level[:, outage_table] > 0
            inward[:, at] = working * (1.0 * evaluation.short[:, target] - evaluation.short[:, source])
        return 1.0 * evaluation.short, 1.0 * evaluation.short, inward

    def __call__(self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[n, columns]: MW more shed for a MW more."""
        price, by_load, worth = (
            self._power_flow.marginal_values(evaluation.row, evaluation.load_factor, level)
            if self._power_flow
            else self._by_cut(evaluation, level)
        )
        for at, line in enumerate(self.lines):  # `worth` is above 0 where the forward rating limits
            ways = (None if (name or "").startswith(HIDDEN) else name for name in (line.profile, line.reverse_profile))
            forward, reverse = (profile_of(self._case, name)[evaluation.row] for name in ways)
            worth[:, at] *= np.where(worth[:, at] > 0, -forward, reverse)
        by_load = np.minimum(by_load, 1) @ self._power_flow.grid.load_share.T if self._power_flow else by_load
        available = (
            self._plants.with_output(evaluation.row, self._plants.in_service(evaluation.row, level)) * self._expected
        )
        by_plant = -np.maximum(price, 0)[:, self._place]
        if not self._network.units_never_hurt:
            from gpurel.networks.ac.network import AcNetwork  # it is slow to import

            assert isinstance(self._network, AcNetwork), "of the networks with marginal values, only it can"
            scheduled, slopes = self._network.capacity_slopes(evaluation, level, rng)
            by_plant[scheduled] = slopes
        return np.hstack([by_plant * available, by_load * evaluation.load_factor[:, None], worth])
