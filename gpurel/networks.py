"""The model and the samplers of each network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .case import Case
from .model import AreaModel, build_model
from .options import Options
from .samplers import SAMPLERS, ce
from .samplers.base import Sampler


def model_of(case: Case, network: str, resolution: str, options: Options, pool: bool = True) -> AreaModel:
    if network != "dc":
        return build_model(case, network, resolution, options, pool=pool)
    from .dc.model import build_dc_model

    return build_dc_model(case, resolution, options, pool)


def sampler_of(name: str, network: str) -> Callable[[Any, Options], Sampler]:
    if network != "dc":
        return SAMPLERS[name][0]
    from .dc import samplers

    return samplers.SAMPLERS[name]


def trainer_of(network: str) -> Callable[[Any, Options], ce.Trained]:
    """Of the cross-entropy distributions."""
    if network != "dc":
        return ce.train
    from .dc.samplers import learned

    return learned


@contextmanager
def host_threads(network: str) -> Iterator[None]:
    """A power flow makes many small matrix products on the host, and BLAS's threads slow those several times."""
    if network != "dc":
        yield
        return
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
