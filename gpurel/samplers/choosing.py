"""The model and the samplers of each network."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpurel.case.case import Case
from gpurel.networks.transport.network import AreaModel, build_model
from gpurel.options import POWER_FLOWS, Options
from gpurel.samplers import SAMPLERS, ce
from gpurel.samplers.base import Sampler


def model_of(case: Case, network: str, resolution: str, options: Options, pool: bool = True) -> AreaModel:
    if network == "ac":
        from gpurel.networks.ac.network import build_ac_model

        return build_ac_model(case, resolution, options, pool)
    if network == "dc":
        from gpurel.networks.dc.network import build_dc_model

        return build_dc_model(case, resolution, options, pool)
    return build_model(case, network, resolution, options, pool=pool)


def sampler_of(name: str, network: str, model: Any, options: Options) -> Sampler:
    if network not in POWER_FLOWS:
        return SAMPLERS[name][0](model, options)
    from gpurel.samplers.composite import load_levels
    from gpurel.samplers.composite import mixtures as samplers

    if options.screen != "none" and options.max_samples:  # the sampler and the screen each train on half
        options = replace(options, max_samples=max(options.max_samples // 2, 2))
    sampler = (load_levels.by_load_level if options.strata != "none" else samplers.SAMPLERS[name])(model, options)
    if options.screen == "none":
        return sampler
    from gpurel.samplers.classifiers.screening import screened

    return screened(sampler, samplers.SAMPLERS["cuts"](model, options) if name == "crude" else sampler, options)


def trainer_of(network: str) -> Callable[[Any, Options], ce.Trained]:
    """Of the cross-entropy distributions."""
    if network not in POWER_FLOWS:
        return ce.train
    from gpurel.samplers.composite.mixtures import learned

    return learned
