"""Fitting the probabilities of the bins to the chains' states, and sharing the samples between strata.

`closed_form` gives each bin its share of the states, which is the cross-entropy optimum. It mixes in the mode's tilt
and an even share, so that a bin that the chains missed is still drawn. `Objective` then lowers the variance itself.
The constants here are tuning choices: they change the variance, and cannot bias an estimate.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from gpurel.samplers.base import DEFENSIVE_SHARE, effective_count
from gpurel.samplers.bins.clusters import LOAD_GROUP_VARIABLE, Bins, bin_frequencies
from gpurel.samplers.bins.gibbs import Visits
from gpurel.samplers.bins.modes import Mode
from gpurel.samplers.saddles import tilted
from gpurel.samplers.strata import neyman_shares
from gpurel.system.cut_table import CutTable

if TYPE_CHECKING:  # these kernels import optax, which is slow to import
    from gpurel_kernels.bins import FailingVisits, Proposal

_PRIOR_STATES = 100.0  # the tilt at a cut's saddle point counts as this many of the chains' states
_EVEN_SHARE = 0.05  # about this share of a mode's draws have one variable spread evenly over its bins
_UNFITTED_SHARE = 0.1  # this share of the draws is spread over the modes or strata whatever the fit says
_STIFFNESS = 4.0  # the penalty on refinement's changes is this over the chains' effective sample size
# A stratum's variance is taken as at least this share of its second moment, so that noise cannot make it near 0.
_LEAST_RELATIVE_VARIANCE = 0.25


class Fit(NamedTuple):
    """A product distribution for each mode. The variables are the outage tables and then the load group."""

    share: np.ndarray  # [modes]: they add up to 1
    bin_probability: np.ndarray  # [modes, variables, BINS]
    free: np.ndarray  # bool[modes, variables]: those in the mode's cut; the others keep their true distribution


class _Variable(NamedTuple):
    """One variable of a mode's cut, with the two sources of its bins' probabilities."""

    position: int  # on the axis of variables
    visit_bin: np.ndarray  # int[visits]: its bin in each of the chains' states
    value_bin: np.ndarray  # int[values]: the bin of each of its values
    prior: np.ndarray  # [values]: the probability of each value under the tilt at the saddle point


def _hedged_shares(fitted_share: np.ndarray, modes: list[Mode]) -> np.ndarray:
    """Normalise the modes' `fitted_share`, and mix in the untrained shares and even ones, so that each keeps some."""
    untrained_share = np.array([mode.share for mode in modes])
    if not fitted_share.any():
        return untrained_share
    fitted = (1 - _UNFITTED_SHARE) * fitted_share / fitted_share.sum()
    return fitted + _UNFITTED_SHARE * (untrained_share + 1 / len(modes)) / 2


def _memberships(cut_table: CutTable, modes: list[Mode], visits: Visits, bins: Bins) -> np.ndarray:
    """Return the share [modes, visits] of each state that belongs to each mode.

    A state is shared equally by the cuts that it violates. Among the modes of a cut, it belongs to the one that does
    without the most dominant outages, of those whose dominant outages it does not have.
    """
    has_outage = visits.level < cut_table.system.levels - 1  # [visits, tables]
    belongs = np.zeros((len(modes), len(visits.weight)), bool)
    left_out_count = np.zeros(belongs.shape, int)
    for index, mode in enumerate(modes):
        left_out = mode.failure_mode.left_out
        violates_cut = visits.excess[:, mode.cut] > 0
        in_stratum = bins.of_load_group[index, visits.load_group] >= 0
        belongs[index] = violates_cut & in_stratum & ~has_outage[:, left_out].any(1)
        left_out_count[index, belongs[index]] = len(left_out)

    for cut in {mode.cut for mode in modes}:
        of_cut = [index for index, mode in enumerate(modes) if mode.cut == cut]
        belongs[of_cut] &= left_out_count[of_cut] == left_out_count[of_cut].max(0)
    return belongs / np.maximum(belongs.sum(0), 1)


def _cut_variables(
    cut_table: CutTable, mode: Mode, visits: Visits, level_bin: np.ndarray, load_group_bin: np.ndarray
) -> list[_Variable]:
    """Return the outage tables that can take from the reserve of the mode's cut, and then the load group.

    `level_bin` is [tables, levels], and `load_group_bin` is the mode's own, [load groups].
    """
    system = cut_table.system
    saddle = mode.failure_mode.saddle
    tables = np.flatnonzero(cut_table.coefficients[mode.cut] * system.values[:, 0])

    # A product distribution has one tilt for all the load groups, so a varying table takes that of its mean scale.
    tilt = saddle.tilt.copy()
    tilt[system.varying] = saddle.scaled_tilt * (saddle.load_group_probability @ cut_table.scales.rounded)
    priors, _ = tilted(system.log_probability[tables], tilt[tables, None] * system.values[tables])

    variables = [
        _Variable(
            position=table, visit_bin=level_bin[table, visits.level[:, table]], value_bin=level_bin[table], prior=prior
        )
        for table, prior in zip(tables.tolist(), priors)
    ]
    load_group = _Variable(
        position=LOAD_GROUP_VARIABLE,
        visit_bin=load_group_bin[visits.load_group].clip(0),  # a visit outside the stratum has no weight in this mode
        value_bin=load_group_bin[mode.load_groups],
        prior=saddle.load_group_probability[mode.load_groups],
    )
    return [*variables, load_group]


def closed_form(cut_table: CutTable, modes: list[Mode], visits: Visits, bins: Bins) -> Fit:
    """Return the bins' shares of the chains' states, mixed so that a bin that they missed keeps a probability."""
    membership = _memberships(cut_table, modes, visits, bins)
    bin_probability = bins.true_probability.copy()
    free = np.zeros(bin_probability.shape[:2], bool)
    mode_probability = np.zeros(len(modes))

    for index, mode in enumerate(modes):
        weight = visits.weight * membership[index]
        mode_probability[index] = weight.sum()
        effective_states = effective_count(weight)
        credibility = effective_states / (effective_states + _PRIOR_STATES)

        variables = _cut_variables(cut_table, mode, visits, bins.of_level, bins.of_load_group[index])
        even_share = _EVEN_SHARE / len(variables)
        for variable in variables:
            by_chains = bin_frequencies(variable.visit_bin, weight)
            by_tilt = bin_frequencies(variable.value_bin, variable.prior)
            blend = credibility * by_chains + (1 - credibility) * by_tilt
            occurs = bins.true_probability[index, variable.position] > 0
            bin_probability[index, variable.position] = (1 - even_share) * blend + even_share * occurs / occurs.sum()
            free[index, variable.position] = True
    return Fit(share=_hedged_shares(mode_probability, modes), bin_probability=bin_probability, free=free)


class Objective(NamedTuple):
    """The variance that a fit would give, as the chains' states estimate it."""

    modes: list[Mode]
    visits: Visits
    bins: Bins
    visit_stratum: np.ndarray  # int[visits]
    stratum_probability: np.ndarray  # [strata]
    needs_lolp: np.ndarray  # bool[strata]: False where the analytic bounds give the stratum's LOLP

    def allocation(self, fit: Fit) -> np.ndarray:
        """Return each stratum's share of the samples, as the sum of its modes' shares."""
        return np.bincount([mode.stratum for mode in self.modes], fit.share, len(self.stratum_probability))

    def refined(self, fit: Fit) -> Fit:
        """Return the fit after Adam has lowered the sum of the relative variances of LOLP and EPNS."""
        from gpurel_kernels.bins import refine  # optax is slow to import

        stiffness = _STIFFNESS / effective_count(self.visits.weight)
        proposal = jax.device_get(refine(*self._on_device(fit), fit.free, stiffness))
        return Fit(share=_hedged_shares(proposal.share, self.modes), bin_probability=proposal.bins, free=fit.free)

    def neyman_allocation(self, fit: Fit) -> np.ndarray:
        """Return each stratum's share of the samples by Neyman's rule, on the relative variances of LOLP and EPNS."""
        from gpurel_kernels.bins import weights  # optax is slow to import

        allocation = self.allocation(fit)
        # The weight that each state would have if its stratum got all the samples.
        weight_in_stratum = np.asarray(weights(*self._on_device(fit))) * allocation[self.visit_stratum]
        lolp_variance = self._relative_variance(np.ones(len(weight_in_stratum)), weight_in_stratum)
        epns_variance = self._relative_variance(self.visits.excess.max(1), weight_in_stratum)
        variance = np.where(self.needs_lolp, lolp_variance, 0) + epns_variance
        return (1 - _UNFITTED_SHARE) * neyman_shares(np.sqrt(variance)) + _UNFITTED_SHARE * allocation

    def _relative_variance(self, value: np.ndarray, weight_in_stratum: np.ndarray) -> np.ndarray:
        """Return the variance [strata] of one weighted sample of a visit's `value`, over the system's squared mean."""
        strata = len(self.stratum_probability)
        visit_weight = self.visits.weight
        relative = value / (visit_weight @ value)
        mean = np.bincount(self.visit_stratum, visit_weight * relative, strata)
        second_moment = np.bincount(
            self.visit_stratum, visit_weight * (relative * weight_in_stratum * relative), strata
        )
        return np.maximum(second_moment - mean**2, _LEAST_RELATIVE_VARIANCE * second_moment)

    def _on_device(self, fit: Fit) -> tuple["Proposal", "FailingVisits"]:
        """Return the fit and the chains' states as the kernels take them."""
        from gpurel_kernels.bins import FailingVisits, Proposal  # optax is slow to import

        visits = self.visits
        bins = self.bins
        oversampling = self.allocation(fit) / self.stratum_probability
        proposal = Proposal(share=(1 - DEFENSIVE_SHARE) * fit.share, bins=fit.bin_probability)
        failures = FailingVisits(
            weight=visits.weight,
            shed=visits.excess.max(1),
            needs_lolp=self.needs_lolp[self.visit_stratum],
            level_bin=bins.of_level[np.arange(len(bins.of_level)), visits.level],
            load_group_bin=bins.of_load_group[:, visits.load_group].T,
            true_bins=bins.true_probability,
            defensive_ratio=DEFENSIVE_SHARE * oversampling[self.visit_stratum],
        )
        return jax.device_put(proposal), jax.device_put(failures)
