"""The steady state from which a contingency starts.

It is the AC power flow of the scheduled dispatch, with every available unit on line. Where that does not converge or
breaks a limit, an optimal power flow finds the nearest point within the limits, which may shed load.

Values are per unit of the system's base, angles are in radians, and buses and plants are in the order of the case.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.ac.analysis import Analysis, without_traces
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.patterns import sparse_from
from gpurel.networks.ac.problems import Pieces
from gpurel.networks.ac.solvers import where
from gpurel.networks.ac.states import AcStates

# The rows of `Elements.at` that locate an element's setting (a tap ratio, or a shunt's susceptance) and phase shift.
_SETTING_ROW = 4
_SHIFT_ROW = 5


class OperatingPoints(NamedTuple):
    """The steady states of the network in n states."""

    states: AcStates
    variables: np.ndarray  # [n, `Circuit.network`]: angles, voltages and controls; a dead bus has a voltage of 0
    output: np.ndarray  # [n, plants]: active power
    served: np.ndarray  # [n, buses]: active load, less any that is shed to be within the limits
    solved: np.ndarray  # bool[n]: False where no steady state was found

    def where(self, kept: np.ndarray) -> "OperatingPoints":
        """Return the points that an array of indices or a mask selects."""
        return OperatingPoints(
            states=self.states.where(kept),
            variables=self.variables[kept],
            output=self.output[kept],
            served=self.served[kept],
            solved=self.solved[kept],
        )


def _solve_pieces(analysis: Analysis, pieces: Pieces) -> OperatingPoints:
    """Return the operating point of each piece, which is a part of a state's network that is solved on its own."""
    circuit = analysis.circuit
    problems = analysis.problems
    solvers = analysis.solvers
    plants = len(circuit.plant_bus)

    # The first power flow gives the losses. Scheduled again with those, a solved case keeps its own dispatch.
    flow = solvers.power_flows(problems.dispatched(pieces, analysis.start))
    losses = np.where(flow.converged, flow.slack, 0)[:, None]
    flow = solvers.power_flows(problems.dispatched(pieces, analysis.start, losses))
    scheduled, participation = problems.schedule(pieces.states, losses)
    scheduled = scheduled[:, :plants]
    slack = np.where(flow.converged, flow.slack, 0)[:, None]
    points = OperatingPoints(
        states=pieces.states,
        variables=flow.variables,
        output=scheduled + participation[:, :plants] * slack,
        served=pieces.states.load.copy(),
        solved=np.ones(len(pieces.state), bool),
    )

    violating = np.flatnonzero(~flow.converged | analysis.violated(pieces, flow, losses))
    if len(violating):
        problem = analysis.nearest_point(pieces.where(violating), where(flow, violating), scheduled[violating])
        optimum = solvers.optima(problem)
        variables = np.where(optimum.solved[:, None], optimum.variables, 0)
        _, participation = problems.schedule(pieces.states.where(violating))
        shared_slack = participation[:, :plants] * variables[:, circuit.slack]
        points.variables[violating] = variables[:, : circuit.controls.stop]
        points.output[violating] = variables[:, circuit.plants] + shared_slack
        points.served[violating[:, None], circuit.grid.sinks] -= without_traces(variables[:, circuit.shed])
        points.solved[violating] = optimum.solved
    return points


def operating_points(analysis: Analysis, states: AcStates) -> OperatingPoints:
    """Return the steady state of each of `states`. A bus that belongs to no piece is dead."""
    circuit = analysis.circuit
    count = len(states.row)
    pieces = analysis.problems.pieces(states)
    points = OperatingPoints(
        states=states,
        variables=np.tile(circuit.at_rest, (count, 1)),
        output=0 * states.available,
        served=0 * states.load,
        solved=np.ones(count, bool),
    )
    points.variables[:, circuit.voltage] = 0
    if not len(pieces.state):
        return points

    by_piece = _solve_pieces(analysis, pieces)
    # A piece sets the angles, the voltages and the controls at its own buses.
    owns_variable = np.hstack([pieces.live, pieces.live, pieces.live[:, circuit.control_bus]])
    for state, owned, variables in zip(pieces.state, owns_variable, by_piece.variables):
        points.variables[state, owned] = variables[owned]
    np.add.at(points.output, pieces.state, by_piece.output)
    np.add.at(points.served, pieces.state, by_piece.served)
    points.solved[pieces.state[~by_piece.solved]] = False
    return points


class BusAdmittances:
    """Builds the bus admittance matrix of a circuit's branches and shunts, without its loads and plants.

    A branch is a pi section with its tap and phase shift at the near end.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        near, far = circuit.ends
        buses = circuit.grid.buses
        cells = np.concatenate([near * buses + near, near * buses + far, far * buses + near, far * buses + far])
        # [4 x elements, buses x buses]: adds the four entries of each element into the flattened matrix.
        self._into_matrix = sparse_from(np.arange(len(cells)), cells, 1, (len(cells), buses**2))

    def matrices(self, variables: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Return the matrices, complex[n, buses, buses], with the controls in `variables` and without circuits `out`.

        `variables` is as in `OperatingPoints`, and `out` is bool[n, circuits]. The grid must have no links.
        """
        circuit = self._circuit
        elements = circuit.elements
        conductance, susceptance, charging, _, shunt_conductance, is_shunt = elements.figures
        variables_and_constants = np.hstack([variables, np.tile(elements.constants, (len(variables), 1))])
        setting = variables_and_constants[:, elements.at[_SETTING_ROW]]
        shift = variables_and_constants[:, elements.at[_SHIFT_ROW]]

        tap = np.where(is_shunt, 1, setting) * np.exp(1j * shift)
        series = conductance + 1j * susceptance
        far_far = series + 0.5j * charging
        near_near = (far_far + shunt_conductance + 1j * is_shunt * setting) / np.abs(tap) ** 2
        near_far = -series / tap.conj()
        far_near = -series / tap

        in_service = ~np.pad(out, ((0, 0), (0, len(circuit.shunts))))  # shunts never fail
        entries = np.hstack([entry * in_service for entry in (near_near, near_far, far_near, far_far)])
        return np.asarray(entries @ self._into_matrix).reshape(len(out), circuit.grid.buses, -1)


class SteadyPhasors(NamedTuple):
    """Operating points in the terms of a transient simulation, in which loads are constant impedances."""

    angle: np.ndarray  # [n, buses] in radians
    voltage: np.ndarray  # complex[n, buses]
    live: np.ndarray  # bool[n, buses]
    plant_power: np.ndarray  # complex[n, plants]
    load_admittance: np.ndarray  # complex[n, buses]


def _reactive_outputs(analysis: Analysis, points: OperatingPoints, reactive_injection: np.ndarray) -> np.ndarray:
    """Return the reactive output [n, plants] that meets the served load and the `reactive_injection` into the network.

    That is [n, buses]. The plants at one bus are at the same share of their ranges.
    """
    circuit = analysis.circuit
    states = points.states
    sinks = circuit.grid.sinks
    reactive_load = states.reactive_load.copy()
    reactive_load[:, sinks] -= (states.load - points.served)[:, sinks] * circuit.power_factor
    bus_least, bus_most = analysis.problems.reactive(states).swapaxes(0, 1)
    bus_range = np.where(bus_most > bus_least, bus_most - bus_least, np.inf)
    share_of_range = (reactive_injection + reactive_load - bus_least) / bus_range
    least, most = circuit.reactive_limits
    return np.asarray(states.in_service * (least + share_of_range[:, circuit.plant_bus] * (most - least)))


def steady_phasors(analysis: Analysis, admittances: BusAdmittances, points: OperatingPoints) -> SteadyPhasors:
    """Return the voltages, the plants' complex power and the loads' admittances at `points`."""
    circuit = analysis.circuit
    angle = points.variables[:, circuit.angle]
    magnitude = points.variables[:, circuit.voltage]
    live = magnitude > 0
    voltage = magnitude * np.exp(1j * angle)
    current = (admittances.matrices(points.variables, points.states.out) @ voltage[..., None])[..., 0]
    injection = voltage * current.conj()
    plant_power = points.output + 1j * _reactive_outputs(analysis, points, injection.imag)
    # The loads take up the solver's last mismatch, so that the start is exactly at rest. Any supply that is not a
    # plant's becomes a negative load here.
    load_power = plant_power @ circuit.at_bus - injection
    return SteadyPhasors(
        angle=angle,
        voltage=voltage,
        live=live,
        plant_power=plant_power,
        load_admittance=load_power.conj() / np.where(live, magnitude, np.inf) ** 2,
    )
