"""The sampling job of `gpurel sensitivity`: each derivative is a weighted mean over the failing states.

`outage_effects.py` gives a state's terms for the rates, and `margins.py` those for the MW.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, Case
from gpurel.estimators.states import Averager
from gpurel.estimators.zero_failure import NORMAL_95, UNSEEN_AT_95, ZeroFailureBound
from gpurel.execution.checkpoints import Checkpointed, FixedArrays
from gpurel.execution.jobs import JobFactory, Run, Status
from gpurel.execution.stopping import sampling_warnings
from gpurel.methods.state_job import FailingStates, StateJob, failing_states
from gpurel.networks.protocol import Evaluation
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.sensitivity import RATES, Derivative
from gpurel.samplers.base import Batch
from gpurel.samplers.choosing import sampler_for_study
from gpurel.studies.margins import Margins
from gpurel.studies.outage_effects import OutageEffects

_FEW_STATES = 30  # a derivative that rests on fewer has a rough error
_LOLP, _EPNS = range(2)
_OUTAGE_RATE = RATES.index("outage_rate")


class _TermSums(NamedTuple):
    """The first axis of the job's sums, for one derivative or for many."""

    total: Any  # of the weighted terms
    squares: Any  # of the same
    states: Any  # the number whose term is not 0


class _Part(NamedTuple):
    """What one batch of states adds to the sums."""

    failures: FailingStates
    by_rate: np.ndarray  # [`_TermSums`, the columns of `OutageEffects`]
    by_mw: np.ndarray  # [`_TermSums`, the columns of `Margins`]


class Differentiated(NamedTuple):
    """What the job finds."""

    indices: Indices
    derivatives: list[Derivative]
    samples: int
    sampler: str
    choices: dict[str, str]
    warnings: list[str]
    run: Run


class SensitivityJob(StateJob[_Part, Differentiated]):
    """Sums each derivative's weighted terms beside those of LOLP and EPNS."""

    def __init__(self, case: Case, options: Options) -> None:
        chosen = sampler_for_study(case, options, "single-units")
        super().__init__(case, chosen, options.sampling.seed)
        self._case = case
        self._options = options
        self._choice = chosen.choice
        self._effects = OutageEffects(case, self.network)
        self._margins = Margins(case, self.network, network_kind(options).one_node)
        sums = len(_TermSums._fields)
        # [`_TermSums`, LOLP and EPNS, `RATES`, components]
        self._by_rate = np.zeros((sums, len((_LOLP, _EPNS)), len(RATES), len(self._effects.components)))
        self._by_mw = np.zeros((sums, len(self._margins.columns)))

    def for_workers(self) -> JobFactory:
        return partial(SensitivityJob, self._case, self._options)

    def sums(self) -> dict[str, Checkpointed]:
        return super().sums() | {"derivatives": FixedArrays(by_rate=self._by_rate, by_mw=self._by_mw)}

    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> _Part:
        failures = failing_states(batch, evaluation._replace(items=None))
        if not len(failures.position):
            return _Part(failures, np.zeros(self._by_rate.shape), np.zeros(self._by_mw.shape))
        level = np.asarray(batch.states.level)[failures.position]
        weight = failures.weight
        rate_terms = self._effects(failures.evaluation, level, rng)
        mw_terms = self._margins(failures.evaluation, level, rng)
        by_rate = _TermSums(weight @ rate_terms, weight**2 @ rate_terms.power(2), (rate_terms != 0).sum(0))
        by_mw = _TermSums(weight @ mw_terms, weight**2 @ mw_terms**2, np.count_nonzero(mw_terms, 0))
        return _Part(failures, np.array(by_rate), np.array(by_mw))

    def add(self, first_sample: int, part: _Part) -> None:
        self.add_failures(first_sample, part.failures)
        self._by_rate += part.by_rate.reshape(self._by_rate.shape)
        self._by_mw += part.by_mw

    def _lolp_and_epns(self, drawn: int) -> tuple[Estimate, ...]:
        network = self.network
        bound = ZeroFailureBound(
            drawn=drawn,
            max_weight=self.sampler.max_weight,
            always_fails=network.always_fails,
            random=network.space.random,
            most_events=0.0,
        )
        means = Averager(drawn).lolp_and_epns(self.accumulator.system)
        return bound.with_allowances(means, network.possible, network.most_load.sum(1))

    def status(self, drawn: int) -> Status:
        """Watch the indices, and the derivative of EENS by the outage rate of the component whose outages cost most.

        That cost is the derivative times the outage rate.
        """
        watched = list(self._lolp_and_epns(drawn))
        sums = _TermSums(*self._by_rate[:, _EPNS, _OUTAGE_RATE])
        if (sums.total > 0).any():
            costliest = np.argmax(sums.total * [component.outage_rate for component in self._effects.components])
            watched.append(Averager(drawn).mean(sums.total[costliest], sums.squares[costliest]))
        return Status(watched, self.accumulator.effective_failures, certain=not self.network.possible)

    def _over_the_horizon(self, drawn: int, sums: _TermSums, most: float, chance_to_show: float = 1.0) -> Estimate:
        """Return one derivative. Where no state showed an effect, its error is that of an event that was never seen.

        For that error, `most` is taken as the largest effect in a state, and `chance_to_show` as the probability that
        a state's effect is seen, which needs the outage to be drawn or tried.
        """
        if sums.states:
            per_hour = Averager(drawn).mean(sums.total, sums.squares)
        else:
            one_state = self.sampler.max_weight / drawn if self.network.possible else 0.0
            unseen_probability = min(UNSEEN_AT_95 * one_state / chance_to_show, 1)
            per_hour = Estimate(0.0, unseen_probability * most / NORMAL_95)
        return scaled(per_hour, self._case.horizon_h)

    def _derivatives_by_rates(self, drawn: int) -> Iterator[Derivative]:
        most_mw = float(self.network.most_load.sum(1).max())
        for number, component in enumerate(self._effects.components):
            chance_to_show = min(component.outage_rate * component.units, self._effects.least_chance)
            rates = RATES if component.mttr_h else ("outage_rate",)
            for rate, rate_name in enumerate(rates):
                most = component.units * self._effects.rate_scales[number, rate]
                of_lolp = _TermSums(*self._by_rate[:, _LOLP, rate, number])
                of_epns = _TermSums(*self._by_rate[:, _EPNS, rate, number])
                yield Derivative(
                    kind=component.kind,
                    name=component.name,
                    by=rate_name,
                    eens_mwh=self._over_the_horizon(drawn, of_epns, most * most_mw, chance_to_show),
                    lole_h=self._over_the_horizon(drawn, of_lolp, most, chance_to_show),
                    states=int(of_lolp.states or of_epns.states),  # LOLE rests on fewer, so its count comes first
                )

    def _derivatives_by_mw(self, drawn: int) -> Iterator[Derivative]:
        for column, column_sums in zip(self._margins.columns, self._by_mw.T):
            if not column.name.startswith(HIDDEN):
                sums = _TermSums(*column_sums)
                eens_mwh = self._over_the_horizon(drawn, sums, most=1.0)
                yield Derivative(
                    kind=column.kind, name=column.name, by="mw", eens_mwh=eens_mwh, states=int(sums.states)
                )

    def _warnings(self, run: Run, derivatives: list[Derivative]) -> list[str]:
        accumulator = self.accumulator
        warnings = list(self.sampler.warnings)
        if self.network.possible:
            stopping = self._options.stopping
            warnings += sampling_warnings(run, accumulator.failures, accumulator.effective_failures, "states", stopping)
            rough = {(each.kind, each.name) for each in derivatives if 0 < each.states < _FEW_STATES}
            if rough:
                warnings.append(
                    f"the derivatives of {len(rough):,} components rest on fewer than {_FEW_STATES} states, so their "
                    "errors are rough; a lower --cov gives more"
                )
        return warnings + self.network.warnings()

    def finish(self, run: Run) -> Differentiated:
        derivatives = [*self._derivatives_by_rates(run.drawn), *self._derivatives_by_mw(run.drawn)]
        groups = (*RATES, "mw")
        derivatives.sort(key=lambda derivative: (groups.index(derivative.by), -abs(derivative.eens_mwh.value)))
        lolp, epns = self._lolp_and_epns(run.drawn)
        return Differentiated(
            indices=indices_of(lolp, epns, self._case.horizon_h),
            derivatives=derivatives,
            samples=run.drawn + self.sampler.training_samples,
            sampler=self._choice.name,
            choices={"sampler": self._choice.reason, "proposal": self.sampler.description},
            warnings=self._warnings(run, derivatives),
            run=run,
        )
