"""The steady state that a contingency finds: the scheduled power flow, or the nearest point within the limits."""

from typing import Any, NamedTuple

import numpy as np

from gpurel.networks.ac.analysis import Analysis, cleaned
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.patterns import sparse_from
from gpurel.networks.ac.problems import AcStates
from gpurel.networks.ac.solvers import where


class Operating(NamedTuple):
    """Per unit."""

    states: AcStates
    variables: np.ndarray  # [n, angles, voltages and controls]; the voltage is 0 where a bus is dead
    output: np.ndarray  # [n, plants]
    served: np.ndarray  # [n, buses]
    found: np.ndarray  # bool[n]

    def where(self, kept: Any) -> "Operating":
        return Operating(self.states.where(kept), *(part[kept] for part in self[1:]))  # type: ignore[index]


def operating_points(analysis: Analysis, states: AcStates) -> Operating:
    circuit, problems, solvers, count = analysis.circuit, analysis.problems, analysis.solvers, len(states.row)
    pieces, plants, sinks = problems.pieces(states), len(circuit.plant_bus), circuit.grid.sinks
    whole = Operating(
        states, np.tile(circuit.at_rest, (count, 1)), 0 * states.available, 0 * states.load, np.ones(count, bool)
    )
    whole.variables[:, circuit.voltage] = 0
    if not len(pieces.state):
        return whole
    # Scheduled again with its losses, a solved case keeps its own dispatch.
    flow = solvers.power_flows(problems.dispatched(pieces, analysis.start))
    losses = np.where(flow.converged, flow.slack, 0)[:, None]
    flow = solvers.power_flows(problems.dispatched(pieces, analysis.start, losses))
    scheduled, participation = (part[:, :plants] for part in problems.schedule(pieces.states, losses))
    variables, output = flow.variables, scheduled + participation * np.where(flow.converged, flow.slack, 0)[:, None]
    served = pieces.states.load.copy()
    if len(at := np.flatnonzero(~flow.converged | analysis.violated(pieces, flow, losses))):
        found = solvers.optima(analysis.nearest_point(pieces.where(at), where(flow, at), scheduled[at]))
        values = np.where(found.solved[:, None], found.variables, 0)
        shared = problems.schedule(pieces.states.where(at))[1][:, :plants] * values[:, circuit.slack]
        variables[at], output[at] = values[:, : circuit.controls.stop], values[:, circuit.plants] + shared
        served[at[:, None], sinks] -= cleaned(values[:, circuit.shed])
        whole.found[pieces.state[at[~found.solved]]] = False
    controlled = pieces.live[:, circuit.control_bus]
    for state, own, values in zip(pieces.state, np.hstack([pieces.live, pieces.live, controlled]), variables):
        whole.variables[state, own] = values[own]
    np.add.at(whole.output, pieces.state, output)
    np.add.at(whole.served, pieces.state, served)
    return whole


class Admittances:
    """Of the branches and shunts."""

    def __init__(self, circuit: Circuit) -> None:
        (near, far), buses = circuit.ends, circuit.grid.buses
        cells = np.concatenate([near * buses + near, near * buses + far, far * buses + near, far * buses + far])
        self._circuit, self._cells = circuit, sparse_from(np.arange(len(cells)), cells, 1, (len(cells), buses**2))

    def __call__(self, variables: np.ndarray, out: np.ndarray) -> np.ndarray:
        """[n, buses, buses]"""
        circuit, elements = self._circuit, self._circuit.elements
        g, b, charging, _, leak, is_shunt = elements.figures
        known = np.hstack([variables, np.tile(elements.constants, (len(variables), 1))])
        setting, shift = known[:, elements.at[4]], known[:, elements.at[5]]
        tap, series = np.where(is_shunt, 1, setting) * np.exp(1j * shift), g + 1j * b
        own = series + 0.5j * charging
        entries = (own + leak + 1j * is_shunt * setting) / np.abs(tap) ** 2, -series / tap.conj(), -series / tap, own
        working = ~np.pad(out, ((0, 0), (0, len(circuit.shunts))))
        flat = np.hstack([part * working for part in entries]) @ self._cells
        return np.asarray(flat).reshape(len(out), circuit.grid.buses, -1)
