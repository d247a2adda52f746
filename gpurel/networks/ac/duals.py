"""Turns the duals of the weighted shed into derivatives of the shed in plain MW.

The optimal power flow minimises V = cost' shed, where a MW costs more at a higher priority, so its duals are the
derivatives y = dV/dp by each limit or load p. The indices count T, the plain sum of the shed at that optimum.

A bus is *marginal* if its shed lies between its bounds, so that it is what moves with p. If all the marginal buses
have one cost, dT/dp = y / that cost. Otherwise let every cost rise by e. Then T = dV/de by the envelope theorem, and so

    dT/dp = dy/de,

which is found as a forward difference, from a second solution. Should that fail, or be another local optimum, y is
divided by the highest marginal cost instead, and the result warns of it.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.problems import without_early_stop
from gpurel.networks.ac.solvers import Solvers, where
from gpurel_kernels.interior_point import Problem, Solution

_COST_RISE = 0.01  # e: far below the gap between two priorities, and far above the error of a dual
_AT_BOUND = 1e-5  # per unit: shed this near a bound is at it
_SAME_OBJECTIVE = 1e-5


class PlainDuals(NamedTuple):
    """The duals of n optimal power flows as in `Solution`, but of the plain sum of the shed."""

    prices: np.ndarray
    by_bound: np.ndarray
    by_rating: np.ndarray


def _duals_of(solution: Solution) -> PlainDuals:
    return PlainDuals(
        prices=np.asarray(solution.prices),
        by_bound=np.asarray(solution.by_bound),
        by_rating=np.asarray(solution.by_rating),
    )


def plain_duals(circuit: Circuit, solvers: Solvers, problem: Problem, solution: Solution) -> PlainDuals:
    """Return the duals of the plain shed, from the optima `solution` of the load-shedding `problem`."""
    weighted = _duals_of(solution)
    cost = np.asarray(problem.cost[:, circuit.shed])
    if (cost == 1).all():
        return weighted

    shed = solution.variables[:, circuit.shed]
    least_shed = problem.low[:, circuit.shed]
    most_shed = problem.high[:, circuit.shed]
    is_marginal = (shed > least_shed + _AT_BOUND) & (shed < most_shed - _AT_BOUND)
    marginal_cost = np.where(is_marginal, cost, 1).max(1, keepdims=True)
    plain = PlainDuals._make(duals / marginal_cost for duals in weighted)
    # The dual of a bound on shed is the price at its bus less its own cost, which is 1 in plain MW.
    shed_price = (weighted.by_bound[:, circuit.shed] + cost) / marginal_cost
    plain.by_bound[:, circuit.shed] = (shed_price - 1) * (most_shed > least_shed)

    has_one_cost = np.where(is_marginal, cost, np.inf).min(1) == marginal_cost[:, 0]
    mixed = np.flatnonzero(~has_one_cost)
    if len(mixed):
        slopes, is_valid = _slopes_by_cost(circuit, solvers, where(problem, mixed), where(solution, mixed))
        for duals, slope in zip(plain, slopes):
            duals[mixed[is_valid]] = slope[is_valid]
        if not is_valid.all():
            solvers.has_approximate_duals = True
    return plain


def _slopes_by_cost(
    circuit: Circuit, solvers: Solvers, problem: Problem, solution: Solution
) -> tuple[PlainDuals, np.ndarray]:
    """Return dy/de of the module's docstring, and bool[n]: whether the second solution continues the first."""
    raised_cost = np.array(problem.cost)
    raised_cost[:, circuit.shed] += _COST_RISE
    raised = solvers.optima(without_early_stop(problem._replace(cost=raised_cost)))
    slopes = PlainDuals._make(
        (after - before) / _COST_RISE for before, after in zip(_duals_of(solution), _duals_of(raised))
    )
    # Each solution must be the better of the two by its own costs, or they are different local optima.
    move = raised.variables - solution.variables
    first_is_best = (problem.cost * move).sum(1) > -_SAME_OBJECTIVE
    second_is_best = (raised_cost * move).sum(1) < _SAME_OBJECTIVE
    return slopes, np.asarray(raised.solved & first_is_best & second_is_best)
