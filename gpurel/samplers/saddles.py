"""Exponential tilts towards a cut, over the outage tables and the load group together.

A cut's *deficit* D(x) is the MW that the outages take from it, less its reserve in the state's load group. The cut is
violated when D > 0. For a tilt theta >= 0, per MW, the tilted distribution is

    q(x) = p(x) exp(theta D(x)) / M(theta),   where   M(theta) = E[exp(theta D)].

D is a sum, so within a load group the tables stay independent, and each is tilted on its own. A table that a profile
scales is tilted in each group by its size there. Under q alone, a state that violates the cut has the weight
M(theta) exp(-theta D), which is at most M(theta): the *Chernoff bound* on the cut's probability. That bound is least at
the *saddle point*, the tilt under which the mean of D is 0. If the true mean is above 0 already, the tilt is about 0.

A *dominant outage* is a large, rare one that the tilt makes common. It alone sets the tilt, which is then too weak to
draw the states that fail without it. So the cut is tilted again with that table left out, and each such round gives a
`FailureMode`. `gpurel.samplers.tilting` mixes them.
"""

from typing import NamedTuple

import numpy as np

from gpurel.system.cut_table import CutTable

_ALL_GROUPS = slice(None)
_GROUPS_IN_THE_SEARCH = 512  # with more load groups, the search for a tilt uses a sample of them

# The search for a tilt.
_MOST_NEWTON_STEPS = 30
_HIGHEST_TILT = 1e6  # no tilt exceeds this divided by the range of the deficit in MW
_LEAST_RANGE_MW = 1e-9
_LEAST_VARIANCE = 1e-200
_MEAN_TOLERANCE = 0.02  # in standard deviations of the deficit
_TILT_TOLERANCE = 1e-3  # relative

_DEEPER_DEVIATIONS = 1.0  # the mean deficit under a mode's deeper tilt, in standard deviations
_LEAST_LOG_BOUND = -690  # about 1e-300, so that no bound underflows to 0

# Some outages are dominant if the tilt adds this much to the log odds of each, and together they make this share of
# the deficit's variance. Of those, only the tables with over half of the largest one's variance count as dominant.
_DOMINANT_LOG_ODDS = 4.0
_DOMINANT_VARIANCE_SHARE = 0.4
_MOST_ROUNDS_LEFT_OUT = 5  # the most times that a cut is tilted again without its dominant outages


class MixtureComponent(NamedTuple):
    """One distribution of a mixture: a probability for each load group, and a tilt for each outage table.

    A tilt t multiplies the probability of an outage v by exp(t v), before it is normalised. A table of `System.varying`
    has either an entry in `tilt`, or one in `scaled_tilt`, which is multiplied by the table's scale in the load group.
    """

    share: float  # of the mixture's draws
    tilt: np.ndarray  # [tables], per unit of `System.values`
    load_group_probability: np.ndarray  # [load groups]
    scaled_tilt: np.ndarray | float = 0.0  # [varying tables]
    load_group_normaliser: np.ndarray | float = 0.0  # [load groups]: log Z of `scaled_tilt`, summed over the tables


class FailureMode(NamedTuple):
    """A way to violate a cut, with two tilts towards it. Each tilt has its Chernoff bound as its share.

    If the cut has a further mode, this one fails mostly through the dominant outages that the next leaves out.
    """

    bound: float  # a rough upper bound on its probability
    left_out: np.ndarray  # int[tables left out]: the tables whose outages it does without; they are not tilted
    saddle: MixtureComponent  # the mean deficit is 0
    deeper: MixtureComponent  # the mean deficit is one standard deviation above 0


def tilted(log_probability: np.ndarray, exponent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return p exp(exponent) / Z and log Z, where the normaliser Z is the sum of p exp(exponent) on the last axis."""
    log_mass = log_probability + exponent
    largest = log_mass.max(-1, keepdims=True)  # taken out, so that nothing overflows
    mass = np.exp(log_mass - largest)
    total = mass.sum(-1, keepdims=True)
    return mass / total, (largest + np.log(total))[..., 0]


def _normalised(log_mass: np.ndarray) -> np.ndarray:
    """Return the probabilities that are in proportion to exp(log_mass)."""
    probability, _ = tilted(log_mass, np.zeros_like(log_mass))
    return probability


class _GroupSample(NamedTuple):
    """Some of the load groups of a `_Deficit`, with weights that make them stand for all."""

    groups: np.ndarray  # int[sampled groups]
    log_weight: np.ndarray  # [sampled groups]: in place of the log probability, up to a constant


class _TiltedMoments(NamedTuple):
    """The moments of a `_Deficit` under one tilt, from a `_GroupSample`."""

    theta: float  # the tilt, per MW
    mean: float  # MW
    variance: float  # MW^2
    group_probability: np.ndarray  # [sampled groups]: under the tilt
    addend_means: np.ndarray  # [addends]: MW
    addend_variances: np.ndarray  # [addends]: MW^2


class _Deficit:
    """A cut's deficit as a random variable: a sum of independent losses, less the reserve of the load group.

    The losses are its *addends*. First come the constant tables, which count in every load group. Then comes each
    varying table at each of its rounded scales, and a load group takes one scale of each.
    """

    def __init__(self, cut_table: CutTable, cut: int, counted: np.ndarray, load_groups: np.ndarray | slice) -> None:
        """Take only the tables at which `counted` is True, and only the given load groups, numbered afresh from 0."""
        system = cut_table.system
        scales = cut_table.scales
        self._cut_table = cut_table
        self._load_groups = load_groups
        self._reserve = cut_table.reserve[cut, load_groups]
        self._log_group_probability = np.log(cut_table.groups.probability[load_groups])
        self._coefficients = np.where(counted, cut_table.by_place[cut, system.place], 0.0)  # [tables]

        constant_tables = np.flatnonzero(self._coefficients * system.constant_scale * system.values[:, 0])
        varying_in_cut = self._coefficients[system.varying] > 0
        slot_in_cut = varying_in_cut[scales.outage_table]  # a slot is a varying table at one of its scales
        slots = np.flatnonzero(slot_in_cut)
        self._constant_count = len(constant_tables)
        self._addend_table = np.concatenate([constant_tables, system.varying[scales.outage_table[slots]]])
        addend_scale = np.concatenate([system.constant_scale[constant_tables], scales.value[slots]])

        # Each addend's distribution, as [addends, levels]. Level 0 is its largest loss.
        levels = max(int(system.levels[self._addend_table].max(initial=0)), 1)
        addend_size = self._coefficients[self._addend_table] * addend_scale
        self._loss = addend_size[:, None] * system.values[self._addend_table, :levels]
        self._log_probability = system.log_probability[self._addend_table, :levels]

        addend_of_slot = (np.cumsum(slot_in_cut) + self._constant_count - 1).astype(np.int32)
        # [varying tables in the cut, load groups]: the addend that stands for the table in the group.
        self._varying_addend = addend_of_slot[scales.slot[varying_in_cut][:, load_groups]]

    def _sum_by_group(self, by_addend: np.ndarray, groups: np.ndarray | slice = _ALL_GROUPS) -> np.ndarray:
        """Return the sum [groups] of `by_addend[addends]` over the addends that count in each of those load groups."""
        return by_addend[: self._constant_count].sum() + by_addend[self._varying_addend[:, groups]].sum(0)

    def can_be_positive(self) -> bool:
        """Return whether the cut is violated in any load group when every counted table is at its worst."""
        largest_loss = self._sum_by_group(self._loss[:, 0])
        return not (largest_loss <= self._reserve).all()

    def _log_bound_by_group(self, theta: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the log [groups] of each load group's term of M(theta), and the varying tables' part of that log."""
        _, log_normaliser = tilted(self._log_probability, theta * self._loss)
        constant_part = log_normaliser[: self._constant_count].sum()
        varying_part = log_normaliser[self._varying_addend].sum(0)
        return self._log_group_probability - theta * self._reserve + constant_part + varying_part, varying_part

    def sample_groups(self, theta: float) -> _GroupSample:
        """Return few enough load groups to search on, chosen for tilts near `theta`.

        It is a systematic sample, with no random numbers. It follows the tilted distribution, the true one and one
        between them in equal parts, so that it still serves if the search moves to a smaller tilt.
        """
        log_probability = self._log_group_probability
        if len(log_probability) <= _GROUPS_IN_THE_SEARCH:
            return _GroupSample(groups=np.arange(len(log_probability)), log_weight=log_probability)
        log_bound, _ = self._log_bound_by_group(theta)
        density = (_normalised(log_bound) + _normalised(log_bound / 2) + _normalised(log_probability)) / 3
        quantiles = (np.arange(_GROUPS_IN_THE_SEARCH) + 0.5) / _GROUPS_IN_THE_SEARCH
        groups, counts = np.unique(np.searchsorted(np.cumsum(density), quantiles), return_counts=True)
        return _GroupSample(groups=groups, log_weight=log_probability[groups] + np.log(counts / density[groups]))

    def _moments(self, theta: float, sample: _GroupSample) -> _TiltedMoments:
        """Return the mean and the variance of the deficit, and those of its addends, under the tilt `theta`."""
        probability, log_normaliser = tilted(self._log_probability, theta * self._loss)
        addend_means = (probability * self._loss).sum(1)
        addend_variances = (probability * (self._loss - addend_means[:, None]) ** 2).sum(1)

        reserve = self._reserve[sample.groups]
        group_exponent = self._sum_by_group(log_normaliser, sample.groups) - theta * reserve
        group_probability, _ = tilted(sample.log_weight, group_exponent)
        group_means = self._sum_by_group(addend_means, sample.groups) - reserve
        group_variances = self._sum_by_group(addend_variances, sample.groups)
        mean = group_probability @ group_means
        return _TiltedMoments(
            theta=theta,
            mean=mean,
            variance=group_probability @ (group_variances + (group_means - mean) ** 2),  # within and between groups
            group_probability=group_probability,
            addend_means=addend_means,
            addend_variances=addend_variances,
        )

    def find_tilt(self, first_guess: float, deviations: float, sample: _GroupSample) -> _TiltedMoments:
        """Return the tilt, and its moments, under which the mean deficit is that many standard `deviations` above 0.

        The derivative of the mean by the tilt is the variance, which gives Newton's method. A step that would leave the
        bracket around the root is replaced by bisection on a log scale.
        """
        largest_loss = self._sum_by_group(self._loss[:, 0], sample.groups).max()
        unit_tilt = 1 / max(largest_loss, np.ptp(self._reserve[sample.groups]), _LEAST_RANGE_MW)
        low = 0.0
        high = _HIGHEST_TILT * unit_tilt
        theta = min(first_guess, high)
        for _ in range(_MOST_NEWTON_STEPS):
            moments = self._moments(theta, sample)
            deviation = np.sqrt(moments.variance)
            excess = moments.mean - deviations * deviation
            if excess > 0:
                high = theta
            else:
                low = theta
            if abs(excess) < _MEAN_TOLERANCE * deviation or high - low < _TILT_TOLERANCE * (low + unit_tilt):
                break
            theta = theta - excess / max(moments.variance, _LEAST_VARIANCE)
            if not low < theta < high:
                theta = np.sqrt((low + unit_tilt) * (high + unit_tilt)) - unit_tilt
        return moments

    def dominant_tables(self, moments: _TiltedMoments, sample: _GroupSample) -> np.ndarray:
        """Return the indices of the tables with a dominant outage, if any, under the tilt that gave `moments`."""
        # The probability that each addend counts: that of its load groups, or 1 for a constant table.
        addend_probability = np.bincount(
            self._varying_addend[:, sample.groups].ravel(),
            weights=np.tile(moments.group_probability, len(self._varying_addend)),
            minlength=len(self._loss),
        )
        addend_probability[: self._constant_count] = 1
        strongly_tilted = moments.theta * self._loss[:, 0] > _DOMINANT_LOG_ODDS
        weight = np.where(strongly_tilted, addend_probability, 0.0)

        # The variance of each table's loss, from its strongly tilted addends alone.
        mean_square = np.bincount(self._addend_table, weight * (moments.addend_variances + moments.addend_means**2))
        mean = np.bincount(self._addend_table, weight * moments.addend_means)
        variance = mean_square - mean**2
        among_the_largest = variance > variance.max(initial=0) / 2
        dominate_together = variance.sum() > _DOMINANT_VARIANCE_SHARE * moments.variance
        return np.flatnonzero(among_the_largest & dominate_together)

    def component(self, theta: float) -> MixtureComponent:
        """Return the distribution under the tilt `theta`, with the Chernoff bound M(theta) as its share."""
        system = self._cut_table.system
        log_bound_by_group, varying_log_normaliser = self._log_bound_by_group(theta)
        probability, log_bound = tilted(log_bound_by_group, np.zeros_like(log_bound_by_group))

        all_groups = self._cut_table.reserve.shape[1]
        load_group_probability = np.zeros(all_groups)
        load_group_probability[self._load_groups] = probability
        load_group_normaliser = np.zeros(all_groups)
        load_group_normaliser[self._load_groups] = varying_log_normaliser
        tilt = theta * self._coefficients
        return MixtureComponent(
            share=float(np.exp(np.clip(log_bound, _LEAST_LOG_BOUND, 0))),
            tilt=tilt * system.constant_scale,
            load_group_probability=load_group_probability,
            scaled_tilt=tilt[system.varying],
            load_group_normaliser=load_group_normaliser,
        )


def _saddle_point(deficit: _Deficit, first_guess: float) -> tuple[_TiltedMoments, _GroupSample]:
    """Return the tilt under which the mean deficit is 0, with its moments, and the load groups that it was found on."""
    sample = deficit.sample_groups(first_guess)
    saddle = deficit.find_tilt(first_guess, deviations=0.0, sample=sample)
    if not first_guess / 2 < saddle.theta < 2 * first_guess:  # the groups were chosen for a very different tilt
        sample = deficit.sample_groups(saddle.theta)
        saddle = deficit.find_tilt(saddle.theta, deviations=0.0, sample=sample)
    return saddle, sample


def failure_modes(cut_table: CutTable, cut: int, load_groups: np.ndarray | slice = _ALL_GROUPS) -> list[FailureMode]:
    """Return the ways to violate a cut within `load_groups`. There is always at least one.

    The first counts every outage table. Each further one leaves out the dominant outages of those before it, until none
    is dominant, the cut cannot be violated without them, or there are six modes.
    """
    system = cut_table.system
    theta = float(cut_table.chernoff_bound.theta[cut])
    counted = np.ones(len(system.values), bool)
    modes: list[FailureMode] = []
    while len(modes) <= _MOST_ROUNDS_LEFT_OUT:
        deficit = _Deficit(cut_table, cut, counted, load_groups)
        if modes and not deficit.can_be_positive():
            break
        saddle_moments, sample = _saddle_point(deficit, first_guess=theta)
        theta = saddle_moments.theta
        deeper_theta = deficit.find_tilt(theta, _DEEPER_DEVIATIONS, sample).theta
        saddle = deficit.component(theta)
        deeper = deficit.component(deeper_theta)

        dominant = deficit.dominant_tables(saddle_moments, sample)
        bound = saddle.share
        if len(dominant):
            # This mode needs one of those tables to have an outage, so it is no likelier than that.
            outage_probability = np.where(system.values[dominant] > 0, system.probability[dominant], 0.0).sum()
            bound = min(bound, outage_probability)
        modes.append(FailureMode(bound=bound, left_out=np.flatnonzero(~counted), saddle=saddle, deeper=deeper))
        if not len(dominant):
            break
        counted[dominant] = False
    return modes
