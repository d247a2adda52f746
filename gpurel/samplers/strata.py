"""Stratified sampling: finding strata of the day, deciding which need samples, and adding up their estimates.

A stratum is a set of rows: some hours of the day or, under a power flow, a level of load. Each gets a fixed share of
the samples, and a state's weight holds the inverse of that share. The mean over all the samples is then the sum of
the strata's unbiased estimates, and its variance is the sum of theirs, with none from the differences between strata.

The analytic bounds of the rows give each stratum one of three treatments:

- *dropped*: its LOLP and EPNS are negligible. It gets no samples, and both indices take the bounds' midpoint.
- *settled*: its bounds on LOLP are tight enough. The system's LOLP takes their midpoint, and the rest is sampled.
- *sampled*: everything is sampled.

A midpoint can be wrong by half the gap between the bounds, so that is added to the standard error, not in quadrature.
The equation numbers are those of Almeida 2020.
"""

import itertools
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpurel.analytic.bounds import RowBounds
from gpurel.case.calendar import hour_of_day, is_undated
from gpurel.case.case import Case, profile_of, row_probability
from gpurel.errors import InputError
from gpurel.estimators.moments import LOSS, LOSS_SQUARED, SHED, SHED_SQUARED
from gpurel.results.estimates import Estimate
from gpurel.results.run import Stratum

# The treatments, as results name them.
SAMPLED = "sampled"
SETTLED = "settled"
DROPPED = "dropped"

_HOURS_A_DAY = 24
_HOUR_RANGE = re.compile(r"\s*(\d{1,2})\s*(?:-\s*(\d{1,2})\s*)?", re.ASCII)  # "7" or "7-18"

# `--strata auto` describes an hour by a blend of its mean and its CVaR (Eq. 49).
_MEAN_WEIGHT = 0.7  # the CVaR has the rest
_CVAR_TAIL = 0.05  # the CVaR is the mean of this share of the values, the lowest
_MOST_AUTO_STRATA = 6
_UNEXPLAINED_VARIANCE = 0.05  # the share of the daily profile's variance that may remain within the strata
_FLAT_VARIANCE = 1e-18  # of a profile's mean square; a smaller variance is rounding error

# The shares of the target error that bounds may use up.
_DROPPED_ERROR = 0.05  # by the dropped strata's upper bounds, relative to the system's indices
_SETTLED_ERROR = 0.5  # by the settled strata's half gaps, relative to their own LOLP
_FAR_OUTSIDE = 5.0  # standard errors outside its bounds, beyond which a stratum's sample is not believed
_TINY = 1e-290  # stands in for a lower bound of 0 as a divisor


@dataclass(frozen=True)
class Strata:
    """A partition of the rows of a case."""

    hours: list[list[int]]  # the hours of the day in each stratum; none for a level of load
    label: np.ndarray  # int[rows]: each row's stratum

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        """Add up `by_row[quantities, rows]` within each stratum, giving [quantities, strata]."""
        return np.array([np.bincount(self.label, values, len(self.hours)) for values in by_row])


def daily_profile(values: np.ndarray, hour: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return, for each hour that occurs, a blend of the mean of `values` and the mean of their lowest 5 %.

    All three arguments are [rows].
    """
    profile = []
    for this_hour in np.unique(hour):
        rows = np.flatnonzero(hour == this_hour)
        rows = rows[np.argsort(values[rows])]
        given_hour = probability[rows] / probability[rows].sum()
        given_tail = np.diff(np.cumsum(given_hour).clip(max=_CVAR_TAIL), prepend=0) / _CVAR_TAIL
        profile.append(values[rows] @ (_MEAN_WEIGHT * given_hour + (1 - _MEAN_WEIGHT) * given_tail))
    return np.array(profile)


def homogeneous_runs(profile: np.ndarray) -> list[list[int]]:
    """Return the fewest runs of consecutive positions, round the clock, that explain 95 % of the profile's variance.

    Every way to cut the day is tried. If six runs do not explain that much, the best six are returned.
    """
    size = len(profile)
    centred = profile - profile.mean()
    sum_of_squares = centred @ centred
    if sum_of_squares <= _FLAT_VARIANCE * (profile @ profile):
        return [list(range(size))]

    running_sum = np.append(0, np.cumsum(np.tile(centred, 2)))  # over two days, as a run may pass midnight
    for count in range(2, min(_MOST_AUTO_STRATA, size) + 1):
        starts = np.array(list(itertools.combinations(range(size), count)))
        edges = np.column_stack([starts, starts[:, 0] + size])  # [partitions, count + 1]
        explained = (np.diff(running_sum[edges]) ** 2 / np.diff(edges)).sum(1)  # the sum of squares between runs
        if explained.max() >= (1 - _UNEXPLAINED_VARIANCE) * sum_of_squares:
            break
    best_edges = edges[explained.argmax()]
    return [[position % size for position in range(start, end)] for start, end in itertools.pairwise(best_edges)]


def _parse_hour_range(text: str) -> list[int]:
    """Return the hours of a range such as "19-6", which includes both its ends."""
    match = _HOUR_RANGE.fullmatch(text)
    if not match or max(int(match[1]), int(match[2] or 0)) >= _HOURS_A_DAY:
        raise InputError(
            f"--strata: '{text}' is no hour from 0 to 23 or range of them; give auto, none or, say, 7-18,19-6"
        )
    first = int(match[1])
    last = int(match[2] or match[1])
    length = (last - first) % _HOURS_A_DAY + 1
    return [(first + offset) % _HOURS_A_DAY for offset in range(length)]


def _parse_strata(text: str) -> list[list[int]]:
    """Return the hours of each range in a list such as "7-18,19-6", and last a list of the hours left over."""
    strata = [_parse_hour_range(part) for part in text.split(",")]
    listed = [hour for hours in strata for hour in hours]
    repeated = [hour for hour in listed if listed.count(hour) > 1]
    if repeated:
        raise InputError(
            f"--strata: hour {min(repeated)} is in two strata; a range includes both its ends, as in 7-18,19-6"
        )
    unlisted = [hour for hour in range(_HOURS_A_DAY) if hour not in listed]
    return [*strata, unlisted]


def _varying_supply(case: Case) -> np.ndarray:
    """Return the MW [rows] of the plants with profiles. Without any, the load is what varies, so return minus that."""
    installed_mw: dict[str, float] = {}
    for plant in case.generators:
        if plant.profile is not None:
            installed_mw[plant.profile] = installed_mw.get(plant.profile, 0) + plant.count * plant.capacity_mw
    if not installed_mw:
        return -case.load_mw.sum(1)
    return np.sum([mw * profile_of(case, name) for name, mw in installed_mw.items()], 0)


def find_strata(case: Case, wanted: str) -> Strata:
    """Return the strata of the day for `--strata`, which is "none", "auto" or ranges of hours.

    Hours that the ranges leave out form a stratum of their own. A stratum with no row in the case is left out.
    """
    row_hour = hour_of_day(case)
    case_hours = np.unique(row_hour).tolist()
    if wanted == "none":
        hours = [case_hours]
    elif wanted == "auto":
        runs = homogeneous_runs(daily_profile(_varying_supply(case), row_hour, row_probability(case)))
        hours = [[case_hours[position] for position in run] for run in runs]
    elif is_undated(case):
        raise InputError(
            "--strata: the time column gives the steps no certain hours; use auto, or set start in case.toml"
        )
    else:
        hours = []
        for given_hours in _parse_strata(wanted):
            in_case = [hour for hour in given_hours if hour in case_hours]
            if in_case:
                hours.append(in_case)

    stratum_of_hour = np.zeros(_HOURS_A_DAY, int)
    for stratum, stratum_hours in enumerate(hours):
        stratum_of_hour[stratum_hours] = stratum
    return Strata(hours=hours, label=stratum_of_hour[row_hour])


def choose_treatments(strata: Strata, bounds: RowBounds, cov: float) -> np.ndarray:
    """Return the treatment [strata] of each stratum, for a run whose target coefficient of variation is `cov`."""
    lolp_lower, lolp_upper = strata.sums(bounds.lolp)
    epns_lower, epns_upper = strata.sums(bounds.epns)
    treatment = np.full(len(strata.hours), SAMPLED)

    # Drop the smallest strata while both indices are negligible in them together. The largest always stays.
    most_share = np.maximum(lolp_upper / max(lolp_lower.sum(), _TINY), epns_upper / max(epns_lower.sum(), _TINY))
    smallest_first = np.argsort(most_share, kind="stable")[:-1]
    is_negligible = np.cumsum(most_share[smallest_first]) <= _DROPPED_ERROR * cov
    treatment[smallest_first[is_negligible]] = DROPPED

    # Settle the strata with the tightest bounds while their half gaps together are small beside their LOLP.
    half_gap = (lolp_upper - lolp_lower) / 2
    kept = np.flatnonzero(treatment == SAMPLED)
    tightest_first = kept[np.argsort(half_gap[kept] / lolp_lower[kept].clip(_TINY), kind="stable")]
    allowed_error = _SETTLED_ERROR * cov * lolp_lower[tightest_first]
    is_tight = np.cumsum(half_gap[tightest_first] - allowed_error) <= 0
    treatment[tightest_first[is_tight]] = SETTLED
    return treatment


def neyman_shares(deviation: np.ndarray) -> np.ndarray:
    """Return the strata's shares of the samples that give the least variance (Eq. 39).

    `deviation[strata]` is each stratum's probability times the standard deviation of a sample in it.
    """
    return deviation / deviation.sum()


class _Contributions(NamedTuple):
    """What each stratum adds to one index. Every field is [strata]."""

    value: np.ndarray
    variance: np.ndarray  # from sampling
    bound_error: np.ndarray  # where bounds stand in for the sample, or correct it

    def total(self) -> Estimate:
        std_error = np.sqrt(self.variance.sum()) + self.bound_error.sum()
        return Estimate(value=float(self.value.sum()), std_error=float(std_error))


def _widened(estimate: Estimate, most_added: float) -> Estimate:
    """Return the estimate with an error, and any upper bound above 0, that allow for `most_added` more."""
    upper_bound = estimate.upper_bound
    if upper_bound:
        upper_bound = upper_bound + most_added
    return replace(estimate, std_error=estimate.std_error + most_added, upper_bound=upper_bound)


@dataclass(frozen=True)
class StratifiedDesign:
    """How a run shares its samples between strata, and how its estimates follow from their sums.

    The methods take `by_row`, the sums [moments, rows] of a `StateAccumulator`, and `drawn`, the number of states
    drawn in all the strata. The weights in those sums already hold the inverse of each stratum's share.
    """

    strata: Strata
    bounds: RowBounds
    probability: np.ndarray  # [strata]
    treatment: np.ndarray  # [strata]: SAMPLED, SETTLED or DROPPED
    share: np.ndarray  # [strata]: of the samples
    # The least and the most load of each stratum, where the strata are levels of load. `bounds` then runs from no loss
    # to the loss of all load.
    load_mw: list[list[float]] | None = None
    # False if each stratum gets its share only on average. Its variance is then that of a mean over all the samples.
    # The strata's covariances, which are negative, are left out, so the system's error is on the high side.
    fixed_shares: bool = True

    def system_estimates(self, by_row: np.ndarray, drawn: int) -> tuple[Estimate, Estimate]:
        """Return the system's LOLP, and its EPNS in MW."""
        sums = self.strata.sums(by_row)
        return self._lolp(sums, drawn).total(), self._epns(sums, drawn).total()

    def with_dropped(
        self, sampled: tuple[Estimate, ...], rows: np.ndarray | slice, most_events: float
    ) -> tuple[Estimate, ...]:
        """Return the estimates over `rows`, with errors that allow for all that the dropped strata could add.

        `sampled` holds LOLP, EPNS and perhaps events an hour. `most_events` is the most events an hour that one
        failing state can have. The values stay as they are.
        """
        is_dropped = (self.treatment == DROPPED)[self.strata.label[rows]]
        _, lolp_upper = self.bounds.lolp
        _, epns_upper = self.bounds.epns
        most_lolp = float(lolp_upper[rows] @ is_dropped)
        most_epns = float(epns_upper[rows] @ is_dropped)
        most_added = [most_lolp, most_epns, most_lolp * most_events]
        return tuple(_widened(estimate, most) for estimate, most in zip(sampled, most_added))

    def report(self, by_row: np.ndarray, drawn: int) -> list[Stratum]:
        """Return each stratum's entry in the result, with the LOLP given that stratum."""
        contributions = self._lolp(self.strata.sums(by_row), drawn)
        lolp = contributions.value / self.probability
        std_error = (np.sqrt(contributions.variance) + contributions.bound_error) / self.probability
        lower, upper = self.strata.sums(self.bounds.lolp) / self.probability

        entries = []
        for index, hours in enumerate(self.strata.hours):
            estimate = Estimate(value=float(lolp[index]), std_error=float(std_error[index]))
            if not self.load_mw:
                estimate = replace(estimate, lower_bound=float(lower[index]), upper_bound=float(upper[index]))
            entries.append(
                Stratum(
                    hours=hours,
                    probability=float(self.probability[index]),
                    treatment=str(self.treatment[index]),
                    sample_share=float(self.share[index]),
                    lolp=estimate,
                    load_mw=self.load_mw[index] if self.load_mw else None,
                )
            )
        return entries

    def _lolp(self, sums: np.ndarray, drawn: int) -> _Contributions:
        by_bounds = self.treatment != SAMPLED
        return self._contributions(sums[LOSS], sums[LOSS_SQUARED], drawn, self.bounds.lolp, by_bounds)

    def _epns(self, sums: np.ndarray, drawn: int) -> _Contributions:
        by_bounds = self.treatment == DROPPED
        return self._contributions(sums[SHED], sums[SHED_SQUARED], drawn, self.bounds.epns, by_bounds)

    def _contributions(
        self, total: np.ndarray, squares: np.ndarray, drawn: int, row_bounds: np.ndarray, by_bounds: np.ndarray
    ) -> _Contributions:
        """Return what each stratum adds to an index, from the sum [strata] of its samples and that of their squares.

        `row_bounds` has the shape [lower or upper, rows]. In the strata at which `by_bounds` is True, their midpoint
        stands in for the sample.
        """
        lower, upper = self.strata.sums(row_bounds)
        share = self.share if self.fixed_shares else 1.0
        count = np.maximum(share * drawn, 2)  # a variance needs two samples
        mean = total / drawn
        variance = np.maximum(squares - total**2 / count, 0) * count / (count - 1) / drawn**2

        # The bounds are guaranteed, so a sample far outside them has missed some way to fail. It takes the nearer
        # bound, and the distance goes into its error, up to the gap between the bounds.
        to_bounds = np.clip(mean, lower, upper) - mean
        correction = np.where(np.abs(to_bounds) > _FAR_OUTSIDE * np.sqrt(variance), to_bounds, 0)
        return _Contributions(
            value=np.where(by_bounds, (lower + upper) / 2, mean + correction),
            variance=np.where(by_bounds, 0, variance),
            bound_error=np.where(by_bounds, (upper - lower) / 2, np.minimum(upper - lower, np.abs(correction))),
        )
