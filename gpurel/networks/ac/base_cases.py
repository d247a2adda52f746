"""The base case of each level of load (Melo et al., steps 1 and 2): the settings that a contingency finds.

With everything in service, a row keeps the case's own settings if its power flow is within every limit. Otherwise the
controls make the least move that brings it inside them with no shed, with a margin if one can be had. That takes an
optimal power flow, so a row first tries the move that was found for the middle row of its level of load. If no move
serves, the row keeps the case's settings.

A *level of load* is one of up to `_LOAD_LEVELS` bands of the system's load, and not a level of an outage table.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.networks.ac.analysis import Analysis, without_traces
from gpurel.networks.ac.reading import AcStateReader
from gpurel.networks.ac.states import TINY, AcStates, Pieces, Settings, state_keys
from gpurel_kernels.interior_point import Problem

_MOST_CACHE_BYTES = 1 << 26  # in each of the two caches
_LOAD_LEVELS = 32


class _Margin(NamedTuple):
    """How far inside its limits a base case is put."""

    voltage_pu: float
    rating_share: float  # of each branch's rating, which is left unused


# In the order in which they are tried.
_MARGINS = (_Margin(voltage_pu=0.01, rating_share=0.02), _Margin(voltage_pu=1e-4, rating_share=1e-4))

_Remedy = Callable[[AcStates], Settings]  # proposes other settings for each state
_Cache = dict[bytes, tuple[np.ndarray, ...]]  # one state's fields of `Settings`, by `state_keys`


def _middle_rows(load_mw: np.ndarray) -> np.ndarray:
    """Return for each row the middle row of its level of load.

    The levels divide the distinct loads evenly. So rows with the same load are in one level, and like rows have like
    base cases.
    """
    loads, first_row, rank = np.unique(load_mw, return_index=True, return_inverse=True)
    loads_a_level = math.ceil(len(loads) / _LOAD_LEVELS)
    level = rank // loads_a_level
    middle_rank = np.minimum(level * loads_a_level + loads_a_level // 2, len(loads) - 1)
    return np.asarray(first_row[middle_rank])


class BaseCases:
    """Finds the base case of any row when it is first asked for. `load_mw` is the system's load in each row."""

    def __init__(self, analysis: Analysis, read: AcStateReader, load_mw: np.ndarray) -> None:
        self._analysis = analysis
        self._circuit = analysis.circuit
        self._problems = analysis.problems
        self._read = read
        self._middle_row = _middle_rows(load_mw)
        self._is_regulating = np.isin(np.arange(self._circuit.grid.buses), self._circuit.regulating)
        self._row_cache: _Cache = {}
        self._level_cache: _Cache = {}

    def __call__(self, rows: np.ndarray) -> Settings:
        """Return the settings of the base case of each of `rows`, at its forecast load."""
        return self._cached_settings(rows, self._row_cache, [self._settings_of_level, *self._least_moves()])

    def _least_moves(self) -> list[_Remedy]:
        """Return the remedies that take an optimal power flow, one for each margin."""
        return [partial(self._nearest_settings, margin=margin) for margin in _MARGINS]

    def _settings_of_level(self, states: AcStates) -> Settings:
        """Return the base case of the middle row of each state's level of load."""
        return self._cached_settings(self._middle_row[states.row], self._level_cache, self._least_moves())

    def _cached_settings(self, rows: np.ndarray, cache: _Cache, remedies: list[_Remedy]) -> Settings:
        """Return the base case of each of `rows`: from `cache`, or else by `remedies`. Like rows are solved once."""
        unique_rows, position = np.unique(rows, return_inverse=True)
        intact = self._read.intact(unique_rows)
        ratings = self._circuit.grid.rating_series[unique_rows]
        keys = state_keys(intact, ratings, self._middle_row[unique_rows]).tolist()
        settings_by_key = {key: cache[key] for key in keys if key in cache}
        unsolved = {key: state for state, key in enumerate(keys) if key not in settings_by_key}
        if unsolved:
            settings = self._first_acceptable(intact.where(np.array(list(unsolved.values()))), remedies)
            solved = dict(zip(unsolved, zip(*settings)))
            settings_by_key |= solved
            bytes_an_entry = 2 * len(keys[0])  # a key holds the settings, so they are no larger than it
            if (len(cache) + len(solved)) * bytes_an_entry < _MOST_CACHE_BYTES:
                cache.update(solved)
        fields = zip(*(settings_by_key[key] for key in keys))
        return Settings._make(map(np.array, fields)).where(position)

    def _needs_remedy(self, states: AcStates) -> np.ndarray:
        """Return bool[n]: whether the power flow of any piece of the state fails, or breaks a limit."""
        pieces = self._problems.pieces(states)
        if not len(pieces.state):
            return np.zeros(len(states.row), bool)
        checked = self._analysis.checked_flow(pieces)
        return np.bincount(pieces.state, checked.needs_remedy, len(states.row)) > 0

    def _first_acceptable(self, states: AcStates, remedies: list[_Remedy]) -> Settings:
        """Return the first settings that keep each state within its limits: its own, then those of `remedies`.

        A state that none of them suits keeps its own.
        """
        settings = states.settings.copy()
        pending = np.flatnonzero(self._needs_remedy(states))
        for remedy in remedies:
            if not len(pending):
                break
            proposal = remedy(states.where(pending))
            acceptable = ~self._needs_remedy(states.where(pending)._replace(settings=proposal))
            for field, proposed in zip(settings, proposal):
                field[pending[acceptable]] = proposed[acceptable]
            pending = pending[~acceptable]
        return settings

    def _nearest_settings(self, states: AcStates, margin: _Margin) -> Settings:
        """Return the nearest settings that keep that margin. A piece that would have to shed load keeps its own."""
        pieces = self._problems.pieces(states)
        solution = self._analysis.solvers.optima(self._least_move_problem(pieces, margin))
        served = solution.solved & ~without_traces(solution.variables[:, self._circuit.shed]).any(1)
        return self._settings_at(states, pieces.where(served), solution.variables[served])

    def _settings_at(self, states: AcStates, pieces: Pieces, variables: np.ndarray) -> Settings:
        """Return the settings of `states`, changed within `pieces` to those of their optima, `variables`."""
        circuit = self._circuit
        participation = self._problems.schedule(pieces.states).participation
        output = variables[:, circuit.sources] + participation * variables[:, circuit.slack]
        capacity = self._problems.capacity(pieces.states)
        link_bus = circuit.grid.ends[0, circuit.grid.branches :]

        def take_over(field: np.ndarray, in_piece: np.ndarray, values: np.ndarray) -> None:
            """Copy each piece's `values`, where `in_piece`, into its state's row of `field`."""
            piece, column = np.nonzero(in_piece)
            field[pieces.state[piece], column] = values[in_piece]

        settings = states.settings.copy()
        if "voltage" in self._analysis.controls:
            take_over(settings.set_point, pieces.live & self._is_regulating, variables[:, circuit.voltage])
        take_over(settings.controls, pieces.live[:, circuit.control_bus], variables[:, circuit.controls])
        take_over(settings.loading, capacity > 0, np.clip(output / np.maximum(capacity, TINY), 0, 1))
        take_over(settings.link_flow, pieces.live[:, link_bus], variables[:, circuit.links])
        np.add.at(settings.losses, pieces.state, output.sum(1) - pieces.states.load.sum(1))
        return settings

    def _least_move_problem(self, pieces: Pieces, margin: _Margin) -> Problem:
        """Return the problem of `Analysis.nearest_point`, with its limits tightened by `margin`."""
        analysis = self._analysis
        circuit = self._circuit
        flow = analysis.solvers.power_flows(self._problems.dispatched(pieces, analysis.start))
        losses = np.where(flow.converged, flow.slack, 0)[:, None]
        scheduled = self._problems.schedule(pieces.states, losses).output
        problem = analysis.nearest_point(pieces, flow, scheduled[:, : len(circuit.plant_bus)])

        voltage_range = problem.high[:, circuit.voltage] - problem.low[:, circuit.voltage]
        inset = np.minimum(margin.voltage_pu, voltage_range / 4)  # at least half of a narrow range is left
        if "voltage" not in analysis.controls:  # a set-point that may not move needs no margin
            inset[:, self._is_regulating] = 0
        problem.low[:, circuit.voltage] += inset
        problem.high[:, circuit.voltage] -= inset
        return problem._replace(inverse_rating=problem.inverse_rating / (1 - margin.rating_share))
