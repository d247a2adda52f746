"""Outage histories in whole steps, drawn both ways in time from one step at which they may be tilted.

Each component is a reversible Markov chain, so its past is drawn as its future is. Its draws depend only on the
history's key and its own stream, so a history can be drawn again over a longer span and stays the same.
"""

import math
from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, record, routine

IN_SERVICE = -1
UNTILTED = -1
_LARGEST_EXPONENT = 300.0
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_BACKWARDS = np.uint64(1 << 63)  # half of the generator's period away

CHAIN = record(
    stream=np.uint64,
    mean_up=np.float64,  # -1 / log(1 - the probability of failing in a step)
    mean_down=np.float64,
    unavailability=np.float64,
    levels=np.int64,  # of outage: more than 1 where it has derated states
)
OUTAGE = record(component=np.int32, level=np.int32, start=np.int32, end=np.int32)
# A change of the state's distribution at one step: its probability is multiplied by exp(theta x MW lost - psi).
TILT = record(
    theta=np.float64,  # per MW
    log_rate=np.float64,  # log(the windows drawn under it in a year) - psi
    load_mw=np.float64,  # that a load factor multiplies
    step=np.int32,
    direction=np.int32,  # the row of `Chains.coefficient` that gives the MW lost
)


class Chains(NamedTuple):
    """Everything that can fail."""

    chain: Records  # CHAIN[components]
    probability: np.ndarray  # [components, levels]: stationary
    depth: np.ndarray  # [components, levels]: the share of the deepest outage, which is the first
    coefficient: np.ndarray  # [directions, components]: MW that the deepest outage takes from a set of areas
    log_odds: np.ndarray  # [directions, components]: added whatever theta is, for a circuit that must be out


@inlined
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def _uniform(counter: np.uint64) -> float:
    """From 0 up to, but not including, 1."""
    return np.int64(_mixed(counter) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def _stay(counter: np.uint64, mean: float, most: int) -> int:
    """A geometric number of steps, from 1 up to `most`."""
    uniform = _uniform(counter)
    if uniform * mean >= most:  # which spares most components the logarithm
        return most
    return int(min(1 - math.log(1 - uniform) * mean, most))


@inlined
def _exponent(chains: Chains, direction: int, theta: float, component: int) -> float:
    """The logarithm of the factor by which a tilt raises the odds of a component's deepest outage."""
    return theta * chains.coefficient[direction, component] + chains.log_odds[direction, component]


@inlined
def _tilted_level(chains: Chains, component: int, exponent: float, uniform: float) -> int:
    """A state drawn in proportion to its probability times exp(`exponent` x its depth)."""
    chain = chains.chain[component]
    total = (1 - chain.unavailability) * (math.exp(-exponent) if exponent else 1.0) + chains.probability[component, 0]
    for level in range(1, chain.levels):
        total += chains.probability[component, level] * math.exp(exponent * (chains.depth[component, level] - 1))
    left = uniform * total - chains.probability[component, 0]
    if left < 0:
        return 0
    for level in range(1, chain.levels):
        left -= chains.probability[component, level] * math.exp(exponent * (chains.depth[component, level] - 1))
        if left < 0:
            return level
    return IN_SERVICE


@inlined
def _level_of_outage(chains: Chains, component: int, counter: np.uint64) -> int:
    chain = chains.chain[component]
    if chain.levels > 1:
        left = _uniform(counter) * chain.unavailability
        for level in range(chain.levels - 1):
            left -= chains.probability[component, level]
            if left < 0:
                return level
    return chain.levels - 1


@inlined
def _walk(
    chains: Chains,
    component: int,
    counter: np.uint64,
    level: int,
    anchor: int,
    way: int,
    reach: int,
    outages: Records,
    count: int,
) -> int:
    """Adds one component's outages in the `reach` steps from `anchor` on, which is in the state `level`.

    `way` is 1 forwards and -1 backwards; the anchor's own step is recorded forwards only. Returns the new count.
    """
    chain = chains.chain[component]
    walked = 0
    while walked < reach:
        counter += _GOLDEN_GAMMA
        if level == IN_SERVICE:
            walked += _stay(counter, chain.mean_up, reach - walked)
            counter += _GOLDEN_GAMMA
            level = _level_of_outage(chains, component, counter)
            continue
        repaired = walked + _stay(counter, chain.mean_down, reach - walked)
        if count < len(outages):
            outage = outages[count]
            outage.component = component
            outage.level = level
            outage.start = anchor + (walked if way > 0 else 1 - repaired)
            outage.end = anchor + (repaired if way > 0 else 1 - max(walked, 1))
        count += 1
        walked = repaired
        level = IN_SERVICE
    return count


@routine
def draw_outages(
    chains: Chains, key: np.uint64, anchor: int, direction: int, theta: float, low: int, high: int, outages: Records
) -> int:
    """Fills `outages` with those from step `low` up to `high`. Returns their number, which may be more than fit."""
    count = 0
    for component in range(len(chains.chain)):
        counter = _mixed(key + chains.chain[component].stream * _GOLDEN_GAMMA)
        exponent = 0.0 if direction == UNTILTED else _exponent(chains, direction, theta, component)
        level = _tilted_level(chains, component, exponent, _uniform(counter))
        count = _walk(chains, component, counter, level, anchor, 1, high - anchor, outages, count)
        if low < anchor:
            count = _walk(chains, component, counter + _BACKWARDS, level, anchor, -1, anchor - low + 1, outages, count)
    return count


@routine
def weigh(
    chains: Chains, tilts: Records, outages: Records, count: int, window: Records, outage_tables: np.ndarray
) -> None:
    """Sets a window's `weight`: its history's true density over the density with which a year's windows draw it.

    That is 1 / (the rate of untilted windows + the sum over its tilts of rate x exp(theta x MW lost - psi)). The tilts
    are in order of their steps, and each one's term is left in `outage_tables`.
    """
    first = window.first_tilt
    end = window.end_tilt
    for index in range(first, end):
        outage_tables[index - first] = tilts[index].theta * tilts[index].load_mw * window.load_error
    for number in range(count if first < end else 0):
        outage = outages[number]
        index = first
        beyond = end
        while index < beyond:
            middle = (index + beyond) // 2
            if tilts[middle].step < outage.start:
                index = middle + 1
            else:
                beyond = middle
        depth = chains.depth[outage.component, outage.level]
        while index < end and tilts[index].step < outage.end:
            outage_tables[index - first] += depth * _exponent(
                chains, tilts[index].direction, tilts[index].theta, outage.component
            )
            index += 1
    density = window.untilted_rate
    for index in range(first, end):
        outage_tables[index - first] = math.exp(
            min(tilts[index].log_rate + outage_tables[index - first], _LARGEST_EXPONENT)
        )
        density += outage_tables[index - first]
    window.weight = 1 / density
