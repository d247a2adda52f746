"""The sets of areas whose cuts a study works with: all connected ones, or the likeliest."""

import numpy as np

from gpurel.system.arrays import Ties
from gpurel.system.chernoff import ChernoffRanking

MOST_LISTED = 2048
MOST_GENERATED = 512
_BEAM = 24
_POLISHING_ROUNDS = 3
_POLISHED = 96
# Among more areas than this, as when each bus is one, only sets up to a size grow an area at a time.
_MANY_AREAS, _SMALL_SET = 200, 8
_GROWTH = 0.25  # of the larger ones, in each round
_SHORTLIST = 4096
_ALIKE = 0.88  # shared areas over the geometric mean of the two sizes


def _adjacency(areas: int, ties: Ties) -> np.ndarray:
    adjacent = np.zeros((areas, areas))
    adjacent[ties.source, ties.target] = adjacent[ties.target, ties.source] = 1
    return adjacent


def distinct_sets(sets: np.ndarray) -> np.ndarray:
    """In order of size, then of their first areas."""
    packed = np.packbits(~sets, axis=1)
    sets = sets[np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]]
    return sets[np.argsort(sets.sum(1), kind="stable")]


def _changed(sets: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Each set with one of its `allowed` areas put in or taken out."""
    which, area = np.nonzero(allowed)
    changed = sets[which]
    changed[np.arange(len(area)), area] ^= True
    return distinct_sets(changed[changed.any(1)])


def connected_sets(areas: int, ties: Ties) -> np.ndarray | None:
    """bool[sets, areas], or None if they are too many. Any other set's cut is a sum of these."""
    adjacent, layers = _adjacency(areas, ties), [np.eye(areas, dtype=bool)]
    while len(layers[-1]):
        if sum(map(len, layers)) > MOST_LISTED:
            return None
        layers.append(_changed(layers[-1], (layers[-1] @ adjacent > 0) & ~layers[-1]))
    return np.concatenate(layers)


def crowding(sets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A factor, 1 or more, for the sets that are nearly the same as likelier ones and so mostly fail with them."""
    order = np.argsort(-scores, kind="stable")
    unit = (sets[order] / np.sqrt(sets[order].sum(1, keepdims=True))).astype(np.float32)
    likelier = np.empty(len(sets))
    likelier[order] = np.tril(unit @ unit.T > _ALIKE, -1).sum(1)
    return (1 + likelier) ** 1.5


def _grown(members: np.ndarray, adjacent: np.ndarray, chernoff: ChernoffRanking) -> np.ndarray:
    """One set with those of its neighbours that, each taken alone, make its cut likeliest."""
    neighbours = np.flatnonzero((members @ adjacent > 0) & ~members)
    grown = members.copy()
    if len(neighbours):
        scores = chernoff(members | (np.arange(len(members)) == neighbours[:, None])).log_bound
        grown[neighbours[np.argsort(-scores, kind="stable")[: int(_GROWTH * members.sum())]]] = True
    return grown


def likely_sets(areas: int, ties: Ties, chernoff: ChernoffRanking) -> np.ndarray:
    """A beam search that grows sets an area at a time, then moves single areas in and out of the best."""
    adjacent, layer = _adjacency(areas, ties), np.eye(areas, dtype=bool)
    sets, scores = np.empty((0, areas), bool), np.empty(0)

    def leaders(sets: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
        """The best `count`, and each area's best: a search would otherwise crowd into one region."""
        by_area = np.where(sets, scores[:, None], -np.inf).argmax(0)
        return sets[np.union1d(np.argsort(-scores, kind="stable")[:count], by_area)]

    while len(layer):
        score = chernoff(layer).log_bound
        sets, scores = np.concatenate([sets, layer]), np.concatenate([scores, score])
        if areas <= _MANY_AREAS or layer[0].sum() < _SMALL_SET:
            beam = leaders(layer, score, _BEAM)
            layer = _changed(beam, (beam @ adjacent > 0) & ~beam)
        else:
            beam = layer[np.argsort(np.log(crowding(layer, score)) - score, kind="stable")[:_BEAM]]
            grown = np.array([_grown(members, adjacent, chernoff) for members in beam])
            layer = distinct_sets(grown[(grown != beam).any(1)])

    def unlike_leaders(count: int) -> np.ndarray:
        # The best of every size, as the many variants of one large set would fill a plain shortlist.
        order = np.lexsort((-scores, size := sets.sum(1)))
        rank = np.arange(len(order)) - np.searchsorted(size[order], size[order])
        short = order[np.argsort(rank, kind="stable")[:_SHORTLIST]]
        return leaders(sets[short], scores[short] - np.log(crowding(sets[short], scores[short])), count)

    for _ in range(_POLISHING_ROUNDS):
        best, known = unlike_leaders(_POLISHED), {row.tobytes() for row in sets}
        if areas > _MANY_AREAS:
            best = best[np.argsort(-chernoff(best).log_bound, kind="stable")[:_BEAM]]
        near = _changed(best, (best @ adjacent > 0) | best)
        near = near[[row.tobytes() not in known for row in near]]
        if len(near):
            sets, scores = np.concatenate([sets, near]), np.concatenate([scores, chernoff(near).log_bound])
    return distinct_sets(np.concatenate([sets[:areas], unlike_leaders(max(MOST_GENERATED - areas, 64))]))
