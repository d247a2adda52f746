"""The area model as a control variate (Almeida 7.1.2): the DC network only ever adds to its shed."""

from dataclasses import replace

import numpy as np

from gpurel.case.forecast import Forecast
from gpurel.errors import InputError
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import BusStates
from gpurel.networks.transport.evaluator import grid_tables, shortfalls
from gpurel.system.arrays import build_system
from gpurel.system.ties import usable_ties


class AreaControl:
    """Evaluates the states of a grid under the area model. That leaves common modes out, and so stays a relaxation."""

    def __init__(self, grid: Grid, forecast: Forecast) -> None:
        self._grid = grid
        ties_alone = replace(grid.case, generators=(), maintenance=())
        self._system = build_system(ties_alone, "units", forecast)
        circuit_number = {line.name: number for number, line in enumerate(grid.circuits)}
        ties, _ = usable_ties(grid.case, forecast)
        if any(tie.name not in circuit_number for tie in ties):
            raise InputError(
                "--control-variate: a common mode with an outage rate of 1 takes a tie; give the tie that rate"
            )
        self._tie_circuit = np.array([circuit_number[tie.name] for tie in ties], int)
        self._tables = grid_tables(self._system, one_node=False)

    def shed_mw(self, states: BusStates, outages: np.ndarray) -> np.ndarray:
        """The MW that each state sheds under the area model, [n].

        `outages` is bool[n, circuits and then common modes]. Unlike `states.out`, it has each circuit's own outage.
        """
        deficit = (states.load - states.supply) @ self._grid.in_area
        tie_out = 1.0 * outages[:, self._tie_circuit].T
        return shortfalls(self._tables, deficit.T, self._system.arcs_out(tie_out, states.row))
