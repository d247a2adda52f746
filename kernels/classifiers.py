"""The classifiers of PSERC S-75, part II. Each gives states a score, above 0 where it expects a loss of load."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import exact_dot
from gpurel_kernels.tables import Table

NEIGHBOURS = 10
_CHANNELS, _NEURONS = 16, 120
_WIDTHS = (9, 7), (12, 10, 9)  # of the kernels over buses, and over lines
_HIGHEST = jax.lax.Precision.HIGHEST


def squared_distances(some: Table, others: Table) -> Array:
    return (some**2).sum(1)[:, None] + (others**2).sum(1) - 2 * exact_dot(some, others.T)


class Neighbours(NamedTuple):
    examples: Table  # [n, features]
    labels: Table  # int32[n, labels]
    log_odds: Table  # [labels, NEIGHBOURS + 1]: of a label, given how many neighbours have it


@partial(jax.jit, static_argnums=3)
def label_counts(examples: Array, labels: Array, states: Array, skipped: int) -> Array:
    """[n, labels], among the nearest examples after the first `skipped`."""
    return labels[jax.lax.top_k(-squared_distances(states, examples), NEIGHBOURS + skipped)[1][:, skipped:]].sum(1)


@jax.jit
def knn_scores(model: Neighbours, states: Array) -> Array:
    counts = label_counts(model.examples, model.labels, states, 0)
    return model.log_odds[jnp.arange(counts.shape[1]), counts]


class Basis(NamedTuple):
    centres: Table  # [centres, features]
    width: Table
    weights: Table  # [centres + 1, labels]


@jax.jit
def activations(model: Basis, states: Array) -> Array:
    return jnp.pad(
        jnp.exp(-squared_distances(states, model.centres) / (2 * model.width**2)), ((0, 0), (0, 1)), constant_values=1
    )


@jax.jit
def rbf_scores(model: Basis, states: Array) -> Array:
    return exact_dot(activations(model, states), model.weights)


class Inputs(NamedTuple):
    buses: Table  # float32[n, buses, channels]
    lines: Table  # float32[n, lines, 1]
    margin: Table  # float32[n, 1]


def cnn_shapes(inputs: Inputs) -> tuple[list[Any], list[Any]]:
    """Of the weights: each branch's convolutions, then the dense layers."""
    branches = [
        [(width, _CHANNELS if layer else values.shape[2], _CHANNELS) for layer, width in enumerate(widths)]
        for values, widths in zip(inputs, _WIDTHS)
    ]
    pooled = sum(-(-values.shape[1] // 2) * _CHANNELS for values in inputs[:2])
    return branches, [(pooled + 1, _NEURONS), (_NEURONS, _NEURONS), (_NEURONS, 1)]


def _logits(layers: Any, inputs: Inputs, kept: Array | float) -> Array:
    features = [inputs.margin]
    for values, branch in zip(inputs, layers[0]):
        for weights, bias in branch:
            convolved = jax.lax.conv_general_dilated(
                values, weights, (1,), "SAME", None, None, ("NWC", "WIO", "NWC"), precision=_HIGHEST
            )
            values = jax.nn.relu(convolved + bias)
        values = jnp.pad(values, ((0, 0), (0, values.shape[1] % 2), (0, 0)))
        features.append(values.reshape(len(values), -1, 2, _CHANNELS).max(2).reshape(len(values), -1))
    (first, second, last), values = layers[1], jnp.concatenate(features, 1)
    values = jax.nn.relu(exact_dot(values, first[0]) + first[1]) * kept
    return exact_dot(jax.nn.relu(exact_dot(values, second[0]) + second[1]), last[0]) + last[1]


@jax.jit
def cnn_scores(layers: Any, inputs: Inputs) -> Array:
    return _logits(layers, inputs, 1.0)


@partial(jax.jit, static_argnums=0)
def cnn_step(optimiser: Any, layers: Any, state: Any, inputs: Inputs, failing: Array, kept: Array) -> tuple[Any, Any]:
    """`kept[n, neurons]` is the dropout's mask, scaled."""

    def loss(layers: Any) -> Array:
        return jax.nn.softplus((1 - 2 * failing) * _logits(layers, inputs, kept)[:, 0]).mean()

    change, state = optimiser.update(jax.grad(loss)(layers), state, layers)
    return jax.tree.map(jnp.add, layers, change), state
