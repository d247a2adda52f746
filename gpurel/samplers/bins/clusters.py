"""The bins of one variable, by k-means, and their probabilities in closed form."""

from typing import Any

import numpy as np

BINS = 24
_CLUSTERS = 16
_TRUE_POINTS = 0.25  # for each of the chains' values
_TAIL_SHARES = np.array([1.0, 1e-2, 1e-4, 1e-8])


def make_bins(values: np.ndarray, probability: np.ndarray, visited: np.ndarray) -> np.ndarray:
    """The bin of each of `values`, which are hardest first; `visited` indexes those that the chains took.

    K-means over the true distribution alone would leave the tail, where load is lost, in a single bin.
    """
    from scipy.cluster.vq import kmeans

    distinct = np.append(0, np.cumsum(np.diff(values) != 0))
    if distinct[-1] < BINS:
        return distinct
    mass = np.cumsum(probability)
    quantiles = (np.arange(count := max(int(_TRUE_POINTS * len(visited)), 64)) + 0.5) / count
    points = values[np.concatenate([visited, np.searchsorted(mass, quantiles * mass[-1])])]
    start = np.unique(np.quantile(points, (np.arange(_CLUSTERS) + 0.5) / _CLUSTERS))
    centres = np.sort(kmeans(points[:, None], start[:, None], thresh=1e-3 * points.std())[0][:, 0])
    hardest = np.searchsorted(-values, -points.max())
    # What lies beyond the chains' reach gets bins of its own, on both sides.
    edges: list[Any] = [
        np.searchsorted(-values, -(centres[1:] + centres[:-1]) / 2),
        np.searchsorted(mass, (mass[hardest] - probability[hardest]) * _TAIL_SHARES, "right"),
        np.searchsorted(-values, -values[visited].min(keepdims=True), "right") if len(visited) else [],
    ]
    return np.searchsorted(np.setdiff1d(np.concatenate(edges), [0]), np.arange(len(values)), "right")


def bin_frequencies(bins: np.ndarray, weight: np.ndarray, size: int = BINS) -> np.ndarray:
    """The likeliest bin probabilities for a weighted sample: its shares (Almeida, Eqs. 15 and 22)."""
    total = np.bincount(bins, weight, size)
    return total / total.sum() if total.any() else total
