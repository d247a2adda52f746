"""The samplers, by the names that `--sampler` takes. docs/architecture.md tells how to add one.

Nothing here imports JAX, so the command line can list and check the samplers quickly.
"""

from dataclasses import dataclass

from gpurel.errors import InputError
from gpurel.networks.kinds import Guidance, NetworkKind


@dataclass(frozen=True, kw_only=True)
class SamplerKind:
    """A value of `--sampler`.

    Each builder is named as "module:function". It takes a network and a `SamplerSettings`, and returns a `Sampler`.
    """

    name: str
    builder: str | None = None  # for any network
    area_cuts_builder: str | None = None  # in its place, for a `TransportNetwork`
    dual_cuts_builder: str | None = None  # in its place, for a `PowerFlowNetwork`
    resolution: str = "units"  # that it works best at over areas; see `build_system`

    def builder_for(self, network: NetworkKind) -> str | None:
        """None if it cannot draw that network's states."""
        guided = {Guidance.AREA_CUTS: self.area_cuts_builder, Guidance.DUAL_CUTS: self.dual_cuts_builder}
        return guided.get(network.guidance) or self.builder


SAMPLERS: dict[str, SamplerKind] = {}


def register_sampler(kind: SamplerKind) -> None:
    if kind.name in sampler_names():
        raise ValueError(f"a sampler is named '{kind.name}' already")
    SAMPLERS[kind.name] = kind


def sampler_names() -> tuple[str, ...]:
    return ("auto", *SAMPLERS)


register_sampler(
    SamplerKind(
        name="crude",
        builder="gpurel.samplers.outage_draws:build",
        area_cuts_builder="gpurel.samplers.crude:build",
        resolution="totals",
    )
)
register_sampler(
    SamplerKind(
        name="ce",
        area_cuts_builder="gpurel.samplers.ce:build",
        dual_cuts_builder="gpurel.samplers.composite.mixtures:build_learned",
    )
)
register_sampler(SamplerKind(name="bins", area_cuts_builder="gpurel.samplers.bins.sampler:build", resolution="totals"))
register_sampler(
    SamplerKind(
        name="cuts",
        area_cuts_builder="gpurel.samplers.cuts:build",
        dual_cuts_builder="gpurel.samplers.composite.mixtures:build_computed",
    )
)
register_sampler(SamplerKind(name="windows"))  # it draws days and not states, so it is in methods/chronology/windows


def sampler_kind(name: str) -> SamplerKind:
    if name not in SAMPLERS:
        raise InputError(f"--sampler: {name!r} is not available; use one of {', '.join(sampler_names())}")
    return SAMPLERS[name]


def samplers_for(network: NetworkKind) -> list[str]:
    """The names of those that can draw its states."""
    return [name for name, kind in SAMPLERS.items() if kind.builder_for(network)]
