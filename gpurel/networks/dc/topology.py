"""The DC power flow with some circuits out, from one factorisation of the intact network.

With the branches' incidence matrix A, susceptances b and phase shifts, the bus angles and the branch flows are

    B angles = injection + A' (b shift),    B = A' diag(b) A,    flows = b (A angles - shift).

B is singular, so one reference bus of each island is tied to ground by a susceptance. Injections that balance in each
island send nothing through that tie, and so it changes no flow.

An outage removes the lost branches from B, and grounds a reference bus in each island that it creates. That is a change
of low rank, B + U diag(d) U', whose inverse follows from that of B by the Woodbury identity:

    angles = intact angles - R (diag(1 / d) + U' R)^-1 U' intact angles,    R = B^-1 U.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gpurel.errors import InputError
from gpurel.networks.dc.grid import Grid

MOST_DENSE_BUSES = 200  # larger networks use sparse factors in place of dense matrices
_MOST_CACHED_ANGLES = 1 << 22  # 32 MB
_PTDF_NOISE = 1e-12  # a smaller distribution factor is rounding error
_CANCELLED_SHARE = 1e-11  # susceptances cancel if no more than this share of them is left
_IN_AND_OUT = [[1], [-1]]  # a MW injected where a branch starts, and taken out where it ends


def islands_of(grid: Grid, kept: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the number of islands, and the island of each bus.

    `kept` is True for each circuit that joins its buses. It may be shorter than the circuits, and then those beyond it
    join nothing: a mask over the branches leaves the links out.
    """
    source, target = grid.ends[:, : len(kept)][:, kept]
    graph = sparse.csr_array((np.ones(len(source)), (source, target)), (grid.buses, grid.buses))
    return connected_components(graph, directed=False)  # type: ignore[no-any-return]


def _first_buses(island: np.ndarray) -> np.ndarray:
    """Return the first bus of each island, given the island of each bus."""
    return np.unique(island, return_index=True)[1]


def _factorise(grid: Grid, matrix: sparse.csc_array) -> Callable[[np.ndarray], np.ndarray]:
    """Return a solver for the susceptance matrix, or raise `InputError` if it is singular to within rounding."""
    cancelled = InputError("--network dc: reactances of opposite sign cancel, so flows are undefined; check x_pu")
    try:
        factors = splu(matrix)
    except RuntimeError:
        raise cancelled from None
    if grid.reactances_can_cancel:
        least_pivot = np.abs(factors.U.diagonal()).min()
        if least_pivot < _CANCELLED_SHARE * np.median(np.abs(grid.susceptance)):
            raise cancelled
    return factors.solve  # type: ignore[no-any-return]


def _is_singular(coupling: np.ndarray, added_susceptance: np.ndarray) -> bool:
    """Return whether `coupling`, which is diag(1 / d) + U' R, is singular to within rounding."""
    scale = np.sqrt(np.abs(added_susceptance))  # for one lost branch, this gives the share that other paths carry
    singular_values = np.linalg.svd(scale[:, None] * coupling * scale, compute_uv=False)
    return bool((singular_values < _CANCELLED_SHARE).any())


class SusceptanceFactors:
    """The factorised susceptance matrix B of the intact network.

    Attributes:
        incidence: The branches' incidence matrix, [branches, buses].
        reference_buses: The bus of each island that is tied to ground.
        ground_susceptance: That tie, in MW per radian. It is a typical branch's, which keeps B well scaled.
        dense: Whether the network is small enough for dense matrices.
        solve: Returns the angles in radians for injections in MW, both [buses, n].
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.incidence = grid.incidence[: grid.branches]
        _, island = islands_of(grid, np.ones(grid.branches, bool))
        self.reference_buses = _first_buses(island)
        self.ground_susceptance = float(np.median(np.abs(grid.susceptance))) if grid.branches else 1.0
        is_reference = np.isin(np.arange(grid.buses), self.reference_buses)
        to_ground = sparse.diags_array(np.where(is_reference, self.ground_susceptance, 0.0))
        matrix = self.incidence.T @ sparse.diags_array(grid.susceptance) @ self.incidence + to_ground
        self.solve = _factorise(grid, matrix.tocsc())
        self.dense = grid.buses <= MOST_DENSE_BUSES
        if self.dense:
            inverse = self.solve(np.eye(grid.buses))
            self.solve = inverse.__matmul__
            self.incidence = self.incidence.toarray()
        self._angles_by_branch: dict[int, np.ndarray] = {}

    def transfer_angles(self, branches: np.ndarray) -> np.ndarray:
        """Return the angles for a MW sent from the start of each branch to its end, [buses, branches].

        They are cached, because the same few branches are asked for again and again.
        """
        cache = self._angles_by_branch
        if len(cache) * self.grid.buses > _MOST_CACHED_ANGLES:
            cache.clear()
        missing = [branch for branch in branches.tolist() if branch not in cache]
        if missing:
            injections = np.zeros((self.grid.buses, len(missing)))
            injections[self.grid.ends[:, missing], np.arange(len(missing))] = _IN_AND_OUT
            cache.update(zip(missing, np.ascontiguousarray(self.solve(injections).T)))
        return np.reshape([cache[branch] for branch in branches.tolist()], (-1, self.grid.buses)).T


class Topology:
    """The network with one set of circuits out of service, which is called a *topology*.

    Attributes:
        out: True for each circuit that is out, bool[circuits].
        islands: The number of islands that the branches in service form.
        island: The island of each bus.
        nbytes: An estimate of the memory that it takes.

    Raises:
        numpy.linalg.LinAlgError: If the outage makes the susceptance matrix singular, to within rounding.
    """

    def __init__(self, intact: SusceptanceFactors, out: np.ndarray) -> None:
        grid = intact.grid
        branch_out = out[: grid.branches]
        self.out = out
        self.islands, self.island = islands_of(grid, ~branch_out)
        self._grid = grid
        self._intact = intact
        self._susceptance = grid.susceptance * ~branch_out

        # U has a column for each lost branch, and one for the reference bus of each island that has none yet.
        lost = np.flatnonzero(branch_out)
        new_references = np.delete(_first_buses(self.island), self.island[intact.reference_buses])
        self._update = np.zeros((grid.buses, len(lost) + len(new_references)))
        self._update[grid.ends[:, lost], np.arange(len(lost))] = _IN_AND_OUT
        self._update[new_references, len(lost) + np.arange(len(new_references))] = 1
        added_susceptance = np.append(-grid.susceptance[lost], np.full(len(new_references), intact.ground_susceptance))
        response = intact.solve(self._update)
        coupling = np.diag(1 / added_susceptance) + self._update.T @ response
        if grid.reactances_can_cancel and _is_singular(coupling, added_susceptance):
            raise np.linalg.LinAlgError("the reactances that are left cancel")
        self._correction = np.linalg.solve(coupling, response.T).T

        self._dense_ptdf = self._compute_ptdf(np.arange(grid.branches)) if intact.dense else None
        ptdf_size = grid.branches * grid.buses if intact.dense else 0
        self.nbytes = 16 * (self._update.size + grid.buses + grid.branches + ptdf_size)

    def _after_outages(self, intact_angles: np.ndarray) -> np.ndarray:
        """Return this topology's angles, from those that the same injections give when intact. Both are [buses, n]."""
        return np.asarray(intact_angles - self._correction @ (self._update.T @ intact_angles))

    def _compute_ptdf(self, branches: np.ndarray) -> np.ndarray:
        # B is symmetric, so the angles for a transfer across a branch are also that branch's row of A B^-1.
        ptdf = self._susceptance[branches, None] * self._after_outages(self._intact.transfer_angles(branches)).T
        return ptdf * (np.abs(ptdf) > _PTDF_NOISE)

    def ptdf(self, branches: np.ndarray) -> np.ndarray:
        """Return the power transfer distribution factors (PTDF) of some branches, [branches, buses].

        Each is the branch's flow for a MW injected at the bus, and taken out at the reference bus of its island.
        """
        if self._dense_ptdf is not None:
            return self._dense_ptdf[branches]
        return self._compute_ptdf(branches)

    def _injection_flows(self, injection: np.ndarray) -> np.ndarray:
        """Return the flows [n, branches] that `injection`, of shape [n, buses], drives. Both are in MW."""
        if self._dense_ptdf is not None:
            return injection @ self._dense_ptdf.T
        angles = self._after_outages(self._intact.solve(injection.T))
        return (self._intact.incidence @ angles).T * self._susceptance

    def _shift_flows(self, shift: np.ndarray) -> np.ndarray:
        """Return the MW that the phase shifts `shift`, in radians, drive. Both are [n, branches]."""
        equivalent_mw = shift * self._susceptance
        return self._injection_flows(equivalent_mw @ self._intact.incidence) - equivalent_mw

    @cached_property
    def fixed_shift_flows(self) -> np.ndarray:
        """The MW on each branch when nothing is injected, which the fixed phase shifts drive."""
        if not self._grid.shift.any():
            return np.zeros(self._grid.branches)
        return self._shift_flows(self._grid.shift[None])[0]

    @cached_property
    def shifter_factors(self) -> np.ndarray:
        """The MW on each branch for a degree of each adjustable phase shifter, [shifters, branches]."""
        one_degree = (self._grid.shifters[:, None] == np.arange(self._grid.branches)).astype(float)
        return self._shift_flows(np.radians(one_degree))

    def flows(self, injection: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        """Return the MW on each branch, [n, branches].

        Args:
            injection: The net MW into each bus, [n, buses]. It must balance in each island.
            degrees: How far each phase shifter is moved from its fixed shift, [n, shifters]; or empty, for not at all.
        """
        from_shifters = degrees @ self.shifter_factors if degrees.size else 0
        return self._injection_flows(injection) + self.fixed_shift_flows + from_shifters

    @cached_property
    def linked_island(self) -> np.ndarray:
        """The island of each bus, where islands that a link in service joins count as one."""
        has_links = len(self.out) > self._grid.branches
        return islands_of(self._grid, ~self.out)[1] if has_links else self.island
