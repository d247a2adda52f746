"""Choosing a study's sampler, and building it together with the network that it draws for."""

from pkgutil import resolve_name
from typing import NamedTuple

from gpurel.analytic.bounds import row_bounds
from gpurel.case.case import Case
from gpurel.networks.kinds import NetworkKind
from gpurel.networks.protocol import Network
from gpurel.networks.registry import build_network, network_kind, network_request
from gpurel.networks.transport import network as transport
from gpurel.networks.transport.network import TransportNetwork
from gpurel.options import Options, SamplingOptions
from gpurel.samplers import ce
from gpurel.samplers.base import Sampler, SamplerSettings
from gpurel.samplers.bins import sampler as bins
from gpurel.samplers.registry import sampler_kind, samplers_for
from gpurel.samplers.strata import find_strata
from gpurel.system.generation import MANY_UNITS

_MOST_PLANTS_ONE_BY_ONE = 512  # with more plants, `cuts` lets different ones share an outage table


class SamplerChoice(NamedTuple):
    """The name of a study's sampler, and why it was chosen."""

    name: str
    reason: str  # as a result gives it


class ChosenSampler(NamedTuple):
    """A sampler that is ready to draw, with the choices that led to it."""

    choice: SamplerChoice
    resolution: str  # as chosen; a network that needs single units is built with those whatever this is
    sampler: Sampler


def choose_sampler(sampling: SamplingOptions, network: NetworkKind) -> SamplerChoice:
    """The sampler of states that `--sampler` names, or that `auto` stands for."""
    if sampling.sampler != "auto":
        return SamplerChoice(sampling.sampler, "as asked")
    if sampling.strata != "none":
        return SamplerChoice("bins" if network.is_transport else "crude", "--strata was given")
    if sampling.phi:
        return SamplerChoice("ce", "--phi was given")
    if "cuts" in samplers_for(network):
        return SamplerChoice("cuts", "the default")
    return SamplerChoice("crude", "the network has no cuts to aim at")


def _choose_resolution(case: Case, network: NetworkKind, sampler: str, sampling: SamplingOptions) -> str:
    """How many units one outage table holds. Fewer tables are quicker to draw, and finer ones are easier to aim."""
    if not network.is_transport:
        return "units"
    if sampling.resolution != "auto":
        return sampling.resolution
    if any(plant.count > MANY_UNITS for plant in case.generators):
        return "totals"
    if sampler == "cuts" and len(case.generators) > _MOST_PLANTS_ONE_BY_ONE:
        return "small-groups"
    return sampler_kind(sampler).resolution


def _registered(name: str, kind: NetworkKind, network: Network, settings: SamplerSettings) -> Sampler:
    builder = sampler_kind(name).builder_for(kind)
    assert builder, "the plan refuses a sampler that does not suit the network"
    sampler: Sampler = resolve_name(builder)(network, settings)
    return sampler


def build_sampler(name: str, kind: NetworkKind, network: Network, settings: SamplerSettings) -> Sampler:
    """Return the sampler of that name, behind the classifier of any `--screen`.

    With `--strata` it is crude sampling by levels of load, whatever the name. Both options need a power flow here.
    """
    sampling = settings.sampling
    if sampling.strata == "none" and sampling.screen == "none":
        return _registered(name, kind, network, settings)

    # These are slow to import, and few studies use them.
    from gpurel.networks.dc.power_flow_network import PowerFlowNetwork

    assert isinstance(network, PowerFlowNetwork), "the plan refuses these options under any other"
    if sampling.strata != "none":
        from gpurel.samplers.composite.load_levels import by_load_level

        return by_load_level(network, settings)
    from gpurel.samplers.classifiers.screening import with_screen

    # A sampler and the screen both train, so each gets half of the usual `training_cap`.
    settings = settings._replace(stopping=settings.stopping.with_half_the_samples())
    sampler = _registered(name, kind, network, settings)
    # Crude states seldom fail, so the screen learns from those of another sampler.
    teacher = _registered("cuts", kind, network, settings) if name == "crude" else sampler
    return with_screen(network, sampler, teacher, settings)


def _stratified_by_hour(case: Case, options: Options, resolution: str, settings: SamplerSettings) -> Sampler:
    """Return `bins` with strata of the day. They shape the load groups, so they are found before the network."""
    strata = find_strata(case, options.sampling.strata)
    bounds = row_bounds(case, options.forecast(), one_node=network_kind(options).one_node)
    network = transport.build(network_request(case, options, resolution, stratum=strata.label))
    return bins.build(network, settings, (strata, bounds))


def sampler_for_study(case: Case, options: Options, resolution: str | None = None) -> ChosenSampler:
    """The network and the sampler of a study of independent states. `resolution` overrides the usual choice."""
    kind = network_kind(options)
    settings = SamplerSettings(options.sampling, options.stopping)
    choice = choose_sampler(options.sampling, kind)
    resolution = resolution or _choose_resolution(case, kind, choice.name, options.sampling)
    if options.sampling.strata != "none" and kind.is_transport:
        return ChosenSampler(choice, resolution, _stratified_by_hour(case, options, resolution, settings))
    network = build_network(case, options, "single-units" if kind.needs_single_units else resolution)
    return ChosenSampler(choice, resolution, build_sampler(choice.name, kind, network, settings))


def cross_entropy_mixture(network: Network, settings: SamplerSettings) -> ce.TrainedProposal:
    """The mixture that `ce` trains, computed tilts included, for a method that turns it into failure rates."""
    if isinstance(network, TransportNetwork):
        return ce.train(network.cut_table, settings)
    # The solvers are slow to import.
    from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
    from gpurel.samplers.composite.mixtures import train_cross_entropy

    assert isinstance(network, PowerFlowNetwork), "the plan refuses ce under any other"
    return train_cross_entropy(network, settings)
