"""The exact least curtailment of batches of states, with as few calls of the solver as can be.

There are three steps, and each takes only what those before it leave:

1. The screen proves most states to be served (`screening`).
2. The certificates that are cached for a state's topology (its circuits out) give its optimum (`certificates`).
3. HiGHS solves the state, and its solution becomes a certificate (`solving`).

Each certificate comes with a *cut*: the lower bound on shed that its duals give, by weak duality, in any state with the
same topology and ratings. It is linear in the variables' upper bounds, which are the supply and the load:

    shed >= constant + the sum of min(bus dual, 1) load - the sum of max(bus dual, 0) supply.

A certificate can be optimal only where its cut is the highest, so the cuts choose which ones are tried. Where ratings
change from row to row a cut is only a guide, and the certificate's own check still decides.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.networks.dc.certificates import Certificate
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.linear import Unsolved
from gpurel.networks.dc.program import Bounds, BusStates, Program
from gpurel.networks.dc.screening import DispatchScreen
from gpurel.networks.dc.solving import StateOptimum, StateSolver
from gpurel.networks.dc.topology import SusceptanceFactors, Topology

MOST_CACHED_BYTES = 1 << 28  # beyond this, the topology that was used least recently is dropped
_MOST_CERTIFICATES = 256  # kept for one topology
_MOST_TRIES = 48  # of cached certificates on one state
_MOST_WATCHED = 24  # branches whose rating is a constraint from the start of a program
_SAME_BOUND_MW = 1e-5  # cuts this close are equally high
_SURE_SHED_MW = 1e-3  # a cut above this is taken to prove a loss of load; the margin is for rounding

# The entries of `CurtailmentSolver.solver_failures`.
_UNSOLVED = 0
_UNSHARED = 1


class Curtailments(NamedTuple):
    """The optima of some states that have one topology and one set of dual values."""

    states: np.ndarray  # their indices in the batch
    values: np.ndarray  # [states, variables]
    topology: Topology | None  # None if its power flow is singular
    # The state that the duals come from. It is None if there is no solution, and then all the load counts as shed.
    solved: StateOptimum | None


class _Proof(NamedTuple):
    """A solved state that has a certificate."""

    solved: StateOptimum
    certificate: Certificate
    cut: np.ndarray  # [variables + 1]: the coefficient of each upper bound, then the constant


class _CacheKey(NamedTuple):
    out: bytes  # of the mask over the circuits
    store_order: tuple[int, ...]  # empty unless the stores are dispatched


@dataclass
class _CacheEntry:
    """A topology, and the proofs that are kept for it."""

    topology: Topology
    proofs: list[_Proof] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        return self.topology.nbytes + sum(proof.certificate.nbytes for proof in self.proofs)

    def cuts(self) -> np.ndarray:
        """Return the cuts of the proofs, [proofs, variables + 1]."""
        return np.array([proof.cut for proof in self.proofs])


class CurtailmentSolver:
    """Finds the least curtailment of the states of one grid, and keeps what it learns from batch to batch.

    Attributes:
        intact: The topology with every circuit in service.
        screen: The screen, which is the first step.
        programs: How many states have gone to HiGHS.
        cached_bytes: An estimate of the memory that the cached topologies and certificates take.
        solver_failures: How many states were not solved, and in how many the shed could not be shared out, int64[2].
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._factors = SusceptanceFactors(grid)
        self._solve_state = StateSolver()
        self.intact = Topology(self._factors, np.zeros(len(grid.circuits), bool))
        self.screen = DispatchScreen(grid, self.intact)
        self.programs = 0
        self.cached_bytes = 0
        self.solver_failures = np.zeros(2, np.int64)
        self._cache: OrderedDict[_CacheKey, _CacheEntry] = OrderedDict()  # the least recently used first
        self._watched: list[int] = []  # the branches that were lately at their ratings, the latest first

    def proved_to_shed(self, program: Program, states: BusStates) -> np.ndarray:
        """Return whether a cached cut proves each state to shed load, bool[n]. False proves nothing."""
        sheds = np.zeros(len(states.row), bool)
        ratings_change = self._grid.rating_series.shape[1] > 1
        if ratings_change or not len(states.row):  # a cut holds only for the ratings that it was made with
            return sheds
        high = program.bounds(states).high
        for group in _group_equal_rows(np.packbits(states.out, axis=1)):
            entry = self._cache.get(_CacheKey(out=states.out[group[0]].tobytes(), store_order=()))
            if entry and entry.proofs:
                cuts = entry.cuts()
                sheds[group] = (high[group] @ cuts[:, :-1].T + cuts[:, -1]).max(1) > _SURE_SHED_MW
        return sheds

    def uncleared(self, program: Program, states: BusStates, after_first_look: bool = False) -> np.ndarray:
        """Return the indices of the states that the screen does not prove to be served.

        `after_first_look` says that these states are already what `DispatchScreen.first_look` left.
        """
        remaining = np.arange(len(states.row)) if after_first_look else self.screen.first_look(states)
        uncleared = self.screen.second_look(states.where(remaining), partial(self.proved_to_shed, program))
        return np.asarray(remaining[uncleared])

    def solve(self, program: Program, states: BusStates, order: np.ndarray | None = None) -> Iterator[Curtailments]:
        """Yield the optimum of every state, in groups and in no particular order. It does not use the screen.

        `order`, of shape [n, stores], is each store's rank by need (0 is the neediest), if the program dispatches them.
        """
        if not len(states.row):
            return
        ranks = np.zeros((len(states.row), 0), np.uint16) if order is None else order.astype(np.uint16, "C")
        batch_bounds = program.bounds(states)
        for group in _group_equal_rows(np.hstack([np.packbits(states.out, axis=1), ranks.view(np.uint8)])):
            out = states.out[group[0]].copy()  # a view would keep the whole batch alive in the cache
            bounds = batch_bounds.where(group)
            key = _CacheKey(out=out.tobytes(), store_order=tuple(ranks[group[0]].tolist()))
            try:
                entry = self._cache_entry(key, out)
            except np.linalg.LinAlgError:
                yield Curtailments(states=group, values=self._give_up(program, bounds), topology=None, solved=None)
                continue
            for optima in self._solve_topology(program, entry, bounds, key.store_order):
                yield optima._replace(states=group[optima.states])
            while self.cached_bytes > MOST_CACHED_BYTES:
                _, oldest = self._cache.popitem(last=False)
                self.cached_bytes -= oldest.nbytes

    def _cache_entry(self, key: _CacheKey, out: np.ndarray) -> _CacheEntry:
        """Return the entry of a topology, which is made if it is new, and mark it as the last one used."""
        if key not in self._cache:
            self._cache[key] = _CacheEntry(topology=Topology(self._factors, out))
            self.cached_bytes += self._cache[key].nbytes
        self._cache.move_to_end(key)
        return self._cache[key]

    def _solve_topology(
        self, program: Program, entry: _CacheEntry, bounds: Bounds, store_order: tuple[int, ...]
    ) -> Iterator[Curtailments]:
        """Yield the optima of states that share a topology, with their indices in `bounds`."""
        topology = entry.topology
        pending = np.ones(len(bounds.low), bool)
        if entry.proofs:
            yield from _apply_cached_proofs(entry, bounds, pending)
        while pending.any():
            state = int(pending.argmax())
            pending[state] = False
            state_bounds = bounds.where([state])
            watched = np.array([branch for branch in self._watched if not topology.out[branch]], int)
            self.programs += 1
            try:
                solved = self._solve_state(program, topology, state_bounds, store_order, watched)
            except Unsolved:
                all_shed = self._give_up(program, state_bounds)
                yield Curtailments(states=np.array([state]), values=all_shed, topology=topology, solved=None)
                continue
            if not solved.shared:
                self.solver_failures[_UNSHARED] += 1
            yield Curtailments(states=np.array([state]), values=solved.values[None], topology=topology, solved=solved)

            self._watched = list(dict.fromkeys([*solved.at_rating.tolist(), *self._watched]))[:_MOST_WATCHED]
            if solved.certificate:
                proof = _Proof(solved=solved, certificate=solved.certificate, cut=_cut(program, solved, state_bounds))
                self._keep(entry, proof)
                others = np.flatnonzero(pending)
                least_shed = bounds.high[others] @ proof.cut[:-1] + proof.cut[-1]
                yield from _apply_proof(proof, topology, bounds, others[least_shed >= -_SAME_BOUND_MW], pending)

    def _keep(self, entry: _CacheEntry, proof: _Proof) -> None:
        """Cache a proof. If its topology has the most already, the one with the fewest hits makes room."""
        bytes_before = entry.nbytes
        if len(entry.proofs) == _MOST_CERTIFICATES:
            least_used = int(np.argmin([kept.certificate.hits for kept in entry.proofs]))
            del entry.proofs[least_used]
        entry.proofs.append(proof)
        self.cached_bytes += entry.nbytes - bytes_before

    def _give_up(self, program: Program, bounds: Bounds) -> np.ndarray:
        """Count these states as unsolved, and return values [n, variables] in which they shed all their load."""
        self.solver_failures[_UNSOLVED] += len(bounds.low)
        values = np.zeros(bounds.low.shape)
        values[:, program.shed] = bounds.high[:, program.shed]
        return values


def _group_equal_rows(keys: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each set of equal rows of `keys`, uint8[n, bytes], the largest set first."""
    keys = np.ascontiguousarray(np.pad(keys, ((0, 0), (0, 1))))  # one byte more, since a key may have none
    one_item_a_row = keys.view(f"V{keys.shape[1]}").ravel()
    _, label = np.unique(one_item_a_row, return_inverse=True)
    groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return sorted(groups, key=lambda group: (-len(group), group[0]))


def _cut(program: Program, solved: StateOptimum, bounds: Bounds) -> np.ndarray:
    """Return the cut of a solved state, as in `_Proof`. Its constant makes it exact in that state."""
    grid = program.grid
    bus_dual = solved.bus_dual
    cut = np.zeros(program.size + 1)
    cut[program.generation] = -np.maximum(bus_dual[grid.sources], 0)
    cut[program.shed] = np.minimum(bus_dual[grid.sinks], 1)
    if program.dispatching:
        cut[program.discharge] = -np.maximum(bus_dual[grid.store_bus], 0)
    cut[-1] = solved.values[program.shed].sum() - cut[:-1] @ bounds.high[0]
    return cut


def _apply_cached_proofs(entry: _CacheEntry, bounds: Bounds, pending: np.ndarray) -> Iterator[Curtailments]:
    """Try each proof, those with the most hits first, on the `pending` states in which its cut is the highest.

    The states that are proved are cleared in `pending`, in place.
    """
    cuts = entry.cuts()
    least_shed = cuts[:, :-1] @ bounds.high.T + cuts[:, -1:]  # [proofs, n]
    is_highest = least_shed >= np.maximum(least_shed.max(0), 0) - _SAME_BOUND_MW
    usable = {index: entry.proofs[index] for index in np.flatnonzero(is_highest.any(1))}
    tries = np.zeros(len(pending), int)
    for index in sorted(usable, key=lambda index: -usable[index].certificate.hits):
        candidates = np.flatnonzero(pending & is_highest[index] & (tries < _MOST_TRIES))
        if len(candidates):
            tries[candidates] += 1
            yield from _apply_proof(usable[index], entry.topology, bounds, candidates, pending)


def _apply_proof(
    proof: _Proof, topology: Topology, bounds: Bounds, candidates: np.ndarray, pending: np.ndarray
) -> Iterator[Curtailments]:
    """Yield the optima of those `candidates` that the certificate proves, if any, and clear them in `pending`."""
    if not len(candidates):
        return
    try:
        values, proved = proof.certificate.apply(bounds.where(candidates))
    except np.linalg.LinAlgError:
        return
    if proved.any():
        states = candidates[proved]
        pending[states] = False
        proof.certificate.hits += len(states)
        yield Curtailments(states=states, values=values[proved], topology=topology, solved=proof.solved)
