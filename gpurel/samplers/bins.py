"""Importance sampling over bins of capacity and demand, fitted to Gibbs chains (Almeida 2020, chapter 5).

One product distribution cannot follow several ways to fail, so each leading cut has a part of its own in each stratum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from gpurel_kernels import chains, mixture
from gpurel_kernels.states import BLOCK, States

from ..analytic.bounds import RowBounds
from ..evaluator import to_device
from ..model import AreaModel
from ..options import Options
from ..strata import Plan, Strata, neyman_shares, treatments
from ..system import padded
from ..terms import cumulative
from . import crude
from .base import DEFENSIVE_SHARE, MAIN_STAGE, TRAINING_STAGE, Batch, Sampler, address, effective_count, host_draws
from .binning import BINS, bin_frequencies, make_bins
from .tilting import Part, cut_shares, leading_cuts, make_mixture, saddle_part, tilted

_MOST_CUTS = 32
_MOST_PARTS = 128
_MOST_TABLE_ENTRIES = 1 << 25
_NEGLIGIBLE_PART = 1e-9
_PRIOR_STATES = 30.0  # the tilt at the cut's saddle point counts as this many of the chains' states
_EVEN_SHARE = 0.05  # of a part's draws have a variable spread evenly over its bins
_UNFITTED_SHARE = 0.1  # of the draws go to the parts by their Chernoff bounds
_STIFFNESS = 2.0


@dataclass(frozen=True)
class Training:
    chains: int = 512
    sweeps: int = 2
    refine: bool = True


class _Piece(NamedTuple):
    """A cut in a stratum, which one part of the proposal serves."""

    stratum: int
    cut: int
    steps: np.ndarray  # the stratum's, hardest on the cut first
    saddle: Part


class Visits(NamedTuple):
    """The chains' states, weighted so that they add up to the probability of failure."""

    step: np.ndarray
    level: np.ndarray
    weight: np.ndarray
    excess: np.ndarray  # [n, cuts of the model]


def failure_region(model: AreaModel, cuts: np.ndarray, step_stratum: np.ndarray) -> chains.Region:
    system, scale = model.system, model.system.top_scale.copy()
    scale[system.varying] = 0
    spare = padded(-(-len(step_stratum) // chains.STEPS_A_PAGE)) * chains.STEPS_A_PAGE - len(step_stratum)
    by_step = model.varying_scale, model.reserve[cuts].T, model.groups.probability, step_stratum
    return to_device(
        chains.Region,
        system.streams,
        system.values,
        cumulative(system.probability),
        model.by_place[cuts][:, system.place],
        scale,
        system.varying,
        *(np.pad(table, [(0, spare)] + [(0, 0)] * (table.ndim - 1)) for table in by_step),
    )


def _pieces(model: AreaModel, cuts: np.ndarray, step_stratum: np.ndarray, sampled: np.ndarray) -> list[_Piece]:
    """Each with its share of the draws before any training."""
    worst, pieces = model.coefficients @ model.system.values[:, 0], []
    for stratum in sampled:
        steps = np.flatnonzero(step_stratum == stratum)
        for cut in cuts[worst[cuts] > model.reserve[cuts][:, steps].min(1)]:
            ordered = steps[np.argsort(model.reserve[cut, steps], kind="stable")]
            pieces.append(_Piece(stratum, cut, ordered, saddle_part(model, cut, 0.0, steps)))
    if not pieces:
        return []
    shares = cut_shares(model, np.array([piece.cut for piece in pieces]), np.array([p.saddle.share for p in pieces]))
    kept = np.argsort(-shares, kind="stable")[
        : min(_MOST_PARTS, max(_MOST_TABLE_ENTRIES // model.system.values.size, 8))
    ]
    kept = np.sort(kept[shares[kept] > _NEGLIGIBLE_PART])
    return [pieces[k]._replace(saddle=pieces[k].saddle._replace(share=shares[k] / shares[kept].sum())) for k in kept]


def _visit(model: AreaModel, pieces: list[_Piece], step_stratum: np.ndarray, seed: int, training: Training) -> Visits:
    """Chains start from a weighted sample of tilted states, so they need no burn-in, and every cut has some."""
    cuts = np.unique([piece.cut for piece in pieces])
    region = failure_region(model, cuts, step_stratum)
    parts = [piece.saddle._replace(share=0.7 * piece.saddle.share + 0.3 / len(pieces)) for piece in pieces]
    states, log_weight = jax.device_get(
        mixture.draw(make_mixture(model, parts, True), address(seed, TRAINING_STAGE, 0), BLOCK)
    )
    inside = np.isin(step_stratum[states.step], [piece.stratum for piece in pieces])
    failing = np.flatnonzero((np.asarray(chains.excess(region, states)) > 0).any(1) & inside)
    weight = np.exp(log_weight[failing]) / BLOCK
    if not weight.any():
        return _no_visits(model)
    chance = 0.7 * weight / weight.sum() + 0.3 / len(failing)
    spaced = (np.arange(training.chains) + host_draws(seed, TRAINING_STAGE).random()) / training.chains
    picks = np.searchsorted(cumulative(chance), spaced, "right")
    starts = States(states.step[failing[picks]], states.level[failing[picks]])
    step, level = jax.device_get(chains.run(region, starts, address(seed, TRAINING_STAGE, 1), training.sweeps))
    visited = States(step.ravel(), level.reshape(step.size, -1))
    excess = np.zeros((step.size, len(model.members)))
    excess[:, cuts] = np.maximum(chains.excess(region, visited), 0)
    return Visits(*visited, np.tile(weight[picks] / chance[picks], training.sweeps) / step.size, excess)  # type: ignore[call-arg]


def _no_visits(model: AreaModel) -> Visits:
    return Visits(
        np.zeros(0, int), np.zeros((0, len(model.system.values)), int), np.zeros(0), np.zeros((0, len(model.members)))
    )


class _Bins(NamedTuple):
    term: np.ndarray  # [terms, levels]
    step: np.ndarray  # [pieces, steps]; -1 outside the stratum
    true: np.ndarray  # [pieces, terms + 1, BINS]; the step's add up to the stratum's probability


def _bins_of(model: AreaModel, pieces: list[_Piece], visits: Visits) -> _Bins:
    system, step_probability = model.system, model.groups.probability
    term_bin, step_bin = (
        np.zeros(system.values.shape, np.int32),
        np.full((len(pieces), len(step_probability)), -1, np.int32),
    )
    true = np.zeros((len(pieces), len(system.values) + 1, BINS))
    for term, (values, probability) in enumerate(zip(system.values, system.probability)):
        real = np.count_nonzero(probability)
        term_bin[term, :real] = make_bins(values[:real], probability[:real], visits.level[:, term])
        true[:, term] = np.bincount(term_bin[term], probability, BINS)
    for index, (_, cut, steps, _) in enumerate(pieces):
        position = np.full(len(step_probability), -1)
        position[steps] = np.arange(len(steps))
        visited = position[visits.step[visits.excess[:, cut] > 0]]
        step_bin[index, steps] = make_bins(-model.reserve[cut, steps], step_probability[steps], visited[visited >= 0])
        true[index, -1] = np.bincount(step_bin[index, steps], step_probability[steps], BINS)
    return _Bins(term_bin, step_bin, true)


def _closed_form(
    model: AreaModel, pieces: list[_Piece], visits: Visits, bins: _Bins
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each part's share and bin probabilities, and which of its variables differ from the truth."""
    system = model.system
    found, free, mass = bins.true.copy(), np.zeros(bins.true.shape[:2], bool), np.zeros(len(pieces))
    violated = visits.excess > 0
    for index, (_, cut, steps, saddle) in enumerate(pieces):
        step_bin = bins.step[index, visits.step]
        weight = visits.weight * (violated[:, cut] & (step_bin >= 0)) / np.maximum(violated.sum(1), 1)
        terms = np.flatnonzero(model.coefficients[cut] * system.values[:, 0])
        tilt = (saddle.tilt[system.place] * model.typical_scale)[terms, None]
        priors = tilted(system.log_probability[terms], tilt * system.values[terms])[0]
        variables = [
            (term, bins.term[term, visits.level[:, term]], bins.term[term], prior) for term, prior in zip(terms, priors)
        ]
        variables.append((-1, step_bin.clip(0), bins.step[index, steps], saddle.step_probability[steps]))
        trust, even = effective_count(weight) / (effective_count(weight) + _PRIOR_STATES), _EVEN_SHARE / len(variables)
        for variable, visited, bin_of, prior in variables:
            shares = trust * bin_frequencies(visited, weight) + (1 - trust) * bin_frequencies(bin_of, prior)
            occurs = bins.true[index, variable] > 0
            found[index, variable] = (1 - even) * shares + even * occurs / occurs.sum()
            free[index, variable] = True
        mass[index] = weight.sum()
    before = np.array([piece.saddle.share for piece in pieces])
    return 0.9 * mass / mass.sum() + 0.1 * before if mass.any() else before, found, free


def _tables(
    model: AreaModel,
    pieces: list[_Piece],
    bins: _Bins,
    share: np.ndarray,
    found: np.ndarray,
    step_stratum: np.ndarray,
    allocation: np.ndarray,
) -> Any:
    """`share[pieces]` adds up to 1 in each stratum that has pieces; each stratum also gets its true distribution."""
    from gpurel_kernels.bins import BinMixture

    system, step_probability, strata = model.system, model.groups.probability, np.arange(len(allocation))
    ratio = np.divide(found, bins.true, out=np.ones_like(found), where=bins.true > 0)
    by_step = np.take_along_axis(ratio[:, -1], bins.step.clip(0), 1) * (bins.step >= 0)
    in_stratum = step_stratum == strata[:, None]
    rows = padded(len(pieces) + len(strata))
    by_step = np.vstack([by_step, in_stratum / (in_stratum @ step_probability)[:, None]])
    by_step = np.pad(by_step, ((0, rows - len(by_step)), (0, 0)), constant_values=1)
    by_term = np.pad(ratio[:, :-1], ((0, rows - len(pieces)), (0, 0), (0, 0)), constant_values=1)
    shares = np.zeros((len(strata), rows))
    shares[[piece.stratum for piece in pieces], np.arange(len(pieces))] = (1 - DEFENSIVE_SHARE) * share
    shares[strata, len(pieces) + strata] = 1 - shares.sum(1)
    cdf = np.concatenate([cumulative(system.probability * np.take_along_axis(part, bins.term, 1)) for part in by_term])
    with np.errstate(divide="ignore"):
        logs = np.log(by_term).transpose(1, 2, 0), np.log(by_step.T * (allocation @ shares))
    draws = cumulative(allocation)[None], cumulative(shares), cdf, cumulative(by_step * step_probability)
    return to_device(BinMixture, system.streams, *draws, bins.term, *logs)


def build(
    model: AreaModel,
    options: Options,
    strata: Strata | None = None,
    bounds: RowBounds | None = None,
    training: Training | None = None,
) -> Sampler:
    from gpurel_kernels import bins as kernel  # optax is slow to import

    if not model.possible or model.always_fails:
        return crude.build(model, options)
    training = training or Training()
    step_stratum = strata.label[model.groups.first_row] if strata else np.zeros(len(model.groups.starts), int)
    probability = np.bincount(step_stratum, model.groups.probability)
    treatment = treatments(strata, bounds, options.cov) if strata and bounds else np.array(["sampled"])
    cuts, left_out = leading_cuts(model, _MOST_CUTS)
    pieces = _pieces(model, cuts, step_stratum, np.flatnonzero(treatment != "dropped"))
    if not pieces:
        return crude.build(model, options)
    # Each update of one variable makes a new state, and counts as one.
    spent = BLOCK + training.chains * training.sweeps * (1 + int(model.system.values.any(1).sum()))
    affordable = options.max_samples is None or 2 * spent <= options.max_samples
    visits = _visit(model, pieces, step_stratum, options.seed, training) if affordable else _no_visits(model)
    bins = _bins_of(model, pieces, visits)
    share, found, free = _closed_form(model, pieces, visits, bins)
    of_piece, before = np.array([piece.stratum for piece in pieces]), np.array([piece.saddle.share for piece in pieces])
    allocation = np.bincount(of_piece, share, len(probability))
    if len(visits.step):
        of_visit, shed = step_stratum[visits.step], visits.excess.max(1)

        def failures(allocation: np.ndarray) -> kernel.Failures:
            term_bin = bins.term[np.arange(len(bins.term)), visits.level]
            floor = DEFENSIVE_SHARE * (allocation / probability)[of_visit]
            return to_device(
                kernel.Failures, visits.weight, shed, term_bin, bins.step[:, visits.step].T, bins.true, floor
            )

        if training.refine:
            start = to_device(kernel.Proposal, (1 - DEFENSIVE_SHARE) * share, found)
            refined = kernel.refine(start, failures(allocation), free, _STIFFNESS / effective_count(visits.weight))
            share, found = jax.device_get(refined)
            share = (1 - _UNFITTED_SHARE) * share / share.sum() + _UNFITTED_SHARE * (before + 1 / len(pieces)) / 2
            allocation = np.bincount(of_piece, share, len(probability))
        if strata:
            proposal = to_device(kernel.Proposal, (1 - DEFENSIVE_SHARE) * share, found)
            weight = np.asarray(kernel.weights(proposal, failures(allocation))) * allocation[of_visit]
            variance = np.zeros(len(probability))
            for value, wanted in ((np.ones_like(shed), treatment == "sampled"), (shed, True)):
                value = value / (visits.weight @ value)
                mean, square = (
                    np.bincount(of_visit, visits.weight * term, len(probability))
                    for term in (value, value * weight * value)
                )
                variance += wanted * np.maximum(square - mean**2, 0.01 * square)
            allocation = 0.9 * neyman_shares(np.sqrt(variance)) + 0.1 * allocation
    sampled = treatment != "dropped"
    allocation = 0.98 * allocation + 0.02 * sampled / sampled.sum()
    tables = _tables(
        model, pieces, bins, share / np.bincount(of_piece, share)[of_piece], found, step_stratum, allocation
    )

    def draw(block: int, count: int) -> Iterator[Batch]:
        states, log_weight = kernel.draw(tables, address(options.seed, MAIN_STAGE, block), BLOCK, np.int64(count))
        yield states, np.asarray(log_weight)[:count]

    return Sampler(
        model,
        f"bins for {len({piece.cut for piece in pieces})} cuts, fitted to {len(visits.step):,} states of Gibbs chains{left_out}",
        draw,
        max_weight=float((probability[sampled] / allocation[sampled]).max() / DEFENSIVE_SHARE),
        training_samples=spent if len(visits.step) else BLOCK * affordable,
        plan=Plan(strata, probability, bounds, treatment, allocation) if strata and bounds else None,
    )
