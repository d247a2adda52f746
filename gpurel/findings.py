"""From a tally to a method's findings: by area, cause, size and period."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .case import Case
from .causes import describe_causes
from .model import AreaModel
from .periods import broken_down
from .result import Estimate, indices_of
from .tally import Averager, Tally

_MOST_GENERATED_CAUSES = 200

# (sums, the rows that they cover, whether loss is possible there, the most MW that each of those rows can shed)
Estimator = Callable[[np.ndarray, np.ndarray | slice, bool, np.ndarray], tuple[Estimate, Estimate]]


def itemised(case: Case, model: AreaModel, tally: Tally, averager: Averager, estimate: Estimator) -> dict[str, Any]:
    """The fields of `Findings` that split the system's indices."""
    most_load = model.system.most_load
    system_load = most_load.sum(1)

    def in_rows(rows: np.ndarray) -> tuple[Estimate, Estimate]:
        return estimate(tally.by_row[:, rows].sum(1), rows, bool(model.can_fail[rows].any()), system_load[rows])

    areas = {
        area: indices_of(
            *estimate(tally.by_area[:, index], slice(None), bool(model.can_shed[index]), most_load[:, index]),
            case.horizon_h,
        )
        for index, area in enumerate(case.areas)
    }
    causes = describe_causes(case, tally, averager, None if model.listed else _MOST_GENERATED_CAUSES)
    return {"areas": areas, "causes": causes, **broken_down(case, in_rows)}
