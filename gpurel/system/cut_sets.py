"""The sets of areas whose cuts a study works with.

A set of areas is short when its load exceeds its own capacity plus the ratings of the ties into it; its cut is then
violated. Sets are rows of an array bool[sets, areas]. A small network has all of its connected sets listed. In a
large one, a beam search looks for those with the highest *scores*, which are the logarithms of their Chernoff bounds.
A cut that the search misses costs a sampler some samples, and causes no bias.
"""

import numpy as np

from gpurel.system.chernoff import ChernoffRanking
from gpurel.system.ties import Ties

MOST_LISTED = 2048  # connected sets: enough for 11 fully meshed areas, or 63 in a chain
MOST_GENERATED = 512  # about as many sets as the search returns, the single areas included
_LEAST_GENERATED = 64  # beside the single areas, however many those are

_BEAM_WIDTH = 24  # the best sets that are grown in each round
_LOCAL_SEARCH_ROUNDS = 3
_LOCAL_SEARCH_WIDTH = 96  # the best sets that are varied in each round
_SHORTLIST = 4096  # the sets that are compared with each other for crowding

# Among more than _MANY_AREAS, as when each bus is one, only sets smaller than _SMALL_SET grow an area at a time.
# The larger ones grow by the share _GROWTH of their size in each round.
_MANY_AREAS = 200
_SMALL_SET = 8
_GROWTH = 0.25

# Two sets are nearly the same if their shared areas, over the geometric mean of their sizes, exceed this.
_SIMILARITY = 0.88
_CROWDING_EXPONENT = 1.5


def _adjacency(areas: int, ties: Ties) -> np.ndarray:
    """Return the matrix [areas, areas] that is 1 where a tie joins two areas."""
    adjacent = np.zeros((areas, areas))
    adjacent[ties.source, ties.target] = 1
    adjacent[ties.target, ties.source] = 1
    return adjacent


def _neighbours(sets: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
    """Return, for each set, the areas outside it that have a tie into it."""
    return (sets @ adjacent > 0) & ~sets


def _highest(scores: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the `count` highest scores, highest first."""
    return np.argsort(-scores, kind="stable")[:count]


def distinct_sets(sets: np.ndarray) -> np.ndarray:
    """Return the sets without duplicates, in order of size and then of their first areas."""
    packed = np.packbits(~sets, axis=1)  # inverted, so that a set with an earlier area sorts first
    _, first = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)
    sets = sets[first]
    return sets[np.argsort(sets.sum(1), kind="stable")]


def _one_area_toggled(sets: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return every non-empty set made by adding or removing one area. `allowed` marks those that each set may."""
    parent, area = np.nonzero(allowed)
    toggled = sets[parent]
    toggled[np.arange(len(area)), area] ^= True
    return distinct_sets(toggled[toggled.any(1)])


def connected_sets(areas: int, ties: Ties) -> np.ndarray | None:
    """Return every connected set of areas, smallest first, or None if they are more than `MOST_LISTED`.

    The cut of any other set is a sum of these, so it is violated only if one of them is.
    """
    adjacent = _adjacency(areas, ties)
    by_size = [np.eye(areas, dtype=bool)]
    while len(by_size[-1]):
        if sum(map(len, by_size)) > MOST_LISTED:
            return None
        largest = by_size[-1]
        by_size.append(_one_area_toggled(largest, _neighbours(largest, adjacent)))
    return np.concatenate(by_size)


def crowding(sets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return a factor [sets], 1 or more, by which to discount each set's probability.

    It grows with the number of sets that are nearly the same and have higher `scores`, as the set mostly fails
    together with those. Only the order of the scores matters, so they may be probabilities or their logarithms.
    """
    order = np.argsort(-scores, kind="stable")
    unit_vectors = (sets[order] / np.sqrt(sets[order].sum(1, keepdims=True))).astype(np.float32)
    similar = unit_vectors @ unit_vectors.T > _SIMILARITY
    likelier_and_similar = np.empty(len(sets))
    likelier_and_similar[order] = np.tril(similar, -1).sum(1)
    return (1 + likelier_and_similar) ** _CROWDING_EXPONENT


def likely_sets(areas: int, ties: Ties, chernoff: ChernoffRanking) -> np.ndarray:
    """Return every single area, and the sets whose cuts are likeliest to be violated, smallest first.

    A beam search grows sets from single areas. A local search then moves single areas in and out of the best.
    """
    adjacent = _adjacency(areas, ties)
    sets, scores = _beam_search(adjacent, chernoff)
    for _ in range(_LOCAL_SEARCH_ROUNDS):
        best = _diverse_best_sets(sets, scores, _LOCAL_SEARCH_WIDTH)
        if areas > _MANY_AREAS:
            best = best[_highest(chernoff(best).log_bound, _BEAM_WIDTH)]
        candidates = _one_area_toggled(best, best | _neighbours(best, adjacent))
        known = {members.tobytes() for members in sets}
        candidates = candidates[[members.tobytes() not in known for members in candidates]]
        if len(candidates):
            sets = np.concatenate([sets, candidates])
            scores = np.concatenate([scores, chernoff(candidates).log_bound])
    single_areas = sets[:areas]
    best = _diverse_best_sets(sets, scores, max(MOST_GENERATED - areas, _LEAST_GENERATED))
    return distinct_sets(np.concatenate([single_areas, best]))


def _beam_search(adjacent: np.ndarray, chernoff: ChernoffRanking) -> tuple[np.ndarray, np.ndarray]:
    """Grow the best sets until none can grow. Return every set tried, the single areas first, and its log-bound."""
    areas = len(adjacent)
    all_sets = []
    all_scores = []
    sets = np.eye(areas, dtype=bool)
    while len(sets):
        scores = chernoff(sets).log_bound
        all_sets.append(sets)
        all_scores.append(scores)
        if areas <= _MANY_AREAS or sets[0].sum() < _SMALL_SET:
            beam = _best_sets(sets, scores, _BEAM_WIDTH)
            sets = _one_area_toggled(beam, _neighbours(beam, adjacent))
        else:
            beam = sets[_highest(_discounted(sets, scores), _BEAM_WIDTH)]
            grown = np.array([_grown(members, adjacent, chernoff) for members in beam])
            sets = distinct_sets(grown[(grown != beam).any(1)])
    return np.concatenate(all_sets), np.concatenate(all_scores)


def _grown(members: np.ndarray, adjacent: np.ndarray, chernoff: ChernoffRanking) -> np.ndarray:
    """Return the set `members[areas]` joined by the neighbours that, each taken alone, make its cut likeliest."""
    neighbours = np.flatnonzero(_neighbours(members, adjacent))
    grown = members.copy()
    if len(neighbours):
        with_one_more = members | (np.arange(len(members)) == neighbours[:, None])
        scores = chernoff(with_one_more).log_bound
        grown[neighbours[_highest(scores, int(_GROWTH * members.sum()))]] = True
    return grown


def _discounted(sets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the logarithmic scores after the discount for crowding."""
    return scores - np.log(crowding(sets, scores))


def _best_sets(sets: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """Return the best `count` sets, and each area's best: a search would otherwise crowd into one region."""
    best_of_area = np.where(sets, scores[:, None], -np.inf).argmax(0)
    return sets[np.union1d(_highest(scores, count), best_of_area)]


def _diverse_best_sets(sets: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """Return the `_best_sets` of a shortlist, after the discount for crowding."""
    # The shortlist takes the best of every size, as the many variants of one large set would fill a plain one.
    size = sets.sum(1)
    order = np.lexsort((-scores, size))
    rank_within_size = np.arange(len(order)) - np.searchsorted(size[order], size[order])
    shortlist = order[np.argsort(rank_within_size, kind="stable")[:_SHORTLIST]]
    return _best_sets(sets[shortlist], _discounted(sets[shortlist], scores[shortlist]), count)
