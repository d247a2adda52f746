"""Compiling several calls of one kernel into a single launch.

The calls are laid out in layers, with one call for each device in a layer. `shard_map` spreads a layer over the
devices, and on each device `vmap` runs the layers together. An array that all the calls share is passed only once.
"""

from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

Kernel = Callable[..., Any]  # a jitted function
PyTree = Any  # arrays in any nesting of tuples, lists and records

DEVICE_AXIS = "devices"
SHARDED = PartitionSpec(DEVICE_AXIS)  # each device has its own part of the first axis
REPLICATED = PartitionSpec()  # each device has the whole array
_MOST_STACKED_KERNELS = 256


class ArrayLeaf(NamedTuple):
    """An argument that is an array, and so may differ between the calls of a launch."""

    shape: tuple[int, ...]
    dtype: np.dtype


class WeakScalar(NamedTuple):
    """A Python number on the device. Stacked, it would change the precision of what it meets, so calls share it."""

    value: complex


class ScalarResult(NamedTuple):
    """A scalar that a kernel returned. It is given an axis, as `shard_map` joins results along their first."""

    with_axis: jax.Array


class Signature(NamedTuple):
    """A kernel and the form of its arguments. Calls with equal signatures can be launched together."""

    kernel: Kernel
    tree: Any  # the structure of the arguments, from `jax.tree.flatten`
    leaves: tuple[Hashable, ...]  # each is an `ArrayLeaf`, a `WeakScalar`, or a static argument itself

    def for_any_scalars(self) -> "Signature":
        """Return this without the values of its weak scalars, so that one compiled launch serves them all."""
        leaves = tuple(WeakScalar(0) if isinstance(leaf, WeakScalar) else leaf for leaf in self.leaves)
        return self._replace(leaves=leaves)

    def shared_positions(self, stacked: tuple[int, ...]) -> list[int]:
        """Return the positions of the leaves that are neither static nor among those that are `stacked`."""
        return [
            position
            for position, leaf in enumerate(self.leaves)
            if isinstance(leaf, ArrayLeaf | WeakScalar) and position not in stacked
        ]


def leaf_signature(leaf: Any) -> Hashable:
    """Return what two calls must have in common at one leaf of their arguments, to be launched together."""
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return cast(Hashable, leaf)
    if getattr(leaf, "weak_type", False) and not leaf.ndim:
        return WeakScalar(leaf.item())
    return ArrayLeaf(shape=leaf.shape, dtype=leaf.dtype)


@lru_cache(_MOST_STACKED_KERNELS)
def stacked_kernel(signature: Signature, stacked: tuple[int, ...], mesh: Mesh) -> Kernel:
    """Return a jitted function of (the shared arrays, the layers) that gives a list of each layer's results.

    A layer lists the leaves at the positions `stacked`, each joined over the devices along its first axis. Scalars go
    in and come out with such an axis too.
    """
    shared_positions = signature.shared_positions(stacked)

    def on_one_device(shared: list[jax.Array], layers: list[list[jax.Array]]) -> list[PyTree]:
        def call_kernel(layer: list[jax.Array]) -> PyTree:
            leaves: list[Any] = list(signature.leaves)  # the static arguments are in place already
            for position, array in zip(shared_positions, shared):
                leaves[position] = array
            for position, array in zip(stacked, layer):
                leaves[position] = array.reshape(leaves[position].shape)
            return signature.kernel(*signature.tree.unflatten(leaves))

        if len(layers) == 1:
            results = [call_kernel(layers[0])]
        else:
            stacked_leaves = [jax.numpy.stack(same_leaf) for same_leaf in zip(*layers)]
            stacked_results = jax.vmap(call_kernel, axis_size=len(layers))(stacked_leaves)
            results = [_layer_of(stacked_results, layer) for layer in range(len(layers))]
        return jax.tree.map(lambda array: array if array.ndim else ScalarResult(array[None]), results)

    on_every_device = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(REPLICATED, SHARDED), out_specs=SHARDED, check_vma=False
    )
    return jax.jit(on_every_device)


def _layer_of(stacked_results: PyTree, layer: int) -> PyTree:
    return jax.tree.map(lambda array: array[layer], stacked_results)


def _abstract_argument(leaf: Hashable) -> object:
    """Return what stands for a leaf of a signature when its kernel is compiled without data."""
    if isinstance(leaf, ArrayLeaf):
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype)
    return leaf.value if isinstance(leaf, WeakScalar) else leaf


@cache
def bytes_needed(signature: Signature) -> int:
    """Return the device memory that one call takes, by the compiler's account. It is never 0."""
    arguments = signature.tree.unflatten(map(_abstract_argument, signature.leaves))
    jitted: Any = signature.kernel
    memory = jitted.lower(*arguments).compile().memory_analysis()
    return int(1 + memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes)
