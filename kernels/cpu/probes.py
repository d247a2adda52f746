"""What the search for a proposal asks: how far each day is from losing load. The answers only steer the sampler."""

import numpy as np

from gpurel_kernels.cpu.compiling import Records, kernel, record, vector_kernel
from gpurel_kernels.cpu.system import System, Workspace, start_stores
from gpurel_kernels.cpu.windows import next_loss, split_shed

# A day dispatched under a constant outage.
PROBE = record(
    outage_mw=np.float64,  # beyond the mean
    direction=np.int32,  # the row of `spread` that splits the outage among the areas
    weather_year=np.int32,
    start=np.int32,  # the step at which the dispatch and the outage begin
    start_day=np.int32,  # the row of `energy` that the stores then hold
    first=np.int32,  # losses count from this step up to `end`
    end=np.int32,
    # What it finds.
    first_loss=np.int32,
    lost_steps=np.int32,
    steps_taken=np.int32,  # dispatched, and not skipped as quiet
    unserved=np.float64,  # MW x steps
)


@kernel
def probe(
    system: System,
    work: Workspace,
    probes: Records,
    spread: np.ndarray,
    energy: np.ndarray,
    carries_on: bool,
    short: np.ndarray,
) -> None:
    """Dispatches each of `probes`. `short[probes, areas]` gets the areas that are short at its first loss.

    With `carries_on`, each leaves its last charge in the next row of `energy[days, stores]`.
    """
    for number in range(len(probes)):
        day = probes[number]
        start_stores(work, energy, day.start_day)
        day.lost_steps = day.steps_taken = 0
        day.unserved = 0.0
        areas = len(work.areas)
        for step in range(day.start, day.end):
            for area in range(areas):
                work.unavailable[step * areas + area] = day.outage_mw * spread[day.direction, area]
        step = day.start - 1
        while True:
            step, unserved, defaulted, taken = next_loss(system, work, day.weather_year, step + 1, day.end, 1.0)
            day.steps_taken += taken
            if step == day.end:
                break
            if step < day.first:
                continue
            if day.lost_steps == 0:
                day.first_loss = step
                split_shed(system, work, day.weather_year * system.steps + step, step, 1.0, unserved)
                for area in range(len(work.areas)):
                    short[number, area] = work.areas[area].short
            day.lost_steps += 1
            day.unserved += unserved + defaulted
        if carries_on and day.end < system.steps:
            for store in range(len(work.stores)):
                energy[day.start_day + 1, store] = work.stores[store].energy


@kernel
def least_reserves(
    cumulative: np.ndarray, days: Records, steps: int, lengths: np.ndarray, support: np.ndarray, found: np.ndarray
) -> None:
    """For one set of areas taken as a node: the constant outage that each day can just bear.

    Over h steps the stores can give `support[days, lengths]` MW, the sum of min(power, energy / h). The reserve is the
    least, over the spans of each of `lengths` that end in the day, of that and the span's mean margin.
    `cumulative[rows + 1]` sums the margin. `found[days, 3]` gets the reserve, and the span's last step and length.
    """
    for number in range(len(days)):
        day = days[number]
        first_row = day.weather_year * steps
        found[number, 0] = np.inf
        for choice in range(len(lengths)):
            length = lengths[choice]
            least = np.inf
            last = day.first
            for step in range(max(day.first, length - 1), day.end):
                total = cumulative[first_row + step + 1] - cumulative[first_row + step + 1 - length]
                if total < least:
                    least = total
                    last = step
            if least / length + support[number, choice] < found[number, 0]:
                found[number, 0] = least / length + support[number, choice]
                found[number, 1] = last
                found[number, 2] = length


@vector_kernel
def convolve(bins: np.ndarray, probability: np.ndarray, table: np.ndarray, spare: np.ndarray) -> None:
    """Fills `table` with the probabilities of the total outage, whose last bin takes all that lies beyond.

    `bins[components, levels]` is each outage's size. One that falls between two bins is split so as to keep its mean.
    """
    last = len(table) - 1
    for index in range(len(table)):
        table[index] = index == 0
    for component in range(len(bins)):
        in_service = 1.0
        for level in range(bins.shape[1]):
            in_service -= probability[component, level]
        for index in range(len(table)):
            spare[index] = table[index] if table[index] > 1e-200 else 0.0  # denormal numbers are slow
            table[index] = spare[index] * in_service
        for level in range(bins.shape[1]):
            below = int(bins[component, level])
            for shift in range(below, below + 2):
                chance = probability[component, level] * (1 - abs(bins[component, level] - shift))
                fitting = max(last - shift, 0)
                for index in range(fitting):
                    table[np.uint64(index + shift)] += chance * spare[index]  # unsigned, so that it vectorises
                for index in range(fitting, len(table)):
                    table[last] += chance * spare[index]
