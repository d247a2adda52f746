"""From a sampler's levels to the states of a circuit."""

from typing import Any

import numpy as np

from ..availability import Availability
from ..dc.grid import BASE_MVA
from ..dc.model import DcModel
from .circuit import Circuit
from .problems import AcStates


class Reader:
    def __init__(self, model: DcModel, circuit: Circuit) -> None:
        self._model, self._circuit, self._plants = model, circuit, Availability(model.grid.case, model.system)

    def __call__(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> AcStates:
        circuit, plants, states = self._circuit, self._plants, self._model.states_of(rows, load_factor, level)[0]
        in_service = plants.in_service(rows, np.asarray(level))
        available = plants.with_output(rows, in_service) * plants.installed
        reactive = (
            circuit.grid.case.load_mw[rows] * load_factor[:, None] @ circuit.reactive_share + circuit.constant_mvar
        )
        other, load = np.maximum(-states.load, 0), np.maximum(states.load, 0)
        return AcStates(
            rows, available / BASE_MVA, in_service, *(mw / BASE_MVA for mw in (other, load, reactive)), states.out
        )  # type: ignore[call-arg]

    def base_case(self) -> AcStates:
        system = self._model.system
        return self(system.load.sum(1).argmax()[None], np.ones(1), (system.levels - 1)[None])
