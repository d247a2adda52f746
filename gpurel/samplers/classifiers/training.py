"""Training each classifier on examples."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from gpurel.execution.launching import launch
from gpurel_kernels import classifiers as kernel
from gpurel_kernels.classifiers import NEIGHBOURS, Inputs

_CENTRES_SHARE, _MOST_CENTRES, _MOST_LABELS = 0.05, 512, 32
_STEPS, _BATCH, _RATE = 500, 64, 2e-3

Scorer = Callable[[Inputs], Any]  # [n, labels]; above 0 where it expects loss


def _flat(inputs: Inputs) -> np.ndarray:
    """The system's margin weighs as much as all the buses together."""
    count, buses, _ = inputs.buses.shape
    return np.hstack([inputs.buses.reshape(count, -1), inputs.lines[..., 0], inputs.margin * np.float32(buses**0.5)])


def _commonest(labels: np.ndarray) -> np.ndarray:
    """The system's loss, and the buses that most often shed."""
    order = np.argsort(-labels.sum(0), kind="stable")[: min(_MOST_LABELS, int(labels.any(0).sum()))]
    return np.column_stack([labels.any(1), labels[:, order]])


def knn(inputs: Inputs, labels: np.ndarray, rng: np.random.Generator) -> Scorer:
    """Multi-label k-nearest neighbours (3.4), with Laplace's smoothing."""
    examples, labels = _flat(inputs), _commonest(labels).astype(np.int32)
    counts = np.asarray(kernel.label_counts(examples, labels, examples, 1))
    seen = [
        ((counts[..., None] == np.arange(NEIGHBOURS + 1)) & (labels == has)[..., None]).sum(0) + 1.0 for has in (0, 1)
    ]
    model = jax.device_put(kernel.Neighbours(examples, labels, np.log(seen[1] / seen[0])))
    return lambda states: launch(kernel.knn_scores, model, _flat(states))


def rbf(inputs: Inputs, labels: np.ndarray, rng: np.random.Generator) -> Scorer:
    """The multi-label radial-basis network (4.2): k-means within each label, then least squares."""
    from scipy.cluster.vq import kmeans2

    examples, labels = _flat(inputs).astype(float), _commonest(labels)
    classes = [*labels.T, ~labels[:, 0]]
    share = min(_CENTRES_SHARE, _MOST_CENTRES / np.sum(classes))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an empty cluster, which does no harm
        starts = (rng.permutation(examples[own])[: max(int(share * own.sum()), 1)] for own in classes)
        centres = np.vstack([kmeans2(examples[own], start, minit="matrix")[0] for own, start in zip(classes, starts)])
    width = np.sqrt(np.maximum(kernel.squared_distances(centres, centres), 0)).sum() / (
        len(centres) * (len(centres) - 1)
    )
    model = kernel.Basis(centres, np.float64(max(width, 1e-6)), None)
    weights = np.linalg.lstsq(np.asarray(kernel.activations(model, examples)), 2.0 * labels - 1, rcond=1e-6)[0]
    model = jax.device_put(model._replace(weights=weights))
    return lambda states: launch(kernel.rbf_scores, model, _flat(states).astype(float))


@cache
def _optimiser() -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS))


def cnn(inputs: Inputs, labels: np.ndarray, rng: np.random.Generator) -> Scorer:
    """The two-branch convolutional network (5.3.2), with a quarter of the report's kernels."""

    def layer(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        return (
            rng.normal(0, (2 / np.prod(shape[:-1])) ** 0.5, shape).astype(np.float32),
            np.zeros(shape[-1], np.float32),
        )

    branches, dense = kernel.cnn_shapes(inputs)
    layers = [list(map(layer, shapes)) for shapes in branches], list(map(layer, dense))
    state, failing = _optimiser().init(layers), np.asarray(labels.any(1), np.float32)
    for _ in range(_STEPS):
        some, kept = rng.integers(len(failing), size=_BATCH), np.float32(2) * (rng.random((_BATCH, dense[0][1])) < 0.5)
        layers, state = kernel.cnn_step(
            _optimiser(), layers, state, Inputs(*(part[some] for part in inputs)), failing[some], kept
        )
    return partial(launch, kernel.cnn_scores, layers)


TRAINERS = {"knn": knn, "rbf": rbf, "cnn": cnn}
