"""The sums over sampled contingencies, and the estimates of what contingencies add over the horizon.

If the horizon has F failures on average, and n of them are drawn with the weights w, a quantity x adds up to

    F sum(w x / s) / n,

where s is the chance that the contingency is simulated: `--audit` if it is pruned, and otherwise 1. The errors also
allow for insecure contingencies that the sample or the audit has not met, by the zero-failure bound. Those of the
table by component do not, and with `--audit 0` those of the indices allow nothing for what was pruned.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpurel.case.calendar import breakdowns
from gpurel.case.forecast import Forecast
from gpurel.estimators.states import Averager
from gpurel.estimators.zero_failure import NORMAL_95, UNSEEN_AT_95, unseen_below, widened
from gpurel.execution.checkpoints import FixedArrays
from gpurel.methods.security.aftermath import Aftermath
from gpurel.methods.security.evaluation import NOT_SIMULATED, SecurityEvaluation
from gpurel.methods.security.failures import ComponentFailures, FailureKinds
from gpurel.networks.dc.grid import Grid
from gpurel.networks.transient.contingencies import OUTCOMES
from gpurel.results.estimates import Estimate, Indices

ENOUGH_INSECURE = 100  # with fewer effective insecure contingencies, the errors allow for one more of any kind
_MOST_RANKED = 100  # components in the result's table of contingencies

# The sums are one array [moments, measures, columns]. Checkpoints hold it, so its layout is fixed.
_VALUES = 0  # the first moment; the second is the sum of squares
_MEASURES = _HOURS, _MWH, _FIGURES = range(3)
# Hours and MWh have a column for each place (the system, then the areas and buses), period and component.
_SYSTEM = 0
# The third measure has a column for each of these figures. The counts are of the sample itself, without weights.
_ADVERSE_OUTCOMES = OUTCOMES[1:]  # all but "secure"
_COUNTS = ("simulated", "pruned", "audited", "audited_insecure", "seen_insecure")
_FIGURE_NAMES = ("events", "insecure", "pruned_share", "missed_by_pruning", *_ADVERSE_OUTCOMES, *_COUNTS)
_FIGURE_COLUMN = {name: column for column, name in enumerate(_FIGURE_NAMES)}
_UNREPORTED_FIGURES = ("events", "seen_insecure")


class AddedLoss(NamedTuple):
    """The loss of load that contingencies add over the horizon."""

    hours: Estimate
    mwh: Estimate


class _UnseenErrors(NamedTuple):
    """The standard errors that allow for insecure contingencies that were not seen."""

    hours: float
    mwh: float
    events: float


def _most_mw_by_column(grid: Grid, forecast: Forecast, columns: int) -> np.ndarray:
    """Return the peak load [columns] in MW of the system, each area and each bus, at the highest load factor.

    The other columns have the system's.
    """
    load = grid.case.load_mw.clip(0) * forecast.factor(forecast.high[-1])
    system_peak = load.sum(1).max()
    area_peaks = load.max(0)
    bus_peaks = area_peaks @ grid.load_share.clip(0)
    by_place = [system_peak, *area_peaks, *bus_peaks]
    return np.append(by_place, np.full(columns - len(by_place), system_peak))


class ContingencyTotals(FixedArrays):
    """The sums over the contingencies drawn so far. Each estimate takes their number, `drawn`.

    `max_weight` is the largest weight that the proposal can give, and `audit` the share of the pruned contingencies
    that is simulated.
    """

    def __init__(
        self,
        grid: Grid,
        forecast: Forecast,
        kinds: FailureKinds,
        max_weight: float,
        audit: float,
        restoration_hours: float,
    ) -> None:
        self._kinds = kinds
        self._audit = audit
        self._most_hours_off = min(restoration_hours, grid.case.horizon_h)
        self.periods = breakdowns(grid.case)
        self.failures_in_horizon = kinds.failures_in_horizon
        self._max_scaled_weight = self.failures_in_horizon * max_weight
        # [buses, places]: 1 where a bus is in a place. The places are the system, the areas and the buses.
        self._in_place = np.hstack([np.ones((grid.buses, 1)), grid.in_area, np.eye(grid.buses)])

        # A column is known by a table of the result, and a name in that table.
        names_by_table: dict[str, Iterable[str]] = {"indices": [""], "areas": grid.case.areas, "buses": grid.bus_number}
        for table, breakdown in self.periods.items():
            names_by_table[table] = breakdown.names
        names_by_table["contingencies"] = kinds.owner_names
        keys = [(table, name) for table, names in names_by_table.items() for name in names]
        self._column = {key: column for column, key in enumerate(keys)}
        self._most_mw = _most_mw_by_column(grid, forecast, len(keys))

        self._sums = np.zeros((2, len(_MEASURES), max(len(keys), len(_FIGURE_NAMES))))
        super().__init__(sums=self._sums)

    def _first_column(self, table: str) -> int:
        return next(column for (own_table, _), column in self._column.items() if own_table == table)

    def _enter_losses(
        self, terms: np.ndarray, failures: ComponentFailures, insecure: np.ndarray, aftermath: Aftermath
    ) -> None:
        """Add the hours and MWh of each segment to its contingency's `terms[n, measures, columns]`, in place.

        `aftermath` numbers the insecure contingencies alone, and `insecure` gives their indices among the n.
        """
        sample = insecure[aftermath.contingency]
        added_mw = aftermath.added_shed @ self._in_place
        # A place gains hours of loss only while adequacy sheds nothing there.
        adds_hours = (added_mw > 0) & (aftermath.adequacy_shed @ self._in_place == 0)
        loss = np.stack([adds_hours, added_mw], 1)  # [segments, hours or MWh, places]
        loss *= aftermath.hours[:, None, None]
        places = added_mw.shape[1]
        np.add.at(terms[:, _HOURS : _MWH + 1, :places], sample, loss)

        # The system's loss also goes to the segment's period in each breakdown, and to the component that failed.
        labels = {table: breakdown.label[aftermath.row] for table, breakdown in self.periods.items()}
        labels["contingencies"] = self._kinds.owner[self._kinds.component[failures.kind[sample]]]
        for table, label in labels.items():
            column = self._first_column(table) + label
            np.add.at(terms, (sample[:, None], [_HOURS, _MWH], column[:, None]), loss[..., _SYSTEM])

    def block_sums(self, failures: ComponentFailures, weight: np.ndarray, evaluation: SecurityEvaluation) -> np.ndarray:
        """Return the sums over one block of failures, for `add`. This changes nothing, so any thread may call it."""
        count = len(weight)
        pruned = evaluation.pruned
        simulated = evaluation.outcome != NOT_SIMULATED
        is_insecure = np.isin(np.arange(count), evaluation.insecure)
        terms = np.zeros((count, *self._sums.shape[1:]))
        figure = dict(zip(_FIGURE_NAMES, terms[:, _FIGURES].T))  # views [n] into `terms`

        if evaluation.aftermath is not None:
            self._enter_losses(terms, failures, evaluation.insecure, evaluation.aftermath)
            figure["events"][evaluation.insecure] = evaluation.aftermath.added_events
        figure["insecure"][:] = is_insecure
        figure["missed_by_pruning"][:] = is_insecure & pruned
        for name in _ADVERSE_OUTCOMES:
            figure[name][:] = evaluation.outcome == OUTCOMES.index(name)
        chance_simulated = np.where(pruned, self._audit or 1, 1)  # with no audit, the pruned ones' terms are 0
        terms *= (self.failures_in_horizon * weight / chance_simulated)[:, None, None]

        # These are a share and counts of the sample, so they are not scaled to the horizon.
        figure["pruned_share"][:] = weight * pruned
        figure["simulated"][:] = simulated
        figure["pruned"][:] = pruned
        figure["audited"][:] = pruned & simulated
        figure["audited_insecure"][:] = pruned & is_insecure
        figure["seen_insecure"][:] = is_insecure
        return np.array([terms.sum(0), (terms**2).sum(0)])

    def add(self, block_sums: np.ndarray) -> None:
        self._sums += block_sums

    def _mean(self, measure: int, column: int, drawn: int) -> Estimate:
        return Averager(drawn).mean(*self._sums[:, measure, column])

    def _figure_sum(self, name: str) -> float:
        return float(self._sums[_VALUES, _FIGURES, _FIGURE_COLUMN[name]])

    @property
    def seen_insecure(self) -> int:
        """The number of insecure contingencies in the sample."""
        return int(self._figure_sum("seen_insecure"))

    @property
    def effective_insecure(self) -> float:
        """Their effective number: (sum of weights)^2 / (sum of squared weights)."""
        total, squares = self._sums[:, _FIGURES, _FIGURE_COLUMN["insecure"]]
        return float(total**2 / squares) if squares else 0.0

    def _most_unseen(self, drawn: int) -> float:
        """Return the 95 % bound on the contingencies over the horizon of a kind that was never drawn."""
        return UNSEEN_AT_95 * self._max_scaled_weight / drawn

    def _most_missed_by_audit(self, drawn: int) -> float:
        """Return the 95 % bound on the insecure contingencies over the horizon that pruning hides from its audit.

        With no audit, that is all the pruned ones.
        """
        total, squares = self._sums[:, _FIGURES, _FIGURE_COLUMN["pruned_share"]]
        pruned_in_horizon = self.failures_in_horizon * total / drawn
        if not (total and self._audit):
            return float(pruned_in_horizon)
        # One in the audit stands for 1 / audit times a typical weight, which is the mean weighted by the weights.
        audited_stands_for = self.failures_in_horizon * squares / total / self._audit / drawn
        return float(min(UNSEEN_AT_95 * audited_stands_for, pruned_in_horizon))

    def _unseen_errors(self, column: int, drawn: int) -> _UnseenErrors:
        """Return the errors that insecure contingencies that were not seen bring to a column.

        While fewer than `ENOUGH_INSECURE` effective ones are seen, one of any kind may be missing, and it sheds the
        column's peak load. Later, only one that was pruned may be, and it loses the mean MWh of those seen, if that is
        less. Either lasts the whole restoration time.
        """
        few_seen = self.effective_insecure < ENOUGH_INSECURE
        unseen = min(self._most_unseen(drawn), self.failures_in_horizon) if few_seen else 0.0
        missed = self._most_missed_by_audit(drawn) if self._audit else 0.0
        contingencies = math.hypot(unseen, missed) / NORMAL_95
        mwh_each = self._most_hours_off * self._most_mw[column]
        if not few_seen:
            mean_mwh = self._sums[_VALUES, _MWH, _SYSTEM] / self._figure_sum("insecure")
            mwh_each = min(mwh_each, mean_mwh)
        return _UnseenErrors(
            hours=contingencies * self._most_hours_off, mwh=contingencies * mwh_each, events=contingencies
        )

    def _added_in_column(self, column: int, drawn: int) -> AddedLoss:
        errors = self._unseen_errors(column, drawn)
        return AddedLoss(
            hours=widened(self._mean(_HOURS, column, drawn), errors.hours),
            mwh=widened(self._mean(_MWH, column, drawn), errors.mwh),
        )

    def added_to_system(self, drawn: int) -> AddedLoss:
        """Return what contingencies add to the system's LOLE and EENS."""
        return self._added_in_column(_SYSTEM, drawn)

    def added_to(self, table: str, name: str, drawn: int) -> AddedLoss:
        """Return what they add in one place or period. `table` is a field of `Findings`, such as "areas"."""
        return self._added_in_column(self._column[table, name], drawn)

    def added_events(self, drawn: int) -> Estimate:
        """Return what they add to the system's LOLF."""
        events = self._mean(_FIGURES, _FIGURE_COLUMN["events"], drawn)
        return widened(events, self._unseen_errors(_SYSTEM, drawn).events)

    def by_component(self, drawn: int) -> dict[str, Indices]:
        """Return the LOLE and EENS that the failures of each plant or line add, for those that add most EENS."""
        columns = {name: self._column["contingencies", name] for name in self._kinds.owner_names}
        mwh = self._sums[_VALUES, _MWH]
        worst_first = sorted(self._kinds.owner_names, key=lambda name: -mwh[columns[name]])
        table = {}
        for name in worst_first[:_MOST_RANKED]:
            column = columns[name]
            if mwh[column]:
                table[name] = {"lole_h": self._mean(_HOURS, column, drawn), "eens_mwh": self._mean(_MWH, column, drawn)}
        return table

    def figures(self, drawn: int) -> Indices:
        """Return the result's table `dynamics`. A kind of contingency that was never seen gets an upper bound."""
        figures = {"contingencies": Estimate(self.failures_in_horizon, 0.0)}
        for name, column in _FIGURE_COLUMN.items():
            if name in _UNREPORTED_FIGURES:
                continue
            if name in _COUNTS:
                figures[name] = Estimate(self._figure_sum(name), 0.0)
            else:
                figures[name] = self._mean(_FIGURES, column, drawn)

        most_missed = self._most_missed_by_audit(drawn)
        most_unseen = min(max(self._most_unseen(drawn), most_missed), self.failures_in_horizon)
        bounds = dict.fromkeys(("insecure", *_ADVERSE_OUTCOMES), most_unseen) | {"missed_by_pruning": most_missed}
        for name, bound in bounds.items():
            figures[name] = (
                widened(figures[name], most_missed / NORMAL_95) if figures[name].value else unseen_below(bound)
            )
        return figures
