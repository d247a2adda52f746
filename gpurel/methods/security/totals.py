"""The sums over contingencies, and the indices of adequacy with what those add."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpurel.case.calendar import breakdowns
from gpurel.case.case import row_probability
from gpurel.estimators.states import Averager
from gpurel.estimators.zero_failure import NORMAL_95, UNSEEN_AT_95, below, widened
from gpurel.execution.checkpoints import FixedArrays
from gpurel.execution.jobs import Run, Status
from gpurel.execution.stopping import sampling_warnings
from gpurel.methods.security.aftermath import Added
from gpurel.methods.security.failures import ComponentFailures, FailureKinds
from gpurel.networks.dc.grid import Grid
from gpurel.networks.transient.simulator import OUTCOMES
from gpurel.options import YEAR_METHODS, Options
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.record import RESUMABLE_STOPS
from gpurel.results.run import Findings

_COUNTS = ("simulated", "pruned", "audited", "audited_insecure", "seen_insecure")
_FIGURES = ("events", "insecure", "pruned_share", "missed_by_pruning", *OUTCOMES[1:], *_COUNTS)
_UNSETTLED = {"failed_integration": "could not be integrated", "no_initial_state": "had no steady state to start from"}
_ENOUGH = 100  # effective insecure contingencies
_MOST_RANKED = 100
# These describe adequacy's events, and would be taken for the whole.
_LEFT_OUT = ("shortfall", "distributions", "risk_map", "convergence", "proposal", "strata")


def _plus(one: Estimate, more: Estimate) -> Estimate:
    value, error = max(one.value + more.value, 0.0), math.hypot(one.std_error, more.std_error)
    if one.upper_bound is None or (one.lower_bound is None and value):
        return Estimate(value, error)
    reach = NORMAL_95 * more.std_error
    lowest = one.lower_bound and max(one.lower_bound + more.value - reach, 0.0)
    return Estimate(value, error, lowest, one.upper_bound + more.value + reach)


class Totals(FixedArrays):
    """Each column is a figure over the horizon. Hours and MWh have one for each place, period and component."""

    def __init__(
        self, grid: Grid, kinds: FailureKinds, options: Options, max_weight: float, adequacy: Findings
    ) -> None:
        self._case, self._kinds, self._options, self._adequacy = grid.case, kinds, options, adequacy
        self._periods, self._often = breakdowns(grid.case), float(kinds.frequency.sum() * grid.case.steps)
        self._heaviest = self._often * max_weight
        self._in_place = np.hstack([np.ones((grid.buses, 1)), grid.in_area, np.eye(grid.buses)])
        tables = {"indices": [""], "areas": grid.case.areas, "buses": grid.bus_number}
        tables |= {key: one.names for key, one in self._periods.items()} | {"contingencies": kinds.names}
        keys = [(table, name) for table, names in tables.items() for name in names]  # type: ignore[attr-defined]
        self._column = {key: at for at, key in enumerate(keys)}
        load = grid.case.load_mw.clip(0)
        by_bus = load.max(0) @ grid.load_share.clip(0)
        by_place = [load.sum(1).max(), *load.max(0), *by_bus]
        self._most_mw = np.append(by_place, np.full(len(keys) - len(by_place), by_place[0]))  # by column
        self._sums = np.zeros((2, 3, max(len(keys), len(_FIGURES))))  # values and squares; hours, MWh, the others
        super().__init__(sums=self._sums)

    def sums_of(
        self,
        failures: ComponentFailures,
        weight: np.ndarray,
        pruned: np.ndarray,
        outcome: np.ndarray,
        insecure: np.ndarray,
        added: Added | None,
    ) -> np.ndarray:
        """`outcome` is -1 where a contingency was not simulated."""
        table, seen = np.zeros((len(weight), *self._sums.shape[1:])), np.isin(np.arange(len(weight)), insecure)
        events, simulated = np.zeros(len(weight)), outcome >= 0
        if added:
            sample, events[insecure] = insecure[added.contingency], added.events
            further = added.further @ self._in_place
            lost = np.stack([(further > 0) & (added.inadequate @ self._in_place == 0), further], 1)
            lost *= added.hours[:, None, None]
            np.add.at(table[:, :2, : further.shape[1]], sample, lost)
            labels = {key: one.label[added.row] for key, one in self._periods.items()}
            labels["contingencies"] = self._kinds.owner[self._kinds.component[failures.kind[sample]]]
            for key, label in labels.items():
                first = next(at for (name, _), at in self._column.items() if name == key)
                np.add.at(table, (sample[:, None], [0, 1], first + label[:, None]), lost[..., 0])
        stands_for = self._often * weight / np.where(pruned, self._options.sampling.audit or 1, 1)
        outcomes = (outcome == at for at in range(1, len(OUTCOMES)))
        table[:, 2, : -len(_COUNTS) + len(_FIGURES)] = np.array([events, seen, 0 * events, seen & pruned, *outcomes]).T
        table *= stands_for[:, None, None]
        table[:, 2, _FIGURES.index("pruned_share")] = weight * pruned
        counts = simulated, pruned, pruned & simulated, pruned & seen, seen
        table[:, 2, len(_FIGURES) - len(_COUNTS) : len(_FIGURES)] = np.array(counts).T
        return np.array([table.sum(0), (table**2).sum(0)])

    def add(self, _: int, part: np.ndarray) -> None:
        self._sums += part

    def _effective(self) -> float:
        total, squares = self._sums[:, 2, _FIGURES.index("insecure")]
        return float(total**2 / squares) if squares else 0.0

    def _mean(self, kind: int, column: int, drawn: int) -> Estimate:
        return Averager(drawn).mean(*self._sums[:, kind, column])

    def _pruned(self, drawn: int) -> tuple[float, float]:
        """The contingencies over the horizon that are pruned, and those that one in the audit stands for.

        The second is 1 / audit times the weight of a typical one: the mean weight, with each counting by its weight.
        """
        total, squares = self._sums[:, 2, _FIGURES.index("pruned_share")]
        if not (total and self._options.sampling.audit):
            return self._often * total / drawn, math.inf if total else 0.0
        return self._often * total / drawn, self._often * squares / total / self._options.sampling.audit / drawn

    def _most_missed(self, drawn: int) -> float:
        """With 95 % confidence, the insecure contingencies over the horizon that pruning hides from its audit."""
        pruned, each = self._pruned(drawn)
        return float(min(UNSEEN_AT_95 * each, pruned))

    def _allowances(self, drawn: int, most_mw: float) -> list[float]:
        """The errors in hours, MWh and events of insecure contingencies that were not seen, with `most_mw` of load.

        While few are insecure, one more of any kind may be missing, and it darkens everything. Later, only one that was
        pruned may, and it sheds what the others do on average.
        """
        few_seen = self._effective() < _ENOUGH
        unseen = min(UNSEEN_AT_95 * self._heaviest / drawn, self._often) if few_seen else 0.0
        missed = self._most_missed(drawn) if self._options.sampling.audit else 0.0
        count = math.hypot(unseen, missed) / NORMAL_95
        hours = min(self._options.dynamics.restoration_hours, self._case.horizon_h)
        energy = hours * most_mw
        if not few_seen:
            energy = min(energy, self._sums[0, 1, 0] / self._sums[0, 2, _FIGURES.index("insecure")])
        return [count * hours, count * energy, count]

    def _added(self, drawn: int) -> list[Estimate]:
        """Hours, MWh and events."""
        allowances = self._allowances(drawn, self._most_mw[0])
        return [widened(self._mean(kind, 0, drawn), error) for kind, error in enumerate(allowances)]

    def status(self, drawn: int) -> Status:
        whole = [
            _plus(self._adequacy.indices[name], more) for name, more in zip(("lole_h", "eens_mwh"), self._added(drawn))
        ]
        return Status(whole, max(self._effective(), _ENOUGH) * all(one.value for one in whole), False)

    def _with(self, indices: Indices, hours: Estimate, energy: Estimate, span: float) -> Indices:
        lolp, epns = (
            _plus(indices["lolp"], scaled(hours, 1 / span)),
            _plus(indices["epns_mw"], scaled(energy, 1 / span)),
        )
        return indices_of(lolp, epns, span)

    def _tables(self, drawn: int) -> dict[str, Any]:
        found, horizon, probability = dict[str, Any](), self._case.horizon_h, row_probability(self._case)
        for key in ("areas", "buses", *self._periods):
            spans, factors = {}, {}
            if one := self._periods.get(key):
                shares = dict(zip(one.names, np.bincount(one.label, probability).tolist()))
                # A scenario is all of the horizon, and the others are parts of it.
                whole = key == "by_scenario"
                spans = {name: horizon * (1 if whole else share) for name, share in shares.items()}
                factors = {name: 1 / share for name, share in shares.items() if whole}
            found[key] = {}
            for name, indices in getattr(self._adequacy, key).items():
                column = self._column[key, name]
                allowances = self._allowances(drawn, self._most_mw[column])
                added = [
                    scaled(widened(self._mean(kind, column, drawn), allowances[kind]), factors.get(name, 1))
                    for kind in (0, 1)
                ]
                found[key][name] = self._with(indices, added[0], added[1], spans.get(name, horizon))
        ranked = sorted(self._kinds.names, key=lambda name: -self._sums[0, 1, self._column["contingencies", name]])
        by_component = {
            name: {index: self._mean(kind, at, drawn) for kind, index in enumerate(("lole_h", "eens_mwh"))}
            for name in ranked[:_MOST_RANKED]
            if self._sums[0, 1, at := self._column["contingencies", name]]
        }
        return found | {"contingencies": by_component}

    def findings(self, run: Run, training: int, step: float) -> Findings:
        adequacy, options, horizon, drawn = self._adequacy, self._options, self._case.horizon_h, run.drawn
        hours, energy, events = self._added(drawn)
        indices = self._with(adequacy.indices, hours, energy, horizon) | {
            "lolf": _plus(adequacy.indices["lolf"], events)
        }
        figures = {
            name: Estimate(float(self._sums[0, 2, at]), 0.0) if name in _COUNTS else self._mean(2, at, drawn)
            for at, name in enumerate(_FIGURES)
        }
        most_missed = self._most_missed(drawn)
        unseen = below(min(max(UNSEEN_AT_95 * self._heaviest / drawn, most_missed), self._often))
        for name in ("insecure", *OUTCOMES[1:]):
            figures[name] = widened(figures[name], most_missed / NORMAL_95) if figures[name].value else unseen
        missed = figures["missed_by_pruning"]
        figures["missed_by_pruning"] = widened(missed, most_missed / NORMAL_95) if missed.value else below(most_missed)
        seen = int(figures.pop("seen_insecure").value)
        del figures["events"]
        warnings = sampling_warnings(run, seen or 1, self._effective() or _ENOUGH, "contingencies", options.stopping)
        warnings += [f"none of {drawn:,} contingencies was insecure; the errors allow for one"] * bool(
            self._often and not seen
        )
        warnings += [
            f"{figures[name].value:.3g} contingencies over the horizon {words}, and count as losing all load"
            for name, words in _UNSETTLED.items()
            if figures[name].value
        ]
        if not options.sampling.audit:
            warnings.append("--audit 0 trusts the pruning: the indices are approximate, and too low by what it misses")
        how = "at their true rates" if options.sampling.sampler == "crude" else "at rates learned by cross-entropy"
        what = (
            "every component that is out trips at once"
            if options.dynamics.trips == "all"
            else "the others are out beforehand"
        )
        choices = {
            "contingencies": f"{drawn:,} failures drawn {how}; {what}",
            "simulation": f"{options.dynamics.simulated_seconds:g} s in steps of {1000 * step:.3g} ms; "
            f"faults last {options.dynamics.clearing_cycles:g} cycles",
            "restoration": f"load that protection sheds, above {options.dynamics.shed_threshold:g} MW, "
            f"is off for {options.dynamics.restoration_hours:g} h",
        }
        by_cause = {"dynamic": indices_of(scaled(hours, 1 / horizon), scaled(energy, 1 / horizon), horizon)}
        tables: dict[str, Any] = self._tables(drawn) | dict.fromkeys(_LEFT_OUT)
        return replace(
            adequacy,
            indices=indices,
            adequacy=adequacy.indices,
            dynamics={"contingencies": Estimate(self._often, 0.0), **figures},
            shed_by_cause=(adequacy.shed_by_cause or {}) | by_cause,
            **tables,
            causes=[],
            converged=run.converged and adequacy.converged,
            stopped_by=adequacy.stopped_by if adequacy.stopped_by in RESUMABLE_STOPS else run.stopped_by,
            samples=adequacy.samples + (drawn + training) * (options.method not in YEAR_METHODS),
            training_samples=adequacy.training_samples + training,
            choices=adequacy.choices | choices,
            warnings=[*adequacy.warnings, *warnings],
        )
