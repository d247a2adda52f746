"""A study: choose the method, the sampler and the network model, and run them."""

import time
from dataclasses import asdict, fields

from .analytic.bounds import row_bounds
from .analytic.one_node import one_node as exact_one_node
from .analytic.two_areas import two_areas as exact_two_areas
from .case import Case, check_is_case, fingerprint
from .devices import on_device
from .driver import Progress, sample
from .enumeration import enumerate_states
from .errors import InputError
from .model import build_model
from .options import Options, scaled_case
from .periods import calendar_choice
from .result import Result
from .samplers import SAMPLERS, bins
from .samplers.base import Sampler
from .strata import find_strata
from .version import __version__

_MOST_PLANTS_ONE_BY_ONE = 512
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
    generation_scale: float = 1.0,
    tie_scale: float = 1.0,
    outage_scale: float = 1.0,
    peak: bool = False,
    load_uncertainty: float = 0.0,
    load_distribution: str = "seven-step",
    strata: str = "none",
    sharing: str = "own-first",
    resolution: str = "auto",
    order: int | None = None,
    cvar_level: float = 0.95,
    device: str = "auto",
    progress: Progress | None = None,
) -> Result:
    """Reliability indices of `case`. Each argument is the `gpurel run` option of the same name.

    `progress(states, share_done)` is called after each block. Raises `InputError`.
    """
    given = locals()
    check_is_case(case, "assess")
    return run_study(case, Options(**{option.name: given[option.name] for option in fields(Options)}), progress)


def _choose_method(case: Case, options: Options, one_node: bool) -> tuple[str, str]:
    sampling = [name for name in ("sampler", "resolution", "samples") if getattr(options, name) not in ("auto", None)]
    sampling += ["strata"] * (options.strata != "none")
    if options.method != "auto":
        method, reason = options.method, "as asked"
    elif options.order is not None:
        method, reason = "enumeration", "--order was given"
    elif sampling:
        method, reason = "non-sequential", f"--{sampling[0]} was given"
    elif one_node:
        method, reason = "exact", "one node needs no sampling"
    else:
        method, reason = "non-sequential", "several areas, and nothing links one step to the next"
    if sampling and method != "non-sequential":
        raise InputError(f"--method {method} draws no samples; drop --{sampling[0]} or use --method non-sequential")
    if options.order is not None and method != "enumeration":
        raise InputError(f"--method {method} has no outage order; drop --order or use --method enumeration")
    if method == "exact" and not one_node and (len(case.areas) > 2 or options.sharing == "full"):
        raise InputError(
            "--method exact covers one node, or two areas under --sharing own-first; add --network single to "
            "ignore the ties' limits, or use --method non-sequential"
        )
    return method, reason


def _build_sampler(case: Case, network: str, options: Options, choices: dict[str, str]) -> tuple[str, Sampler]:
    stratified = options.strata != "none"
    name = options.sampler if options.sampler != "auto" else "bins" if stratified else "cuts"
    if stratified and name != "bins":
        raise InputError(f"--sampler {name} has no strata; drop --strata or use --sampler bins")
    build, resolution = SAMPLERS[name]
    if options.resolution != "auto":
        resolution = options.resolution
    elif name == "cuts" and len(case.generators) > _MOST_PLANTS_ONE_BY_ONE:
        resolution = "small-groups"
    choices["sampler"] = (
        "as asked" if options.sampler != "auto" else "--strata was given" if stratified else "the default"
    )
    choices["resolution"] = resolution
    if not stratified:
        return name, build(build_model(case, network, resolution, options), options)
    strata = find_strata(case, options.strata)
    bounds = row_bounds(case, network, options.forecast())
    return name, bins.build(build_model(case, network, resolution, options, strata.label), options, (strata, bounds))


def run_study(original: Case, options: Options, progress: Progress | None = None) -> Result:
    started = time.monotonic()
    case = scaled_case(original, options)
    network = "areas" if options.network == "auto" else options.network
    one_node = network == "single" or len(case.areas) == 1
    method, reason = _choose_method(case, options, one_node)
    choices = {"method": reason, "network": "the default" if options.network == "auto" else "as asked"}
    sampler = None
    with on_device(options.device) as device:
        if method == "exact":
            findings = (exact_one_node if one_node else exact_two_areas)(case, options)
            if options.method == "auto" and not findings.converged:
                method, choices["method"] = "non-sequential", "the values fit no grid fine enough for convolution"
        elif method == "enumeration":
            findings = enumerate_states(case, network, options, started, progress)
        if method == "non-sequential":
            sampler, built = _build_sampler(case, network, options, choices)
            findings = sample(case, built, options, started, progress)
            if not built.model.listed:
                choices["cuts"] = (
                    "too many to list, so the likeliest are generated and a maximum flow judges each state"
                )
    if method == "exact":
        device, choices["device"] = "cpu", "convolution runs on the host"
    else:
        choices["device"] = "as asked" if options.device != "auto" else "found" if device == "gpu" else "no GPU found"
    if len(findings.areas) > 1:
        choices["sharing"] = _SHARING[options.sharing]
    found = vars(findings) | {
        "choices": choices | findings.choices | calendar_choice(case),
        "warnings": [*case.warnings, *findings.warnings],
    }
    return Result(
        **found,
        case=case.name,
        case_hash=fingerprint(original),
        method=method,
        sampler=sampler,
        network=network,
        seed=options.seed,
        device=device,
        horizon_h=case.horizon_h,
        elapsed_s=time.monotonic() - started,
        version=__version__,
        options=asdict(options),
    )
