"""Hunter's upper and Dawson and Sankoff's lower bound on the chance that some cut is violated, row by row."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurel.analytic.cut_probability import Losses
from gpurel.case.calendar import hour_of_day
from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.case.forecast import Forecast, refined
from gpurel.errors import InputError
from gpurel.system.arrays import System, build_system
from gpurel.system.chernoff import ChernoffRanking
from gpurel.system.cut_sets import connected_sets, likely_sets
from gpurel.system.load_groups import LoadGroups, group_rows

_MOST_PAIRED = 24
_NEGLIGIBLE_PAIR = 1e-6  # of the row's likeliest cut
_MINOR = 1e-3  # of the gap of the row's loosest cut
_TIGHT = 1e-4
_CELLS = (16, 256, 2048, 1 << 14, 1 << 17)
_LEAST_CONSTANT_CELLS, _MOST_CONSTANT_CELLS = 1 << 16, 1 << 20
_CELLS_AT_ONCE = 1 << 19
_ENTRIES_FOR_A_NORMAL_ERROR, _MOST_LOAD_CELLS = 1e6, 4096
_WORK_A_ROUND = 2e8  # cells handled
_TRIAL_ENTRIES = 16  # tell what an entry costs
_MOST_CONVOLVING = 2e11
_FLOAT_NOISE, _NOISE_MW = 1e-12, 1e-8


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
    """The best bound from the first cut, the first two, and so on: a cut that adds little can only weaken it."""
    first, second = single.cumsum(0), (pair * np.tri(len(single), k=-1)[..., None]).sum(1).cumsum(0)
    order = 1 + np.floor(np.minimum(2 * second / np.maximum(first, 1e-290), len(single)))
    return (2 * first / (order + 1) - 2 * second / (order * (order + 1))).max(0)


@dataclass(frozen=True)
class _Cuts:
    system: System
    members: np.ndarray  # [cuts, areas]
    coefficients: np.ndarray  # [cuts, tables]
    imports: np.ndarray
    isolated: int  # the last cuts are this many areas without their ties, in place of the cuts not listed

    def reserve(self, row: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """[high or low, cuts, entries]"""
        system = self.system
        surplus = system.capacity[row] - system.forecast.least(system.load[row], cell), system.surplus(row, cell)
        return self.members @ np.array(surplus).swapaxes(1, 2) + self.imports[:, None] + TOLERANCE_MW


def _cuts_of(system: System, network: str) -> _Cuts:
    if system.tie_scale is not None:
        raise InputError("bounds and --strata need ties whose ratings are constant; use `gpurel run` without --strata")
    members = np.ones((1, system.areas), bool) if network == "single" else connected_sets(system.areas, system.ties)
    isolated = system.areas if members is None else 0
    if members is None:
        chernoff = ChernoffRanking(system)
        members = likely_sets(system.areas, system.ties, chernoff)
        members = members[np.argsort(-chernoff(members).log_bound, kind="stable")[:_MOST_PAIRED]]
    by_place = np.vstack([system.by_place(members), np.eye(isolated, system.at_place.shape[1])])
    members, across = np.hsplit(by_place, [system.areas])
    return _Cuts(system, members, by_place[:, system.place], across.sum(1), isolated)


def _singles(cuts: _Cuts, losses: Losses, row: np.ndarray, reserve: np.ndarray, cells: int) -> np.ndarray:
    """[probability or excess, low or high, cuts, entries]. Only the cuts that matter in a row get all the cells."""
    fine, coarse = int(np.clip(8 * cells, _LEAST_CONSTANT_CELLS, _MOST_CONSTANT_CELLS)), max(cells // 16, _CELLS[0])
    ones = [losses.one(cut, row, reserve[:, index], coarse, fine) for index, cut in enumerate(cuts.coefficients)]
    found = np.stack(ones, 2)
    slop = found[0, 1] - found[0, 0]
    for index, wanted in enumerate((slop > _MINOR * slop.max(0)) & (cells > coarse)):
        if wanted.any():
            cut = cuts.coefficients[index]
            found[:, :, index, wanted] = losses.one(cut, row[wanted], reserve[:, index, wanted], cells, fine)
    return found


def _pairs(
    cuts: np.ndarray, single: np.ndarray, losses: Losses, row: np.ndarray, reserve: np.ndarray, cells: int
) -> np.ndarray:
    """[low or high, cuts, cuts, entries], from `single[low or high, cuts, entries]`."""
    low, high = single
    pair = np.array([np.maximum(low[:, None] + low - 1, 0), np.minimum(high[:, None], high)])
    pair[:, np.arange(len(cuts)), np.arange(len(cuts))] = 0
    negligible = np.maximum(_NEGLIGIBLE_PAIR * high.max(0), (high - low).sum(0) / 4)
    for one, other in itertools.combinations(range(len(cuts)), 2):
        two, some = [one, other], np.flatnonzero(pair[1, one, other] > negligible)
        found = None
        if not cuts[two].all(0).any():
            found, some = single[:, two].prod(1), np.arange(len(row))
        elif cells > _CELLS[0] and len(some):
            found = losses.both(cuts[two], row[some], reserve[:, two][:, :, some], cells)
        if found is not None:
            pair[:, one, other, some] = pair[:, other, one, some] = np.clip(found, *pair[:, one, other, some])
    return pair


def _bounded(cuts: _Cuts, losses: Losses, row: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray:
    """[5, entries]: low and high LOLP, low and high EPNS, and the most of LOLP's gap that finer work could close."""
    reserve = cuts.reserve(row, cell)
    single, excess = _singles(cuts, losses, row, reserve, cells)
    (low, high), real = single, single.shape[1] - cuts.isolated
    likeliest = np.maximum(high[:real].max(0), 1e-290)
    paired, others = np.split(np.argsort(-(high[:real] / likeliest).sum(1), kind="stable"), [_MOST_PAIRED])
    least, most = _pairs(cuts.coefficients[paired], single[:, paired], losses, row, reserve[:, paired], cells)
    lower = np.maximum(dawson_sankoff(low[paired], most), low[:real].max(0))
    upper = high[real:].sum(0) if cuts.isolated else hunter(high[paired], least) + high[others].sum(0)
    # The MW shed is at least any one cut's excess, and at most the sum of them all.
    shed = excess + (TOLERANCE_MW + np.array([-_NOISE_MW, _NOISE_MW])[:, None, None]) * single
    epns = shed[0, :real].max(0), shed[1, real if cuts.isolated else 0 :].sum(0)
    slop = (high - low)[:real].sum(0) + (most - least).sum((0, 1)) / 2
    return np.array([lower, upper.clip(max=1), *epns, slop * (slop > _TIGHT * likeliest)])


def _tighten(cuts: _Cuts, groups: LoadGroups, entries: np.ndarray, cells: int, found: np.ndarray) -> float:
    """Improves `found[5, entries]` in place, and returns the work that it took."""
    system, work = cuts.system, 0.0
    row, cell = groups.first_row, groups.cell[groups.starts]
    largest = float((cuts.coefficients @ (system.values[:, 0] * system.top_scale)).max())
    stretch = max(_CELLS_AT_ONCE // max(cells, len(cuts.members), min(len(cuts.members), _MOST_PAIRED) ** 2), 1)
    for maintenance_period in np.unique(system.maintenance_period[row[entries]]):
        losses, in_spell = (
            Losses(system, maintenance_period, largest),
            entries[system.maintenance_period[row[entries]] == maintenance_period],
        )
        for some in np.split(in_spell, range(stretch, len(in_spell), stretch)):
            new = _bounded(cuts, losses, row[some], cell[some], cells)
            found[0:4:2, some] = np.maximum(found[0:4:2, some], new[0:4:2])
            found[1:4:2, some] = np.minimum(found[1:4:2, some], new[1:4:2])
            found[4, some] = 0 if cells > _CELLS[0] and losses.exact_with(cells) else new[4]
        work += losses.work + len(in_spell) * (len(cuts.members) + cells / 8)
    return work


def row_bounds(case: Case, network: str, forecast: Forecast) -> RowBounds:
    """Every row is bounded on a coarse grid; finer rounds then go to the rows with most to gain."""
    entries = _ENTRIES_FOR_A_NORMAL_ERROR / (8 if case.profiles else 1)
    forecast = refined(forecast, min(entries / len(case.load_mw), _MOST_LOAD_CELLS))
    system = build_system(case, network, "totals", forecast)
    cuts, groups = _cuts_of(system, network), group_rows(system, np.empty(0), None, np.zeros(len(system.load), int), 0)
    hour = hour_of_day(case)[groups.first_row]
    found = np.tile([[0], [1], [0], [np.inf], [0]], len(hour))
    _tighten(cuts, groups, np.arange(len(hour)), _CELLS[0], found)
    subsets = len(system.in_service) * min(len(cuts.members), _MOST_PAIRED) ** 2
    levels = int(np.count_nonzero(system.probability))
    for cells in _CELLS[1:]:
        if cells > _CELLS[2] and subsets * cells * min(levels, cells) > _MOST_CONVOLVING:
            break
        # Quiet hours of the day count for more than their share, so that they get useful bounds too.
        by_hour = np.bincount(hour, groups.probability * found[1]).clip(1e-290)
        gain = groups.probability * found[4] / np.sqrt(by_hour[hour])
        trial, rest = np.split(np.argsort(-gain, kind="stable")[: np.count_nonzero(gain)], [_TRIAL_ENTRIES])
        work = max(_tighten(cuts, groups, trial, cells, found), 1.0)
        _tighten(cuts, groups, rest[: int(_WORK_A_ROUND / work * len(trial))], cells, found)
    by_row = np.array([np.bincount(groups.row, values[groups.group] * groups.chance) for values in found[:4]])
    outwards = np.array([[1 - _FLOAT_NOISE], [1 + _FLOAT_NOISE]])
    return RowBounds(by_row[:2] * outwards, by_row[2:] * outwards, not cuts.isolated)
