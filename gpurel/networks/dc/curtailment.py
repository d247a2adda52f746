"""Settling states exactly: by the screen, by a kept certificate, or else by the solver."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import Bounds, BusStates, Program
from gpurel.networks.dc.screening import Screen
from gpurel.networks.dc.solving import Solved, StateSolver, Unsolved
from gpurel.networks.dc.topology import Factorised, Topology

MOST_CACHED_BYTES = 1 << 28
_MOST_KEPT, _MOST_TRIED = 256, 48  # certificates of one topology
_MOST_WATCHED = 24
_SAME_BOUND_MW, _SURE_MW = 1e-5, 1e-3


class Settled(NamedTuple):
    """Some states with one topology and one set of dual values."""

    states: np.ndarray
    values: np.ndarray  # [states, variables]
    topology: Topology | None
    solved: Solved | None  # None where the solver failed, and all load counts as shed


@dataclass
class _Known:
    topology: Topology
    proofs: list[Solved] = field(default_factory=list)
    cuts: list[np.ndarray] = field(default_factory=list)  # for each: its lower bound on shed, linear in the bounds

    @property
    def nbytes(self) -> int:
        return self.topology.nbytes + sum(one.certificate.nbytes for one in self.proofs if one.certificate)


def _groups(keys: np.ndarray) -> list[np.ndarray]:
    """The rows that are alike, the commonest first."""
    keys = np.ascontiguousarray(np.pad(keys, ((0, 0), (0, 1))))
    label = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)[1]
    groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return sorted(groups, key=lambda group: (-len(group), group[0]))


class CurtailmentSolver:
    def __init__(self, grid: Grid) -> None:
        self._grid, self.base, self._solve = grid, Factorised(grid), StateSolver()
        self.whole = Topology(self.base, np.zeros(len(grid.circuits), bool))
        self.screen = Screen(grid, self.whole)
        self._cache: OrderedDict[tuple[bytes, tuple[int, ...]], _Known] = OrderedDict()
        self._watched: dict[int, None] = {}
        self.cached_bytes = self.programs = 0
        self.solver_failures = np.zeros(2, np.int64)  # states that were not solved, and those whose shed was not shared

    def violating(self, program: Program, states: BusStates) -> np.ndarray:
        """bool[n]: the states that a kept cut proves to shed."""
        proved, high = np.zeros(len(states.row), bool), program.bounds(states).high
        for group in (
            _groups(np.packbits(states.out, axis=1)) if self._grid.rating_series.shape[1] == 1 and len(high) else ()
        ):
            if (known := self._cache.get((states.out[group[0]].tobytes(), ()))) and known.cuts:
                cuts = np.array(known.cuts)
                proved[group] = (high[group] @ cuts[:, :-1].T + cuts[:, -1]).max(1) > _SURE_MW
        return proved

    def doubtful(self, program: Program, states: BusStates, looked_at: bool = False) -> np.ndarray:
        """The states that the screen does not prove to be served."""
        rest = np.arange(len(states.row)) if looked_at else self.screen.first_look(states)
        return np.asarray(rest[self.screen.second_look(states.where(rest), partial(self.violating, program))])

    def _cut(self, program: Program, solved: Solved, bounds: Bounds) -> np.ndarray:
        cut, price = np.zeros(program.size + 1), solved.price
        cut[program.generation], cut[program.shed] = (
            -np.maximum(price[self._grid.sources], 0),
            np.minimum(price[self._grid.sinks], 1),
        )
        cut[program.discharge] = -np.maximum(price[self._grid.store_bus], 0) if program.dispatching else 0
        cut[-1] = solved.values[program.shed].sum() - cut[:-1] @ bounds.high[0]
        return cut

    def _by_certificates(
        self, known: _Known, bounds: Bounds, pending: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Solved]]:
        """Clears `pending` where one serves. Only those whose cut is a state's highest can."""
        cuts = np.array(known.cuts)
        lower = cuts[:, :-1] @ bounds.high.T + cuts[:, -1:]
        able = lower >= np.maximum(lower.max(0), 0) - _SAME_BOUND_MW
        proofs = [(index, known.proofs[index]) for index in np.flatnonzero(able.any(1))]
        tried = np.zeros(len(pending), int)
        for index, solved in sorted(proofs, key=lambda item: -getattr(item[1].certificate, "hits", 0)):
            if len(some := np.flatnonzero(pending & able[index] & (tried < _MOST_TRIED))):
                tried[some] += 1
                yield from self._apply(solved, bounds, some, pending)

    @staticmethod
    def _apply(
        solved: Solved, bounds: Bounds, some: np.ndarray, pending: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Solved]]:
        assert solved.certificate is not None
        try:
            values, proved = solved.certificate.apply(bounds.where(some))
        except np.linalg.LinAlgError:
            return
        if proved.any():
            pending[some[proved]] = False
            solved.certificate.hits += int(proved.sum())
            yield some[proved], values[proved], solved

    def _keep(self, known: _Known, solved: Solved, cut: np.ndarray) -> None:
        before = known.nbytes
        if len(known.proofs) == _MOST_KEPT:
            idlest = int(np.argmin([getattr(one.certificate, "hits", 0) for one in known.proofs]))
            del known.proofs[idlest], known.cuts[idlest]
        known.proofs.append(solved)
        known.cuts.append(cut)
        self.cached_bytes += known.nbytes - before

    def _of_one_topology(
        self, program: Program, known: _Known, bounds: Bounds, order: tuple[int, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Solved | None]]:
        pending = np.ones(len(bounds.low), bool)
        if known.proofs:
            yield from self._by_certificates(known, bounds, pending)
        while pending[state := int(pending.argmax())]:
            own, pending[state] = bounds.where([state]), False
            self.programs += 1
            watched = np.array([branch for branch in self._watched if not known.topology.out[branch]], int)
            try:
                solved = self._solve(program, known.topology, own, order, watched)
            except Unsolved:
                yield np.array([state]), self._all_shed(program, own), None
                continue
            self.solver_failures[1] += not solved.shared
            yield np.array([state]), solved.values[None], solved
            recent = [*solved.watched.tolist(), *self._watched]
            self._watched = dict.fromkeys(list(dict.fromkeys(recent))[:_MOST_WATCHED])
            if solved.certificate:
                self._keep(known, solved, cut := self._cut(program, solved, own))
                others = np.flatnonzero(pending)
                if len(others := others[bounds.high[others] @ cut[:-1] + cut[-1] >= -_SAME_BOUND_MW]):
                    yield from self._apply(solved, bounds, others, pending)

    def _all_shed(self, program: Program, bounds: Bounds) -> np.ndarray:
        self.solver_failures[0] += len(bounds.low)
        values = np.zeros(bounds.low.shape)
        values[:, program.shed] = bounds.high[:, program.shed]
        return values

    def settle(self, program: Program, states: BusStates, order: np.ndarray | None = None) -> Iterator[Settled]:
        """Every state, in no particular order. `order[n, stores]` ranks the stores that are dispatched."""
        ranks = np.zeros((len(states.row), 0), np.uint16) if order is None else order.astype(np.uint16, "C")
        everything = program.bounds(states)
        for group in _groups(np.hstack([np.packbits(states.out, axis=1), ranks.view(np.uint8)])) if len(ranks) else ():
            out, bounds = states.out[group[0]].copy(), everything.where(group)
            key = out.tobytes(), tuple(ranks[group[0]].tolist())
            if key not in self._cache:
                try:
                    self._cache[key] = _Known(Topology(self.base, out))
                except np.linalg.LinAlgError:
                    yield Settled(group, self._all_shed(program, bounds), None, None)
                    continue
                self.cached_bytes += self._cache[key].nbytes
            self._cache.move_to_end(key)
            for some, values, solved in self._of_one_topology(program, known := self._cache[key], bounds, key[1]):
                yield Settled(group[some], values, known.topology, solved)
            while self.cached_bytes > MOST_CACHED_BYTES:
                self.cached_bytes -= self._cache.popitem(last=False)[1].nbytes
