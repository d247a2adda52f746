"""Drawing the components' outages, forwards or backwards in time from known states.

The chains are reversible, so both directions are drawn alike. Only outages are drawn, never the quiet steps between
them. This module prepares the tables of `gpurel_kernels.histories` and calls it until every history is complete.
Histories are drawn side by side, each in a *lane* of the kernel, and all times are in steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import HISTORY_STAGE, address
from gpurel.methods.chronology.components import IN_SERVICE, Chains, Components
from gpurel.methods.chronology.repairs import RepairLaw
from gpurel.methods.chronology.varying_rates import VaryingRates
from gpurel.system.arrays import padded_size
from gpurel_kernels import histories as kernel
from gpurel_kernels.histories import SLOTS, Slots
from gpurel_kernels.states import draw_words

_NEVER = 1e30  # steps
_DUMMY_COMPONENTS = 2  # the kernel starts at one before the real components, and ends at one after them
_STREAMS_PER_CALL = 2  # one for the sojourn times, and one for the outage levels


class Outages(NamedTuple):
    """A list of outages in several histories; [outages] each. Times are in steps from the start of the horizon."""

    sample: np.ndarray  # the history that it belongs to
    start: np.ndarray
    end: np.ndarray
    kind: np.ndarray  # (component + 1) x outage levels + level; the 1 skips the kernel's first dummy component

    def where(self, kept: np.ndarray | slice) -> "Outages":
        return Outages._make(field[kept] for field in self)


def joined_outages(parts: list[Outages]) -> Outages:
    return Outages._make(np.concatenate(fields) for fields in zip(*parts))


def outages_in(slots: Slots, kept: np.ndarray | None = None) -> Outages:
    """Returns the outages in the slots that `kept` marks, or else in all that are not empty.

    A *slot* holds one outage of one lane, or none. `kept` is bool[SLOTS, lanes]. An outage's `sample` is its lane.
    """
    start, end, kind = (np.asarray(field).ravel() for field in slots)
    chosen = np.flatnonzero(start < end if kept is None else kept)
    lanes = slots.start.shape[1]
    return Outages(sample=chosen % lanes, start=start[chosen], end=end[chosen], kind=kind[chosen])


class Origin(NamedTuple):
    """The known states from which n histories are drawn in one direction of time."""

    time: np.ndarray  # [n]; in whole steps, the step whose state is known
    state: np.ndarray  # [n, components]
    remaining: np.ndarray  # [components, n]: how long each outage lasts in that direction; 0 for a component in service


class PassAddress(NamedTuple):
    """Names the random numbers of one *pass*, which is one call of `Histories.draw`."""

    seed: int
    block: int
    number: int  # among the passes of its block


def _mean_sojourn(rate: np.ndarray, whole_steps: bool) -> np.ndarray:
    """Returns the mean of the exponential time in a state that is left at `rate`.

    In whole steps that time is then rounded up, which makes it geometric with the probability `rate`.
    """
    with np.errstate(divide="ignore"):
        return -1 / np.log1p(-rate) if whole_steps else 1 / rate


class Histories:
    """Draws up to `lanes` histories at a time, each under one of the rate sets of `chains`.

    Attributes:
        width: the length of the kernel's axis of components, with its dummies and padding.
    """

    def __init__(
        self, components: Components, chains: Chains, law: RepairLaw, lanes: int, varying_rates: VaryingRates | None
    ) -> None:
        self.chains = chains
        self.lanes = lanes
        self._law = law
        self._whole_steps = components.whole_steps
        self._component_count = len(components.levels)
        self.width = padded_size(self._component_count + _DUMMY_COMPONENTS)
        self._mean_down = _mean_sojourn(chains.repair, self._whole_steps)
        self._rates: kernel.Rates = jax.device_put(self._rate_tables(varying_rates))

    def _rate_tables(self, varying_rates: VaryingRates | None) -> kernel.Rates:
        def flat_table(values: np.ndarray, fill: float) -> np.ndarray:
            """Pads `values[rate sets, components]` with the kernel's dummy components, and flattens it."""
            padding = (1, self.width - self._component_count - 1)
            return np.pad(values, ((0, 0), padding), constant_values=fill).ravel()

        outage = self.chains.outage
        mean_up = _mean_sojourn(self.chains.failure, self._whole_steps)
        level_cdf = np.cumsum(outage, axis=2) / outage.sum(2, keepdims=True)
        cdf_tables = np.array([flat_table(level_cdf[..., level], 1.0) for level in range(outage.shape[2])])
        return kernel.Rates(
            mean_up=flat_table(np.minimum(mean_up, _NEVER), _NEVER),
            mean_down=flat_table(self._mean_down, 0.0),
            level_cdf=cdf_tables[:-1],  # the last is 1
            last=np.int32(self._component_count),
            whole_steps=self._whole_steps,
            shape=np.float32(self._law.shape),
            hazards=varying_rates.hazards(self.width) if varying_rates else None,
        )

    def origins(
        self, time: np.ndarray, state: np.ndarray, rate_set: np.ndarray, rng: np.random.Generator
    ) -> tuple[Origin, Origin]:
        """Returns the forward and the backward origin of histories that have `state[n, components]` at `time[n]`.

        That time is taken as a random moment of the stationary process. So each outage is drawn in proportion to its
        length, and the moment lies uniformly within it. `rate_set` picks each history's rates from `chains`.
        """
        component, lane = np.nonzero(state.T != IN_SERVICE)
        length_rng, split_rng = rng.spawn(2)
        length = self._mean_down[rate_set[lane], component] * self._law.draw(len(lane), length_rng, under_way=True)
        share_ahead = split_rng.random(len(lane))

        def origin_with(steps_left: np.ndarray) -> Origin:
            remaining = np.zeros(state.T.shape)
            remaining[component, lane] = np.floor(steps_left) + 1 if self._whole_steps else steps_left
            return Origin(time=time, state=state, remaining=remaining)

        return origin_with(length * share_ahead), origin_with(length * (1 - share_ahead))

    def _lane_tables(
        self, origin: Origin, forward: bool, low: np.ndarray, high: np.ndarray, rate_set: np.ndarray
    ) -> kernel.Lanes:
        """Returns the arguments of `draw` as the kernel takes them, padded with lanes that span no time."""
        count = len(origin.state)
        padding = (0, self.lanes - count)

        def by_component(values: np.ndarray) -> np.ndarray:
            table = np.zeros((self.width, self.lanes), values.dtype)
            table[1 : self._component_count + 1, :count] = values
            return table

        time = origin.time
        if self._whole_steps and not forward:
            time = time + 1  # the known step is the first in either direction, so the way back starts at its end
        return kernel.Lanes(
            origin=np.pad(time.astype(float), padding),
            forward=forward,
            low=np.pad(low.astype(float), padding),
            high=np.pad(high.astype(float), padding),
            rate_set=np.pad(rate_set.astype(np.int32), padding),
            remaining=by_component(origin.remaining),
            level=by_component(origin.state.T.clip(0).astype(np.int32)),
        )

    def draw(
        self,
        pass_address: PassAddress,
        origin: Origin,
        *,
        forward: bool,
        low: np.ndarray,
        high: np.ndarray,
        rate_set: np.ndarray,
    ) -> Iterator[Slots]:
        """Yields the outages of n histories between the times `low[n]` and `high[n]`, a kernel call at a time.

        The slots stay on the device. `rate_set` picks each history's rates from `chains`.
        """
        lanes = jax.device_put(self._lane_tables(origin, forward, low, high, rate_set))
        cursor = jax.device_put(
            kernel.Cursor(component=np.zeros(self.lanes, np.int32), repaired=np.full(self.lanes, _NEVER))
        )
        key = address(pass_address.seed, HISTORY_STAGE + pass_address.number, pass_address.block)
        has_derated_states = len(self._rates.level_cdf) > 0
        streams_used = _STREAMS_PER_CALL if has_derated_states else 1

        # A history takes a slot for each component and for each outage. Before the mean number of slots is filled,
        # they are seldom all complete, so there is no need to wait for the device and ask.
        mean_outages = self.chains.outages_per_step()[rate_set] * (high - low)
        expected_calls = (self._component_count + mean_outages.max()) // SLOTS
        calls = 0
        while calls <= expected_calls or np.asarray(cursor.component).min() <= self._component_count:
            first_stream = _STREAMS_PER_CALL * calls
            streams = np.arange(first_stream, first_stream + streams_used, dtype=np.uint32)
            words = launch_apart(draw_words, key, streams, SLOTS * self.lanes)
            cursor, slots = launch(kernel.advance, self._rates, lanes, cursor, words, self._law.name)
            calls += 1
            yield slots
