"""Grouping the values of each variable in bins, by k-means.

The variables are the outage tables and the load group. A table has one set of bins for all the modes, which are the
ways to fail that `modes` lists. The load groups have a set for each mode, since each cut orders them by its reserve.

K-means over the true distribution alone would leave the tail, where load is lost, in a single bin. So most of its
points are the values that the Gibbs chains visited, where they visited enough.
"""

from typing import NamedTuple

import numpy as np

from gpurel.samplers.bins.gibbs import Visits
from gpurel.samplers.bins.modes import Mode
from gpurel.system.cut_table import CutTable

BINS = 24  # the most that a variable has
LOAD_GROUP_VARIABLE = -1  # on an axis of variables, the load group follows the outage tables

_CLUSTERS = 16
_TRUE_POINTS_PER_VISIT = 0.25  # quantiles of the true distribution that k-means gets for each of the chains' values
_LEAST_TRUE_POINTS = 64
_KMEANS_TOLERANCE = 1e-3  # of the points' standard deviation
# The tail beyond the hardest point is split where these shares of its probability remain.
_TAIL_SHARES = np.array([1.0, 1e-2, 1e-4, 1e-8])


class Bins(NamedTuple):
    """The bin of every value of every variable."""

    of_level: np.ndarray  # int32[tables, levels]
    of_load_group: np.ndarray  # int32[modes, load groups]; -1 outside the mode's stratum
    # [modes, tables + 1, BINS]: each bin's own. The load group's add up to the probability of the mode's stratum.
    true_probability: np.ndarray


def _midpoints(count: int) -> np.ndarray:
    """Return the middles of `count` equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def _cluster_centres(points: np.ndarray) -> np.ndarray:
    """Return the centres in rising order. K-means starts from quantiles, so it draws no random numbers."""
    from scipy.cluster.vq import kmeans  # slow to import

    start = np.unique(np.quantile(points, _midpoints(_CLUSTERS)))
    centres, _ = kmeans(points[:, None], start[:, None], thresh=_KMEANS_TOLERANCE * points.std())
    return np.sort(centres[:, 0])


def make_bins(values: np.ndarray, probability: np.ndarray, visited: np.ndarray) -> np.ndarray:
    """Return the bin of each of one variable's `values`, which fall from the hardest on the system to the mildest.

    `probability` is each value's true one, and `visited` holds the index of the value in each of the chains' states.
    """
    rank = np.append(0, np.cumsum(np.diff(values) != 0))
    if rank[-1] < BINS:  # each distinct value can have its own bin
        return rank

    cdf = np.cumsum(probability)
    true_points = max(int(_TRUE_POINTS_PER_VISIT * len(visited)), _LEAST_TRUE_POINTS)
    at_quantiles = np.searchsorted(cdf, _midpoints(true_points) * cdf[-1])
    points = values[np.concatenate([visited, at_quantiles])]
    centres = _cluster_centres(points)

    # An edge is the index of a bin's first value. The values are negated because a search needs them to rise.
    edges = [np.searchsorted(-values, -(centres[1:] + centres[:-1]) / 2)]
    # What lies beyond the chains' reach gets bins of its own, on both sides.
    hardest = np.searchsorted(-values, -points.max())
    tail_probability = cdf[hardest] - probability[hardest]
    edges.append(np.searchsorted(cdf, tail_probability * _TAIL_SHARES, "right"))
    if len(visited):
        mildest_visited = values[visited].min(keepdims=True)
        edges.append(np.searchsorted(-values, -mildest_visited, "right"))

    inner_edges = np.setdiff1d(np.concatenate(edges), [0])
    return np.searchsorted(inner_edges, np.arange(len(values)), "right")


def _load_group_bins(cut_table: CutTable, mode: Mode, visits: Visits) -> np.ndarray:
    """Return the bin of each of `mode.load_groups`, from the visits that violate the mode's cut in its stratum."""
    probability = cut_table.groups.probability
    position = np.full(len(probability), -1)  # of each group in `mode.load_groups`, or -1 outside the stratum
    position[mode.load_groups] = np.arange(len(mode.load_groups))
    visited = position[visits.load_group[visits.excess[:, mode.cut] > 0]]
    net_load = -cut_table.reserve[mode.cut, mode.load_groups]
    return make_bins(net_load, probability[mode.load_groups], visited[visited >= 0])


def find_bins(cut_table: CutTable, modes: list[Mode], visits: Visits) -> Bins:
    """Return the bins of all the variables."""
    system = cut_table.system
    load_group_probability = cut_table.groups.probability
    of_level = np.zeros(system.values.shape, np.int32)
    of_load_group = np.full((len(modes), len(load_group_probability)), -1, np.int32)
    true_probability = np.zeros((len(modes), len(system.values) + 1, BINS))

    for table, (values, probability) in enumerate(zip(system.values, system.probability)):
        levels = system.levels[table]
        of_level[table, :levels] = make_bins(values[:levels], probability[:levels], visits.level[:, table])
        true_probability[:, table] = np.bincount(of_level[table], probability, BINS)

    for index, mode in enumerate(modes):
        groups = mode.load_groups
        of_load_group[index, groups] = _load_group_bins(cut_table, mode, visits)
        true_probability[index, LOAD_GROUP_VARIABLE] = np.bincount(
            of_load_group[index, groups], load_group_probability[groups], BINS
        )
    return Bins(of_level=of_level, of_load_group=of_load_group, true_probability=true_probability)


def bin_frequencies(bins: np.ndarray, weight: np.ndarray, size: int = BINS) -> np.ndarray:
    """Return each of `size` bins' share of a weighted sample, or zeros if the sample has no weight.

    These are the bin probabilities under which the sample is likeliest (Almeida, Eqs. 15 and 22).
    """
    total = np.bincount(bins, weight, size)
    return total / total.sum() if total.any() else total
