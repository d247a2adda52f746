"""The causes of the loss of load: the sets of areas that are short, with the ties into them, in words.

A set is keyed by the bytes of its bool[areas], so that sums from different blocks and checkpoints can be merged.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gpurel.case.case import HIDDEN, Case, ties_of
from gpurel.results.estimates import Estimate
from gpurel.results.run import Cause

_MOST_AREAS_COUNTED = 12  # up to this many, sets are counted in a table of 2^areas; sorting gives the same answer


def _listed(noun: str, names: list[str]) -> str:
    """Return a phrase such as "area A" or "areas A, B and C"."""
    if len(names) == 1:
        return f"{noun} {names[0]}"
    return f"{noun}s {', '.join(names[:-1])} and {names[-1]}"


def _description(short_areas: list[str], ties: list[str], visible_areas: int) -> str:
    if not short_areas or len(short_areas) >= visible_areas:
        return "the whole system is short of generation"
    verb = "is" if len(short_areas) == 1 else "are"
    shortage = f"{_listed('area', short_areas)} {verb} short"
    if not ties:
        return f"{shortage}, with no tie to the rest"
    return f"{shortage} behind {_listed('tie', ties)}"


def describe_causes(
    case: Case,
    by_cause: dict[bytes, np.ndarray],
    lolp_and_epns: Callable[[np.ndarray], Sequence[Estimate]],
    most: int | None,
) -> list[Cause]:
    """Return the causes, likeliest first. They add up to the system's indices, but a power flow has none.

    `by_cause` holds each set's sums: its moments, or its sums by quantity and batch. In both, index 0 of the first axis
    is proportional to its LOLP. `lolp_and_epns` turns such sums into estimates. Unless `most` is None, the causes after
    the first `most` are given as one.
    """

    def weight_of_loss(key: bytes) -> float:
        return float(by_cause[key][0].sum())

    keys = [key for key in by_cause if any(key)]  # a power flow marks no areas as short
    keys.sort(key=weight_of_loss, reverse=True)
    all_ties = ties_of(case)
    # A hidden area is one that the study added to model an interface, and results do not name it.
    visible_areas = sum(not area.startswith(HIDDEN) for area in case.areas)

    causes = []
    for key in keys[:most]:
        is_short = np.frombuffer(key, bool)
        areas = [area for area, short in zip(case.areas, is_short) if short and not area.startswith(HIDDEN)]
        ties = [line.name for line, source, target in all_ties if is_short[source] != is_short[target]]
        description = _description(areas, ties, visible_areas)
        lolp, epns = lolp_and_epns(by_cause[key])
        causes.append(Cause(areas=areas, ties=ties, description=description, lolp=lolp, epns_mw=epns))

    other_sums = [by_cause[key] for key in keys[len(causes) :]]
    if other_sums:
        description = f"{len(other_sums):,} other sets of areas"
        lolp, epns = lolp_and_epns(np.sum(other_sums, 0))
        causes.append(Cause(areas=[], ties=[], description=description, lolp=lolp, epns_mw=epns))
    return causes


def distinct_sets(short: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """Return the distinct ones of n sets, bool[n, areas], as keys in rising order, and each set's index among them."""
    if short.shape[1] > _MOST_AREAS_COUNTED:
        return _distinct_by_sorting(short)
    return _distinct_by_counting(short)


def _distinct_by_sorting(short: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    rows_as_bytes = np.ascontiguousarray(short).view(f"V{short.shape[1]}").ravel()
    distinct, set_of_row = np.unique(rows_as_bytes, return_inverse=True)
    return [row.tobytes() for row in distinct], set_of_row


def _distinct_by_counting(short: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """Read each set as a binary number. The first area is the highest bit, so the order is that of sorting."""
    bit_of_area = 1 << np.arange(short.shape[1])[::-1]
    row_code = np.zeros(len(short), int)
    for area, bit in enumerate(bit_of_area):
        row_code += short[:, area] * bit
    occurs = np.bincount(row_code) > 0
    keys = [((code & bit_of_area) > 0).tobytes() for code in np.flatnonzero(occurs)]
    set_of_code = np.cumsum(occurs) - 1
    return keys, set_of_code[row_code]
