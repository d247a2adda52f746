"""Drawing outages forwards and backwards from known states. The chains are reversible, so both ways are alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import HISTORY_STAGE, address
from gpurel.methods.chronology.components import IN_SERVICE, Chains, Components
from gpurel.methods.chronology.repairs import RepairLaw
from gpurel.methods.chronology.varying_rates import VaryingRates
from gpurel.system.arrays import padded_size
from gpurel_kernels import histories as kernel
from gpurel_kernels import states
from gpurel_kernels.histories import SLOTS, Slots

_NEVER = 1e30


class Outages(NamedTuple):
    """Times are in steps from the start of the horizon."""

    sample: np.ndarray
    start: np.ndarray
    end: np.ndarray
    kind: np.ndarray  # (component + 1) x outage levels + level

    def where(self, kept: np.ndarray | slice) -> "Outages":
        return Outages(*(part[kept] for part in self))


def gathered(parts: list[Outages]) -> Outages:
    return Outages(*map(np.concatenate, zip(*parts)))


def outages_in(slots: Slots, kept: np.ndarray | None = None) -> Outages:
    start, end, kind = (np.asarray(part).ravel() for part in slots)
    chosen = np.flatnonzero(start < end if kept is None else kept)
    return Outages(chosen % slots.start.shape[1], start[chosen], end[chosen], kind[chosen])


class Edge(NamedTuple):
    """Where some histories start, in one direction. In whole steps, `time` is the step whose state is known."""

    time: np.ndarray
    state: np.ndarray  # [n, components]
    remaining: np.ndarray  # [components, n]: of each outage, in that direction


class Histories:
    def __init__(
        self, components: Components, chains: Chains, law: RepairLaw, lanes: int, varying_rates: VaryingRates | None
    ) -> None:
        self.components, self.chains, self.law, self.lanes = components, chains, law, lanes
        count = len(components.levels)
        self.width = padded_size(count + 2)

        def table(values: np.ndarray, fill: float) -> np.ndarray:
            return np.pad(values, ((0, 0), (1, self.width - count - 1)), constant_values=fill).ravel()

        with np.errstate(divide="ignore"):
            rates = chains.failure, chains.repair
            up, self._down = (-1 / np.log1p(-rate) if components.whole_steps else 1 / rate for rate in rates)
        given_outage = np.cumsum(chains.outage, axis=2) / chains.outage.sum(2, keepdims=True)
        cdf = np.array([table(given_outage[..., level], 1.0) for level in range(given_outage.shape[2])])[:-1]
        means = table(np.minimum(up, _NEVER), _NEVER), table(self._down, 0.0)
        self._rates = to_device(
            kernel.Rates,
            *means,
            cdf,
            np.int32(count),
            components.whole_steps,
            np.float32(law.shape),
            varying_rates and varying_rates.hazards(self.width),
        )

    def edges(
        self, time: np.ndarray, state: np.ndarray, rate_set: np.ndarray, rng: np.random.Generator
    ) -> tuple[Edge, Edge]:
        """Forwards and backwards from a random moment of the stationary process."""
        component, lane = np.nonzero(state.T != IN_SERVICE)
        mean, (lengths, splits) = self._down[rate_set[lane], component], rng.spawn(2)
        length, split = mean * self.law.draw(len(lane), lengths, under_way=True), splits.random(len(lane))
        remaining = np.zeros((2, *state.T.shape))
        for side, part in zip(remaining, (length * split, length * (1 - split))):
            side[component, lane] = np.floor(part) + 1 if self.components.whole_steps else part
        return Edge(time, state, remaining[0]), Edge(time, state, remaining[1])

    def draw(
        self,
        where: tuple[int, int, int],
        edge: Edge,
        forward: bool,
        low: np.ndarray,
        high: np.ndarray,
        rate_set: np.ndarray,
    ) -> Iterator[Slots]:
        """The outages between `low` and `high`. `where` is the seed, a number for this pass, and the block."""
        count, components = edge.state.shape
        spare = (0, self.lanes - count)

        def by_component(values: np.ndarray) -> np.ndarray:
            table = np.zeros((self.width, self.lanes), values.dtype)
            table[1 : components + 1, :count] = values
            return table

        origin = edge.time + (self.components.whole_steps and not forward)
        lanes = to_device(
            kernel.Lanes,
            np.pad(origin.astype(float), spare),
            forward,
            *(np.pad(bound.astype(float), spare) for bound in (low, high)),
            np.pad(rate_set.astype(np.int32), spare),
            by_component(edge.remaining),
            by_component(edge.state.T.clip(0).astype(np.int32)),
        )
        cursor = to_device(kernel.Cursor, np.zeros(self.lanes, np.int32), np.full(self.lanes, _NEVER))
        key, rows = address(where[0], HISTORY_STAGE + where[1], where[2]), 1 + bool(len(self._rates.level_cdf))
        # The mean is a fair guess of the least; until then there is no need to wait for the device.
        cycles = (self.chains.repair * self.chains.outage.sum(2)).sum(1)[rate_set] * (high - low)
        calls, expected = 0, (components + cycles.max()) // SLOTS
        while calls <= expected or np.asarray(cursor.component).min() <= components:
            words = launch_apart(
                states.draw_words, key, np.arange(2 * calls, 2 * calls + rows, dtype=np.uint32), SLOTS * self.lanes
            )
            cursor, slots = launch(kernel.advance, self._rates, lanes, cursor, words, self.law.name)
            calls += 1
            yield slots
