"""Hunter's upper and Dawson and Sankoff's lower bound on the chance that some cut is violated, row by row."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..case import TOLERANCE_MW, Case
from ..chernoff import Chernoff
from ..cut_sets import connected_sets, likely_sets
from ..forecast import Forecast, refined
from ..groups import group_rows
from ..periods import hour_of_day
from ..system import System, build_system
from .cut_probability import Losses

_MOST_PAIRED = 24
_NEGLIGIBLE_PAIR = 1e-6  # of the row's likeliest cut
_TIGHT = 1e-4
_CELLS = (16, 256, 2048, 1 << 14, 1 << 17)
_LEAST_CONSTANT_CELLS, _MOST_CONSTANT_CELLS = 1 << 16, 1 << 20
_CELLS_AT_ONCE = 1 << 19
_ENTRIES_FOR_A_NORMAL_ERROR = 2e6
_WORK_A_ROUND = 2e8  # cells handled
_MOST_CONVOLUTION_WORK = 2e10
_FLOAT_NOISE = 1e-12


class RowBounds(NamedTuple):
    lolp: np.ndarray  # [low or high, rows]: what each row adds to the index
    epns: np.ndarray
    all_cuts: bool  # if not, the upper bounds are those of isolated areas


def hunter(single: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """The sum of `single[cuts, rows]` less the heaviest spanning tree of `pair[cuts, cuts, rows]` (Prim)."""
    rows, total = np.arange(single.shape[1]), single.sum(0)
    link = pair[0].copy()
    joined = np.zeros(single.shape, bool)
    joined[0] = True
    for _ in range(len(single) - 1):
        nearest = np.where(joined, -1, link).argmax(0)
        total -= link[nearest, rows]
        joined[nearest, rows] = True
        link = np.maximum(link, pair[nearest, :, rows].T)
    return total


def dawson_sankoff(single: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """`pair` is 0 on its diagonal."""
    first, second = single.sum(0), pair.sum((0, 1)) / 2
    order = 1 + np.floor(np.minimum(2 * second / np.maximum(first, 1e-290), len(single)))
    return 2 * first / (order + 1) - 2 * second / (order * (order + 1))


@dataclass(frozen=True)
class _Cuts:
    system: System
    members: np.ndarray  # [cuts, areas]
    coefficients: np.ndarray  # [cuts, terms]
    imports: np.ndarray
    isolated: int  # the last cuts are this many areas without their ties, in place of the cuts not listed

    def reserve(self, row: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """[high or low, cuts, entries]"""
        system = self.system
        surplus = system.capacity[row] - system.forecast.least(system.load[row], cell), system.surplus(row, cell)
        return self.members @ np.array(surplus).swapaxes(1, 2) + self.imports[:, None] + TOLERANCE_MW


def _cuts_of(system: System, network: str) -> _Cuts:
    members = np.ones((1, system.areas), bool) if network == "single" else connected_sets(system.areas, system.ties)
    isolated = system.areas if members is None else 0
    if members is None:
        chernoff = Chernoff(system)
        members = likely_sets(system.areas, system.ties, chernoff)
        members = members[np.argsort(-chernoff(members).log_bound, kind="stable")[:_MOST_PAIRED]]
    by_place = np.vstack([system.by_place(members), np.eye(isolated, system.at_place.shape[1])])
    members, across = np.hsplit(by_place, [system.areas])
    return _Cuts(system, members, by_place[:, system.place], across.sum(1), isolated)


def _bounded(cuts: _Cuts, losses: Losses, row: np.ndarray, cell: np.ndarray, cells: int, pairs: bool) -> np.ndarray:
    """[5, entries]: low and high LOLP, low and high EPNS, and the most of LOLP's gap that finer work could close."""
    reserve, fine = cuts.reserve(row, cell), int(np.clip(8 * cells, _LEAST_CONSTANT_CELLS, _MOST_CONSTANT_CELLS))
    ones = [losses.one(cut, row, reserve[:, index], cells, fine) for index, cut in enumerate(cuts.coefficients)]
    (low, high), (low_excess, high_excess) = np.array(ones).transpose(1, 2, 0, 3)
    real = len(low) - cuts.isolated
    likeliest = np.maximum(high[:real].max(0), 1e-290)
    order = np.argsort(-(high[:real] / likeliest).sum(1), kind="stable")
    paired, others = order[:_MOST_PAIRED], order[_MOST_PAIRED:]
    least = np.maximum(low[paired, None] + low[paired] - 1, 0)
    most = np.minimum(high[paired, None], high[paired])
    most[np.diag_indices(len(paired))] = least[np.diag_indices(len(paired))] = 0
    for one, other in itertools.combinations(range(len(paired)), 2):
        two, some = paired[[one, other]], np.flatnonzero(most[one, other] > _NEGLIGIBLE_PAIR * likeliest)
        found = None
        if not cuts.coefficients[two].all(0).any():
            found, some = np.array([low[two].prod(0), high[two].prod(0)]), np.arange(len(row))
        elif pairs and len(some):
            found = losses.both(cuts.coefficients[two], row[some], reserve[:, two][:, :, some], cells)
        if found is not None:
            least[one, other, some] = least[other, one, some] = np.maximum(found[0], least[one, other, some])
            most[one, other, some] = most[other, one, some] = np.minimum(found[1], most[one, other, some])
    lower = np.maximum(dawson_sankoff(low[paired], most), low[:real].max(0))
    upper = high[real:].sum(0) if cuts.isolated else hunter(high[paired], least) + high[others].sum(0)
    # The MW shed is at least any one cut's excess, and at most the sum of them all.
    most_excess = (high_excess + TOLERANCE_MW * high)[real if cuts.isolated else 0 :].sum(0)
    least_excess = (low_excess + TOLERANCE_MW * low)[:real].max(0)
    slop = (high - low)[:real].sum(0) + (most - least).sum((0, 1)) / 2
    return np.array([lower, upper.clip(max=1), least_excess, most_excess, slop * (slop > _TIGHT * likeliest)])


def _work_an_entry(cuts: _Cuts, cells: int) -> float:
    system = cuts.system
    varying = np.count_nonzero(cuts.coefficients[:, (np.ptp(system.output, axis=0) > 0)[system.profile]])
    paired = min(len(cuts.members), _MOST_PAIRED)
    return cells * (varying + paired**2) if varying else cells * paired**2 / 256


def row_bounds(case: Case, network: str, forecast: Forecast, effort: float = 1.0) -> RowBounds:
    """Every row is bounded on a coarse grid; finer rounds then go to the rows with most to gain."""
    system = build_system(
        case, network, "totals", refined(forecast, _ENTRIES_FOR_A_NORMAL_ERROR * effort / len(case.load_mw))
    )
    cuts, groups = _cuts_of(system, network), group_rows(system, np.empty(0), None, np.zeros(len(system.load), int), 0)
    row, cell, hour = groups.first_row, groups.cell[groups.starts], hour_of_day(case)[groups.first_row]
    largest = float((cuts.coefficients @ (system.values[:, 0] * system.top_scale)).max())
    found = np.tile([[0], [1], [0], [np.inf], [1.0]], len(row))
    convolutions = (
        len(system.in_service) * np.count_nonzero(system.probability) * min(len(cuts.members), _MOST_PAIRED) ** 2
    )
    for cells in _CELLS:
        first = cells == _CELLS[0]
        # Each hour of the day counts alike, so that the quiet ones get tight bounds too.
        gain = groups.probability * found[4] / np.bincount(hour, groups.probability * found[1]).clip(1e-290)[hour]
        affordable = len(row) if first else int(_WORK_A_ROUND * effort / _work_an_entry(cuts, cells))
        chosen = (
            np.argsort(-gain, kind="stable")[: min(np.count_nonzero(gain), affordable)]
            if not first
            else np.arange(len(row))
        )
        if cells > 1 << 14 and convolutions * cells > _MOST_CONVOLUTION_WORK:
            break
        for spell in np.unique(system.spell[row[chosen]]):
            losses, entries = Losses(system, spell, largest), chosen[system.spell[row[chosen]] == spell]
            stretch = max(_CELLS_AT_ONCE // max(cells, len(cuts.members), min(len(cuts.members), _MOST_PAIRED) ** 2), 1)
            for start in range(0, len(entries), stretch):
                some = entries[start : start + stretch]
                new = _bounded(cuts, losses, row[some], cell[some], cells, not first)
                found[0:4:2, some] = np.maximum(found[0:4:2, some], new[0:4:2])
                found[1:4:2, some] = np.minimum(found[1:4:2, some], new[1:4:2])
                found[4, some] = new[4]
    by_row = np.array([np.bincount(groups.row, values[groups.group] * groups.chance) for values in found[:4]])
    outwards = np.array([[1 - _FLOAT_NOISE], [1 + _FLOAT_NOISE]])
    return RowBounds(by_row[:2] * outwards, by_row[2:] * outwards, not cuts.isolated)
