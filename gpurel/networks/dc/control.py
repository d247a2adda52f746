"""The area model as a control variate (Almeida 7.1.2): the DC network only ever adds to its shed."""

from dataclasses import replace

import numpy as np

from gpurel.errors import InputError
from gpurel.networks.dc.network import DcModel
from gpurel.networks.dc.program import BusStates
from gpurel.networks.transport.evaluator import grid_tables, shortfalls
from gpurel.options import Options
from gpurel.system.arrays import build_system, usable_ties
from gpurel_kernels import shed


def with_control(model: DcModel, options: Options) -> DcModel:
    """The area model leaves common modes out, which keeps it a relaxation."""
    case, grid = model.grid.case, model.grid
    system = build_system(replace(case, generators=(), maintenance=()), "areas", "units", options.forecast())
    number = {line.name: index for index, line in enumerate(grid.circuits)}
    ties = np.array([number.get(line.name, -1) for line in usable_ties(case, "areas", options.forecast())[0]], int)
    if (ties < 0).any():
        raise InputError(
            "--control-variate: a common mode with an outage rate of 1 takes a tie; give the tie that rate"
        )
    tables: shed.Grid = grid_tables(system, one_node=False)

    def relaxed(states: BusStates, outages: np.ndarray) -> np.ndarray:
        deficit = (states.load - states.supply) @ grid.in_area
        return shortfalls(tables, deficit.T, system.arcs_out(1.0 * outages[:, ties].T, states.row))

    return replace(model, relaxed=relaxed)
