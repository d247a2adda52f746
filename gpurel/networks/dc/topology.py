"""Power flows with some circuits out, as a low-rank change to one factorisation of the whole network."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gpurel.errors import InputError
from gpurel.networks.dc.grid import Grid

MOST_DENSE_BUSES = 200
_MOST_KEPT_ANGLES = 1 << 22
_NOISE = 1e-12  # of a flow for a MW


def islands_of(grid: Grid, kept: np.ndarray) -> tuple[int, np.ndarray]:
    """`kept` is a mask over the first circuits."""
    ends = grid.ends[:, : len(kept)][:, kept]
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (grid.buses, grid.buses))
    return connected_components(graph, directed=False)  # type: ignore[no-any-return]


class Factorised:
    """The susceptance matrix, with one bus of each island earthed; balanced injections send nothing that way."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.incidence = grid, grid.incidence[: grid.branches]
        self.earthed = np.unique(islands_of(grid, np.ones(grid.branches, bool))[1], return_index=True)[1]
        self.earth = float(np.median(np.abs(grid.susceptance))) if grid.branches else 1.0
        earths = sparse.diags_array(self.earth * np.isin(np.arange(grid.buses), self.earthed))
        matrix = self.incidence.T @ sparse.diags_array(grid.susceptance) @ self.incidence + earths
        try:
            self.solve: Callable[[np.ndarray], np.ndarray] = splu(matrix.tocsc()).solve
        except RuntimeError:
            raise InputError(
                "--network dc: reactances of opposite sign cancel, so flows are undefined; check x_pu"
            ) from None
        self.dense = grid.buses <= MOST_DENSE_BUSES
        if self.dense:
            self.solve, self.incidence = self.solve(np.eye(grid.buses)).__matmul__, self.incidence.toarray()

        self._responses: dict[int, np.ndarray] = {}

    def across(self, branches: np.ndarray) -> np.ndarray:
        """[buses, branches]: the angles for a MW sent from one end of each to the other. The same few recur."""
        if len(self._responses) * self.grid.buses > _MOST_KEPT_ANGLES:
            self._responses.clear()
        if new := [branch for branch in branches.tolist() if branch not in self._responses]:
            pairs = np.zeros((self.grid.buses, len(new)))
            pairs[self.grid.ends[:, new], np.arange(len(new))] = [[1], [-1]]
            self._responses.update(zip(new, np.ascontiguousarray(self.solve(pairs).T)))
        return np.reshape([self._responses[branch] for branch in branches.tolist()], (-1, self.grid.buses)).T


class Topology:
    def __init__(self, base: Factorised, out: np.ndarray) -> None:
        """`out` is a mask over the circuits."""
        grid, self._base, self.out = base.grid, base, out
        self._grid, self._susceptance = grid, grid.susceptance * ~out[: grid.branches]
        self.islands, self.island = islands_of(grid, ~out[: grid.branches])
        firsts = np.unique(self.island, return_index=True)[1]
        afloat, lost = np.delete(firsts, self.island[base.earthed]), np.flatnonzero(out[: grid.branches])
        self._changed = np.zeros((grid.buses, len(lost) + len(afloat)))
        self._changed[grid.ends[:, lost], np.arange(len(lost))] = [[1], [-1]]
        self._changed[afloat, len(lost) + np.arange(len(afloat))] = 1
        change, response = (
            np.append(-grid.susceptance[lost], np.full(len(afloat), base.earth)),
            base.solve(self._changed),
        )
        self._correction = np.linalg.solve(np.diag(1 / change) + self._changed.T @ response, response.T).T
        self._dense = self.by_bus(np.arange(grid.branches)) if base.dense else None
        self.nbytes = 16 * (self._changed.size + grid.buses + grid.branches * (1 + grid.buses * base.dense))

    def _corrected(self, angles: np.ndarray) -> np.ndarray:
        """From those of the whole network."""
        return np.asarray(angles - self._correction @ (self._changed.T @ angles))

    def by_bus(self, branches: np.ndarray) -> np.ndarray:
        """[branches, buses]: the flow for a MW injected, and taken out at the island's earth."""
        if getattr(self, "_dense", None) is not None:
            return self._dense[branches]  # type: ignore[index]
        factors = self._susceptance[branches, None] * self._corrected(self._base.across(branches)).T
        return factors * (np.abs(factors) > _NOISE)

    def _flows(self, injection: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return injection @ self._dense.T
        return (self._base.incidence @ self._corrected(self._base.solve(injection.T))).T * self._susceptance

    def _by_shift(self, shift: np.ndarray) -> np.ndarray:
        driven = shift * self._susceptance
        return self._flows(driven @ self._base.incidence) - driven

    @cached_property
    def at_rest(self) -> np.ndarray:
        """[branches]: the flows that the fixed phase shifts drive."""
        return self._by_shift(self._grid.shift[None])[0] if self._grid.shift.any() else np.zeros(self._grid.branches)

    @cached_property
    def by_shifter(self) -> np.ndarray:
        """[shifters, branches]: the flow for a degree."""
        return self._by_shift(np.radians(1.0 * (self._grid.shifters[:, None] == np.arange(self._grid.branches))))

    def flows(self, injection: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        """[n, branches], for `injection[n, buses]` that balances in each island and `degrees[n, shifters]`."""
        return self._flows(injection) + self.at_rest + (degrees @ self.by_shifter if degrees.size else 0)

    @cached_property
    def parts(self) -> np.ndarray:
        """[buses]: the islands, with those that links join taken together."""
        return self.island if len(self.out) == self._grid.branches else islands_of(self._grid, ~self.out)[1]
