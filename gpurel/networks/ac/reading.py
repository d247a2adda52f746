"""Turns the states that a sampler draws, which are levels of outage tables, into `AcStates`."""

import numpy as np

from gpurel.case.components import Generator
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.states import AcStates, Settings
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.dc.power_flow_network import read_bus_states
from gpurel.system.availability import Availability
from gpurel.system.state_space import StateSpace
from gpurel_kernels.tables import Table


def _loading(plant: Generator) -> float:
    """Return the plant's dispatch as a share of its capacity, or 1 if the case gives none."""
    if plant.capacity_mw and plant.dispatch_mw is not None:
        return plant.dispatch_mw / plant.capacity_mw
    return 1.0


def _case_settings(circuit: Circuit) -> Settings:
    """Return the case's own settings, as a batch of one. Its links carry nothing, and it allows for no losses."""
    plant_loading = np.clip([_loading(plant) for plant in circuit.grid.case.generators], 0, 1)
    return Settings(
        set_point=circuit.set_point[None],
        controls=circuit.at_rest[None, circuit.controls],
        loading=np.append(plant_loading, np.ones(len(circuit.grid.sources)))[None],
        link_flow=np.zeros((1, len(circuit.by_link))),
        losses=np.zeros(1),
    )


class AcStateReader:
    """Reads the states of `space` for `circuit`. They come with the case's own settings."""

    def __init__(self, space: StateSpace, circuit: Circuit) -> None:
        self._space = space
        self._circuit = circuit
        self._availability = Availability(circuit.grid.case, space.system)
        self._case_settings = _case_settings(circuit)

    def __call__(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> AcStates:
        """Return n states, from each one's row of the case, its load factor and its levels, [n, outage tables]."""
        circuit = self._circuit
        bus_states = read_bus_states(self._space, circuit.grid, rows, load_factor, level)
        in_service = self._availability.in_service(rows, np.asarray(level))
        available_mw = self._availability.with_output(rows, in_service) * self._availability.installed
        area_load_mw = circuit.grid.case.load_mw[rows] * load_factor[:, None]
        load_mvar = area_load_mw @ circuit.reactive_share + circuit.constant_mvar
        return AcStates(
            row=rows,
            available=available_mw / BASE_MVA,
            in_service=in_service,
            other=np.maximum(-bus_states.load, 0) / BASE_MVA,
            load=np.maximum(bus_states.load, 0) / BASE_MVA,
            reactive_load=load_mvar / BASE_MVA,
            out=bus_states.out,
            settings=self._case_settings.where(np.zeros(len(rows), int)),
        )

    def intact(self, rows: np.ndarray) -> AcStates:
        """Return the state of each of `rows` with no forced outage, at the forecast load."""
        top_level = self._space.system.levels - 1  # a table's last level is its smallest outage
        return self(rows, np.ones(len(rows)), np.tile(top_level, (len(rows), 1)))

    def peak(self) -> AcStates:
        """Return the intact state of the row with the system's highest load, as a batch of one."""
        peak_row = self._space.system.load.sum(1).argmax()
        return self.intact(peak_row[None])
