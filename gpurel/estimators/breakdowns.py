"""From a tally to a method's findings: by area, cause, size and period."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.causes import describe_causes
from gpurel.estimators.periods import broken_down, risk_map
from gpurel.estimators.states import Averager, StateAccumulator
from gpurel.networks.protocol import Network
from gpurel.results.estimates import Estimate, Indices, indices_of

MOST_GENERATED_CAUSES = 200

# (sums, the rows that they cover, whether loss is possible there, the most MW that each of those rows can shed)
# -> LOLP, EPNS and perhaps events an hour
Estimator = Callable[[np.ndarray, np.ndarray | slice, bool, np.ndarray], tuple[Estimate, ...]]


def itemised(
    case: Case, network: Network, accumulator: StateAccumulator, averager: Averager, estimate: Estimator
) -> dict[str, Any]:
    """The fields of `Findings` that split the system's indices."""
    most_load = network.most_load
    system_load = most_load.sum(1)

    def in_rows(rows: np.ndarray) -> tuple[Estimate, ...]:
        return estimate(accumulator.by_row[:, rows].sum(1), rows, bool(network.can_fail[rows].any()), system_load[rows])

    def in_area(index: int) -> Indices:
        sums = accumulator.by_area[:, index]
        lolp, epns, *events = estimate(sums, slice(None), bool(network.can_shed[index]), most_load[:, index])
        if not (network.lines_never_hurt or len(case.areas) == 1):  # a repair can move shed from one area to another
            return indices_of(lolp, epns, case.horizon_h)
        return indices_of(lolp, epns, case.horizon_h, *events) | averager.duration(sums)

    def in_item(item: int, most_mw: float) -> tuple[Estimate, ...]:
        return estimate(accumulator.item(item), slice(None), network.possible, np.full(len(system_load), most_mw))[:2]

    areas = {area: in_area(index) for index, area in enumerate(case.areas)}
    most_causes = None if network.lists_cuts else MOST_GENERATED_CAUSES
    causes = describe_causes(case, accumulator.by_cause, averager.lolp_and_epns, most_causes)
    by_time = {
        "risk_map": risk_map(case, accumulator.by_row[0] / (averager.samples or 1)),
        **broken_down(case, in_rows),
    }
    return {"areas": areas, "causes": causes, **by_time, **network.item_findings(in_item, accumulator.by_item[1])}
