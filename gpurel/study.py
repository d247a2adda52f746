"""A study: choose the method, the sampler and the network model, and run them."""

import time
from dataclasses import asdict, fields

from . import exact
from .case import Case, fingerprint
from .devices import on_device
from .driver import Progress, sample
from .enumeration import enumerate_states
from .errors import InputError
from .model import build_model
from .options import Options, scaled_case
from .result import Result
from .samplers import SAMPLERS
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
    generation_scale: float = 1.0,
    tie_scale: float = 1.0,
    outage_scale: float = 1.0,
    peak: bool = False,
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
    if not isinstance(case, Case):
        raise InputError(f"assess needs a case, not a {type(case).__name__}; read one with gpurel.load_case")
    return run_study(case, Options(**{option.name: given[option.name] for option in fields(Options)}), progress)


def _choose_method(case: Case, options: Options, one_node: bool) -> tuple[str, str]:
    sampling = [name for name in ("sampler", "resolution", "samples") if getattr(options, name) not in ("auto", None)]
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
            findings = exact.one_node(case, options) if one_node else exact.two_areas(case)
            if options.method == "auto" and not findings.converged:
                method, choices["method"] = "non-sequential", "the capacities fit no grid fine enough for convolution"
        elif method == "enumeration":
            findings = enumerate_states(case, network, options, started, progress)
        if method == "non-sequential":
            sampler = "cuts" if options.sampler == "auto" else options.sampler
            build, best_resolution = SAMPLERS[sampler]
            resolution = best_resolution if options.resolution == "auto" else options.resolution
            choices |= {"sampler": "the default" if options.sampler == "auto" else "as asked", "resolution": resolution}
            model = build_model(case, network, resolution, options.sharing)
            findings = sample(case, build(model, options), options, started, progress)
    if method == "exact":
        device, choices["device"] = "cpu", "convolution runs on the host"
    else:
        choices["device"] = "as asked" if options.device != "auto" else "found" if device == "gpu" else "no GPU found"
    if len(findings.areas) > 1:
        choices["sharing"] = _SHARING[options.sharing]
    found = vars(findings) | {"choices": choices | findings.choices, "warnings": [*case.warnings, *findings.warnings]}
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
