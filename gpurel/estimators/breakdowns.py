"""The system's indices broken down by area, cause, period and item, from the moments of independent states."""

from collections.abc import Callable

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.causes import describe_causes
from gpurel.estimators.moments import LOSS, SHED
from gpurel.estimators.periods import PeriodFindings, RiskMap, period_findings, risk_map
from gpurel.estimators.states import Averager, StateAccumulator
from gpurel.networks.protocol import Network
from gpurel.results.estimates import Estimate, Indices, indices_of
from gpurel.results.run import Cause, NetworkFindings

MOST_GENERATED_CAUSES = 200  # the causes that a result names, where the cuts are too many to list
_EVERY_ROW = slice(None)

# (a part's moments, the rows that they cover, whether loss is possible there, the most MW that each of those rows can
# shed) -> its LOLP, its EPNS and perhaps its events an hour
Estimator = Callable[[np.ndarray, np.ndarray | slice, bool, np.ndarray], tuple[Estimate, ...]]


class BreakdownFindings(PeriodFindings, NetworkFindings):
    """The fields of `Findings` that break down the system's indices."""

    areas: dict[str, Indices]
    causes: list[Cause]
    risk_map: RiskMap | None


def breakdown_findings(
    case: Case, network: Network, accumulator: StateAccumulator, averager: Averager, estimate: Estimator
) -> BreakdownFindings:
    """Return every breakdown of the accumulated states.

    `estimate` gives each part the errors of the calling method: those of a sample, or the bounds of an enumeration.
    """
    most_area_mw = network.most_load  # [rows, areas]
    most_system_mw = most_area_mw.sum(1)
    # Under a power flow, a repair can move shed between areas, which the frequency's estimator does not follow.
    areas_have_frequency = network.lines_never_hurt or len(case.areas) == 1

    def area_indices(area: int) -> Indices:
        sums = accumulator.by_area[:, area]
        lolp, epns, *events = estimate(sums, _EVERY_ROW, bool(network.can_shed[area]), most_area_mw[:, area])
        if not areas_have_frequency:
            return indices_of(lolp, epns, case.horizon_h)
        return indices_of(lolp, epns, case.horizon_h, *events) | averager.duration(sums)

    def contribution_of_rows(rows: np.ndarray) -> tuple[Estimate, ...]:
        sums = accumulator.by_row[:, rows].sum(1)
        return estimate(sums, rows, bool(network.can_fail[rows].any()), most_system_mw[rows])

    def item_estimates(item: int, most_mw: float) -> tuple[Estimate, ...]:
        most_mw_by_row = np.full(len(most_system_mw), most_mw)
        probability, mean_mw, *_ = estimate(accumulator.item(item), _EVERY_ROW, network.possible, most_mw_by_row)
        return probability, mean_mw

    most_causes = None if network.lists_cuts else MOST_GENERATED_CAUSES
    lolp_by_row = accumulator.by_row[LOSS] / (averager.samples or 1)  # an enumeration's sums are probabilities already
    return {
        "areas": {name: area_indices(area) for area, name in enumerate(case.areas)},
        "causes": describe_causes(case, accumulator.by_cause, averager.lolp_and_epns, most_causes),
        "risk_map": risk_map(case, lolp_by_row),
        **period_findings(case, contribution_of_rows),
        **network.item_findings(item_estimates, accumulator.by_item[SHED]),
    }
