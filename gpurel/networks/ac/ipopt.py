"""The same optimal power flow by Ipopt, which casadi carries."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from gpurel.networks.ac.circuit import Circuit
from gpurel_kernels.ac_network import flows
from gpurel_kernels.interior_point import Problem, Solution

_SETTINGS: Any = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "max_iter": 300,
    "bound_relax_factor": 0,
}


def is_installed() -> bool:
    return find_spec("casadi") is not None


def solver_for(circuit: Circuit) -> Callable[[Problem], Solution | None] | None:
    if not is_installed():
        return None
    import casadi

    def matrix(values: Any) -> Any:
        return casadi.DM(sparse.csc_matrix(values))

    elements, count, network, kept = (
        circuit.elements,
        circuit.ends.shape[1],
        circuit.controls.stop,
        circuit.plants.start,
    )
    sizes = count, count, circuit.rows * (kept - network), circuit.size, circuit.size
    variables, given = casadi.SX.sym("x", circuit.size), [casadi.SX.sym("p", size) for size in sizes]
    working, inverse_rating, wide, cost, curvature = given
    known = casadi.vertcat(variables[:network], elements.constants)
    first, second, near, far, setting, shift = (known[at.tolist()] for at in elements.at)
    flow = [
        working * one
        for one in flows(casadi, map(casadi.DM, elements.figures), first - second - shift, near, far, setting)
    ]
    every = casadi.vec(casadi.horzcat(*flow).T)
    rows = matrix(circuit.balance) @ every - matrix(circuit.injects) @ variables[kept:]
    rows -= casadi.reshape(wide, circuit.rows, kept - network) @ variables[network:kept]
    loading = [(active**2 + reactive**2) * inverse_rating**2 for active, reactive in (flow[:2], flow[2:])]
    program = {"x": variables, "p": casadi.vertcat(*given), "g": casadi.vertcat(rows, *loading)}
    program["f"] = casadi.dot(cost + curvature * variables / 2, variables)
    solver = casadi.nlpsol(
        "opf", "ipopt", program, {"ipopt": _SETTINGS, "print_time": False, "show_eval_warnings": False}
    )
    flows_at = casadi.Function("flows", [variables, working], [every])

    def solve(problem: Problem) -> Solution | None:
        play = np.where(problem.counted, 0, np.inf)
        found = solver(
            x0=np.clip(problem.start, problem.low, problem.high),
            p=np.concatenate(
                [problem.working, problem.inverse_rating, problem.wide.ravel(), problem.cost, problem.curvature]
            ),
            lbx=problem.low,
            ubx=np.maximum(problem.high, problem.low),
            lbg=np.append(-problem.demand - play, np.full(2 * count, -np.inf)),
            ubg=np.append(-problem.demand + play, np.ones(2 * count)),
        )
        if not solver.stats()["success"]:
            return None
        values, by_row, by_bound = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        by_rating = 2 * problem.inverse_rating * by_row[circuit.rows :].reshape(2, -1).sum(0)
        flow = flows_at(values, problem.working).full().reshape(-1, 4)
        return Solution(True, values, by_row[: circuit.rows], by_bound, by_rating, flow, 0)  # type: ignore[arg-type]

    return solve
