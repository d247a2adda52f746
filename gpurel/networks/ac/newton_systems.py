"""The sparsity patterns of the Newton systems of a circuit's power flow and of its optimal power flow.

Each function declares the parts of a matrix in the order in which its kernel passes them to `gather_sum`, and so must
change together with that kernel. The symbols J, C and D are those of `gpurel_kernels.interior_point`.

An element's *own variables* are the four on which its flows depend; see `_OWN_VARIABLE`.
"""

import jax
import numpy as np
from scipy import sparse

from gpurel.networks.ac.circuit import FLOWS, Circuit
from gpurel.networks.ac.patterns import PatternBuilder, gather_table, sparse_from
from gpurel_kernels.ac_network import SparsePattern
from gpurel_kernels.interior_point import Layout

_BLOCK_ENTRIES = FLOWS * FLOWS  # an element has as many own variables as flows

# For each row of `Elements.at`, the own variable that it enters, and its sign there. The first own variable is the near
# angle less the far angle and the shift; the others are the near voltage, the far voltage and the setting.
_OWN_VARIABLE = np.array([0, 0, 1, 2, 3, 0])
_OWN_SIGN = np.array([1, -1, 1, 1, 1, -1])


def _own_derivatives(circuit: Circuit, variables: int, size: int) -> sparse.csr_array:
    """Return the derivatives of the elements' own variables by the first `variables` of the network's.

    The result is [size, elements x 4], and its rows from `variables` on are 0.
    """
    network_variable = circuit.elements.at
    own_variable = FLOWS * np.arange(circuit.element_count) + _OWN_VARIABLE[:, None]
    sign = _OWN_SIGN[:, None] * (network_variable < variables)
    return sparse_from(network_variable, own_variable, sign, (size, FLOWS * circuit.element_count))


def _element_blocks(left: sparse.sparray, right: sparse.sparray) -> tuple[sparse.sparray, sparse.sparray]:
    """Return the pair for `PatternBuilder.part` that makes left @ B @ right.T from the entries of B.

    B has a 4 x 4 block for each element on its diagonal, and `left` and `right` are [size, elements x 4].
    """
    element, entry = np.divmod(np.arange(FLOWS * left.shape[1]), _BLOCK_ENTRIES)
    row, column = np.divmod(entry, FLOWS)
    return sparse.csc_array(left)[:, FLOWS * element + row], sparse.csc_array(right)[:, FLOWS * element + column]


def power_flow_jacobian(circuit: Circuit) -> SparsePattern:
    """Return the pattern of the power flow's Jacobian, on the device.

    Its rows are the buses' balances of active power, those of reactive power, and then the reference angle. Its columns
    are the angles, the voltages and then the slack.
    """
    buses = circuit.grid.buses
    size = 2 * buses + 1
    balance = sparse.vstack([circuit.balance[: 2 * buses], sparse.csr_array((1, circuit.balance.shape[1]))])
    by_own = _own_derivatives(circuit, 2 * buses, size)
    bus = np.arange(buses)
    at_own_bus = sparse_from(bus, bus, 1, (size, buses))
    at_last = sparse_from(size - 1, bus, 1, (size, buses))

    builder = PatternBuilder(size)
    builder.part(_BLOCK_ENTRIES * circuit.element_count, [_element_blocks(balance, by_own)])  # the flows' derivatives
    builder.part(buses, [(at_own_bus, at_last)])  # each bus's share of the slack
    builder.part(buses, [(at_last, at_own_bus)])  # the reference bus
    pattern: SparsePattern = jax.device_put(builder.matrix(circuit.dense))
    return pattern


def optimal_flow_layout(circuit: Circuit) -> Layout:
    """Return the patterns of the optimal power flow, on the device.

    The unknowns of its Newton system are the *kept* variables, which are the network's and the wide ones, and then
    the duals of the rows.
    """
    network = circuit.network.stop
    kept = circuit.plants.start
    size = kept + circuit.rows
    block_entries = _BLOCK_ENTRIES * circuit.element_count
    by_own = _own_derivatives(circuit, network, size)

    def below_kept(by_row: sparse.sparray) -> sparse.sparray:
        return sparse.vstack([sparse.csr_array((kept, by_row.shape[1])), by_row])

    wide_entry = np.arange((kept - network) * circuit.rows)
    wide_variable, wide_row = np.divmod(wide_entry, circuit.rows)
    at_wide_variable = sparse_from(network + wide_variable, wide_entry, 1, (size, len(wide_entry)))
    at_wide_row = sparse_from(kept + wide_row, wide_entry, 1, (size, len(wide_entry)))
    local = below_kept(circuit.local_injections)
    identity = sparse.eye_array(size)

    builder = PatternBuilder(size)
    builder.part(block_entries, [_element_blocks(by_own, by_own)])  # the elements' Hessians
    builder.part(block_entries, [_element_blocks(below_kept(circuit.balance), by_own)], mirrored=True)  # J by network
    builder.part(len(wide_entry), [(at_wide_variable, at_wide_row)], mirrored=True)  # J by the wide variables
    builder.part(local.shape[1], [(local, local)])  # C D^-1 C', which the local variables leave behind
    builder.part(size, [(identity, identity)])  # the diagonal
    layout = Layout(
        elements=circuit.elements,
        system=builder.matrix(circuit.dense),
        by_variable=gather_table(by_own[:network]),
        by_flow=gather_table(circuit.balance.T),
        injected=gather_table(circuit.local_injections),
        by_local=gather_table(circuit.local_injections.T),
    )
    on_device: Layout = jax.device_put(layout)
    return on_device
