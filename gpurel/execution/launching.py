"""Running the kernel calls of several threads as one launch, stacked on each device and spread over the devices.

A thread draws one block, or one point of a sweep, and is written as if it were alone: it calls its kernels through
`launch`. The threads of a `KernelBatcher` wait there for each other, and one of them hands their like calls to the
`Launcher`, which runs them together; see `stacking.py`. Each call stays a function of its own arguments, so the answer
does not depend on which calls meet.
"""

import threading
import weakref
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from gpurel.execution.devices import free_bytes, is_out_of_memory
from gpurel.execution.stacking import (
    DEVICE_AXIS,
    REPLICATED,
    SHARDED,
    ArrayLeaf,
    Kernel,
    PyTree,
    ScalarResult,
    Signature,
    bytes_needed,
    leaf_signature,
    stacked_kernel,
)

_PATIENCE_S = 0.05  # how long a call waits for a thread that is busy on the host
_MEMORY_SHARE = 0.5  # of a device's free memory, that one launch may plan to use


class _ThreadMembership(threading.local):
    """The batcher that this thread belongs to, if any, and its seat: its number among that batcher's threads."""

    batcher: "KernelBatcher | None" = None
    seat = 0


_this_thread = _ThreadMembership()


@dataclass(eq=False)
class _Call:
    """One thread's call of a kernel."""

    seat: int
    signature: Signature
    leaves: list[Any]  # its arguments, flattened
    outcome: Future[PyTree] = field(default_factory=Future)


def launch(kernel: Kernel, *arguments: PyTree) -> PyTree:
    """Return `kernel(*arguments)`. If this thread has a batcher, it runs with the like calls of the other threads."""
    batcher = _this_thread.batcher
    if batcher is None:
        return kernel(*arguments)
    return batcher.call(_this_thread.seat, kernel, arguments)


def launch_apart(kernel: Kernel, *arguments: PyTree) -> PyTree:
    """Return `kernel(*arguments)`, run by itself on this thread's own device.

    This is for kernels that cannot be joined: JAX 0.10 cannot partition those that make random bits.
    """
    batcher = _this_thread.batcher
    if batcher is None:
        return kernel(*arguments)
    devices = batcher.launcher.devices
    return _run_on(devices[_this_thread.seat % len(devices)], kernel, arguments)


def _run_on(device: jax.Device, kernel: Kernel, arguments: PyTree) -> PyTree:
    def moved(leaf: Any) -> Any:
        # JAX itself moves an array that is not committed to a device.
        return jax.device_put(leaf, device) if getattr(leaf, "committed", False) else leaf

    with jax.default_device(device):
        return kernel(*jax.tree.map(moved, arguments))


def _positions_to_stack(calls: list[_Call]) -> tuple[int, ...]:
    """Return the positions of the array arguments, except those where every call passes the same device array."""
    first = calls[0]
    positions = []
    for position, leaf in enumerate(first.leaves):
        if not isinstance(first.signature.leaves[position], ArrayLeaf):
            continue
        is_shared = isinstance(leaf, jax.Array) and all(call.leaves[position] is leaf for call in calls)
        if not is_shared:
            positions.append(position)
    return tuple(positions)


def _results_on(device: jax.Device, layer_results: PyTree) -> PyTree:
    """Return the results of the call that ran on `device`, from those of its layer; see `stacking.py`."""

    def shard_of(array: jax.Array) -> Any:
        return next(shard.data for shard in array.addressable_shards if shard.device == device)

    def result_of(node: jax.Array | ScalarResult) -> Any:
        if isinstance(node, ScalarResult):
            return np.asarray(shard_of(node.with_axis))[0]
        return shard_of(node)

    return jax.tree.map(result_of, layer_results, is_leaf=lambda node: isinstance(node, ScalarResult))


class Launcher:
    """Runs calls of one signature on some devices. `depth` is the most calls that a device may take at once."""

    def __init__(self, devices: Sequence[jax.Device], depth: int) -> None:
        self.devices = list(devices)
        self.depth = depth
        self._mesh = Mesh(np.array(devices), (DEVICE_AXIS,))
        self._replicas: dict[int, jax.Array] = {}  # by the `id` of the original
        self._depth_that_fits: dict[Signature, int] = {}

    @property
    def width(self) -> int:
        """The most calls in one launch."""
        return len(self.devices) * self.depth

    def run(self, calls: list[_Call]) -> list[PyTree]:
        """Return the calls' results, in order. Where memory runs out, this and later launches are made smaller."""
        signature = calls[0].signature
        if signature not in self._depth_that_fits:
            self._depth_that_fits[signature] = self._depth_for_free_memory(signature)
        results: list[PyTree] = []
        while len(results) < len(calls):
            most_calls = max(self._depth_that_fits[signature] * len(self.devices), 1)  # at depth 0 they go one by one
            next_calls = calls[len(results) : len(results) + most_calls]
            try:
                results += self._launch(next_calls)
            except Exception as error:
                if len(next_calls) == 1 or not is_out_of_memory(error):
                    raise
                self._depth_that_fits[signature] = self._layers_for(len(next_calls)) // 2
        return results

    def _depth_for_free_memory(self, signature: Signature) -> int:
        """Return the most such calls that a device's memory takes, as a power of two; `depth` if it does not say."""
        free = free_bytes(self.devices[0])
        if free is None:
            return self.depth
        calls_that_fit = max(int(_MEMORY_SHARE * free / bytes_needed(signature)), 1)
        most_calls = min(self.depth, calls_that_fit)
        return (1 << most_calls.bit_length()) // 2

    def _layers_for(self, calls: int) -> int:
        """Return the layers that hold that many calls, rounded up to a power of two so that few sizes are compiled."""
        layers = -(-calls // len(self.devices))
        return 1 << (layers - 1).bit_length()

    def _launch(self, calls: list[_Call]) -> list[PyTree]:
        """Run the calls in one launch, and wait for it, so that a lack of memory is raised here."""
        first = calls[0]
        signature = first.signature
        if len(calls) == 1:
            arguments = signature.tree.unflatten(first.leaves)
            return [jax.block_until_ready(_run_on(self.devices[0], signature.kernel, arguments))]

        stacked = _positions_to_stack(calls)
        shared = [self._replicated(first.leaves[position]) for position in signature.shared_positions(stacked)]
        layers = self._layers(calls, stacked)
        kernel = stacked_kernel(signature.for_any_scalars(), stacked, self._mesh)
        by_layer = jax.block_until_ready(kernel(shared, layers))

        results = []
        for number in range(len(calls)):
            layer, device = divmod(number, len(self.devices))
            results.append(_results_on(self.devices[device], by_layer[layer]))
        return results

    def _layers(self, calls: list[_Call], stacked: tuple[int, ...]) -> list[list[jax.Array]]:
        """Return the layers that `stacked_kernel` takes. Copies of the first call fill any places that are left."""
        device_count = len(self.devices)
        places = self._layers_for(len(calls)) * device_count
        padded = calls + [calls[0]] * (places - len(calls))
        layers = []
        for start in range(0, places, device_count):
            layer_calls = padded[start : start + device_count]
            layers.append([self._sharded([call.leaves[position] for call in layer_calls]) for position in stacked])
        return layers

    def _replicated(self, table: jax.Array) -> jax.Array:
        """Return `table` on every device. The copies are kept for as long as the original lives."""
        if len(self.devices) == 1:
            return table
        key = id(table)
        if key not in self._replicas:
            self._replicas[key] = jax.device_put(table, NamedSharding(self._mesh, REPLICATED))
            weakref.finalize(table, self._replicas.pop, key, None)
        return self._replicas[key]

    def _sharded(self, leaves: Sequence[jax.Array | np.ndarray]) -> jax.Array:
        """Return one leaf for each device as a single array, joined along the first axis, with each on its device."""
        shards = [leaf if leaf.ndim else np.asarray(leaf)[None] for leaf in leaves]
        shape = (len(shards) * len(shards[0]), *shards[0].shape[1:])
        sharding = NamedSharding(self._mesh, SHARDED)
        return jax.make_array_from_single_device_arrays(shape, sharding, jax.device_put(shards, self.devices))


class KernelBatcher:
    """A group of `members` threads that wait for each other at every `launch`, to run their like calls as one.

    A call waits no longer than `_PATIENCE_S`, and then goes with those that have come.
    """

    def __init__(self, launcher: Launcher, members: int) -> None:
        self.launcher = launcher
        self._members = members  # those that have not finished
        self._waiting: list[_Call] = []
        self._changed = threading.Condition()  # guards both

    @contextmanager
    def seat(self, number: int) -> Iterator[None]:
        """Make this thread the member `number` meanwhile. Each member enters once, and is not waited for after."""
        _this_thread.batcher = self
        _this_thread.seat = number
        try:
            yield
        finally:
            _this_thread.batcher = None
            with self._changed:
                self._members -= 1
                self._changed.notify_all()

    def call(self, seat: int, kernel: Kernel, arguments: tuple[PyTree, ...]) -> PyTree:
        """Return `kernel(*arguments)`, whether this thread launches it or another does."""
        leaves, tree = jax.tree.flatten(arguments)
        signature = Signature(kernel=kernel, tree=tree, leaves=tuple(map(leaf_signature, leaves)))
        call = _Call(seat=seat, signature=signature, leaves=leaves)
        like_calls = self._gather(call)
        if like_calls:
            self._run(like_calls)
        return call.outcome.result()

    def _gather(self, call: _Call) -> list[_Call]:
        """Wait for the other members, and take the waiting calls like this one; none if another thread took it."""

        def taken_or_all_here() -> bool:
            return call not in self._waiting or len(self._waiting) >= self._members

        with self._changed:
            self._waiting.append(call)
            self._changed.wait_for(taken_or_all_here, _PATIENCE_S)
            like_calls = []
            if call in self._waiting:
                like_calls = [other for other in self._waiting if other.signature == call.signature]
                self._waiting = [other for other in self._waiting if other not in like_calls]
            self._changed.notify_all()
        return like_calls

    def _run(self, calls: list[_Call]) -> None:
        """Launch the calls, and hand each thread its result or the error."""
        calls.sort(key=lambda call: call.seat)  # so that a thread's arrays stay on one device
        try:
            for call, result in zip(calls, self.launcher.run(calls)):
                call.outcome.set_result(result)
        except Exception as error:
            for call in calls:
                call.outcome.set_exception(error)
