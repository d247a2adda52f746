"""Running the power flow and the optimal power flow: batched where they are dense, and with the host's sparse factors
where they are not. What the interior-point method fails on is tried more warily, and then by Ipopt."""

import threading
from functools import cached_property, partial
from typing import Any, TypeVar

import jax
import numpy as np

from gpurel.execution.launching import launch, launch_apart
from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.sparse_factors import factorise_on_host
from gpurel_kernels import ac_network, interior_point
from gpurel_kernels.ac_network import PowerFlowInput, PowerFlowResult
from gpurel_kernels.interior_point import Method, Problem, Solution

# A batch waits for its slowest state, so the first pass gives up early.
_STEPS = 6, 25
METHODS = Method(0.03, 0.005, 1.0, 40), Method(1.0, 0.2, 0.0, 120)
_CELLS_ON_A_GPU, _ON_A_CPU = 1 << 25, 8  # of the matrices of a batch; states in a batch
Batched = TypeVar("Batched", PowerFlowInput, Problem, PowerFlowResult, Solution)


def where(batch: Batched, kept: Any) -> Batched:
    return type(batch)(*(part[kept] for part in batch))  # type: ignore[no-any-return]


_sparse_flow = jax.jit(partial(ac_network.power_flow, factorise_on_host))
_sparse_optimum = jax.jit(partial(interior_point.optimum, factorise_on_host))


class Solvers:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._ipopt_turn = circuit, threading.Lock()
        self.by_ipopt = 0

    def _run(self, batched: Any, single: Any, tables: tuple[Any, ...], size: int, batch: Any) -> Any:
        count = len(batch[0])
        if self._circuit.dense:
            in_step = self._circuit.layout.system.row.device.platform != "cpu"
            width = int(np.clip(1 << (_CELLS_ON_A_GPU // size**2).bit_length() >> 1, 2, 1024)) if in_step else _ON_A_CPU
            filled = (where(batch, np.minimum(np.arange(at, at + width), count - 1)) for at in range(0, count, width))
            parts = [(launch if in_step else launch_apart)(batched, *tables, some, in_step) for some in filled]
        else:
            parts = [
                jax.tree.map(lambda part: np.asarray(part)[None], single(*tables, where(batch, at)))
                for at in range(count)
            ]
        return type(parts[0])(*(np.concatenate(same)[:count] for same in zip(*parts)))

    def _in_passes(self, kernels: tuple[Any, Any], passes: list[tuple[Any, ...]], size: int, batch: Any) -> Any:
        """Each pass has its tables, and takes the states that those before it failed on."""
        found = self._run(*kernels, passes[0], size, batch)
        for tables in passes[1:]:
            if len(left := np.flatnonzero(~found[0])):
                for whole, part in zip(found, self._run(*kernels, tables, size, where(batch, left))):
                    whole[left] = part
        return found

    def power_flows(self, states: PowerFlowInput) -> PowerFlowResult:
        """Of one state or more."""
        circuit = self._circuit
        passes = [(circuit.layout.elements, circuit.jacobian, np.int32(steps)) for steps in _STEPS[not circuit.dense :]]
        return self._in_passes((ac_network.power_flows, _sparse_flow), passes, circuit.rows, states)  # type: ignore[no-any-return]

    @cached_property
    def _ipopt(self) -> Any:
        from gpurel.networks.ac.ipopt import solver_for

        return solver_for(self._circuit)

    def optima(self, problems: Problem) -> Solution:
        """Of one problem or more."""
        circuit = self._circuit
        passes = [(circuit.layout, Method(*map(np.asarray, method))) for method in METHODS]
        found = self._in_passes(
            (interior_point.optima, _sparse_optimum), passes, circuit.plants.start + circuit.rows, problems
        )
        for at in np.flatnonzero(~found.solved):
            with self._ipopt_turn:
                if self._ipopt and (own := self._ipopt(where(problems, at))):
                    self.by_ipopt += 1
                    for whole, part in zip(found, own):
                        whole[at] = part
        return found  # type: ignore[no-any-return]
