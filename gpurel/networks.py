"""The model and the samplers of each network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .case import Case
from .model import AreaModel, build_model
from .options import POWER_FLOWS, Options
from .samplers import SAMPLERS, ce
from .samplers.base import Sampler


def model_of(case: Case, network: str, resolution: str, options: Options, pool: bool = True) -> AreaModel:
    if network == "ac":
        from .ac.model import build_ac_model

        return build_ac_model(case, resolution, options, pool)
    if network == "dc":
        from .dc.model import build_dc_model

        return build_dc_model(case, resolution, options, pool)
    return build_model(case, network, resolution, options, pool=pool)


def sampler_of(name: str, network: str, model: Any, options: Options) -> Sampler:
    if network not in POWER_FLOWS:
        return SAMPLERS[name][0](model, options)
    from .dc import load_levels, samplers

    if options.screen != "none" and options.max_samples:  # the sampler and the screen each train on half
        options = replace(options, max_samples=max(options.max_samples // 2, 2))
    sampler = (load_levels.by_load_level if options.strata != "none" else samplers.SAMPLERS[name])(model, options)
    if options.screen == "none":
        return sampler
    from .screens.screening import screened

    return screened(sampler, samplers.SAMPLERS["cuts"](model, options) if name == "crude" else sampler, options)


def trainer_of(network: str) -> Callable[[Any, Options], ce.Trained]:
    """Of the cross-entropy distributions."""
    if network not in POWER_FLOWS:
        return ce.train
    from .dc.samplers import learned

    return learned


@contextmanager
def host_threads(network: str) -> Iterator[None]:
    """A power flow makes many small matrix products on the host, and BLAS's threads slow those several times."""
    if network not in POWER_FLOWS:
        yield
        return
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
