"""Choosing how a chronological study's samples are drawn.

The pseudo methods always start from sampled states. Whole years are drawn in one of four ways, which "sequential and
next-event" in docs/chronology.md compares: as they come, under distorted failure rates, both ways from a sampled
shortage, or a few risky days at a time by the `windows` sampler.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.case.storage import in_debt_at_the_start
from gpurel.estimators.rotation import AT_RANDOM, Rotation, rotation_of
from gpurel.estimators.sequential import HistorySource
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

# Shortages count as common, and are not aimed at, above this share of the time or these hours in a horizon.
_COMMON_SHARE = 0.01
_COMMON_HOURS = 24
_MOST_SAMPLED_COMPONENTS = 5000  # for `auto` to take a sampler of states; a float64 array over a block is then 160 MB
# If the stores lower the logarithm of the probability of a loss by more, shortages are too poor a guide to losses.
_MOST_LOG_RELIEF = 6.0
_LONG_UNDER_A_POWER_FLOW_H = 1000  # a longer horizon with stores goes to `windows`
_STORES_ARE_NEEDED = "the system is often short without its stores"


class Drawing(NamedTuple):
    """A source of samples, with what a result reports about it."""

    sampler: str  # its name
    reason: str  # why it was chosen
    source: HistorySource
    proposal: str  # the distribution of the samples, in words
    network: NetworkOutline
    components: Components
    training_samples: int = 0  # the states or windows that were spent on choosing and training it
    warnings: tuple[str, ...] = ()
    state_sampler: Sampler | None = None  # the sampler of the states that anchor the samples, if they have anchors
    trained_proposal: Checkpointed | None = None  # a proposal that checkpoints keep


def _common_shortage_share(case: Case) -> float:
    """Returns the share of the time above which shortages count as common."""
    return min(_COMMON_SHARE, _COMMON_HOURS / case.horizon_h)


def _pilot_size(sampler: Sampler) -> int:
    return min(BLOCK, sampler.block_size)


def _shortage_is_common(sampler: Sampler, seed: int, case: Case) -> bool:
    """Estimates from a pilot block whether the system is often short without its stores."""
    count = _pilot_size(sampler)
    short_weight = 0.0
    for batch in sampler.draw(SHORTAGE_PILOT_BLOCK, count):
        rng = host_draws(seed, TRAINING_STAGE, SHORTAGE_PILOT_BLOCK)
        shed = sampler.network.evaluate_sampled(batch.states, rng).shed
        is_short = shed[: len(batch.log_weight)].sum(1) > TOLERANCE_MW
        short_weight += np.exp(batch.log_weight) @ is_short
    return short_weight > _common_shortage_share(case) * count


def _why_crude(simulation: Simulation, sampler_name: str, automatic: bool) -> str | None:
    """Returns why years must be drawn as they come, if that is plain before any sampler is built."""
    network = simulation.network
    component_count = len(simulation.components.levels)
    if simulation.varying_rates:
        return "outage rates change"
    if automatic and component_count > _MOST_SAMPLED_COMPONENTS:
        return "the units are too many to aim at one by one"
    if sampler_name == "crude" or not network.possible or network.always_fails or not component_count:
        return "there is no rare outage to aim at"
    return None


class _StateSampling:
    """Chooses among the drawings whose histories the JAX kernels draw.

    Those are crude years, and the drawings that use a sampler of states, which knows nothing of the stores.
    """

    def __init__(self, simulation: Simulation, plan: Plan, settings: SamplerSettings, rotation: Rotation) -> None:
        assert isinstance(simulation.network, Network)
        self._simulation = simulation
        self._network = simulation.network
        self._plan = plan
        self._settings = settings
        self._rotation = rotation
        self._automatic = settings.sampling.sampler == "auto"
        self._name, self._reason = choose_sampler(settings.sampling, plan.network)

    def choose(self) -> Drawing:
        if self._plan.method in WALK_METHODS:
            return self._events()
        return self._years()

    def _drawing(
        self, source: HistorySource, proposal: str, training_samples: int, warnings: tuple[str, ...] = ()
    ) -> Drawing:
        return Drawing(
            sampler=self._name,
            reason=self._reason,
            source=source,
            proposal=proposal,
            network=self._network,
            components=self._simulation.components,
            training_samples=training_samples,
            warnings=warnings,
        )

    def _events(self) -> Drawing:
        sampler = build_sampler(self._name, self._plan.network, self._network, self._settings)
        source = walks(self._simulation, sampler, redispatcher(self._simulation))
        drawing = self._drawing(source, sampler.description, sampler.training_samples, sampler.warnings)
        return drawing._replace(state_sampler=sampler)

    def _years(self) -> Drawing:
        if reason := _why_crude(self._simulation, self._name, self._automatic):
            return self._crude_years(reason, training_samples=0)

        # `max_samples` counts years here, so it does not limit the states that training takes.
        settings = self._settings._replace(stopping=replace(self._settings.stopping, max_samples=None))
        case = self._simulation.case
        # Distorted rates give weights to states, which is not enough for what depends on a state's past.
        depends_on_the_past = case.stores or case.consumers or self._network.counted_event
        if self._name == "ce" and not depends_on_the_past:
            return self._distorted_years(settings)

        sampler = build_sampler(self._name, self._plan.network, self._network, settings)
        training_samples = sampler.training_samples
        if self._automatic:
            training_samples += _pilot_size(sampler)
            if _shortage_is_common(sampler, settings.seed, case):
                return self._crude_years("shortages are common", training_samples)
        proposal = f"years drawn both ways from a shortage; {sampler.description}"
        drawing = self._drawing(anchored_years(self._simulation, sampler), proposal, training_samples, sampler.warnings)
        return drawing._replace(state_sampler=sampler)

    def _crude_years(self, reason: str, training_samples: int) -> Drawing:
        source = forward_years(self._simulation, None, self._rotation)
        drawing = self._drawing(source, "years drawn from their true distribution", training_samples)
        if self._automatic:  # a sampler that was asked for keeps its name in the result
            return drawing._replace(sampler="crude", reason=reason)
        return drawing

    def _distorted_years(self, settings: SamplerSettings) -> Drawing:
        mixture = cross_entropy_mixture(self._network, settings)
        source = forward_years(self._simulation, Distortion(self._simulation, mixture.parts), AT_RANDOM)
        proposal = f"years under the failure rates of {mixture.description}"
        return self._drawing(source, proposal, mixture.samples, mixture.warnings)


def _why_windows(case: Case, plan: Plan, system: System) -> str | None:
    """Returns why `auto` should take the `windows` sampler for a case with stores.

    It returns None where a shortage without the stores may be rare, and a fair guide to loss of load with them.
    """
    mean_outage_mw = system.lost_by_area((system.values * system.probability).sum(1))
    is_usually_short = (system.capacity - mean_outage_mw - system.load).sum(1) < -TOLERANCE_MW
    if system.row_probability @ is_usually_short > _common_shortage_share(case):
        return _STORES_ARE_NEEDED
    if (system.levels > 1).sum() > _MOST_SAMPLED_COMPONENTS:
        return "the units are too many for the other samplers"
    # By the Chernoff bound, each MW of further capacity makes a shortage about exp(theta) times rarer.
    whole_system = np.ones((1, system.areas), bool)
    theta = ChernoffRanking(system)(whole_system).theta[0]
    if theta * sum(store.power_mw for store in case.stores) > _MOST_LOG_RELIEF:
        return "the stores cover nearly every shortage"
    if plan.network.is_power_flow and case.horizon_h > _LONG_UNDER_A_POWER_FLOW_H:
        return "whole years are slow under a power flow"
    return None


def _by_windows(
    case: Case,
    exposure: Exposure,
    power_flow: Simulation | None,
    options: Options,
    preparation: Preparation,
    reason: str,
) -> Drawing:
    """Returns the drawing by the kernels of the `windows` sampler, which also run crude years.

    `exposure` is the case over areas. `power_flow` is its simulation under a power flow, or None if there is none.
    """
    from gpurel.methods.chronology.windows.study import WindowStudy  # numba takes a second to import

    rotation = rotation_of(case, options.sampling.seed, options.stopping.samples)
    study = WindowStudy(case, exposure, power_flow, rotation, options)
    has_outages_or_load_error = len(study.components.levels) or options.uncertainty.load_uncertainty
    if preparation.proposal is not None:
        proposal = study.resumed(preparation)
    elif options.sampling.sampler == "crude":
        proposal = study.crude(reason)
    elif not has_outages_or_load_error or not study.network.possible:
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
        training_samples=proposal.training_windows,
        trained_proposal=proposal,
    )


def _considers_windows(case: Case, plan: Plan, sampler_name: str, preparation: Preparation) -> bool:
    """Returns whether the kernels of the `windows` sampler can run this study, and are asked for or may suit it."""
    is_required = sampler_name == "windows" or preparation.proposal is not None
    # `weather_in_turn` is False only for a run from a version 1 checkpoint, which must go on as it began.
    may_suit = bool(case.stores) and sampler_name in ("auto", "crude") and preparation.weather_in_turn
    return (is_required or may_suit) and takes_windows(case, plan.method, plan.network)


def choose_drawing(case: Case, plan: Plan, options: Options, preparation: Preparation) -> Drawing:
    """Chooses and builds the source of a chronological study's samples.

    Under `auto` it prefers a sampler of states, and takes `windows` where the stores matter too much for one.
    """
    automatic = options.sampling.sampler == "auto"
    if automatic and in_debt_at_the_start(case):
        # Such a debt can lose load without a shortage, and the other samplers start from a shortage.
        drawing = choose_drawing(case, plan, options.changed(sampler="crude"), preparation)
        return drawing._replace(reason="demand response starts in debt")

    rotation = AT_RANDOM
    if preparation.weather_in_turn:
        rotation = rotation_of(case, options.sampling.seed, options.stopping.samples)

    def build_simulation() -> Simulation:
        network = build_network(case, options, "single-units")
        return Simulation(case, network, plan.time == "steps", options, version_1=not preparation.weather_in_turn)

    def from_states(simulation: Simulation) -> Drawing:
        settings = SamplerSettings(sampling=options.sampling, stopping=options.stopping)
        return _StateSampling(simulation, plan, settings, rotation).choose()

    if not _considers_windows(case, plan, options.sampling.sampler, preparation):
        return from_states(build_simulation())

    one_node = plan.network.one_node
    system = build_system(case, "single-units", options.forecast(), one_node=one_node)
    exposure = Exposure(system, one_node, options.network.full_sharing)
    power_flow = build_simulation() if plan.network.is_power_flow else None
    if not automatic or preparation.proposal is not None:
        return _by_windows(case, exposure, power_flow, options, preparation, "as asked")

    reason = _why_windows(case, plan, system)
    if reason is None:
        drawing = from_states(power_flow or build_simulation())
        if drawing.state_sampler:
            return drawing
        reason = _STORES_ARE_NEEDED  # the samplers of states fell back on crude years
    return _by_windows(case, exposure, power_flow, options, preparation, reason)
