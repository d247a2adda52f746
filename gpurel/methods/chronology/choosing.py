"""Choosing how a chronological study's samples are drawn."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.case.storage import in_debt_at_the_start
from gpurel.estimators.rotation import AT_RANDOM, Rotation, rotation_of
from gpurel.estimators.sequential import Source
from gpurel.execution.checkpoints import Checkpointed
from gpurel.execution.streams import SHORTAGE_PILOT_BLOCK, TRAINING_STAGE, host_draws
from gpurel.methods.chronology.components import Components
from gpurel.methods.chronology.distortion import Distortion
from gpurel.methods.chronology.preparation import Preparation
from gpurel.methods.chronology.redispatch import redispatcher
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.walks import walks
from gpurel.methods.chronology.years import anchored_years, forward_years
from gpurel.methods.needs import takes_windows
from gpurel.methods.plan import Plan
from gpurel.networks.protocol import Network, NetworkOutline
from gpurel.networks.registry import build_network
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import WALK_METHODS, Options
from gpurel.samplers.base import Sampler, SamplerSettings
from gpurel.samplers.choosing import build_sampler, choose_sampler, cross_entropy_mixture
from gpurel.system.arrays import System, build_system
from gpurel.system.chernoff import ChernoffRanking
from gpurel_kernels.states import BLOCK

_COMMON_SHARE, _COMMON_HOURS = 0.01, 24  # of shortage; from either on, most years have one anyway
_MOST_AIMED_AT = 5000  # components; a block of their states takes 160 MB, several times over
_MOST_LOG_RELIEF = 6.0  # by the stores, of the probability of a loss; beyond it, shortages are too poor an aim
_LONG_UNDER_A_POWER_FLOW_H = 1000
_STORES_ARE_NEEDED = "the system is often short without its stores"


class Drawing(NamedTuple):
    """A source of samples, with what a result says of it."""

    sampler: str
    reason: str
    source: Source
    proposal: str
    network: NetworkOutline
    components: Components
    training: int = 0
    warnings: tuple[str, ...] = ()
    aimed: Sampler | None = None  # of the states that anchor the samples
    trained: Checkpointed | None = None  # a proposal that checkpoints keep


def _most_common(case: Case) -> float:
    """The share of the time from which shortages count as common."""
    return min(_COMMON_SHARE, _COMMON_HOURS / case.horizon_h)


def _shortage_is_common(sampler: Sampler, seed: int, case: Case) -> bool:
    total, count = 0.0, min(BLOCK, sampler.block_size)
    for states, log_weight, _ in sampler.draw(SHORTAGE_PILOT_BLOCK, count):
        shed = sampler.network.evaluate_sampled(states, host_draws(seed, TRAINING_STAGE, SHORTAGE_PILOT_BLOCK)).shed
        total += np.exp(log_weight) @ (shed[: len(log_weight)].sum(1) > TOLERANCE_MW)
    return total > _most_common(case) * count


def _from_states(case: Case, simulation: Simulation, plan: Plan, options: Options, rotation: Rotation) -> Drawing:
    """By a sampler of states, which knows nothing of the stores; or crude, by the JAX kernels."""
    network, asked = simulation.network, options.sampling.sampler != "auto"
    assert isinstance(network, Network)
    name, reason = choose_sampler(options.sampling, plan.network)
    settings = SamplerSettings(options.sampling, options.stopping)

    def drawing(source: Source, proposal: str, training: int = 0, warnings: tuple[str, ...] = ()) -> Drawing:
        return Drawing(name, reason, source, proposal, network, simulation.components, training, warnings)

    def crude(why: str, training: int = 0) -> Drawing:
        found = drawing(forward_years(simulation, None, rotation), "years drawn from their true distribution", training)
        return found if asked else found._replace(sampler="crude", reason=why)

    if plan.method in WALK_METHODS:
        sampler = build_sampler(name, plan.network, network, settings)
        source = walks(simulation, sampler, redispatcher(simulation))
        return drawing(source, sampler.description, sampler.training_samples, sampler.warnings)._replace(aimed=sampler)
    settings = settings._replace(
        stopping=replace(options.stopping, max_samples=None)
    )  # it counts years, and training takes states
    if simulation.varying_rates:
        return crude("outage rates change")
    if not asked and len(simulation.components.levels) > _MOST_AIMED_AT:
        return crude("the units are too many to aim at one by one")
    if name == "crude" or not network.possible or network.always_fails or not len(simulation.components.levels):
        return crude("there is no rare outage to aim at")
    if name == "ce" and not (case.stores or case.consumers or network.counted_event):
        trained = cross_entropy_mixture(network, settings)
        source = forward_years(simulation, Distortion(simulation, trained.parts), AT_RANDOM)
        return drawing(source, f"years under the failure rates of {trained.description}", *trained[2:])
    sampler = build_sampler(name, plan.network, network, settings)
    training = sampler.training_samples + min(BLOCK, sampler.block_size) * (not asked)
    if not asked and _shortage_is_common(sampler, options.sampling.seed, case):
        return crude("shortages are common", training)
    proposal = f"years drawn both ways from a shortage; {sampler.description}"
    return drawing(anchored_years(simulation, sampler), proposal, training, sampler.warnings)._replace(aimed=sampler)


def _why_aim_past_the_stores(case: Case, system: System) -> str:
    """Empty where a shortage without the stores may be rare, and a fair guide to loss of load with them."""
    mean_outage = system.lost_by_area((system.values * system.probability).sum(1))
    usually_short = (system.capacity - mean_outage - system.load).sum(1) < -TOLERANCE_MW
    if system.row_probability @ usually_short > _most_common(case):
        return _STORES_ARE_NEEDED
    if (system.levels > 1).sum() > _MOST_AIMED_AT:
        return "the units are too many for the other samplers"
    # Under the tilt that makes a shortage likely, each MW more makes it exp(theta) times rarer.
    theta = ChernoffRanking(system)(np.ones((1, system.areas), bool)).theta[0]
    if theta * sum(store.power_mw for store in case.stores) > _MOST_LOG_RELIEF:
        return "the stores cover nearly every shortage"
    return ""


def _by_windows(
    case: Case,
    exposure: Exposure,
    power_flow: Simulation | None,
    options: Options,
    preparation: Preparation,
    reason: str,
) -> Drawing:
    from gpurel.methods.chronology.windows.study import WindowStudy  # numba takes a second to import

    rotation = rotation_of(case, options.sampling.seed, options.stopping.samples)
    study = WindowStudy(case, exposure, power_flow, rotation, options)
    if preparation.proposal is not None:
        proposal = study.resumed(preparation)
    elif options.sampling.sampler == "crude":
        proposal = study.crude(reason)
    elif not (len(study.components.levels) or options.uncertainty.load_uncertainty) or not study.network.possible:
        proposal = study.crude("there is no rare outage to aim at")
    else:
        proposal = study.trained(reason, preparation)
    return Drawing(
        sampler="windows" if len(proposal.tilts.span) else "crude",
        reason=proposal.reason,
        source=study.source(proposal),
        proposal=proposal.description,
        network=study.network,
        components=study.components,
        training=proposal.training_windows,
        trained=proposal,
    )


def drawing_of(case: Case, plan: Plan, options: Options, preparation: Preparation) -> Drawing:
    """`windows` where the stores matter too much for a sampler of states. Its kernels also run their crude years."""

    def simulation() -> Simulation:
        network = build_network(case, options, "single-units")
        return Simulation(case, network, plan.time == "steps", options, not preparation.weather_in_turn)

    if options.sampling.sampler == "auto" and in_debt_at_the_start(case):  # the other samplers start from a shortage
        drawing = drawing_of(case, plan, options.changed(sampler="crude"), preparation)
        return drawing._replace(reason="demand response starts in debt")
    rotation = (
        rotation_of(case, options.sampling.seed, options.stopping.samples) if preparation.weather_in_turn else AT_RANDOM
    )
    wanted = options.sampling.sampler == "windows" or preparation.proposal is not None
    wanted |= bool(case.stores) and options.sampling.sampler in ("auto", "crude") and preparation.weather_in_turn
    if not (wanted and takes_windows(case, plan.method, plan.network)):
        return _from_states(case, simulation(), plan, options, rotation)

    one_node = plan.network.one_node
    system = build_system(case, "single" if one_node else "areas", "single-units", options.forecast())
    exposure = Exposure(system, one_node, options.network.full_sharing)
    power_flow = simulation() if plan.network.is_power_flow else None
    reason = "as asked"
    if options.sampling.sampler == "auto" and preparation.proposal is None:
        reason = _why_aim_past_the_stores(case, system)
        if power_flow and not reason and case.horizon_h > _LONG_UNDER_A_POWER_FLOW_H:
            reason = "whole years are slow under a power flow"
        if not reason:
            drawing = _from_states(case, power_flow or simulation(), plan, options, rotation)
            if drawing.aimed:
                return drawing
            reason = _STORES_ARE_NEEDED
    return _by_windows(case, exposure, power_flow, options, preparation, reason)
