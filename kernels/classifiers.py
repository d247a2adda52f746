"""The classifiers of PSERC S-75, part II: nearest neighbours, a radial-basis network and a convolutional network.

Each gives a state one or more scores, which are above 0 where it expects a loss of load.
`gpurel.samplers.classifiers.training` fits them.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import exact_dot
from gpurel_kernels.tables import Table

if TYPE_CHECKING:  # it is slow to import, and only the convolutional network needs it
    import optax

NEIGHBOURS = 10
NEURONS = 120  # in each hidden dense layer
_CHANNELS = 16  # kernels in each convolutional layer, where the report has 64
_BUS_KERNEL_WIDTHS = (9, 7)  # one for each layer
_LINE_KERNEL_WIDTHS = (12, 10, 9)
_POOL_WIDTH = 2


class Inputs(NamedTuple):
    """The scaled features of n states."""

    buses: Table  # float32[n, buses, channels]: each bus's active margin and, under AC, its reactive one
    lines: Table  # float32[n, lines, 1]: 1 for a circuit that is out
    margin: Table  # float32[n, 1]: the system's supply less its load

    def take(self, states: Table | slice) -> "Inputs":
        """Return the features of the states at those indices."""
        return Inputs(buses=self.buses[states], lines=self.lines[states], margin=self.margin[states])


def squared_distances(points: Table, others: Table) -> Array:
    """Return the squared Euclidean distances [n, m] between n `points` and m `others`, one in each row."""
    return (points**2).sum(1)[:, None] + (others**2).sum(1) - 2 * exact_dot(points, others.T)


class KnnModel(NamedTuple):
    """A multi-label k-nearest-neighbours classifier."""

    examples: Table  # [examples, features]
    labels: Table  # int32[examples, labels]: 1 where the example has the label
    log_odds: Table  # [labels, NEIGHBOURS + 1]: of a label, given how many neighbours have it


@partial(jax.jit, static_argnums=3)
def label_counts(examples: Array, labels: Array, features: Array, skipped: int) -> Array:
    """Return how many of each state's neighbours have each label, [n, labels]. `features` has a row for each state.

    The nearest `skipped` examples do not count, so that an example need not be its own neighbour.
    """
    _, nearest = jax.lax.top_k(-squared_distances(features, examples), NEIGHBOURS + skipped)
    return labels[nearest[:, skipped:]].sum(1)


@jax.jit
def knn_scores(model: KnnModel, features: Array) -> Array:
    """Return the log odds [n, labels] of each label."""
    counts = label_counts(model.examples, model.labels, features, 0)
    return model.log_odds[jnp.arange(counts.shape[1]), counts]


class RbfModel(NamedTuple):
    """A network of Gaussian radial basis functions with a linear output for each label."""

    centres: Table  # [centres, features]
    width: Table  # the standard deviation of every Gaussian
    weights: Table  # [centres + 1, labels]; the last row is the bias


@jax.jit
def rbf_activations(model: RbfModel, features: Array) -> Array:
    """Return each basis function's value and then 1 for the bias, [n, centres + 1]. It needs no weights."""
    gaussians = jnp.exp(-squared_distances(features, model.centres) / (2 * model.width**2))
    return jnp.pad(gaussians, ((0, 0), (0, 1)), constant_values=1)


@jax.jit
def rbf_scores(model: RbfModel, features: Array) -> Array:
    """Return the outputs [n, labels], which are fitted to 1 for a state with the label and -1 for one without."""
    return exact_dot(rbf_activations(model, features), model.weights)


class Layer(NamedTuple):
    """The parameters of a convolutional or a dense layer."""

    weights: Table  # [width, channels in, channels out], or [inputs, outputs]
    bias: Table  # [channels out], or [outputs]


class CnnModel(NamedTuple):
    """A convolutional branch over the buses and one over the lines, joined by three dense layers."""

    bus_branch: list[Layer]
    line_branch: list[Layer]
    dense: list[Layer]


class CnnShapes(NamedTuple):
    """The shape of `Layer.weights` for each layer of a `CnnModel`."""

    bus_branch: list[tuple[int, ...]]
    line_branch: list[tuple[int, ...]]
    dense: list[tuple[int, ...]]


def _branch_shapes(values: Table, widths: tuple[int, ...]) -> list[tuple[int, ...]]:
    channels_in = [values.shape[2]] + [_CHANNELS] * (len(widths) - 1)
    return [(width, channels, _CHANNELS) for width, channels in zip(widths, channels_in)]


def _branch_outputs(values: Table) -> int:
    """Return how many features a branch makes of `values`, of shape [n, positions, channels]."""
    pooled_positions = (values.shape[1] + _POOL_WIDTH - 1) // _POOL_WIDTH
    return pooled_positions * _CHANNELS


def cnn_shapes(inputs: Inputs) -> CnnShapes:
    """Return the shapes of the weights of a network for such inputs."""
    joined = _branch_outputs(inputs.buses) + _branch_outputs(inputs.lines) + 1  # the system's margin goes in directly
    return CnnShapes(
        bus_branch=_branch_shapes(inputs.buses, _BUS_KERNEL_WIDTHS),
        line_branch=_branch_shapes(inputs.lines, _LINE_KERNEL_WIDTHS),
        dense=[(joined, NEURONS), (NEURONS, NEURONS), (NEURONS, 1)],
    )


def _branch(layers: list[Layer], values: Array) -> Array:
    """Convolve `values`, of shape [n, positions, channels], keep the larger of each pair of positions, and flatten."""
    for layer in layers:
        convolved = jax.lax.conv_general_dilated(
            values,
            layer.weights,
            window_strides=(1,),
            padding="SAME",
            dimension_numbers=("NWC", "WIO", "NWC"),
            precision=jax.lax.Precision.HIGHEST,
        )
        values = jax.nn.relu(convolved + layer.bias)
    count = len(values)
    values = jnp.pad(values, ((0, 0), (0, -values.shape[1] % _POOL_WIDTH), (0, 0)))
    return values.reshape(count, -1, _POOL_WIDTH, _CHANNELS).max(2).reshape(count, -1)


def _dense(layer: Layer, values: Array) -> Array:
    return exact_dot(values, layer.weights) + layer.bias


def _logits(model: CnnModel, inputs: Inputs, dropout_mask: Array | float) -> Array:
    bus_features = _branch(model.bus_branch, inputs.buses)
    line_features = _branch(model.line_branch, inputs.lines)
    features = jnp.concatenate([inputs.margin, bus_features, line_features], 1)
    first, second, output = model.dense
    hidden = jax.nn.relu(_dense(first, features)) * dropout_mask
    hidden = jax.nn.relu(_dense(second, hidden))
    return _dense(output, hidden)


@jax.jit
def cnn_scores(model: CnnModel, inputs: Inputs) -> Array:
    """Return the log odds [n, 1] that each state loses load."""
    return _logits(model, inputs, 1.0)


@partial(jax.jit, static_argnums=0)
def cnn_step(
    optimiser: "optax.GradientTransformation",
    model: CnnModel,
    state: "optax.OptState",
    inputs: Inputs,
    failing: Array,
    dropout_mask: Array,
) -> tuple[CnnModel, "optax.OptState"]:
    """Return the model and the optimiser's state after one step on the cross-entropy of a batch.

    `failing[n]` is 1 for a state that loses load and 0 otherwise. `dropout_mask[n, NEURONS]` multiplies the first
    dense layer's outputs, and is scaled to a mean of 1.
    """

    def cross_entropy(model: CnnModel) -> Array:
        sign = 1 - 2 * failing
        return jax.nn.softplus(sign * _logits(model, inputs, dropout_mask)[:, 0]).mean()

    change, state = optimiser.update(jax.grad(cross_entropy)(model), state, model)
    return jax.tree.map(jnp.add, model, change), state
