"""The samplers, by the names that `--sampler` takes. docs/architecture.md tells how to add one.

Nothing here imports JAX, so the command line can list and check the samplers quickly.
"""

from dataclasses import dataclass

from gpurel.errors import check_choice
from gpurel.networks.kinds import Guidance, NetworkKind


@dataclass(frozen=True, kw_only=True)
class SamplerKind:
    """A value of `--sampler`.

    Each builder is named as "module:function". It takes a network and a `SamplerSettings`, and returns a `Sampler`.
    """

    name: str
    builder: str | None = None  # for any network
    area_cuts_builder: str | None = None  # preferred to `builder` for a `TransportNetwork`
    dual_cuts_builder: str | None = None  # preferred to `builder` for a `PowerFlowNetwork`
    resolution: str = "units"  # its default for a network of areas; see `build_system`

    def builder_for(self, network: NetworkKind) -> str | None:
        """Return the builder for that network's kind of cuts, or else the general one, or None if there is neither."""
        guided = {Guidance.AREA_CUTS: self.area_cuts_builder, Guidance.DUAL_CUTS: self.dual_cuts_builder}
        return guided.get(network.guidance) or self.builder


SAMPLERS: dict[str, SamplerKind] = {}


def register_sampler(kind: SamplerKind) -> None:
    """Make the sampler a value of `--sampler`."""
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
# It draws windows of time and not states, so it has no builder here. It is in methods/chronology/windows.
register_sampler(SamplerKind(name="windows"))


def sampler_kind(name: str) -> SamplerKind:
    check_choice("--sampler", name, sampler_names())
    return SAMPLERS[name]


def samplers_for(network: NetworkKind) -> list[str]:
    """Return the names of the samplers that can draw the network's states."""
    return [name for name, kind in SAMPLERS.items() if kind.builder_for(network)]
