"""Bounds on the probability that at least one cut is violated, from the probabilities of single cuts and of pairs.

Both functions take `single[cuts, rows]`, the probability that each cut is violated, and `pair[cuts, cuts, rows]`, the
probability that two are at once. Each row is a problem of its own.
"""

import numpy as np

TINY_PROBABILITY = 1e-290  # divides in place of 0, and leaves room for the quotient to be summed


def hunter(single: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Return Hunter's upper bound [rows]: the sum of the cuts' probabilities less the heaviest spanning tree of pairs.

    The tree is grown from the first cut by Prim's algorithm, in all rows at once.
    """
    rows = np.arange(single.shape[1])
    bound = single.sum(0)
    in_tree = np.zeros(single.shape, bool)
    in_tree[0] = True
    heaviest_link = pair[0].copy()  # [cuts, rows]: from each cut to any in the tree
    for _ in range(len(single) - 1):
        next_cut = np.where(in_tree, -1, heaviest_link).argmax(0)
        bound -= heaviest_link[next_cut, rows]
        in_tree[next_cut, rows] = True
        heaviest_link = np.maximum(heaviest_link, pair[next_cut, :, rows].T)
    return bound


def dawson_sankoff(single: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Return Dawson and Sankoff's lower bound [rows].

    With S1 the sum over single cuts and S2 the sum over pairs i < j, it is

        2 S1 / (k + 1) - 2 S2 / (k (k + 1)),  where k = 1 + floor(2 S2 / S1).

    A cut that adds little can weaken the bound, so this is the best of those from the first cut, the first two, and
    so on. The likeliest cuts should therefore come first.
    """
    cuts = len(single)
    pairs_with_earlier_cuts = (pair * np.tri(cuts, k=-1)[..., None]).sum(1)
    s1 = single.cumsum(0)
    s2 = pairs_with_earlier_cuts.cumsum(0)
    k = 1 + np.floor(np.minimum(2 * s2 / np.maximum(s1, TINY_PROBABILITY), cuts))
    return (2 * s1 / (k + 1) - 2 * s2 / (k * (k + 1))).max(0)
