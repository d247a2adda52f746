"""Measures of how far each day is from losing load, by which the `windows` sampler chooses its days and tilts.

They only steer the sampler, so an error in them costs time and cannot bias a result. See "Finding the days and the
tilts" in docs/daily-storage.md.
"""

import numpy as np

from gpurel_kernels.cpu.compiling import Records, kernel, record, vector_kernel
from gpurel_kernels.cpu.losses import next_loss, split_shed
from gpurel_kernels.cpu.system import System, Workspace, reset_stores

_FORECAST_LOAD = 1.0  # the load factor of a probe
_NEGLIGIBLE_PROBABILITY = 1e-200  # anything less is dropped before it becomes a denormal number, as those are slow

# The columns of the result of `least_reserves`.
RESERVE_MW = 0
SPAN_LAST_STEP = 1
SPAN_LENGTH = 2

# A trial dispatch of one day under a constant outage.
PROBE = record(
    outage_mw=np.float64,  # beyond the mean outage
    direction=np.int32,  # the row of `spread` that splits the outage among the areas
    weather_year=np.int32,
    start=np.int32,  # the step at which the dispatch and the outage begin
    start_day=np.int32,  # the row of `energy` that the stores then hold
    # Losses count from step `first` up to `end`.
    first=np.int32,
    end=np.int32,
    # Set by `probe`.
    first_loss=np.int32,  # the first step that loses load; left as it was if none does
    lost_steps=np.int32,
    steps_taken=np.int32,  # dispatched, not counting those that `next_loss` skips
    unserved=np.float64,  # MW x steps
)


@kernel
def probe(
    system: System,
    work: Workspace,
    probes: Records,
    spread: np.ndarray,
    energy: np.ndarray,
    carry_charge: bool,
    short: np.ndarray,
) -> None:
    """Dispatches each of `probes` in turn, and writes what it loses into its record.

    Args:
        system: the tables, whose capacity is net of the mean outage.
        work: this thread's workspace, with no tie or store switched off.
        probes: PROBE[probes].
        spread: [directions, areas], each area's share of a probe's outage.
        energy: [days, stores], the MWh in the stores as each day starts.
        carry_charge: whether each probe leaves its final charge in the next row of `energy`, for the next day. One
            that ends the weather year does not.
        short: bool[probes, areas], receives the areas that are short at each probe's first loss.
    """
    area_count = len(work.areas)
    for number in range(len(probes)):
        day = probes[number]
        reset_stores(work, energy, day.start_day)
        day.lost_steps = 0
        day.steps_taken = 0
        day.unserved = 0.0
        for step in range(day.start, day.end):
            for area in range(area_count):
                work.unavailable[step * area_count + area] = day.outage_mw * spread[day.direction, area]

        step = day.start - 1
        while True:
            loss = next_loss(system, work, day.weather_year, step + 1, day.end, _FORECAST_LOAD)
            step = loss.step
            day.steps_taken += loss.steps_dispatched
            if step == day.end:
                break
            if step < day.first:
                continue
            if day.lost_steps == 0:
                day.first_loss = step
                row = day.weather_year * system.steps + step
                split_shed(system, work, row, step, _FORECAST_LOAD, loss.unserved_mw)
                for area in range(area_count):
                    short[number, area] = work.areas[area].short
            day.lost_steps += 1
            day.unserved += loss.unserved_mw + loss.defaulted_mw

        if carry_charge and day.end < system.steps:
            for store in range(len(work.stores)):
                energy[day.start_day + 1, store] = work.stores[store].energy


@kernel
def least_reserves(
    cumulative: np.ndarray, days: Records, steps: int, lengths: np.ndarray, support: np.ndarray, reserves: np.ndarray
) -> None:
    """Finds each day's reserve, the constant outage that it can just bear, for a set of areas with unlimited ties.

    Over a span of h hours the stores can give the sum of min(power, energy / h). The span can bear that plus its mean
    margin, and the day's reserve is the least of this over the spans that end in the day.

    Args:
        cumulative: [rows + 1], the running sum of the set's margin (capacity less load) in MW, starting with 0.
        days: PROBE[days], of which only `weather_year`, `first` and `end` are read.
        steps: the steps in a weather year.
        lengths: [lengths], the lengths of span to try, in steps.
        support: [days, lengths], the MW that the stores can give over a span of each length.
        reserves: [days, 3], receives the columns `RESERVE_MW`, and `SPAN_LAST_STEP` and `SPAN_LENGTH` of the span that
            sets the reserve.
    """
    for number in range(len(days)):
        day = days[number]
        first_row = day.weather_year * steps
        reserves[number, RESERVE_MW] = np.inf
        for length_index in range(len(lengths)):
            length = lengths[length_index]
            least_margin_sum = np.inf
            last_step = day.first
            for step in range(max(day.first, length - 1), day.end):
                end_row = first_row + step + 1
                margin_sum = cumulative[end_row] - cumulative[end_row - length]
                if margin_sum < least_margin_sum:
                    least_margin_sum = margin_sum
                    last_step = step
            reserve = least_margin_sum / length + support[number, length_index]
            if reserve < reserves[number, RESERVE_MW]:
                reserves[number, RESERVE_MW] = reserve
                reserves[number, SPAN_LAST_STEP] = last_step
                reserves[number, SPAN_LENGTH] = length


@vector_kernel
def convolve(bins: np.ndarray, probability: np.ndarray, table: np.ndarray, scratch: np.ndarray) -> None:
    """Builds a capacity outage probability table, adding one component at a time.

    Args:
        bins: [components, levels], the size of each outage, in widths of a bin of `table`. One that falls between two
            bins is split between them so as to keep its mean.
        probability: [components, levels], the probability of each outage.
        table: receives the probability of each bin of the total outage. Its last bin takes all that lies beyond.
        scratch: as long as `table`, holds it as it was before each component.
    """
    last_bin = len(table) - 1
    for index in range(len(table)):
        table[index] = 1.0 if index == 0 else 0.0
    for component in range(len(bins)):
        availability = 1.0
        for level in range(bins.shape[1]):
            availability -= probability[component, level]
        for index in range(len(table)):
            scratch[index] = table[index] if table[index] > _NEGLIGIBLE_PROBABILITY else 0.0
            table[index] = scratch[index] * availability
        for level in range(bins.shape[1]):
            bin_below = int(bins[component, level])
            for shift in range(bin_below, bin_below + 2):
                shift_probability = probability[component, level] * (1 - abs(bins[component, level] - shift))
                first_overflowing = max(last_bin - shift, 0)
                for index in range(first_overflowing):
                    # The index is unsigned so that the loop vectorises.
                    table[np.uint64(index + shift)] += shift_probability * scratch[index]
                for index in range(first_overflowing, len(table)):
                    table[last_bin] += shift_probability * scratch[index]
