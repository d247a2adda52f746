"""What is summed for each state under the AC network, and the indices of Melo et al. that come of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpurel.networks.ac.analysis import ISLANDING, SOLVABILITY, Outcome
from gpurel.networks.dc.grid import Grid
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.run import Findings

_CAUSES = {"islanding": "elcip_mw", "solvability": "elcrs_mw", "operating_limits": "elcoc_mw"}
_THRESHOLDS = np.array([0, *(digit * 10**power for power in range(5) for digit in (1, 2, 5))])
_DUALS = ("epns_per_mw", "epns_per_mvar", "epns_per_percent_voltage")
_MOST_RANKED = 100


class AcCurtailmentBreakdown:
    """Columns, for a tally to sum beside the areas."""

    def __init__(self, grid: Grid) -> None:
        self._grid, buses, circuits = grid, grid.buses, len(grid.circuits)
        edges = np.cumsum([0, buses, 3 * buses, 3, 3 * len(_THRESHOLDS), 3 * buses, *[circuits] * 3]).tolist()
        self.buses, self._by_cause, self.causes, self._beyond, self._duals, *by_circuit = map(slice, edges, edges[1:])
        self._by_rating, self._limiting, self._out = by_circuit
        self._troubled, self._unsolvable, self._doubt = range(edges[-1], edges[-1] + 3)
        # Only a checkpoint of an earlier release has anything here: the unsettled states that it summed as losses.
        self._marked = self._doubt + 1
        self.collapses = self._marked + 1
        # For the control variate: the shed beyond that of the DC network, and 1 or -1 where only one of the two sheds.
        self.beyond_control, self.only_here, self.size = range(self.collapses + 1, self.collapses + 4)

    def table(self, outcome: Outcome, out: np.ndarray, deficit: np.ndarray) -> np.ndarray:
        """`deficit` is the MW that one node would shed."""
        count, by_cause = len(out), outcome.shed.sum(2)
        by_network = (by_cause.sum(1) - by_cause[:, ISLANDING])[:, None]
        columns = (
            outcome.shed.sum(1),
            outcome.shed,
            by_cause,
            by_cause[..., None] > _THRESHOLDS,
            outcome.prices,
            outcome.by_voltage,
            outcome.by_rating,
            by_network * (outcome.by_rating > 1e-3),
            out * np.maximum(by_cause.sum(1) - deficit.clip(0), 0)[:, None],
            outcome.troubled,
            outcome.unsolvable,
            outcome.doubt,
            np.zeros((count, 4)),
        )
        table = np.hstack([part.reshape(count, int(np.prod(part.shape[1:]))) for part in columns])
        duals = table[:, self._duals.start : self._by_rating.stop]
        duals *= np.abs(duals) > 1e-4  # what does not bind keeps a trace of the barrier
        return table

    def add_unpaid(self, table: np.ndarray, mw: np.ndarray) -> None:
        """What demand response fails to pay back, [n, buses], is a lack of supply."""
        table[:, self.buses] += mw
        table[:, self._by_cause.start : self._by_cause.start + self._grid.buses] += mw
        table[:, self.causes.start + ISLANDING] += mw.sum(1)

    def collapsed(self, table: Any) -> Any:
        return table[:, [self.causes.start + SOLVABILITY]]

    def findings(
        self, estimate: Callable[[int, float], tuple[Estimate, ...]], seen: np.ndarray, most_mw: np.ndarray
    ) -> dict[str, Any]:
        """As `dc.items.Items.findings`."""
        grid, horizon, most = self._grid, self._grid.case.horizon_h, float(most_mw.sum())

        def by_cause(first: int, stride: int, most: float) -> Indices:
            own = [estimate(first + stride * cause, most) for cause in range(3)]
            return {"plcrs": own[SOLVABILITY][0], **{name: one[1] for name, one in zip(_CAUSES.values(), own)}}

        def indices(item: int, most: float) -> Indices:
            lolp, epns = estimate(item, most)
            return indices_of(lolp, epns, horizon)

        def circuit(at: int) -> Indices:
            roles = ("limiting", self._limiting), ("out", self._out)
            found = {
                f"{name}_{role}": value
                for role, items in roles
                for name, value in zip(("lolp", "epns_mw"), estimate(items.start + at, most))
            }
            return found | {"epns_per_mva": estimate(self._by_rating.start + at, 1)[1]}

        blame = seen[self._limiting] + seen[self._out] if len(seen) else np.zeros(1)
        names, doubt = [bus.name for bus in grid.case.buses], estimate(self._doubt, most)
        return {
            "buses": {
                names[bus]: indices(bus, most_mw[bus]) | by_cause(self._by_cause.start + bus, grid.buses, most_mw[bus])
                for bus in grid.sinks.tolist()
            },
            "shed_by_cause": {name: indices(self.causes.start + at, most) for at, name in enumerate(_CAUSES)},
            "shed_above": {
                name: {
                    str(mw): chance
                    for step, mw in enumerate(_THRESHOLDS)
                    if (chance := estimate(self._beyond.start + at * len(_THRESHOLDS) + step, 1)[0]).value
                }
                for at, name in enumerate(_CAUSES)
            },
            "duals": {
                name: {
                    kind: estimate(self._duals.start + at * grid.buses + bus, 1)[1] for at, kind in enumerate(_DUALS)
                }
                for bus, name in enumerate(names)
            },
            "circuits": {
                grid.circuits[at].name: circuit(at)
                for at in np.argsort(-blame, kind="stable")[: min(np.count_nonzero(blame), _MOST_RANKED)]
            },
            "more_indices": {
                "spp": estimate(self._troubled, 1)[0],
                "puc": estimate(self._unsolvable, 1)[0],
                "flcrs": scaled(estimate(self.collapses, 1)[1], horizon),
                **by_cause(self.causes.start, 1, most),
                "unsettled_probability": doubt[0],
                "unsettled_mw": doubt[1],
                "marked": estimate(self._marked, 1)[0],
            },
        }


def completed(findings: Findings, over_time: bool) -> Findings:
    """With the paper's indices among the others."""
    more, warnings = dict(findings.more_indices or {}), list(findings.warnings)
    for name in ("spp", "puc") * over_time + ("flcrs",) * ("lolf" not in findings.indices):
        del more[name]  # time is followed only in a loss
    if not more["unsettled_probability"].value:
        del more["unsettled_probability"], more["unsettled_mw"]
    if more.pop("marked").value:
        warnings.append(
            "the checkpoint is from a release that counted unsettled states as loss of load, so the indices are too "
            "high; --overwrite starts again"
        )
    return replace(findings, indices=findings.indices | more, more_indices=None, warnings=warnings)
