"""A weighted sample of the failure region, from Gibbs chains."""

from typing import NamedTuple

import jax
import numpy as np

from gpurel.execution.devices import to_device
from gpurel.execution.streams import CHAIN_STAGE, TRAINING_STAGE, address, host_draws
from gpurel.samplers.base import draw_block
from gpurel.samplers.bins.modes import Mode
from gpurel.samplers.tilting import make_mixture, way_parts
from gpurel.system.arrays import padded_size
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel_kernels import chains, mixture
from gpurel_kernels.states import States

CHAINS = 256
SWEEPS = 2
_CANDIDATES = 2048
_EVEN_SHARE = 0.3  # of the starts go evenly to the modes, however unlikely


class Visits(NamedTuple):
    """The chains' states, weighted so that they add up to the probability of failure."""

    step: np.ndarray
    level: np.ndarray
    weight: np.ndarray
    excess: np.ndarray  # [n, cuts of the model]: MW, 0 where the cut holds


def no_visits(cut_table: CutTable) -> Visits:
    level = np.zeros((0, len(cut_table.system.values)), int)
    return Visits(np.zeros(0, int), level, np.zeros(0), np.zeros((0, len(cut_table.members))))


def within_bounds(visits: Visits, step_stratum: np.ndarray, lolp: np.ndarray) -> Visits:
    """With the weights of each stratum scaled to lie between `lolp[low or high, strata]`."""
    stratum = step_stratum[visits.step]
    mass = np.bincount(stratum, visits.weight, lolp.shape[1])
    return visits._replace(weight=visits.weight * (np.clip(mass, *lolp) / mass.clip(1e-300))[stratum])


def states_spent(cut_table: CutTable) -> int:
    """Each update of one variable makes a new state, and counts as one."""
    return _CANDIDATES + CHAINS * SWEEPS * (1 + int(cut_table.system.values.any(1).sum()))


def failure_region(cut_table: CutTable, cuts: np.ndarray, step_stratum: np.ndarray) -> chains.Region:
    system = cut_table.system
    spare = padded_size(-(-len(step_stratum) // chains.STEPS_A_PAGE)) * chains.STEPS_A_PAGE - len(step_stratum)
    by_step = (
        np.minimum(cut_table.scales.rounded, cut_table.scales.highest),
        cut_table.reserve[cuts].T,
        cut_table.groups.probability,
        step_stratum,
    )
    return to_device(
        chains.Region,
        system.values,
        cumulative(system.probability),
        cut_table.by_place[cuts][:, system.place],
        system.constant_scale,
        system.varying,
        *(np.pad(table, [(0, spare)] + [(0, 0)] * (table.ndim - 1)) for table in by_step),
    )


def visit(cut_table: CutTable, modes: list[Mode], step_stratum: np.ndarray, seed: int) -> Visits:
    """Chains start from a weighted sample of every mode's tilt, so they need no burn-in."""
    cuts = np.unique([mode.cut for mode in modes])
    region = failure_region(cut_table, cuts, step_stratum)
    shares = [(1 - _EVEN_SHARE) * mode.share + _EVEN_SHARE / len(modes) for mode in modes]
    parts = [part for mode, share in zip(modes, shares) for part in way_parts(mode.way, share)]
    candidates = draw_block(mixture.draw, make_mixture(cut_table.space, parts), address(seed, TRAINING_STAGE, 0))
    states, log_weight = jax.tree.map(lambda part: np.asarray(part)[:_CANDIDATES], candidates)
    inside = np.isin(step_stratum[states.load_group], [mode.stratum for mode in modes])
    failing = np.flatnonzero((np.asarray(chains.excess(region, states)) > 0).any(1) & inside)
    weight = np.exp(log_weight[failing]) / _CANDIDATES
    if not weight.any():
        return no_visits(cut_table)
    chance = (1 - _EVEN_SHARE) * weight / weight.sum() + _EVEN_SHARE / len(failing)
    rng = host_draws(seed, CHAIN_STAGE, 0)
    spaced = (np.arange(CHAINS) + rng.random()) / CHAINS
    picks = np.searchsorted(cumulative(chance), spaced, "right")
    starts = States(states.load_group[failing[picks]], states.level[failing[picks]])
    step, level = jax.device_get(chains.run(region, starts, rng.random((SWEEPS, CHAINS, 2 + states.level.shape[1]))))
    step, level = step.ravel(), level.reshape(step.size, -1)
    excess = np.zeros((len(step), len(cut_table.members)))
    excess[:, cuts] = np.maximum(chains.excess(region, States(step, level)), 0)
    return Visits(step, level, np.tile(weight[picks] / chance[picks], SWEEPS) / len(step), excess)
