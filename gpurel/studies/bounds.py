"""`gpurel bounds`: the analytic bounds of a case, added up over the horizon, strata and periods."""

from typing import Any

import numpy as np

from gpurel.analytic.bounds import row_bounds
from gpurel.case.calendar import calendar_choice
from gpurel.case.case import Case, row_probability
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError, listed
from gpurel.estimators.periods import broken_down
from gpurel.methods.needs import check_no_dispatch, with_changing_rates
from gpurel.networks.registry import network_kind
from gpurel.results.estimates import Estimate, Indices, between, indices_of
from gpurel.results.record import FORMAT_VERSION
from gpurel.samplers.strata import find_strata
from gpurel.studies.bounds_question import OPTIONS
from gpurel.studies.keywords import checked_options
from gpurel.studies.scaling import scaled_case
from gpurel.version import __version__


def _intervals(indices: Indices) -> dict[str, dict[str, float]]:
    return {
        name: {
            "lower": index.value if index.lower_bound is None else index.lower_bound,
            "upper": index.value if index.upper_bound is None else index.upper_bound,
        }
        for name, index in indices.items()
    }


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
    options = checked_options({name: given[name] for name in OPTIONS})
    studied, kind = scaled_case(case, options), network_kind(options)
    if not kind.is_transport or (studied.common_modes and not kind.one_node):
        raise InputError("bounds are for areas without common modes; use `gpurel run` with --network dc")
    check_no_dispatch(studied, "bounds")
    if changing := with_changing_rates(studied):
        raise InputError(f"bounds: the outage rates of {listed(changing)} change from step to step; use `gpurel run`")
    groups, probability = find_strata(studied, strata), row_probability(case)
    found = row_bounds(studied, kind.name, options.forecast())

    def contribution(rows: np.ndarray | slice) -> tuple[Estimate, Estimate]:
        lolp = np.minimum(found.lolp[:, rows].sum(1), probability[rows].sum())
        return between(*lolp), between(*found.epns[:, rows].sum(1))

    shares, *by_stratum = groups.sums(np.vstack([probability, found.lolp]))
    by_step = (found.lolp.reshape(2, -1, case.steps).sum(1) * case.steps).clip(max=1)
    loose = "the cuts are too many to list, so the upper bounds are those of the areas without their ties"
    return {
        "format_version": FORMAT_VERSION,
        "case": case.name,
        "case_hash": fingerprint(case),
        "network": kind.name,
        "horizon_h": case.horizon_h,
        **_intervals(indices_of(*contribution(slice(None)), case.horizon_h)),
        "strata": [
            {"hours": hours, "probability": float(share), "lolp": {"lower": float(low), "upper": float(high)}}
            for hours, share, low, high in zip(groups.hours, shares, *(by_stratum / shares).clip(max=1))
        ],
        **{
            key: {name: _intervals(indices) for name, indices in table.items()}
            for key, table in broken_down(studied, contribution).items()
        },
        "by_step": {"lolp": {"lower": by_step[0].tolist(), "upper": by_step[1].tolist()}},
        "choices": calendar_choice(case),
        "warnings": [*case.warnings, *[loose] * (not found.all_cuts)],
        "options": {name: options.value(name) for name in OPTIONS},
        "version": __version__,
    }
