"""Training the classifiers of `--screen`. The section numbers are those of PSERC S-75, part II.

A trainer takes the features of n examples, their labels bool[n, buses], which mark the buses that shed, and a source
of random numbers. It returns a function that scores other states.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

import jax
import numpy as np

from gpurel.execution.launching import launch
from gpurel_kernels import classifiers as kernel
from gpurel_kernels.classifiers import NEIGHBOURS, NEURONS, Inputs

if TYPE_CHECKING:  # it is slow to import, and only `cnn` needs it
    import optax

_MOST_BUS_LABELS = 32

_CENTRES_PER_EXAMPLE = 0.05  # in each class of the radial-basis network
_MOST_CENTRES = 512
_LEAST_WIDTH = 1e-6
_SINGULAR_VALUE_CUTOFF = 1e-6  # relative to the largest, in the least squares

_ADAM_STEPS = 500
_BATCH_SIZE = 64
_LEARNING_RATE = 2e-3
_DROPOUT_KEEPS = 0.5  # the probability that a neuron stays on in a training step

# The features of n states -> scores [n, labels], which are above 0 where it expects a loss of load
Scorer = Callable[[Inputs], jax.Array]
Trainer = Callable[[Inputs, np.ndarray, np.random.Generator], Scorer]


def _feature_vectors(inputs: Inputs) -> np.ndarray:
    """Return the features as [n, features]. In a distance, the system's margin weighs as much as all the buses."""
    count, buses, _ = inputs.buses.shape
    return np.hstack([inputs.buses.reshape(count, -1), inputs.lines[..., 0], inputs.margin * np.float32(buses**0.5)])


def _leading_labels(labels: np.ndarray) -> np.ndarray:
    """Return bool[n, labels]: whether the system loses load, and then each of the buses that most often shed."""
    buses_that_shed = int(labels.any(0).sum())
    commonest = np.argsort(-labels.sum(0), kind="stable")[: min(_MOST_BUS_LABELS, buses_that_shed)]
    return np.column_stack([labels.any(1), labels[:, commonest]])


def knn(inputs: Inputs, labels: np.ndarray, rng: np.random.Generator) -> Scorer:
    """Train multi-label k-nearest neighbours (section 3.4).

    The odds of a label, given that c neighbours have it, are counted among the examples that have c such neighbours.
    """
    examples = _feature_vectors(inputs)
    labels = _leading_labels(labels).astype(np.int32)
    neighbour_counts = np.asarray(kernel.label_counts(examples, labels, examples, 1))  # none is its own neighbour
    has_count = neighbour_counts[..., None] == np.arange(NEIGHBOURS + 1)  # [examples, labels, counts]
    has_label = (labels == 1)[..., None]
    # Laplace's smoothing adds one example of each kind.
    with_label = (has_count & has_label).sum(0) + 1.0
    without_label = (has_count & ~has_label).sum(0) + 1.0
    log_odds = np.log(with_label / without_label)
    model = jax.device_put(kernel.KnnModel(examples=examples, labels=labels, log_odds=log_odds))
    return lambda states: launch(kernel.knn_scores, model, _feature_vectors(states))


def _rbf_centres(examples: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the centres [centres, features], by k-means among the examples of each label and among the served."""
    from scipy.cluster.vq import kmeans2  # slow to import

    is_served = ~labels[:, 0]  # the first of `_leading_labels` is the system's
    classes = [*labels.T, is_served]
    centres_per_example = min(_CENTRES_PER_EXAMPLE, _MOST_CENTRES / np.sum(classes))
    centres = []
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an empty cluster, which does no harm
        for in_class in classes:
            members = examples[in_class]
            count = max(int(centres_per_example * len(members)), 1)
            class_centres, _ = kmeans2(members, rng.permutation(members)[:count], minit="matrix")
            centres.append(class_centres)
    return np.vstack(centres)


def rbf(inputs: Inputs, labels: np.ndarray, rng: np.random.Generator) -> Scorer:
    """Train the multi-label radial-basis network (section 4.2): k-means for its centres, then least squares."""
    examples = _feature_vectors(inputs).astype(float)
    labels = _leading_labels(labels)
    centres = _rbf_centres(examples, labels, rng)
    distances = np.sqrt(np.maximum(kernel.squared_distances(centres, centres), 0))
    mean_distance = distances.sum() / (len(centres) * (len(centres) - 1))
    basis = kernel.RbfModel(centres=centres, width=np.float64(max(mean_distance, _LEAST_WIDTH)), weights=None)

    activations = np.asarray(kernel.rbf_activations(basis, examples))
    targets = np.where(labels, 1.0, -1.0)
    weights, *_ = np.linalg.lstsq(activations, targets, rcond=_SINGULAR_VALUE_CUTOFF)
    model = jax.device_put(basis._replace(weights=weights))
    return lambda states: launch(kernel.rbf_scores, model, _feature_vectors(states).astype(float))


@cache
def _optimiser() -> "optax.GradientTransformation":
    """Return the same optimiser every time, since the training step is compiled for each one that it is given."""
    import optax  # slow to import

    return optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _ADAM_STEPS))


def _random_layer(shape: tuple[int, ...], rng: np.random.Generator) -> kernel.Layer:
    """Return a layer with He's initial weights, which are normal with the variance 2 / (inputs to a neuron)."""
    deviation = (2 / np.prod(shape[:-1])) ** 0.5
    weights = rng.normal(0, deviation, shape).astype(np.float32)
    return kernel.Layer(weights=weights, bias=np.zeros(shape[-1], np.float32))


def cnn(inputs: Inputs, labels: np.ndarray, rng: np.random.Generator) -> Scorer:
    """Train the two-branch convolutional network (section 5.3.2), whose one label is the system's loss of load."""
    shapes = kernel.cnn_shapes(inputs)
    model = kernel.CnnModel(
        bus_branch=[_random_layer(shape, rng) for shape in shapes.bus_branch],
        line_branch=[_random_layer(shape, rng) for shape in shapes.line_branch],
        dense=[_random_layer(shape, rng) for shape in shapes.dense],
    )
    optimiser = _optimiser()
    state = optimiser.init(model)
    failing = np.asarray(labels.any(1), np.float32)
    for _ in range(_ADAM_STEPS):
        batch = rng.integers(len(failing), size=_BATCH_SIZE)
        stays_on = rng.random((_BATCH_SIZE, NEURONS)) < _DROPOUT_KEEPS
        dropout_mask = np.float32(1 / _DROPOUT_KEEPS) * stays_on
        model, state = kernel.cnn_step(optimiser, model, state, inputs.take(batch), failing[batch], dropout_mask)
    return partial(launch, kernel.cnn_scores, model)


TRAINERS: dict[str, Trainer] = {"knn": knn, "rbf": rbf, "cnn": cnn}
