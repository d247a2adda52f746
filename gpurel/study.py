"""A study: choose the method, the sampler and the network model, and run them."""

from dataclasses import asdict, fields
from time import monotonic

from .analytic.one_node import one_node as exact_one_node
from .analytic.two_areas import two_areas as exact_two_areas
from .case import HIDDEN, Case, check_is_case, fingerprint
from .chronology.run import simulate
from .devices import on_device
from .driver import Progress
from .enumeration import enumerate_states
from .networks import host_threads
from .non_sequential import sample
from .options import Options, scaled_case
from .periods import calendar_choice
from .plan import plan_study
from .result import Result
from .version import __version__

_SHARING = {
    "own-first": "no area sheds load in order to export; short areas share in proportion to load",
    "full": "all areas share in proportion to load, as far as the ties allow",
}


def assess(
    case: Case,
    *,
    method: str = "auto",
    sampler: str = "auto",
    network: str = "auto",
    cov: float = 0.01,
    samples: int | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    load_scale: float = 1.0,
    load_add: float = 0.0,
    generation_scale: float = 1.0,
    tie_scale: float = 1.0,
    outage_scale: float = 1.0,
    peak: bool = False,
    load_uncertainty: float = 0.0,
    load_distribution: str = "seven-step",
    strata: str = "none",
    time: str = "auto",
    storage: str = "dispatch",
    repair_distribution: str = "exponential",
    repair_cv: float = 1.0,
    phi: float = 0.0,
    outages: str = "all",
    ratings: str = "continuous",
    control_variate: bool = False,
    sharing: str = "own-first",
    resolution: str = "auto",
    order: int | None = None,
    cvar_level: float = 0.95,
    device: str = "auto",
    progress: Progress | None = None,
) -> Result:
    """Reliability indices of `case`. Each argument is the `gpurel run` option of the same name.

    `progress(samples, share_done)` is called after each block. Raises `InputError`.
    """
    given = locals()
    check_is_case(case, "assess")
    return run_study(case, Options(**{option.name: given[option.name] for option in fields(Options)}), progress)


def run_study(original: Case, options: Options, progress: Progress | None = None) -> Result:
    started = monotonic()
    case = scaled_case(original, options)
    plan = plan_study(case, options, bool(original.stores))
    method, network, choices, sampler = plan.method, plan.network, plan.choices, None
    with on_device(options.device) as device, host_threads(network):
        if method == "exact":
            findings = (
                exact_one_node(case, options, bool(plan.time)) if plan.one_node else exact_two_areas(case, options)
            )
            if options.method == "auto" and not findings.converged:
                method, choices["method"] = "non-sequential", "the values fit no grid fine enough for convolution"
        if method == "enumeration":
            findings = enumerate_states(case, network, options, started, progress)
        elif method != "exact":
            run = sample if method == "non-sequential" else simulate
            sampler, findings = run(case, plan, options, started, progress)
    if "lolf" not in findings.indices:
        choices.pop("time", None)
    if method == "exact":
        device, choices["device"] = "cpu", "convolution runs on the host"
    else:
        choices["device"] = "as asked" if options.device != "auto" else "found" if device == "gpu" else "no GPU found"
    if len(findings.areas) > 1 or network == "dc":
        choices["sharing"] = _SHARING[options.sharing]
    found = vars(findings) | {
        "areas": {area: indices for area, indices in findings.areas.items() if not area.startswith(HIDDEN)},
        "choices": choices | findings.choices | calendar_choice(case),
        "warnings": [*case.warnings, *plan.warnings, *findings.warnings],
        "time_convention": plan.time if "lolf" in findings.indices else None,
    }
    return Result(
        **found,
        case=case.name,
        case_hash=fingerprint(original, options.electrical),
        method=method,
        sampler=sampler,
        network=network,
        seed=options.seed,
        device=device,
        horizon_h=case.horizon_h,
        elapsed_s=monotonic() - started,
        version=__version__,
        options=asdict(options),
    )
