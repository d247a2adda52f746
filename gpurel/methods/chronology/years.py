"""`sequential` and `next-event`: whole years, drawn as they come, under distorted rates, or through a shortage.

However a block of years is drawn, it is simulated alike. The screen clears the stretches, of a day or more, that cannot
lose load. What is left are runs of consecutive steps, which become timelines. The stores are dispatched through those,
and the network finds what is still shed. See "sequential and next-event" in docs/chronology.md.

A *rate set* is one choice of every component's failure and repair rates. Each year is drawn under one, given by its
number in `Chains`. Usually there is only the true set. A distortion has several, and so have rates that vary in time.
"""

import itertools
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential import HistorySource
from gpurel.execution.streams import HISTORY_STAGE, host_draws
from gpurel.methods.chronology.anchors import Anchors, ShortStates, anchors_of, sample_short_states
from gpurel.methods.chronology.components import Chains
from gpurel.methods.chronology.distortion import Distortion
from gpurel.methods.chronology.histories import Histories, PassAddress
from gpurel.methods.chronology.networks.protocol import Shortage
from gpurel.methods.chronology.screen import StretchScreen
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Timeline, Weather
from gpurel.samplers.base import DEFENSIVE_SHARE, Sampler
from gpurel_kernels.histories import Slots
from gpurel_kernels.states import BLOCK

# The numbers of a block's passes, each of which has its own random numbers.
_FORWARD_PASS = 0
_BACKWARD_PASS = 1
_ONLY_RATE_SET = 0  # its number, where the rates are the true ones and are constant


class _SimulatedYears(NamedTuple):
    """A few whole years of a block, after the screen."""

    timeline: Timeline
    shortage: Shortage  # without the stores
    segments: np.ndarray  # the timeline's segments that `losses` lists
    losses: Losses  # with the stores, and with weight 1


class _YearSimulator:
    """Draws years under the rate sets of `chains`, and finds their losses."""

    def __init__(self, simulation: Simulation, chains: Chains) -> None:
        self._simulation = simulation
        self.histories: Histories = simulation.histories(chains)
        self._screen = StretchScreen(
            simulation.case, simulation.layout, self.histories, simulation.over_time, simulation.stores
        )

    def _address(self, block: int, number: int) -> PassAddress:
        return PassAddress(seed=self._simulation.seed, block=block, number=number)

    def draw_from_the_start(
        self, block: int, rate_set: np.ndarray, state_rng: np.random.Generator, repair_rng: np.random.Generator
    ) -> Iterator[Slots]:
        """Draws the outages of years that start in the stationary distribution of their own rate sets."""
        histories = self.histories
        start = np.zeros(len(rate_set), int)
        end = start + self._simulation.case.steps
        origin, _ = histories.origins(start, histories.chains.draw(rate_set, state_rng), rate_set, repair_rng)
        if self._simulation.varying_rates:  # repair profiles change how long the first outages last
            self._simulation.varying_rates.redraw(origin.remaining, rate_set, repair_rng)
        address = self._address(block, _FORWARD_PASS)
        return histories.draw(address, origin, forward=True, low=start, high=end, rate_set=rate_set)

    def draw_both_ways(self, block: int, anchors: Anchors) -> Iterator[Slots]:
        """Draws the outages from each anchor on to the end of its year, and then back to the start."""
        time = anchors.ahead.time
        rate_set = np.full(len(time), _ONLY_RATE_SET)
        start = np.zeros(len(time), int)
        end = start + self._simulation.case.steps
        forwards = self.histories.draw(
            self._address(block, _FORWARD_PASS), anchors.ahead, forward=True, low=time, high=end, rate_set=rate_set
        )
        backwards = self.histories.draw(
            self._address(block, _BACKWARD_PASS),
            anchors.behind,
            forward=False,
            low=start,
            high=time,
            rate_set=rate_set,
        )
        return itertools.chain(forwards, backwards)

    def simulate(self, drawn: Iterable[Slots], weather: Weather) -> Iterator[_SimulatedYears]:
        """Simulates the years that have the outages `drawn`, a few at a time."""
        simulation = self._simulation
        screened = self._screen(drawn, weather)
        first_run = 0
        for timeline in simulation.layout.timelines(screened.runs, screened.outages, weather):
            shortage = simulation.over_time.shortage(timeline)
            end_run = first_run + int(timeline.starts_run.sum())
            # [stores, this timeline's runs]: the MWh at the start of each run of steps.
            charge = screened.charge[:, first_run:end_run] if simulation.stores else None
            segments, losses = simulation.losses_with_stores(timeline, charge, shortage.suspect)
            yield _SimulatedYears(timeline=timeline, shortage=shortage, segments=segments, losses=losses)
            first_run = end_run


def _draw_weather(
    simulation: Simulation, rotation: Rotation, sample: np.ndarray, rng: np.random.Generator
) -> tuple[Weather, np.ndarray]:
    """Returns the weather of the years that have the numbers `sample` in the study, and the weight of each."""
    system = simulation.network.system
    forecast = system.forecast
    bin_probability = forecast.probability / forecast.probability.sum()  # of each range of the load forecast's error
    forecast_bin = rng.choice(len(bin_probability), len(sample), p=bin_probability)
    scenario, weight = rotation.years(sample)
    if rotation.length == 1:  # the weather years are not taken in turn, so each has weight 1 and is drawn here
        steps = simulation.case.steps
        scenario_probability = system.row_probability[::steps] * steps  # a year's rows are equally likely
        scenario = rng.choice(len(scenario_probability), len(sample), p=scenario_probability)
    return Weather(scenario=scenario, load_factor=forecast.draw(forecast_bin, rng)), weight


def forward_years(simulation: Simulation, distortion: Distortion | None, rotation: Rotation) -> HistorySource:
    """Returns the source of years drawn from their first step on, under the true rates or those of `distortion`.

    A distortion weights each state by itself, and not the year as a whole. It leaves no room for a year's weight, so
    with one `rotation` must be `AT_RANDOM`.
    """
    if distortion:
        chains = distortion.chains
    elif simulation.varying_rates:
        chains = simulation.varying_rates.chains
    else:
        chains = simulation.components.true
    simulator = _YearSimulator(simulation, chains)
    lanes = simulator.histories.lanes
    block_size = rotation.block_size(lanes)

    def draw(block: int, count: int) -> Iterator[Losses]:
        conditions_rng, state_rng, repair_rng = host_draws(simulation.seed, HISTORY_STAGE, block).spawn(3)
        sample = block * block_size + np.arange(count)
        weather, year_weight = _draw_weather(simulation, rotation, sample, conditions_rng)
        if distortion:
            rate_set = conditions_rng.choice(len(distortion.share), count, p=distortion.share)
        elif simulation.varying_rates:
            rate_set = weather.scenario  # set k holds the rates of weather year k
        else:
            rate_set = np.full(count, _ONLY_RATE_SET)

        drawn = simulator.draw_from_the_start(block, rate_set, state_rng, repair_rng)
        for years in simulator.simulate(drawn, weather):
            if distortion:
                yield distortion.weighted(years.timeline, years.segments, years.losses)
            else:
                weight = year_weight[years.losses.sample]
                yield years.losses._replace(weight=weight, entry_weight=weight)

    if distortion:
        return HistorySource(draw=draw, block_size=lanes, max_weight=1 / DEFENSIVE_SHARE, weighs="states")
    max_weight = float(rotation.weight.max())
    return HistorySource(draw=draw, block_size=block_size, max_weight=max_weight, weighs="years", rotation=rotation)


def anchored_years(simulation: Simulation, sampler: Sampler) -> HistorySource:
    """Returns the source of years drawn both ways from the short states of `sampler`.

    Stores only ever cover shortages, so a year without one loses nothing and need not be drawn. Demand response that
    starts in debt is the exception, and such a case is never given to this source.
    """
    simulator = _YearSimulator(simulation, simulation.components.true)
    years_a_block = simulator.histories.lanes

    # Each year starts from one state, so a block of `BLOCK` states serves several successive blocks of years. Both
    # sizes are powers of two, so no block of years lies across two of states.
    @lru_cache(maxsize=2)
    def short_states(state_block: int) -> ShortStates:
        return sample_short_states(simulation, sampler, state_block, BLOCK)

    def draw(block: int, count: int) -> Iterator[Losses]:
        state_block, first = divmod(block * years_a_block, BLOCK)
        short = short_states(state_block)
        short = short.where((short.sample >= first) & (short.sample < first + count))
        if not len(short.row):
            return
        rng = host_draws(simulation.seed, HISTORY_STAGE, block)
        anchors = anchors_of(simulation, simulator.histories, short, sampler.slope, rng)
        for years in simulator.simulate(simulator.draw_both_ways(block, anchors), anchors.weather):
            # The histories are numbered by their anchors, and the losses go out under the numbers of the block's years.
            anchor = years.losses.sample
            weight = anchors.history_weights(years.timeline, years.shortage)[anchor]
            yield years.losses._replace(sample=short.sample[anchor] - first, weight=weight, entry_weight=weight)

    return HistorySource(
        draw=draw, block_size=years_a_block, max_weight=sampler.max_weight, weighs="years", from_shortages=True
    )
