"""`sequential` and `next-event`: whole histories, drawn as they come, under distorted rates, or through a shortage."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential import Source
from gpurel.execution.streams import HISTORY_STAGE, host_draws
from gpurel.methods.chronology.anchors import anchors_of, shortages
from gpurel.methods.chronology.distortion import Distortion
from gpurel.methods.chronology.histories import Histories
from gpurel.methods.chronology.networks.protocol import Shortage
from gpurel.methods.chronology.screen import StretchScreen
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Timeline, Weather
from gpurel.samplers.base import DEFENSIVE_SHARE, Sampler
from gpurel_kernels.histories import Slots
from gpurel_kernels.states import BLOCK


class _Years:
    def __init__(self, simulation: Simulation, histories: Histories) -> None:
        self._simulation = simulation
        self._screen = StretchScreen(
            simulation.case, simulation.layout, histories, simulation.over_time, simulation.stores
        )

    def simulate(
        self, drawn: Iterable[Slots], weather: Weather
    ) -> Iterator[tuple[Timeline, Shortage, np.ndarray, Losses]]:
        """A few years at a time: their timeline, its shortage without the stores, and `Simulation.losses`."""
        simulation, screened, done = self._simulation, self._screen(drawn, weather), 0
        for timeline in simulation.layout.timelines(screened.runs, screened.outages, weather):
            shortage = simulation.over_time.shortage(timeline)
            first, done = done, done + int(timeline.starts_run.sum())
            charge = screened.charge[:, first:done] if simulation.stores else None
            yield timeline, shortage, *simulation.losses_with_stores(timeline, charge, shortage.suspect)


def forward_years(simulation: Simulation, distortion: Distortion | None, rotation: Rotation) -> Source:
    """From the first step on, under the true rates or those of `distortion`."""
    varying_rates = simulation.varying_rates
    histories = simulation.histories(
        distortion.chains if distortion else varying_rates.chains if varying_rates else simulation.components.true
    )
    years, case, forecast = _Years(simulation, histories), simulation.case, simulation.network.system.forecast
    scenarios = simulation.network.system.row_probability[:: case.steps] * case.steps
    block_size = rotation.block_size(histories.lanes)

    def draw(block: int, count: int) -> Iterator[Losses]:
        conditions, starts, stays = host_draws(simulation.seed, HISTORY_STAGE, block).spawn(3)
        cell = conditions.choice(len(forecast.probability), count, p=forecast.probability / forecast.probability.sum())
        scenario, weight = rotation.years(block * block_size + np.arange(count))
        if rotation.length == 1:
            scenario = conditions.choice(len(scenarios), count, p=scenarios)
        weather = Weather(scenario, forecast.draw(cell, conditions))
        zero = np.zeros(count, int)
        rate_set = conditions.choice(len(distortion.share), count, p=distortion.share) if distortion else zero
        rate_set = weather.scenario if varying_rates else rate_set
        edge, _ = histories.edges(zero, histories.chains.draw(rate_set, starts), rate_set, stays)
        if varying_rates:
            varying_rates.redraw(edge.remaining, rate_set, stays)
        drawn = histories.draw((simulation.seed, 0, block), edge, True, zero, zero + case.steps, rate_set)
        for timeline, _, chosen, losses in years.simulate(drawn, weather):
            losses = losses._replace(weight=weight[losses.sample], entry_weight=weight[losses.sample])
            yield distortion.weighted(timeline, chosen, losses) if distortion else losses

    if distortion:
        return Source(draw, histories.lanes, 1 / DEFENSIVE_SHARE, "states")
    return Source(draw, block_size, float(rotation.weight.max()), "years", rotation=rotation)


def anchored_years(simulation: Simulation, sampler: Sampler) -> Source:
    """Both ways from a shortage. Stores only ever cover shortages, so a year without one loses nothing."""
    histories = simulation.histories(simulation.components.true)
    years, lanes = _Years(simulation, histories), histories.lanes
    sampled = lru_cache(2)(lambda block: shortages(simulation, sampler, block, BLOCK))

    def draw(block: int, count: int) -> Iterator[Losses]:
        found, first = sampled(block * lanes // BLOCK), block * lanes % BLOCK
        found = found.where((found.sample >= first) & (found.sample < first + count))
        if not len(found.row):
            return
        anchors = anchors_of(
            simulation, histories, found, sampler.slope, host_draws(simulation.seed, HISTORY_STAGE, block)
        )
        time, zero = anchors.ahead.time, np.zeros(len(found.row), int)
        drawn = chain(
            histories.draw((simulation.seed, 0, block), anchors.ahead, True, time, zero + simulation.case.steps, zero),
            histories.draw((simulation.seed, 1, block), anchors.behind, False, zero, time, zero),
        )
        for timeline, shortage, _, losses in years.simulate(drawn, anchors.weather):
            weight = anchors.path_weights(timeline, shortage)[losses.sample]
            yield losses._replace(sample=found.sample[losses.sample] - first, weight=weight, entry_weight=weight)

    return Source(draw, lanes, sampler.max_weight, "years", from_shortages=True)
