"""Solving the curtailment program for one state, and making a certificate of the solution.

HiGHS minimises the linear objectives in turn (`linear`). A certificate made from that solution usually finds the
proportional split of the shed by itself. Where it cannot prove one, Clarabel finds it (`sharing`).
"""

from collections.abc import Mapping
from typing import NamedTuple

import highspy
import numpy as np

from gpurel.networks.dc.certificates import SLACK_MW, Certificate, SharingDuals
from gpurel.networks.dc.linear import DUAL_TOLERANCE, LinearProgram, Optimum, Unsolved
from gpurel.networks.dc.program import Bounds, Program
from gpurel.networks.dc.sharing import share_shed
from gpurel.networks.dc.topology import Topology

_HighsOptions = Mapping[str, bool | int | float | str]
_COMMON_OPTIONS: _HighsOptions = {"output_flag": False, "presolve": "off", "small_matrix_value": 1e-12}
_FIRST_ATTEMPT: _HighsOptions = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9}
# With HiGHS's own tolerances: the primal simplex method after presolve, and then the interior-point method.
_RETRIES: tuple[_HighsOptions, ...] = ({"presolve": "on", "simplex_strategy": 4}, {"solver": "ipm"})

_AT_RATING_MW = 1e-4  # a branch this near its rating is worth watching in the next state
_ON_FACE_MW = 1e-8  # the most by which `_even_dispatch` may move a row that is fixed at its limit
_TRACE_MW = 1e-5  # less shed than this at a bus is what an interior-point method leaves of none
_LEAST_USEFUL_STEP = 0.1  # of the way to an even dispatch
_TINY = 1e-300  # keeps 0 / 0 at 0


class StateOptimum(NamedTuple):
    """The optimum of one state. Its duals are those of the total shed."""

    values: np.ndarray  # [variables]
    bus_dual: np.ndarray  # [buses]: the bus duals, in MW more shed for a MW more load
    limiting: np.ndarray  # the circuits whose ratings set the shed
    # The duals of `limiting`: MW less shed for a MW more forward rating; below 0 where the reverse one limits.
    branch_dual: np.ndarray
    at_rating: np.ndarray  # the watched branches that are at their ratings
    certificate: Certificate | None  # None if none could be proved
    shared: bool  # False if Clarabel failed, so that the split of the shed is only the one that HiGHS came upon


class _NetworkDuals(NamedTuple):
    """The duals of the total shed, as in `StateOptimum`."""

    bus_dual: np.ndarray
    limiting: np.ndarray
    branch_dual: np.ndarray


class StateSolver:
    """Solves states one at a time, with one instance of HiGHS that it uses again."""

    def __init__(self) -> None:
        self._highs = _new_highs(_FIRST_ATTEMPT)

    def __call__(
        self, program: Program, topology: Topology, bounds: Bounds, order: tuple[int, ...], watched: np.ndarray
    ) -> StateOptimum:
        """Return the optimum of the one state in `bounds`.

        `order` ranks the stores, as in `Program.objectives`. The branches in `watched` have a row from the start.

        Raises:
            Unsolved: If HiGHS fails under every setting.
        """
        for retry_options in (None, *_RETRIES):
            highs = self._highs if retry_options is None else _new_highs(retry_options)
            try:
                return _solved(highs, program, topology, bounds, order, watched)
            except (Unsolved, np.linalg.LinAlgError):
                continue
        raise Unsolved


def _new_highs(options: _HighsOptions) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {**_COMMON_OPTIONS, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _solved(
    highs: highspy.Highs,
    program: Program,
    topology: Topology,
    bounds: Bounds,
    order: tuple[int, ...],
    watched: np.ndarray,
) -> StateOptimum:
    """Make one attempt at a state, with the arguments of `StateSolver.__call__`."""
    linear = LinearProgram(highs, program, topology, bounds, watched)
    shed_cost, *tie_breaks = program.objectives(order)
    optimum = linear.minimise(shed_cost)
    total_shed = optimum.values @ shed_cost
    served = total_shed <= SLACK_MW
    if served:
        # Row duals of 0 are optimal then, and give the widest face: all the points without shed.
        optimum = optimum._replace(reduced_costs=shed_cost, row_duals=0 * optimum.row_duals)
        if not program.dispatching:
            tie_breaks = []
    duals = _network_duals(linear, optimum)
    linear.restrict_to_face(optimum)
    for cost in tie_breaks:
        optimum = linear.minimise(cost)
        linear.restrict_to_face(optimum)

    if solved := _certify(linear, duals, _even_dispatch(linear, optimum.values), sharing=None):
        return solved
    if served or program.dispatching:  # there is no split to find
        return _result(linear, duals, optimum.values)
    shared = share_shed(linear, optimum.values)
    if shared is None:
        return _result(linear, duals, optimum.values, shared=False)
    if solved := _certify(linear, duals, shared.values, shared.duals):
        return solved
    _remove_traces(shared.values[program.shed], total_shed)
    return _result(linear, duals, shared.values)


def _network_duals(linear: LinearProgram, optimum: Optimum) -> _NetworkDuals:
    """Return the duals of the buses and of the limiting circuits, from the optimum of the total shed."""
    rows = linear.rows
    rating_duals = optimum.row_duals[rows.branch_rows]
    branch_limits = np.abs(rating_duals) > DUAL_TOLERANCE
    first_link = linear.program.grid.branches
    link_duals = optimum.reduced_costs[linear.program.links]
    link_limits = (np.abs(link_duals) > DUAL_TOLERANCE) & ~linear.topology.out[first_link:]
    return _NetworkDuals(
        bus_dual=optimum.row_duals @ rows.bus_coefficients,
        limiting=np.append(rows.branches[branch_limits], first_link + np.flatnonzero(link_limits)),
        branch_dual=-np.append(rating_duals[branch_limits], link_duals[link_limits]),
    )


def _even_dispatch(linear: LinearProgram, values: np.ndarray) -> np.ndarray:
    """Return the optimum `values`, with each island's free generation moved towards one share of its capacity.

    The simplex method leaves most units at a bound. A certificate made from a point inside suits more states.
    """
    program = linear.program
    bounds = linear.bounds
    # Generation comes first among the variables, so `free` indexes both them and `grid.sources`.
    free = np.flatnonzero(linear.face.variables[program.generation] == 0)
    island = linear.topology.island[program.grid.sources[free]]
    low = bounds.low[0, free]
    span = (bounds.high - bounds.low)[0, free]
    share = np.bincount(island, values[free] - low) / np.maximum(np.bincount(island, span), _TINY)
    even = values.copy()
    even[free] = low + span * share[island]
    if np.abs(linear.rows.matrix[linear.face.rows != 0] @ (even - values)).max() > _ON_FACE_MW:
        return values

    flows, even_flows = program.flows(linear.topology, np.array([values, even]), bounds)
    room = np.where(even_flows > flows, bounds.forward[0] - flows, bounds.reverse[0] + flows)
    # The small terms keep a flow that is at its rating, and does not change, from blocking the move.
    longest_step = ((room + 1e-9) / np.maximum(np.abs(even_flows - flows), 1e-12)).min(initial=2)
    if longest_step > 1:
        step = 1.0
    elif longest_step > _LEAST_USEFUL_STEP:
        step = longest_step / 2  # stay clear of the rating that is in the way
    else:
        step = 0.0
    return values + (even - values) * step


def _certify(
    linear: LinearProgram, duals: _NetworkDuals, values: np.ndarray, sharing: SharingDuals | None
) -> StateOptimum | None:
    """Make a certificate from `values`, and return its solution of this same state, or None if it cannot prove it."""
    certificate = Certificate(linear.program, linear.topology, linear.rows, linear.face, sharing, values, linear.bounds)
    exact_values, proved = certificate.apply(linear.bounds)
    return _result(linear, duals, exact_values[0], certificate) if proved[0] else None


def _remove_traces(shed: np.ndarray, total_shed: float) -> None:
    """Set to 0 the traces that Clarabel leaves in `shed`, and scale the rest to the exact total, in place."""
    shed *= shed > min(_TRACE_MW, shed.max() / 2)
    shed *= total_shed / max(shed.sum(), _TINY)


def _result(
    linear: LinearProgram,
    duals: _NetworkDuals,
    values: np.ndarray,
    certificate: Certificate | None = None,
    shared: bool = True,
) -> StateOptimum:
    is_at_rating = linear.limits_passed(values, -_AT_RATING_MW)[linear.rows.branch_rows].any(1)
    return StateOptimum(
        values=values,
        bus_dual=duals.bus_dual,
        limiting=duals.limiting,
        branch_dual=duals.branch_dual,
        at_rating=linear.rows.branches[is_at_rating],
        certificate=certificate,
        shared=shared,
    )
