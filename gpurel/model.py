"""A case as arrays: its terms, its Hoffman-Gale cuts, and the evaluator that judges states."""

import zlib
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from gpurel_kernels.areas import AreaTables, judge
from gpurel_kernels.states import FIRST_TERM_STREAM, States

from .case import TOLERANCE_MW, Case, ties_of
from .errors import InputError
from .terms import Term, merged, units_of

MOST_CUTS = 2048
_MOST_LEVELS = {"totals": 4096, "units": 8}


def padded(size: int) -> int:
    """One of a few sizes, so that similar cases share their compiled kernels."""
    grain = 1 << max(size.bit_length() - 3, 2)
    return max(-(-size // grain), 1) * grain


def to_device(kind: Any, *arrays: Any) -> Any:
    return jax.device_put(kind(*arrays))


@dataclass(frozen=True)
class AreaModel:
    """Cut k is violated when `coefficients[k] @ values` exceeds `reserve[k, step]`."""

    values: np.ndarray  # [terms, levels]; padding has probability 0
    probability: np.ndarray  # [terms, levels]
    streams: np.ndarray  # [terms]
    term_area: np.ndarray  # [terms, areas]
    term_imports: np.ndarray  # [terms, cuts]
    members: np.ndarray  # [cuts, areas]
    imports: np.ndarray  # [cuts]
    capacity: np.ndarray  # [areas]
    load: np.ndarray  # [steps, areas]: the distinct rows
    step_probability: np.ndarray  # [steps]
    full_sharing: bool

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.members @ self.term_area.T + self.term_imports.T

    @cached_property
    def reserve(self) -> np.ndarray:
        # Half the tolerance: proposals then cover every loss, and leave out "capacity equals load".
        return self.members @ (self.capacity - self.load).T + self.imports[:, None] + TOLERANCE_MW / 2

    @cached_property
    def demand(self) -> np.ndarray:
        """[steps, areas]: the most that each area can shed."""
        return np.maximum(self.load, 0)

    @cached_property
    def system_demand(self) -> np.ndarray:
        return self.demand.sum(1)

    @cached_property
    def log_probability(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.probability)

    @cached_property
    def violable(self) -> np.ndarray:
        """The cuts that the worst state violates."""
        return np.flatnonzero(self.coefficients @ self.values.max(1) > self.reserve.min(1))

    @cached_property
    def can_shed(self) -> np.ndarray:
        """False for each area that provably never sheds."""
        own = self.capacity - self.values.max(1) @ self.term_area
        exposed = self.load.max(0) > (0 if self.full_sharing else own)
        return exposed & self.members[self.violable].any(0)

    @cached_property
    def always_fails(self) -> bool:
        return bool((self.reserve < -TOLERANCE_MW).any(0).all())

    @cached_property
    def tables(self) -> AreaTables:
        arrays = self.values, self.term_area, self.term_imports, self.members, self.imports, self.capacity, self.load
        return to_device(AreaTables, *arrays, np.bool_(self.full_sharing))

    def judge(self, states: States) -> tuple[np.ndarray, np.ndarray]:
        """MW shed by area, and the areas behind the limiting cuts."""
        verdict = judge(self.tables, states)
        return np.asarray(verdict.shed), np.asarray(verdict.short)


def connected_sets(areas: int, links: list[tuple[int, int]]) -> np.ndarray:
    """bool[sets, areas], smallest first. Any other set's cut is a sum of these."""
    neighbours: list[set[int]] = [set() for _ in range(areas)]
    for one, other in links:
        neighbours[one].add(other)
        neighbours[other].add(one)
    found: list[frozenset[int]] = []
    layer = {frozenset([area]) for area in range(areas)}
    while layer:
        found += sorted(layer, key=sorted)
        if len(found) > MOST_CUTS:
            raise InputError(
                f"the {areas} areas form more than {MOST_CUTS} cuts, which is this release's limit; "
                "merge some areas, or use --network single"
            )
        layer = {group | {near} for group in layer for area in group for near in neighbours[area] - group}
    return np.array([[area in group for area in range(areas)] for group in found])


def _generation_terms(case: Case, area: str, resolution: str) -> list[Term]:
    generators = [unit for unit in case.generators if unit.area == area]
    if resolution == "single-units":
        return list(units_of(generators))
    groups = [generators] if resolution == "totals" else [[unit] for unit in generators]
    return [term for group in groups for term in merged(units_of(group), _MOST_LEVELS[resolution])]


def _streams(names: list[str]) -> np.ndarray:
    """A stream for each name that other components do not move, short of a hash collision."""
    repeats: Counter[str] = Counter()
    taken: dict[int, None] = {}
    for name in names:
        repeats[name] += 1
        stream = zlib.crc32(f"{name}#{repeats[name]}".encode()) // 2 + FIRST_TERM_STREAM
        while stream in taken:
            stream += 1
        taken[stream] = None
    return np.array(list(taken), np.uint32)


def build_model(case: Case, network: str, resolution: str, sharing: str) -> AreaModel:
    """`resolution` is "totals", "units" (a term a plant) or "single-units" (a term a unit)."""
    areas = len(case.areas)
    # No flow exceeds the total load, so that much capacity is as good as unlimited.
    unlimited = float(np.maximum(case.load_mw, 0).sum(1).max())
    if network == "single":
        pairs = [(one, other) for one in range(areas) for other in range(one)]
        ties = [("", one, other, unlimited, unlimited, 0.0) for one, other in pairs]
    else:
        ties = [
            (line.name, source, target, line.capacity_mw, line.reverse_capacity_mw, line.forced_outage_rate)
            for line, source, target in ties_of(case)
            if line.forced_outage_rate < 1 and line.capacity_mw + line.reverse_capacity_mw > 0
        ]
    links = [(tie[1], tie[2]) for tie in ties]
    members = np.ones((1, areas), bool) if network == "single" else connected_sets(areas, links)
    no_area, no_imports = np.zeros(areas), np.zeros(len(members))

    capacity = np.zeros(areas)
    for unit in case.generators:
        capacity[case.areas.index(unit.area)] += unit.count * unit.capacity_mw
    rows: list[tuple[Term, np.ndarray, np.ndarray]] = []
    for index, area in enumerate(case.areas):
        for term in _generation_terms(case, area, resolution):
            # What is lost for certain comes off the capacity, so that every term's best value is 0.
            capacity[index] -= term.values[-1]
            if len(term.values) > 1:
                uncertain = Term(term.name, term.values - term.values[-1], term.probability)
                rows.append((uncertain, np.eye(areas)[index], no_imports))
    imports = no_imports
    for name, source, target, forward, reverse, rate in ties:
        inward, outward = members[:, target] & ~members[:, source], members[:, source] & ~members[:, target]
        across = inward * min(forward, unlimited) + outward * min(reverse, unlimited)
        imports = imports + across
        if rate > 0:
            rows.append((Term(f"line {name}", np.array([1.0, 0.0]), np.array([rate, 1 - rate])), no_area, across))
    nothing = (Term("", np.zeros(1), np.ones(1)), no_area, no_imports)
    rows += [nothing] * (padded(len(rows)) - len(rows))

    levels = padded(max(len(term.values) for term, _, _ in rows))
    values, probability = np.zeros((2, len(rows), levels))
    for index, (term, _, _) in enumerate(rows):
        values[index, : len(term.values)] = term.values
        probability[index, : len(term.values)] = term.probability
    load, repeats = np.unique(case.load_mw, axis=0, return_counts=True)
    return AreaModel(
        values,
        probability,
        _streams([term.name for term, _, _ in rows]),
        np.array([row[1] for row in rows]),
        np.array([row[2] for row in rows]),
        members.astype(float),
        imports,
        capacity,
        load,
        repeats / repeats.sum(),
        sharing == "full",
    )
