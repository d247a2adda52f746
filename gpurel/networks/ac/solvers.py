"""Runs the kernels of the power flow and of the optimal power flow on batches of any length.

A small network has dense matrices, and its states are solved on the device in batches of a fixed width. Those of a
large one are solved one by one, with the host's sparse factors. What the interior-point method fails on is tried again
more warily, and then by Ipopt if it is installed.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from gpurel.execution.launching import launch, launch_apart
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.ipopt import IpoptSolver, is_installed
from gpurel.networks.ac.newton_systems import optimal_flow_layout, power_flow_jacobian
from gpurel.networks.ac.sparse_factors import factorise_on_host
from gpurel.networks.ac.states import Selection
from gpurel_kernels import ac_network, interior_point
from gpurel_kernels.ac_network import PowerFlowInput, PowerFlowResult, SparsePattern
from gpurel_kernels.interior_point import Layout, Method, Problem, Solution

# The most Newton steps in each pass of the power flow. A batch waits for its slowest state, so its first pass gives up
# early.
_DENSE_NEWTON_STEPS = (6, 25)
_SPARSE_NEWTON_STEPS = (25,)
# The passes of the interior-point method: a bold one, and then a wary one.
METHODS = (
    Method(first_barrier=0.03, least_centring=0.005, correcting=1.0, most_iterations=40),
    Method(first_barrier=1.0, least_centring=0.2, correcting=0.0, most_iterations=120),
)
_CPU_BATCH_WIDTH = 8
_GPU_MATRIX_ENTRIES = 1 << 25  # in all the matrices of a batch together
_LEAST_GPU_BATCH_WIDTH = 2
_MOST_GPU_BATCH_WIDTH = 1024

Batched = TypeVar("Batched", PowerFlowInput, Problem, PowerFlowResult, Solution)
_Result = TypeVar("_Result", PowerFlowResult, Solution)


def where(batch: Batched, kept: Selection | int) -> Batched:
    """Return the members `kept` of a batch. For one index, it returns that member without the batch's axis."""
    return type(batch)._make(field[kept] for field in batch)


def _overwrite(batch: _Result, members: np.ndarray | int, replacement: _Result) -> None:
    """Put `replacement` in the place of those members of `batch`."""
    for field, values in zip(batch, replacement):
        field[members] = values


class _Kernel(NamedTuple):
    """The two compiled forms of a solver. Both take the arguments that all states share, and then the states."""

    dense: Callable[..., Any]  # solves a batch; its last argument is True for all at once, or False for in turn
    sparse: Callable[..., Any]  # solves one state
    succeeded: Callable[[Any], np.ndarray]  # from the results of n states to bool[n]


_POWER_FLOW = _Kernel(
    dense=ac_network.power_flows,
    sparse=jax.jit(partial(ac_network.power_flow, factorise_on_host)),
    succeeded=lambda flow: flow.converged,
)
_OPTIMAL_FLOW = _Kernel(
    dense=interior_point.optima,
    sparse=jax.jit(partial(interior_point.optimum, factorise_on_host)),
    succeeded=lambda solution: solution.solved,
)


def _gpu_batch_width(matrix_size: int) -> int:
    """Return how many states a GPU solves at once: the largest power of two whose matrices fit, within limits."""
    fitting = _GPU_MATRIX_ENTRIES // matrix_size**2
    power_of_two = (1 << fitting.bit_length()) // 2
    return min(max(power_of_two, _LEAST_GPU_BATCH_WIDTH), _MOST_GPU_BATCH_WIDTH)


class Solvers:
    """The solvers of one `Circuit`. Several threads may call them at once.

    Attributes:
        by_ipopt: The number of problems that only Ipopt has solved.
        has_approximate_duals: Whether `duals.py` has had to approximate the duals of any problem.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._ipopt_lock = threading.Lock()
        self.by_ipopt = 0
        self.has_approximate_duals = False

    @cached_property
    def _layout(self) -> Layout:
        return optimal_flow_layout(self._circuit)

    @cached_property
    def _jacobian(self) -> SparsePattern:
        return power_flow_jacobian(self._circuit)

    @cached_property
    def _ipopt(self) -> IpoptSolver | None:
        return IpoptSolver(self._circuit) if is_installed() else None

    def power_flows(self, states: PowerFlowInput) -> PowerFlowResult:
        """Return the power flows of a batch, which must not be empty, as NumPy arrays."""
        step_limits = _DENSE_NEWTON_STEPS if self._circuit.dense else _SPARSE_NEWTON_STEPS
        passes = [(self._layout.elements, self._jacobian, np.int32(steps)) for steps in step_limits]
        flows: PowerFlowResult = self._run_passes(_POWER_FLOW, passes, self._circuit.rows, states)
        return flows

    def optima(self, problems: Problem) -> Solution:
        """Return the optimal power flows of a batch, which must not be empty, as NumPy arrays."""
        passes = [(self._layout, Method._make(map(np.asarray, method))) for method in METHODS]
        matrix_size = self._circuit.plants.start + self._circuit.rows
        solutions: Solution = self._run_passes(_OPTIMAL_FLOW, passes, matrix_size, problems)
        for unsolved in np.flatnonzero(~solutions.solved).tolist():
            with self._ipopt_lock:
                solution = self._ipopt.solve(where(problems, unsolved)) if self._ipopt else None
                if solution is not None:
                    self.by_ipopt += 1
                    _overwrite(solutions, unsolved, solution)
        return solutions

    def _run_passes(
        self, kernel: _Kernel, passes: Sequence[tuple[object, ...]], matrix_size: int, batch: Batched
    ) -> Any:
        """Run `kernel` with each pass's shared arguments in turn, on the states that the earlier passes failed on."""
        first_pass, *later_passes = passes
        results = self._run(kernel, first_pass, matrix_size, batch)
        for shared in later_passes:
            failed = np.flatnonzero(~kernel.succeeded(results))
            if len(failed):
                _overwrite(results, failed, self._run(kernel, shared, matrix_size, where(batch, failed)))
        return results

    def _run(self, kernel: _Kernel, shared: tuple[object, ...], matrix_size: int, batch: Batched) -> Any:
        """Run `kernel` on every state of `batch`, and return its results joined in writable NumPy arrays."""
        count = len(batch[0])
        results = []
        if self._circuit.dense:
            on_gpu = self._layout.system.row.device.platform != "cpu"
            width = _gpu_batch_width(matrix_size) if on_gpu else _CPU_BATCH_WIDTH
            run_kernel = launch if on_gpu else launch_apart
            for first in range(0, count, width):
                # The last state is repeated to fill the width, so that only one shape is compiled.
                members = np.minimum(np.arange(first, first + width), count - 1)
                results.append(run_kernel(kernel.dense, *shared, where(batch, members), on_gpu))
        else:
            for state in range(count):
                result = kernel.sparse(*shared, where(batch, state))
                results.append(jax.tree.map(lambda field: np.asarray(field)[None], result))
        return type(results[0])._make(np.concatenate(field)[:count] for field in zip(*results))
