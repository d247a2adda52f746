"""The base case of each level of load (Melo et al., steps 1 and 2): the settings that a contingency finds.

With everything in service, a row keeps the case's own settings if its power flow is within every limit. Otherwise the
controls make the least move that brings it inside them with no shed, with a margin if one can be had. That takes an
optimal power flow, so a row first tries the move that was found for the middle row of its level of load.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.networks.ac.analysis import Analysis, cleaned, state_keys
from gpurel.networks.ac.problems import AcStates, Pieces, Settings
from gpurel.networks.ac.reading import AcStateReader
from gpurel_kernels.interior_point import Problem

_MOST_BYTES = 1 << 26  # of remembered base cases
_LOAD_LEVELS = 32


class _Margin(NamedTuple):
    voltage_pu: float
    rating_share: float


_MARGINS = _Margin(0.01, 0.02), _Margin(1e-4, 1e-4)  # in the order in which they are tried
_Remedy = Callable[[AcStates], Settings]
_Remembered = dict[bytes, tuple[np.ndarray, ...]]  # the fields of `Settings`, by `state_keys`


class BaseCases:
    def __init__(self, analysis: Analysis, read: AcStateReader, load_mw: np.ndarray) -> None:
        """`load_mw` is the system's, in each row."""
        self._analysis, self._read = analysis, read
        self._of_rows: _Remembered = {}
        self._of_levels: _Remembered = {}
        # Rows with the same load are in one level, so that like rows have like base cases.
        distinct, first_row, rank = np.unique(load_mw, return_index=True, return_inverse=True)
        size = -(-len(distinct) // _LOAD_LEVELS)
        self._middle_row = first_row[np.minimum(rank // size * size + size // 2, len(distinct) - 1)]

    def __call__(self, rows: np.ndarray) -> Settings:
        """For each of `rows`, at its forecast load."""
        return self._looked_up(
            rows, self._of_rows, partial(self._adjusted, remedies=[self._as_its_level, *self._moves])
        )

    @property
    def _moves(self) -> list[_Remedy]:
        return [partial(self._moved, margin=margin) for margin in _MARGINS]

    def _as_its_level(self, states: AcStates) -> Settings:
        rows = self._middle_row[states.row]
        return self._looked_up(rows, self._of_levels, partial(self._adjusted, remedies=self._moves))

    def _looked_up(self, rows: np.ndarray, remembered: _Remembered, find: _Remedy) -> Settings:
        present, which = np.unique(rows, return_inverse=True)
        intact = self._read.intact(present)
        ratings = self._analysis.circuit.grid.rating_series[present]
        keys = state_keys(intact, ratings, self._middle_row[present]).tolist()
        known = {key: remembered[key] for key in keys if key in remembered}
        new = {key: at for at, key in enumerate(keys) if key not in known}
        if new:
            fresh = dict(zip(new, zip(*find(intact.where(np.array(list(new.values())))))))
            known |= fresh
            if (len(remembered) + len(new)) * 2 * len(keys[0]) < _MOST_BYTES:
                remembered.update(fresh)
        return Settings(*map(np.array, zip(*(known[key] for key in keys)))).where(which)

    def _has_problems(self, states: AcStates) -> np.ndarray:
        """bool[n]: whether the power flow of any piece fails, or breaks a limit."""
        pieces = self._analysis.problems.pieces(states)
        if not len(pieces.state):
            return np.zeros(len(states.row), bool)
        troubled = self._analysis.checked_flow(pieces)[1]
        return np.bincount(pieces.state, troubled, len(states.row)) > 0

    def _adjusted(self, states: AcStates, remedies: list[_Remedy]) -> Settings:
        """Each state takes the first settings that leave it without problems: its own, then those of `remedies`."""
        settings = Settings(*map(np.array, states.settings))
        pending = np.flatnonzero(self._has_problems(states))
        for remedy in remedies:
            if not len(pending):
                break
            moved = remedy(states.where(pending))
            mended = ~self._has_problems(states.where(pending)._replace(settings=moved))
            for whole, part in zip(settings, moved):
                whole[pending[mended]] = part[mended]
            pending = pending[~mended]
        return settings

    def _moved(self, states: AcStates, margin: _Margin) -> Settings:
        """The nearest settings that keep that margin. A piece that would have to shed load keeps its own."""
        analysis, circuit, grid = self._analysis, self._analysis.circuit, self._analysis.circuit.grid
        pieces = analysis.problems.pieces(states)
        found = analysis.solvers.optima(self._least_move(pieces, margin))
        served = found.solved & ~cleaned(found.variables[:, circuit.shed]).any(1)
        pieces, values = pieces.where(served), found.variables[served]

        participation = analysis.problems.schedule(pieces.states)[1]
        output = values[:, circuit.plants.start : circuit.others.stop] + participation * values[:, circuit.slack]
        capacity = analysis.problems.capacity(pieces.states)
        regulated = np.isin(np.arange(grid.buses), circuit.regulating) & ("voltage" in analysis.controls)
        settings = Settings(*map(np.array, states.settings))
        for whole, own, part in (
            (settings.set_point, pieces.live & regulated, values[:, circuit.voltage]),
            (settings.controls, pieces.live[:, circuit.control_bus], values[:, circuit.controls]),
            (settings.loading, capacity > 0, np.clip(output / np.maximum(capacity, 1e-300), 0, 1)),
            (settings.link_flow, pieces.live[:, grid.ends[0, grid.branches :]], values[:, circuit.links]),
        ):
            piece, column = np.nonzero(own)
            whole[pieces.state[piece], column] = part[own]
        np.add.at(settings.losses, pieces.state, output.sum(1) - pieces.states.load.sum(1))
        return settings

    def _least_move(self, pieces: Pieces, margin: _Margin) -> Problem:
        analysis, circuit = self._analysis, self._analysis.circuit
        flow = analysis.solvers.power_flows(analysis.problems.dispatched(pieces, analysis.start))
        scheduled = analysis.problems.schedule(pieces.states, np.where(flow.converged, flow.slack, 0)[:, None])[0]
        problem = analysis.nearest_point(pieces, flow, scheduled[:, : len(circuit.plant_bus)])
        # A set-point that may not move needs no margin.
        pinned = np.isin(np.arange(circuit.grid.buses), circuit.regulating) & ("voltage" not in analysis.controls)
        low, high = problem.low[:, circuit.voltage], problem.high[:, circuit.voltage]
        inset = np.minimum(margin.voltage_pu, (high - low) / 4) * ~pinned
        low += inset
        high -= inset
        return problem._replace(inverse_rating=problem.inverse_rating / (1 - margin.rating_share))
