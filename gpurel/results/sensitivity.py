"""The result of `gpurel sensitivity`."""

from dataclasses import dataclass
from typing import Any

from gpurel.results.estimates import Estimate, Indices, estimates
from gpurel.results.record import Record, as_document
from gpurel.results.tables import Flat, frame_of

RATES = ("outage_rate", "failure_rate", "repair_rate")


@dataclass(frozen=True)
class Derivative:
    """Of the indices over the horizon, by one figure of one component."""

    kind: str  # "plant", "line", "common mode" or "load"
    name: str
    by: str  # one of `RATES`, or "mw"
    eens_mwh: Estimate
    lole_h: Estimate | None = None
    states: int = 0  # the sampled ones that it rests on


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Record):
    """`derivatives` are grouped by `by`, and within each group the largest effect on EENS comes first."""

    indices: Indices
    derivatives: list[Derivative]
    samples: int
    converged: bool
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a derivative."""
        return frame_of(sensitivity_table(self))


def sensitivity_table(found: Sensitivity) -> Flat:
    def pair(estimate: Estimate | None) -> tuple[float | None, float | None]:
        return (estimate.value, estimate.std_error) if estimate else (None, None)

    header = "by,kind,name,eens_mwh,eens_mwh_std_error,lole_h,lole_h_std_error,states".split(",")
    return Flat(
        header, [(d.by, d.kind, d.name, *pair(d.eens_mwh), *pair(d.lole_h), d.states) for d in found.derivatives]
    )


def sensitivity_from(data: dict[str, Any]) -> Sensitivity:
    derivatives = [Derivative(**estimates(one)) for one in data["derivatives"]]
    data |= {"indices": estimates(data["indices"]), "derivatives": derivatives}
    return Sensitivity(**data)
