"""`gpurel bounds`: the analytic bounds of a case, added up over the horizon, strata and periods."""

from typing import Any

import numpy as np

from gpurel.analytic.bounds import RowBounds, row_bounds
from gpurel.case.calendar import calendar_choice
from gpurel.case.case import Case, row_probability
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError, listed
from gpurel.estimators.periods import period_tables
from gpurel.methods.needs import check_no_dispatch, with_changing_rates
from gpurel.networks.kinds import NetworkKind
from gpurel.networks.registry import network_kind
from gpurel.results.estimates import Estimate, Indices, between, indices_of
from gpurel.results.record import FORMAT_VERSION
from gpurel.samplers.strata import Strata, find_strata
from gpurel.studies.bounds_question import OPTIONS
from gpurel.studies.keywords import checked_options
from gpurel.studies.scaling import scaled_case
from gpurel.version import __version__

_LOOSE = "the cuts are too many to list, so the upper bounds are those of the areas without their ties"


def _intervals(indices: Indices) -> dict[str, dict[str, float]]:
    """Return each index as {"lower": ..., "upper": ...}. An exact one carries no bounds, so its value is both."""
    return {
        name: {
            "lower": index.value if index.lower_bound is None else index.lower_bound,
            "upper": index.value if index.upper_bound is None else index.upper_bound,
        }
        for name, index in indices.items()
    }


def _check_can_be_bounded(case: Case, network: NetworkKind) -> None:
    """The bounds need independent components at constant rates, over areas."""
    if not network.is_transport or (case.common_modes and not network.one_node):
        raise InputError("bounds are for areas without common modes; use `gpurel run` with --network dc")
    check_no_dispatch(case, "bounds")
    if changing := with_changing_rates(case):
        raise InputError(f"bounds: the outage rates of {listed(changing)} change from step to step; use `gpurel run`")


def _by_stratum(strata: Strata, probability: np.ndarray, by_row: RowBounds) -> list[dict[str, Any]]:
    """Return the bounds of LOLP within each stratum. `probability` is that of each row."""
    shares, *lower_and_upper = strata.sums(np.vstack([probability, by_row.lolp]))
    lower, upper = (lower_and_upper / shares).clip(max=1)
    return [
        {"hours": hours, "probability": float(share), "lolp": {"lower": float(least), "upper": float(most)}}
        for hours, share, least, most in zip(strata.hours, shares, lower, upper)
    ]


def _by_step(steps: int, by_row: RowBounds) -> dict[str, Any]:
    """Return the bounds of LOLP in each step, as a weighted mean over the scenarios."""
    # A row's bounds include its probability, which is its scenario's weight over `steps`.
    lower, upper = (by_row.lolp.reshape(2, -1, steps).sum(1) * steps).clip(max=1)
    return {"lolp": {"lower": lower.tolist(), "upper": upper.tolist()}}


def bounds(
    case: Case,
    *,
    network: str = "auto",
    load_scale: float = 1.0,
    load_add: float = 0.0,
    generation_scale: float = 1.0,
    tie_scale: float = 1.0,
    outage_scale: float = 1.0,
    peak: bool = False,
    load_uncertainty: float = 0.0,
    load_distribution: str = "seven-step",
    strata: str = "auto",
    storage: str = "dispatch",
) -> dict[str, Any]:
    """Certain lower and upper bounds on the indices: the object that `gpurel bounds --json` prints.

    Each argument is the option of the same name. Raises `InputError`.
    """
    given = locals()
    check_case(case, "bounds", electrical=False, by_name=False)
    options = checked_options({keyword: given[keyword] for keyword in OPTIONS})
    studied = scaled_case(case, options)
    kind = network_kind(options)
    _check_can_be_bounded(studied, kind)
    hour_strata = find_strata(studied, strata)
    probability = row_probability(case)
    by_row = row_bounds(studied, options.forecast(), one_node=kind.one_node)

    def lolp_and_epns(rows: np.ndarray | slice) -> tuple[Estimate, Estimate]:
        """Return what those rows add to the indices. The first axis of `by_row` is the lower and the upper bound."""
        lolp = np.minimum(by_row.lolp[:, rows].sum(1), probability[rows].sum())
        return between(*lolp), between(*by_row.epns[:, rows].sum(1))

    breakdowns = period_tables(studied, lolp_and_epns)
    by_period = {
        key: {period: _intervals(indices) for period, indices in periods.items()} for key, periods in breakdowns.items()
    }
    return {
        "format_version": FORMAT_VERSION,
        "case": case.name,
        "case_hash": fingerprint(case),
        "network": kind.name,
        "horizon_h": case.horizon_h,
        **_intervals(indices_of(*lolp_and_epns(slice(None)), case.horizon_h)),
        "strata": _by_stratum(hour_strata, probability, by_row),
        **by_period,
        "by_step": _by_step(case.steps, by_row),
        "choices": calendar_choice(case),
        "warnings": list(case.warnings) if by_row.all_cuts else [*case.warnings, _LOOSE],
        "options": {keyword: options.value(keyword) for keyword in OPTIONS},
        "version": __version__,
    }
