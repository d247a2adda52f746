"""The probabilities of the bins: in closed form, then refined, and each stratum's share of the samples."""

from typing import Any, NamedTuple

import jax
import numpy as np

from gpurel.execution.devices import to_device
from gpurel.samplers.base import DEFENSIVE_SHARE, effective_count
from gpurel.samplers.bins.clusters import BINS, bin_frequencies, make_bins
from gpurel.samplers.bins.gibbs import Visits
from gpurel.samplers.bins.modes import Mode
from gpurel.samplers.saddles import tilted
from gpurel.samplers.strata import neyman_shares
from gpurel.system.cut_table import CutTable

_PRIOR_STATES = 100.0  # the tilt at a cut's saddle point counts as this many of the chains' states
_EVEN_SHARE = 0.05  # of a mode's draws have one variable spread evenly over its bins
_UNFITTED_SHARE = 0.1  # of the draws go to the modes whatever the chains found
_STIFFNESS = 4.0
_LEAST_VARIANCE = 0.25  # of the second moment: the chains are too few to tell a smaller one from noise


class Bins(NamedTuple):
    outage_table: np.ndarray  # [tables, levels]
    step: np.ndarray  # [modes, steps]; -1 outside the stratum
    true: np.ndarray  # [modes, tables + 1, BINS]; the step's add up to the stratum's probability


class Fit(NamedTuple):
    share: np.ndarray  # [modes]
    bins: np.ndarray  # as `Bins.true`
    free: np.ndarray  # bool[modes, tables + 1]: the variables that the mode's cut holds


def bins_of(cut_table: CutTable, modes: list[Mode], visits: Visits) -> Bins:
    system, load_group_probability = cut_table.system, cut_table.groups.probability
    term_bin = np.zeros(system.values.shape, np.int32)
    step_bin = np.full((len(modes), len(load_group_probability)), -1, np.int32)
    true = np.zeros((len(modes), len(system.values) + 1, BINS))
    for outage_table, (values, probability) in enumerate(zip(system.values, system.probability)):
        real = np.count_nonzero(probability)
        term_bin[outage_table, :real] = make_bins(values[:real], probability[:real], visits.level[:, outage_table])
        true[:, outage_table] = np.bincount(term_bin[outage_table], probability, BINS)
    for index, (_, cut, steps, *_) in enumerate(modes):
        position = np.full(len(load_group_probability), -1)
        position[steps] = np.arange(len(steps))
        visited = position[visits.step[visits.excess[:, cut] > 0]]
        step_bin[index, steps] = make_bins(
            -cut_table.reserve[cut, steps], load_group_probability[steps], visited[visited >= 0]
        )
        true[index, -1] = np.bincount(step_bin[index, steps], load_group_probability[steps], BINS)
    return Bins(term_bin, step_bin, true)


def _hedged(share: np.ndarray, modes: list[Mode]) -> np.ndarray:
    before = np.array([mode.share for mode in modes])
    if not share.any():
        return before
    return (1 - _UNFITTED_SHARE) * share / share.sum() + _UNFITTED_SHARE * (before + 1 / len(modes)) / 2


def _claims(cut_table: CutTable, modes: list[Mode], visits: Visits, bins: Bins) -> np.ndarray:
    """[modes, visits]: a state is shared by the cuts that it violates, and goes to their way that leaves out most."""
    lost = visits.level < cut_table.system.levels - 1
    claim, left_out = np.zeros((2, len(modes), len(visits.step)))
    for index, mode in enumerate(modes):
        lumps = mode.way.left_out
        claim[index] = (visits.excess[:, mode.cut] > 0) & (bins.step[index, visits.step] >= 0) & ~lost[:, lumps].any(1)
        left_out[index] = claim[index] * len(lumps)
    for cut in {mode.cut for mode in modes}:
        ways = [index for index, mode in enumerate(modes) if mode.cut == cut]
        claim[ways] *= left_out[ways] == left_out[ways].max(0)
    return claim / np.maximum(claim.sum(0), 1)


def closed_form(cut_table: CutTable, modes: list[Mode], visits: Visits, bins: Bins) -> Fit:
    """The chains' shares, mixed so that a bin that they missed keeps a probability."""
    system, claim = cut_table.system, _claims(cut_table, modes, visits, bins)
    found, free, mass = bins.true.copy(), np.zeros(bins.true.shape[:2], bool), np.zeros(len(modes))
    for index, (_, cut, steps, way, _) in enumerate(modes):
        step_bin = bins.step[index, visits.step]
        weight = visits.weight * claim[index]
        outage_tables = np.flatnonzero(cut_table.coefficients[cut] * system.values[:, 0])
        tilt = way.saddle.tilt.copy()
        tilt[system.varying] = way.saddle.scaled_tilt * (way.saddle.load_group_probability @ cut_table.scales.rounded)
        priors = tilted(
            system.log_probability[outage_tables], tilt[outage_tables, None] * system.values[outage_tables]
        )[0]
        variables = [
            (t, bins.outage_table[t, visits.level[:, t]], bins.outage_table[t], prior)
            for t, prior in zip(outage_tables.tolist(), priors)
        ]
        variables.append((-1, step_bin.clip(0), bins.step[index, steps], way.saddle.load_group_probability[steps]))
        trust, even = effective_count(weight) / (effective_count(weight) + _PRIOR_STATES), _EVEN_SHARE / len(variables)
        for variable, visited, bin_of, prior in variables:
            shares = trust * bin_frequencies(visited, weight) + (1 - trust) * bin_frequencies(bin_of, prior)
            occurs = bins.true[index, variable] > 0
            found[index, variable] = (1 - even) * shares + even * occurs / occurs.sum()
            free[index, variable] = True
        mass[index] = weight.sum()
    return Fit(_hedged(mass, modes), found, free)


class Objective(NamedTuple):
    """The variance that a fit would give, as the chains' states estimate it."""

    modes: list[Mode]
    visits: Visits
    bins: Bins
    visit_stratum: np.ndarray
    probability: np.ndarray  # [strata]
    needs_lolp: np.ndarray  # bool[strata]: False where the bounds give it

    def allocation(self, fit: Fit) -> np.ndarray:
        return np.bincount([mode.stratum for mode in self.modes], fit.share, len(self.probability))

    def arguments(self, fit: Fit) -> tuple[Any, Any]:
        from gpurel_kernels.bins import FailingVisits, Proposal

        visits, bins = self.visits, self.bins
        return to_device(Proposal, (1 - DEFENSIVE_SHARE) * fit.share, fit.bins), to_device(
            FailingVisits,
            visits.weight,
            visits.excess.max(1),
            self.needs_lolp[self.visit_stratum],
            bins.outage_table[np.arange(len(bins.outage_table)), visits.level],
            bins.step[:, visits.step].T,
            bins.true,
            DEFENSIVE_SHARE * (self.allocation(fit) / self.probability)[self.visit_stratum],
        )

    def refined(self, fit: Fit) -> Fit:
        from gpurel_kernels.bins import refine

        stiffness = _STIFFNESS / effective_count(self.visits.weight)
        share, bins = jax.device_get(refine(*self.arguments(fit), fit.free, stiffness))
        return Fit(_hedged(share, self.modes), bins, fit.free)

    def neyman_allocation(self, fit: Fit) -> np.ndarray:
        from gpurel_kernels.bins import weights

        visits, stratum, strata = self.visits, self.visit_stratum, len(self.probability)
        within = np.asarray(weights(*self.arguments(fit))) * self.allocation(fit)[stratum]
        variance = np.zeros(strata)
        for value, wanted in ((np.ones(len(within)), self.needs_lolp), (visits.excess.max(1), True)):
            value = value / (visits.weight @ value)
            mean, square = (np.bincount(stratum, visits.weight * x, strata) for x in (value, value * within * value))
            variance += wanted * np.maximum(square - mean**2, _LEAST_VARIANCE * square)
        return (1 - _UNFITTED_SHARE) * neyman_shares(np.sqrt(variance)) + _UNFITTED_SHARE * self.allocation(fit)
