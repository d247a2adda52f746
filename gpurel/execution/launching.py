"""Running the kernel calls of several threads as one: stacked on each device, and spread over devices by `shard_map`.

A thread draws one block, or one point of a sweep, and is written as if it were alone. Each call stays a function of its
own arguments, so the answer does not depend on which calls meet.
"""

import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gpurel.execution.devices import free_bytes, is_out_of_memory

_PATIENCE_S = 0.05  # for a thread that is busy on the host
_MEMORY_SHARE = 0.5
_SPREAD, _REPEATED = PartitionSpec("devices"), PartitionSpec()
_seated = threading.local()


class _Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any


class _Weak(NamedTuple):
    """A Python number on the device. Stacked, it would change the precision of what it meets."""

    value: Any


class _Signature(NamedTuple):
    """Calls with the same one can go together."""

    kernel: Any
    tree: Any
    leaves: tuple[Any, ...]  # each an `_Array`, a `_Weak`, or a static argument itself


@dataclass(eq=False)
class _Call:
    seat: int
    signature: _Signature
    leaves: list[Any]
    outcome: Future[Any] = field(default_factory=Future)


def launch(kernel: Any, *arguments: Any) -> Any:
    """`kernel(*arguments)`, together with the like calls of the thread's team if it has one."""
    team: KernelBatcher | None = getattr(_seated, "team", None)
    return team.call(_seated.seat, kernel, arguments) if team else kernel(*arguments)


def launch_apart(kernel: Any, *arguments: Any) -> Any:
    """On the thread's own device, for kernels that cannot be joined: JAX 0.10 cannot partition those that make bits."""
    team: KernelBatcher | None = getattr(_seated, "team", None)
    if not team:
        return kernel(*arguments)
    devices = team.launcher.devices
    return _run_on(devices[_seated.seat % len(devices)], kernel, arguments)


def _run_on(device: Any, kernel: Any, arguments: Any) -> Any:
    def there(leaf: Any) -> Any:
        return jax.device_put(leaf, device) if getattr(leaf, "committed", False) else leaf

    with jax.default_device(device):
        return kernel(*jax.tree.map(there, arguments))


def _described(leaf: Any) -> Any:
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf
    return _Weak(leaf.item()) if getattr(leaf, "weak_type", False) and not leaf.ndim else _Array(leaf.shape, leaf.dtype)


@lru_cache(256)
def stacked_kernel(signature: _Signature, own: tuple[int, ...], mesh: Mesh) -> Callable[..., Any]:
    """(the other arrays, for each layer the leaves numbered `own`) -> each layer's results.

    A layer has one call on each device, joined along the first axis. Scalars go in and come out with an axis.
    """
    kinds = signature.leaves
    arrays = [at for at, kind in enumerate(kinds) if isinstance(kind, _Array | _Weak) and at not in own]

    def on_one_device(shared: list[Any], layers: list[list[Any]]) -> list[Any]:
        def one(leaves: list[Any]) -> Any:
            given = dict(zip(arrays, shared)) | {at: leaf.reshape(kinds[at].shape) for at, leaf in zip(own, leaves)}
            arguments = signature.tree.unflatten([given.get(at, kind) for at, kind in enumerate(kinds)])
            return signature.kernel(*arguments)

        if len(layers) == 1:
            results = [one(layers[0])]
        else:
            stack = jax.vmap(one, axis_size=len(layers))([jax.numpy.stack(same) for same in zip(*layers)])
            results = [jax.tree.map(lambda array, at=at: array[at], stack) for at in range(len(layers))]
        return jax.tree.map(lambda array: array if array.ndim else _Scalar(array[None]), results)

    specs = _REPEATED, _SPREAD
    return jax.jit(jax.shard_map(on_one_device, mesh=mesh, in_specs=specs, out_specs=_SPREAD, check_vma=False))


class _Scalar(NamedTuple):
    with_axis: Any


class Launcher:
    """Some devices, and how many calls each may take at once."""

    def __init__(self, devices: Sequence[Any], depth: int) -> None:
        self.devices, self.depth = list(devices), depth
        self._mesh = Mesh(np.array(devices), ("devices",))
        self._replicas: dict[int, jax.Array] = {}
        self._depths: dict[_Signature, int] = {}

    @property
    def width(self) -> int:
        return len(self.devices) * self.depth

    def _replica(self, table: jax.Array) -> jax.Array:
        if len(self.devices) == 1:
            return table
        if (key := id(table)) not in self._replicas:
            self._replicas[key] = jax.device_put(table, NamedSharding(self._mesh, _REPEATED))
            weakref.finalize(table, self._replicas.pop, key, None)
        return self._replicas[key]

    def _joined(self, leaves: Sequence[Any]) -> jax.Array:
        parts = [leaf if leaf.ndim else np.asarray(leaf)[None] for leaf in leaves]
        shape, sharding = (len(parts) * len(parts[0]), *parts[0].shape[1:]), NamedSharding(self._mesh, _SPREAD)
        return jax.make_array_from_single_device_arrays(shape, sharding, jax.device_put(parts, self.devices))

    def _own_part(self, results: Any, device: Any) -> Any:
        def part(array: Any) -> Any:
            if isinstance(array, _Scalar):
                return np.asarray(part(array.with_axis))[0]
            return next(shard.data for shard in array.addressable_shards if shard.device == device)

        return jax.tree.map(part, results, is_leaf=lambda node: isinstance(node, _Scalar))

    def _layers(self, calls: int) -> int:
        """A power of two, so that few sizes are compiled."""
        return 1 << (-(-calls // len(self.devices)) - 1).bit_length()

    def _at_once(self, calls: list[_Call]) -> list[Any]:
        first, count = calls[0], len(self.devices)
        if len(calls) == 1:
            arguments = first.signature.tree.unflatten(first.leaves)
            return [jax.block_until_ready(_run_on(self.devices[0], first.signature.kernel, arguments))]
        kinds = first.signature.leaves
        own = tuple(
            at
            for at, leaf in enumerate(first.leaves)
            if isinstance(kinds[at], _Array)
            and not (isinstance(leaf, jax.Array) and all(call.leaves[at] is leaf for call in calls))
        )
        shared = [
            self._replica(leaf)
            for at, leaf in enumerate(first.leaves)
            if isinstance(kinds[at], _Array | _Weak) and at not in own
        ]
        depth = self._layers(len(calls))
        filled = calls + [first] * (depth * count - len(calls))
        layers = [
            [self._joined([call.leaves[at] for call in filled[start : start + count]]) for at in own]
            for start in range(0, len(filled), count)
        ]
        general = first.signature._replace(leaves=tuple(_Weak(0) if isinstance(one, _Weak) else one for one in kinds))
        results = jax.block_until_ready(stacked_kernel(general, own, self._mesh)(shared, layers))
        return [self._own_part(results[at // count], self.devices[at % count]) for at in range(len(calls))]

    def _fitting(self, call: _Call) -> int:
        """The most calls like this one that a device's memory takes, as a power of two."""
        if (free := free_bytes(self.devices[0])) is None:
            return self.depth
        most = min(self.depth, max(int(_MEMORY_SHARE * free / _bytes_needed(call.signature)), 1))
        return 1 << most.bit_length() >> 1

    def run(self, calls: list[_Call]) -> list[Any]:
        signature, results = calls[0].signature, list[Any]()
        if signature not in self._depths:
            self._depths[signature] = self._fitting(calls[0])
        while len(results) < len(calls):
            some = calls[len(results) :][: max(self._depths[signature] * len(self.devices), 1)]
            try:
                results += self._at_once(some)
            except Exception as error:
                if len(some) == 1 or not is_out_of_memory(error):
                    raise
                self._depths[signature] = self._layers(len(some)) // 2  # at 0, calls go one by one
        return results


@cache
def _bytes_needed(signature: _Signature) -> int:
    def abstract(kind: Any) -> Any:
        return (
            jax.ShapeDtypeStruct(*kind) if isinstance(kind, _Array) else kind.value if isinstance(kind, _Weak) else kind
        )

    sizes = (
        signature.kernel.lower(*signature.tree.unflatten(map(abstract, signature.leaves))).compile().memory_analysis()
    )
    return int(1 + sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes)


class KernelBatcher:
    """Threads that wait for each other at every kernel."""

    def __init__(self, launcher: Launcher, members: int) -> None:
        self.launcher, self._members = launcher, members
        self._waiting: list[_Call] = []
        self._changed = threading.Condition()

    @contextmanager
    def seat(self, number: int) -> Iterator[None]:
        """Each member takes one, once."""
        _seated.team, _seated.seat = self, number
        try:
            yield
        finally:
            _seated.team = None
            with self._changed:
                self._members -= 1
                self._changed.notify_all()

    def call(self, seat: int, kernel: Any, arguments: tuple[Any, ...]) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        call = _Call(seat, _Signature(kernel, tree, tuple(map(_described, leaves))), leaves)
        with self._changed:
            self._waiting.append(call)
            self._changed.wait_for(
                lambda: call not in self._waiting or len(self._waiting) >= self._members, _PATIENCE_S
            )
            taken = [one for one in self._waiting if call in self._waiting and one.signature == call.signature]
            self._waiting = [one for one in self._waiting if one not in taken]
            self._changed.notify_all()
        if taken:
            taken.sort(key=lambda one: one.seat)  # so that a thread's arrays stay on one device
            try:
                for one, result in zip(taken, self.launcher.run(taken)):
                    one.outcome.set_result(result)
            except Exception as error:
                for one in taken:
                    one.outcome.set_exception(error)
        return call.outcome.result()
