"""The distribution from which failures are drawn: the true one, or one that cross-entropy has learned.

The kind of a failure, its row and the outages of the other components are independent, under the true distribution p
and under the learned one q. Each draw stays with p with the probability a, so a failure x has the weight

    w(x) = p(x) / (a p(x) + (1 - a) q(x)),

which is at most 1 / a. The moment within the step and the load factor always have their true distributions.
"""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.components import IN_SERVICE
from gpurel.methods.security.failures import ComponentFailures, FailureKinds
from gpurel.system.arrays import System

_TRUE_SHARE = 0.1  # a, above
_EXPLORING_SHARE = 0.25  # the least share of the learned kinds and rows that ignores what training has seen
_PRIOR_CONTINGENCIES = 30  # what is known before training counts as so many insecure contingencies
_MARGIN_BANDS = 8  # rows are learned in so many quantiles of their margin of capacity over load
_TINY = 1e-300  # keeps a logarithm finite


class FailureDistribution(NamedTuple):
    """The probabilities of the independent parts of a failure."""

    kind: np.ndarray  # [kinds]
    row: np.ndarray  # [rows]
    out: np.ndarray  # [components]: that each is out already, when another one fails


def _fitted_by_group(true: np.ndarray, group: np.ndarray, drawn: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return a distribution that gives each group the sum of `share[n]` over the values `drawn[n]` that are in it.

    `true[values]` is the true distribution, whose proportions are kept within a group, and `group[values]` the groups.
    """
    true_by_group = np.bincount(group, true)
    share_by_group = np.bincount(group[drawn], share, len(true_by_group))
    return np.asarray(true * share_by_group[group] / true_by_group[group])


class FailureProposal:
    """A mixture of the true distribution of failures and a learned one.

    At first both are the true one, unless `learned` is given, from another proposal for the same case.
    """

    def __init__(self, system: System, kinds: FailureKinds, learned: FailureDistribution | None = None) -> None:
        self._kinds = kinds
        self._forecast = system.forecast
        self._true = FailureDistribution(
            kind=kinds.frequency / kinds.frequency.sum(),
            row=system.row_probability,
            out=kinds.components.outage.sum(1),
        )
        self._learned = self._true if learned is None else learned

        # Training sees few insecure contingencies, so it learns of groups: rows with a like margin, and the kinds
        # that differ only in which unit of a plant fails.
        margin = (system.capacity - system.load).sum(1)
        band_edges = np.quantile(margin, np.arange(1, _MARGIN_BANDS) / _MARGIN_BANDS)
        self._row_group = np.searchsorted(band_edges, margin)
        kind_keys = np.column_stack([kinds.owner[kinds.component], kinds.level, kinds.fault, kinds.fault_bus])
        self._kind_group = np.unique(kind_keys, axis=0, return_inverse=True)[1].ravel()

    @property
    def learned(self) -> FailureDistribution | None:
        """The learned distribution, or None while that is the true one. Unlike the proposal, it can be pickled."""
        return None if self._learned is self._true else self._learned

    @property
    def max_weight(self) -> float:
        """The largest weight that a draw can have."""
        return 1.0 if self.learned is None else 1 / _TRUE_SHARE

    def _log_probability(self, distribution: FailureDistribution, failures: ComponentFailures) -> np.ndarray:
        """Return the logarithm [n] of each failure's probability, without the factors that p and q have in common."""
        in_service = np.maximum(1 - distribution.out, _TINY)
        by_component = np.log(np.where(failures.state == IN_SERVICE, in_service, distribution.out))
        # The component that fails is in service for certain.
        by_component[np.arange(len(by_component)), self._kinds.component[failures.kind]] = 0
        kind_and_row = distribution.kind[failures.kind] * distribution.row[failures.row]
        return np.asarray(np.log(kind_and_row) + by_component.sum(1))

    def _draw_states(self, kind: np.ndarray, from_true: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the state [n, components] that each failure finds. An outage's level has its true distribution.

        `from_true` is bool[n]: whether each failure is drawn from p.
        """
        outage = self._kinds.components.outage
        count = len(kind)
        out = rng.random((count, len(outage))) < np.where(from_true[:, None], self._true.out, self._learned.out)
        out[np.arange(count), self._kinds.component[kind]] = False
        point_in_outages = rng.random(out.shape)[..., None] * outage.sum(1)[:, None]
        level = (point_in_outages > outage.cumsum(1)[:, :-1]).sum(2)
        return np.where(out, level, IN_SERVICE)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[ComponentFailures, np.ndarray]:
        """Draw `count` failures, and return them with their weights."""
        from_true = rng.random(count) < _TRUE_SHARE

        def draw_from_mixture(true: np.ndarray, learned: np.ndarray) -> np.ndarray:
            true_draws = rng.choice(len(true), count, p=true)
            learned_draws = rng.choice(len(learned), count, p=learned)
            return np.where(from_true, true_draws, learned_draws)

        kind = draw_from_mixture(self._true.kind, self._learned.kind)
        row = draw_from_mixture(self._true.row, self._learned.row)
        state = self._draw_states(kind, from_true, rng)
        forecast = self._forecast
        cell = rng.choice(len(forecast.probability), count, p=forecast.probability / forecast.probability.sum())
        elapsed = rng.random(count)
        load_factor = forecast.draw(cell, rng)
        failures = ComponentFailures(kind=kind, row=row, elapsed=elapsed, load_factor=load_factor, state=state)

        log_ratio = self._log_probability(self._learned, failures) - self._log_probability(self._true, failures)
        return failures, 1 / (_TRUE_SHARE + (1 - _TRUE_SHARE) * np.exp(log_ratio))

    def _exploring(self) -> FailureDistribution:
        """Return the true distribution with the square roots of the kinds' probabilities, which favour rare kinds."""
        flattened = np.sqrt(self._true.kind)
        return self._true._replace(kind=flattened / flattened.sum())

    def start_exploring(self) -> None:
        """Set the learned distribution to the one from which training starts."""
        self._learned = self._exploring()

    def _fitted_outages(self, failures: ComponentFailures, share: np.ndarray, trust: float) -> np.ndarray:
        """Return the probability [components] of being out already, as seen in `failures` and never below the truth.

        The units of a plant are pooled. `share[n]` is each failure's part of the total score, and `trust`, from 0 to
        1, is how far they count against the true probabilities.
        """
        owner = self._kinds.owner
        is_other = np.arange(len(owner)) != self._kinds.component[failures.kind, None]
        share_as_other = share[:, None] * is_other
        share_out = share_as_other * (failures.state != IN_SERVICE)
        seen_out = np.bincount(owner, share_out.sum(0))[owner]
        seen_at_all = np.bincount(owner, share_as_other.sum(0))[owner]
        true_out = self._true.out
        fitted = (trust * seen_out + (1 - trust) * true_out) / (trust * seen_at_all + 1 - trust)
        return np.asarray(np.maximum(fitted, true_out))

    def learn(self, failures: ComponentFailures, score: np.ndarray) -> None:
        """Make cross-entropy's update: fit the learned distribution to `failures`, each counted by its `score[n]`.

        A score includes the failure's weight. Where few are above 0, the fit is drawn towards the starting
        distribution.
        """
        exploring = self._exploring()
        if not score.any():
            self._learned = exploring
            return
        share = score / score.sum()
        # This is m / (m + prior), for the effective number m = 1 / sum(share^2) of insecure contingencies.
        trust = 1 / (1 + (_PRIOR_CONTINGENCIES * share) @ share)
        fitted_share = trust * (1 - _EXPLORING_SHARE)
        fitted_kind = _fitted_by_group(self._true.kind, self._kind_group, failures.kind, share)
        fitted_row = _fitted_by_group(self._true.row, self._row_group, failures.row, share)
        self._learned = FailureDistribution(
            kind=fitted_share * fitted_kind + (1 - fitted_share) * exploring.kind,
            row=fitted_share * fitted_row + (1 - fitted_share) * exploring.row,
            out=self._fitted_outages(failures, share, trust),
        )
