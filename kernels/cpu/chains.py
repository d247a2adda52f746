"""Outage histories in whole steps, and their importance-sampling weights.

A history is drawn from one step, its *anchor*. The state there comes from the stationary distribution, which may be
*tilted* towards outages: a state's probability is multiplied by exp(theta x MW lost - psi), where psi makes the total
1. From the anchor the history runs forwards and backwards at the true rates. Each component is a reversible Markov
chain, so its past is drawn as its future is. See "What a sample is" in docs/daily-storage.md.

The random numbers come from SplitMix64 (Steele, Lea and Flood, 2014), whose state is a counter. A component's draws
depend only on the history's key and its own stream, so a history can be drawn again over a longer span and stays the
same.
"""

import math
from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.compiling import Record, Records, inlined, record, routine

IN_SERVICE = -1  # the outage level of a component that is not out
UNTILTED = -1  # the direction of a history that is drawn from the true distribution
_FORWARDS = 1
_BACKWARDS = -1
_MAX_EXPONENT = 300.0  # keeps a density from overflowing
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)  # what SplitMix64 adds to its counter for each draw
_BACKWARD_OFFSET = np.uint64(1 << 63)  # the past is drawn half of the generator's period away from the future

# The Markov chain of one component.
CHAIN = record(
    stream=np.uint64,  # the number of its random stream
    mean_up=np.float64,  # in steps: -1 / log(1 - the probability of failing in a step)
    mean_down=np.float64,  # likewise, of being repaired
    unavailability=np.float64,  # the stationary probability of all its outage levels together
    levels=np.int64,  # of outage: more than 1 where it has derated states
)
# A component is at that outage level from step `start` up to `end`.
OUTAGE = record(component=np.int32, level=np.int32, start=np.int32, end=np.int32)
# A tilt of the state's distribution at one step.
TILT = record(
    theta=np.float64,  # per MW
    log_rate=np.float64,  # log(the windows drawn under it in a year) - psi
    load_mw=np.float64,  # the load whose forecast error counts as MW lost
    step=np.int32,  # whose state it tilts
    direction=np.int32,  # the row of `Chains.coefficient` that gives the MW lost
)


class Chains(NamedTuple):
    """Every component that can fail, and the directions in which their outages can be tilted.

    A direction says how much each component's outage costs one set of areas.
    """

    chain: Records  # CHAIN[components]
    probability: np.ndarray  # [components, levels]: the stationary probability of each outage level
    depth: np.ndarray  # [components, levels]: each level's size as a share of the deepest, which is the first
    coefficient: np.ndarray  # [directions, components]: MW that the deepest outage takes from the set of areas
    log_odds: np.ndarray  # [directions, components]: raises a circuit's log odds of being out, whatever theta is


@inlined
def _splitmix64(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64, which turns a counter into 64 random bits."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def _uniform(counter: np.uint64) -> float:
    """Returns a uniform number in [0, 1), from the top 53 random bits, which is as many as a float holds."""
    return np.int64(_splitmix64(counter) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def _draw_sojourn(counter: np.uint64, mean: float, max_steps: int) -> int:
    """Draws the steps spent in a state: a geometric number from 1 up, cut off at `max_steps`.

    It is an exponential time with that `mean`, rounded up.
    """
    uniform = _uniform(counter)
    if uniform * mean >= max_steps:  # -log(1 - u) >= u, so most components are spared the logarithm
        return max_steps
    return int(min(1 - math.log(1 - uniform) * mean, max_steps))


@inlined
def _tilt_exponent(chains: Chains, direction: int, theta: float, component: int) -> float:
    """Returns the logarithm of the factor by which a tilt raises the odds of a component's deepest outage."""
    return theta * chains.coefficient[direction, component] + chains.log_odds[direction, component]


@inlined
def _draw_tilted_level(chains: Chains, component: int, exponent: float, uniform: float) -> int:
    """Draws an outage level or `IN_SERVICE`, in proportion to its probability times exp(`exponent` x its depth).

    Every weight is divided by exp(`exponent`), the factor of the deepest outage, so that none overflows.
    """
    chain = chains.chain[component]
    in_service_factor = math.exp(-exponent) if exponent != 0 else 1.0
    total = (1 - chain.unavailability) * in_service_factor + chains.probability[component, 0]
    for level in range(1, chain.levels):
        total += chains.probability[component, level] * math.exp(exponent * (chains.depth[component, level] - 1))

    remainder = uniform * total - chains.probability[component, 0]
    if remainder < 0:
        return 0
    for level in range(1, chain.levels):
        remainder -= chains.probability[component, level] * math.exp(exponent * (chains.depth[component, level] - 1))
        if remainder < 0:
            return level
    return IN_SERVICE


@inlined
def _draw_failure_level(chains: Chains, component: int, counter: np.uint64) -> int:
    """Draws the outage level that a failing component enters, in proportion to the stationary probabilities."""
    chain = chains.chain[component]
    if chain.levels > 1:
        remainder = _uniform(counter) * chain.unavailability
        for level in range(chain.levels - 1):
            remainder -= chains.probability[component, level]
            if remainder < 0:
                return level
    return chain.levels - 1


@inlined
def _follow_chain(
    chains: Chains,
    component: int,
    counter: np.uint64,
    level: int,
    anchor: int,
    time_direction: int,
    steps: int,
    outages: Records,
    count: int,
) -> int:
    """Follows one component, `_FORWARDS` or `_BACKWARDS`, for `steps` steps that begin with the anchor itself.

    The component is at `level` in the anchor's step, which is recorded only going forwards. Its outages are appended to
    the `count` that are in `outages`, as far as they fit. Returns the new count, which includes those that do not.
    """
    chain = chains.chain[component]
    elapsed = 0
    while elapsed < steps:
        counter += _GOLDEN_GAMMA
        if level == IN_SERVICE:
            elapsed += _draw_sojourn(counter, chain.mean_up, steps - elapsed)
            counter += _GOLDEN_GAMMA
            level = _draw_failure_level(chains, component, counter)
            continue
        elapsed_at_repair = elapsed + _draw_sojourn(counter, chain.mean_down, steps - elapsed)
        if count < len(outages):
            outage = outages[count]
            outage.component = component
            outage.level = level
            if time_direction == _FORWARDS:
                outage.start = anchor + elapsed
                outage.end = anchor + elapsed_at_repair
            else:
                outage.start = anchor + 1 - elapsed_at_repair
                outage.end = anchor + 1 - max(elapsed, 1)
        count += 1
        elapsed = elapsed_at_repair
        level = IN_SERVICE
    return count


@routine
def draw_outages(
    chains: Chains,
    key: np.uint64,
    anchor: int,
    direction: int,
    theta: float,
    first_step: int,
    end_step: int,
    outages: Records,
) -> int:
    """Fills `outages` with those of the history `key`, from `first_step` up to `end_step`.

    The state at step `anchor`, which must lie in that span, is tilted by `theta` per MW in `direction`, which may be
    `UNTILTED`. An outage that covers the anchor may be split in two there, and the earlier part may have no steps.
    Returns the number of outages. If that is more than fit, the caller must draw again with a longer array.
    """
    steps_ahead = end_step - anchor
    steps_back = anchor - first_step + 1
    count = 0
    for component in range(len(chains.chain)):
        counter = _splitmix64(key + chains.chain[component].stream * _GOLDEN_GAMMA)
        exponent = 0.0 if direction == UNTILTED else _tilt_exponent(chains, direction, theta, component)
        level = _draw_tilted_level(chains, component, exponent, _uniform(counter))
        count = _follow_chain(chains, component, counter, level, anchor, _FORWARDS, steps_ahead, outages, count)
        if first_step < anchor:
            counter += _BACKWARD_OFFSET
            count = _follow_chain(chains, component, counter, level, anchor, _BACKWARDS, steps_back, outages, count)
    return count


@inlined
def _first_tilt_from(tilts: Records, first: int, end: int, step: int) -> int:
    """Returns the first of the tilts from `first` up to `end` that is at `step` or later, by bisection; or `end`."""
    while first < end:
        middle = (first + end) // 2
        if tilts[middle].step < step:
            first = middle + 1
        else:
            end = middle
    return first


@routine
def set_weight(
    chains: Chains, tilts: Records, outages: Records, count: int, window: Record, tilt_densities: np.ndarray
) -> None:
    """Sets a window's `weight`: its history's true density over the density with which a year's windows draw it.

        weight = 1 / (r_0 + sum over k of r_k exp(theta_k x MW lost_k - psi_k))

    Here r_k is the mean number of windows that a year draws over these steps under tilt k, and r_0 that with no tilt.
    The history is the first `count` of `outages`, and the window's tilts are in order of their steps. Each tilt's term
    of the sum is left in `tilt_densities`, from the window's first tilt on.
    """
    first = window.first_tilt
    end = window.end_tilt

    # The array first gathers each tilt's exponent: theta x MW lost by the load's error, and then the part of each
    # outage over its step, which includes `log_odds`.
    for index in range(first, end):
        tilt_densities[index - first] = tilts[index].theta * tilts[index].load_mw * window.load_error
    if first < end:
        for number in range(count):
            outage = outages[number]
            depth = chains.depth[outage.component, outage.level]
            index = _first_tilt_from(tilts, first, end, outage.start)
            while index < end and tilts[index].step < outage.end:
                exponent = _tilt_exponent(chains, tilts[index].direction, tilts[index].theta, outage.component)
                tilt_densities[index - first] += depth * exponent
                index += 1

    density = window.untilted_rate
    for index in range(first, end):
        log_density = tilts[index].log_rate + tilt_densities[index - first]
        tilt_densities[index - first] = math.exp(min(log_density, _MAX_EXPONENT))
        density += tilt_densities[index - first]
    window.weight = 1 / density
