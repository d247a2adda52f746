"""The cuts behind the loss of load, in words."""

from collections.abc import Callable, Sequence

import numpy as np

from gpurel.case.case import HIDDEN, Case, ties_of
from gpurel.results.estimates import Estimate
from gpurel.results.run import Cause

_MOST_AREAS_COUNTED = 12  # counting every possible set is quicker than sorting


def _listed(noun: str, names: list[str]) -> str:
    return f"{noun} {names[0]}" if len(names) == 1 else f"{noun}s {', '.join(names[:-1])} and {names[-1]}"


def describe_causes(
    case: Case,
    by_cause: dict[bytes, np.ndarray],
    lolp_and_epns: Callable[[np.ndarray], Sequence[Estimate]],
    most: int | None,
) -> list[Cause]:
    """Likeliest first. Each failing state has one cause, so the causes add up to the system's indices.

    Those after the first `most` are given as one.
    """
    by_cause = {key: sums for key, sums in by_cause.items() if any(key)}  # a power flow marks no areas as short
    causes, ranked = [], sorted(by_cause.items(), key=lambda item: -item[1][0].sum())
    all_ties = ties_of(case)
    for key, sums in ranked[:most]:
        inside = np.frombuffer(key, bool)
        areas = [area for area, short in zip(case.areas, inside) if short and not area.startswith(HIDDEN)]
        ties = [line.name for line, source, target in all_ties if inside[source] != inside[target]]
        words = "the whole system is short of generation"
        if areas and len(areas) < sum(not area.startswith(HIDDEN) for area in case.areas):
            words = f"{_listed('area', areas)} {'is' if len(areas) == 1 else 'are'} short"
            words += f" behind {_listed('tie', ties)}" if ties else ", with no tie to the rest"
        causes.append(Cause(areas, ties, words, *lolp_and_epns(sums)))
    if others := [sums for _, sums in ranked[len(causes) :]]:
        causes.append(Cause([], [], f"{len(others):,} other sets of areas", *lolp_and_epns(np.sum(others, 0))))
    return causes


def distinct_sets(short: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """The distinct rows of bool[n, areas], in order, and which of them each row is."""
    areas = short.shape[1]
    if areas > _MOST_AREAS_COUNTED:
        sets, which = np.unique(np.ascontiguousarray(short).view(f"V{areas}").ravel(), return_inverse=True)
        return [one.tobytes() for one in sets], which
    bits = 1 << np.arange(areas)[::-1]
    number = sum((short[:, area] * bit for area, bit in enumerate(bits)), np.zeros(len(short), int))
    seen = np.bincount(number) > 0
    return [(one & bits > 0).tobytes() for one in np.flatnonzero(seen)], (np.cumsum(seen) - 1)[number]
