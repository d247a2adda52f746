"""The optimal power flow of `gpurel_kernels.interior_point`, solved by Ipopt as a last resort.

Ipopt comes with CasADi, which the `ac` extra installs. The program is built once for a `Circuit`, from the same
equations as the kernel's. Whatever differs between states is a parameter or a bound.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from gpurel.networks.ac.circuit import FLOWS, Circuit
from gpurel_kernels.ac_network import flows
from gpurel_kernels.interior_point import Problem, Solution

_IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # suppresses the banner
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "max_iter": 300,
    "bound_relax_factor": 0,
}


def is_installed() -> bool:
    """Return whether Ipopt can be used."""
    return find_spec("casadi") is not None


class IpoptSolver:
    """Solves the optimal power flows of one `Circuit`, one at a time. It needs `is_installed()`.

    Its constraints are the circuit's rows, then each element's squared loading at its near end, then at its far end.
    """

    def __init__(self, circuit: Circuit) -> None:
        import casadi  # it is optional

        self._circuit = circuit
        elements = circuit.elements
        first_wide = circuit.network.stop
        first_local = circuit.plants.start
        wide_count = first_local - first_wide

        variables = casadi.SX.sym("x", circuit.size)
        working = casadi.SX.sym("p", circuit.element_count)
        inverse_rating = casadi.SX.sym("p", circuit.element_count)
        wide = casadi.SX.sym("p", circuit.rows * wide_count)
        cost = casadi.SX.sym("p", circuit.size)
        curvature = casadi.SX.sym("p", circuit.size)

        network_and_constants = casadi.vertcat(variables[:first_wide], elements.constants)
        near_angle, far_angle, near, far, setting, shift = (network_and_constants[row.tolist()] for row in elements.at)
        angle = near_angle - far_angle - shift
        flows_in_service = flows(casadi, map(casadi.DM, elements.figures), angle, near, far, setting)
        p_near, q_near, p_far, q_far = (working * flow for flow in flows_in_service)
        all_flows = casadi.vec(casadi.horzcat(p_near, q_near, p_far, q_far).T)  # element by element

        balance = casadi.DM(sparse.csc_matrix(circuit.balance))
        local_injections = casadi.DM(sparse.csc_matrix(circuit.local_injections))
        rows = balance @ all_flows - local_injections @ variables[first_local:]
        rows -= casadi.reshape(wide, circuit.rows, wide_count) @ variables[first_wide:first_local]
        near_loading = (p_near**2 + q_near**2) * inverse_rating**2
        far_loading = (p_far**2 + q_far**2) * inverse_rating**2

        program = {
            "x": variables,
            "p": casadi.vertcat(working, inverse_rating, wide, cost, curvature),
            "g": casadi.vertcat(rows, near_loading, far_loading),
            "f": casadi.dot(cost + curvature * variables / 2, variables),
        }
        options: dict[str, Any] = {"ipopt": _IPOPT_OPTIONS, "print_time": False, "show_eval_warnings": False}
        self._solver = casadi.nlpsol("opf", "ipopt", program, options)
        self._flows_at = casadi.Function("flows", [variables, working], [all_flows])

    def solve(self, problem: Problem) -> Solution | None:
        """Return the optimum of one problem, or None if Ipopt finds none."""
        rows = self._circuit.rows
        loadings = 2 * self._circuit.element_count
        row_tolerance = np.where(problem.counted, 0, np.inf)  # a row that is left out gets infinite bounds
        parameters = [problem.working, problem.inverse_rating, problem.wide.ravel(), problem.cost, problem.curvature]
        result = self._solver(
            x0=np.clip(problem.start, problem.low, problem.high),
            p=np.concatenate(parameters),
            lbx=problem.low,
            ubx=np.maximum(problem.high, problem.low),
            lbg=np.append(-problem.demand - row_tolerance, np.full(loadings, -np.inf)),
            ubg=np.append(-problem.demand + row_tolerance, np.ones(loadings)),
        )
        if not self._solver.stats()["success"]:
            return None
        variables = result["x"].full().ravel()
        constraint_duals = result["lam_g"].full().ravel()
        return Solution(
            solved=True,
            variables=variables,
            prices=constraint_duals[:rows],
            by_bound=result["lam_x"].full().ravel(),
            by_rating=2 * problem.inverse_rating * constraint_duals[rows:].reshape(2, -1).sum(0),
            flows=self._flows_at(variables, problem.working).full().reshape(-1, FLOWS),
            iterations=0,  # type: ignore[arg-type]
        )
