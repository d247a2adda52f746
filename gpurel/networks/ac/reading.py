"""From a sampler's levels to the states of a circuit."""

from typing import Any

import numpy as np

from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.problems import AcStates, Settings
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.power_flow import read_bus_states
from gpurel.system.availability import Availability
from gpurel.system.state_space import StateSpace


class AcStateReader:
    def __init__(self, space: StateSpace, circuit: Circuit) -> None:
        self._space, self._circuit, self._plants = space, circuit, Availability(circuit.grid.case, space.system)
        loading = [
            one.dispatch_mw / one.capacity_mw if one.capacity_mw and one.dispatch_mw is not None else 1.0
            for one in circuit.grid.case.generators
        ]
        self._own_settings = Settings(
            set_point=circuit.set_point[None],
            controls=circuit.at_rest[None, circuit.controls],
            loading=np.append(np.clip(loading, 0, 1), np.ones(len(circuit.grid.sources)))[None],
            link_flow=np.zeros((1, len(circuit.by_link))),
            losses=np.zeros(1),
        )

    def __call__(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> AcStates:
        """With the case's own settings."""
        circuit, plants, states = (
            self._circuit,
            self._plants,
            read_bus_states(self._space, self._circuit.grid, rows, load_factor, level),
        )
        in_service = plants.in_service(rows, np.asarray(level))
        available = plants.with_output(rows, in_service) * plants.installed
        reactive = (
            circuit.grid.case.load_mw[rows] * load_factor[:, None] @ circuit.reactive_share + circuit.constant_mvar
        )
        return AcStates(
            row=rows,
            available=available / BASE_MVA,
            in_service=in_service,
            other=np.maximum(-states.load, 0) / BASE_MVA,
            load=np.maximum(states.load, 0) / BASE_MVA,
            reactive_load=reactive / BASE_MVA,
            out=states.out,
            settings=self._own_settings.where(np.zeros(len(rows), int)),
        )

    def intact(self, rows: np.ndarray) -> AcStates:
        """With no forced outage, at the forecast load."""
        return self(rows, np.ones(len(rows)), np.tile(self._space.system.levels - 1, (len(rows), 1)))

    def peak(self) -> AcStates:
        return self.intact(self._space.system.load.sum(1).argmax()[None])
