"""Strata of hours of the day: finding them, settling them by their bounds, and adding them up."""

import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpurel.analytic.bounds import RowBounds
from gpurel.case.calendar import hour_of_day, is_undated
from gpurel.case.case import Case, profile_of, row_probability
from gpurel.errors import InputError
from gpurel.results.estimates import Estimate
from gpurel.results.run import Stratum

_MEAN_WEIGHT, _CVAR_TAIL = 0.7, 0.05  # Almeida, Eq. 49
_MOST_FOUND = 6
_UNEXPLAINED = 0.05
_FAR_OUTSIDE = 5.0  # standard errors
# Shares of the target error: for the dropped strata against the system, and the settled against their own LOLP.
_DROPPED_ERROR, _SETTLED_ERROR = 0.05, 0.5


@dataclass(frozen=True)
class Strata:
    hours: list[list[int]]
    label: np.ndarray  # [rows]

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(self.label, values, len(self.hours)) for values in by_row])


def daily_profile(values: np.ndarray, hour: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """For each hour that occurs, a blend of the mean and of the mean of the lowest 5 %."""
    blend = []
    for rows in (np.flatnonzero(hour == one) for one in np.unique(hour)):
        rows = rows[np.argsort(values[rows])]
        chance = probability[rows] / probability[rows].sum()
        in_tail = np.diff(np.cumsum(chance).clip(max=_CVAR_TAIL), prepend=0) / _CVAR_TAIL
        blend.append(values[rows] @ (_MEAN_WEIGHT * chance + (1 - _MEAN_WEIGHT) * in_tail))
    return np.array(blend)


def homogeneous_runs(profile: np.ndarray) -> list[list[int]]:
    """The fewest runs of consecutive positions, round the clock, that explain 95 % of the profile's variance."""
    size, centred = len(profile), profile - profile.mean()
    running, total = np.append(0, np.cumsum(np.tile(centred, 2))), centred @ centred
    if total <= 1e-18 * (profile @ profile):
        return [list(range(size))]
    for count in range(2, min(_MOST_FOUND, size) + 1):
        starts = np.array(list(itertools.combinations(range(size), count)))
        edges = np.column_stack([starts, starts[:, 0] + size])
        explained = (np.diff(running[edges]) ** 2 / np.diff(edges)).sum(1)
        if explained.max() >= (1 - _UNEXPLAINED) * total:
            break
    return [[position % size for position in range(*run)] for run in itertools.pairwise(edges[explained.argmax()])]


def _given_hours(text: str) -> list[list[int]]:
    strata = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,2})\s*(?:-\s*(\d{1,2})\s*)?", part, re.ASCII)
        if not match or max(int(match[1]), int(match[2] or 0)) > 23:
            raise InputError(
                f"--strata: '{part}' is no hour from 0 to 23 or range of them; give auto, none or, say, 7-18,19-6"
            )
        first, last = int(match[1]), int(match[2] or match[1])
        strata.append([(first + later) % 24 for later in range((last - first) % 24 + 1)])
    listed = [hour for hours in strata for hour in hours]
    if twice := sorted({hour for hour in listed if listed.count(hour) > 1}):
        raise InputError(f"--strata: hour {twice[0]} is in two strata; a range includes both its ends, as in 7-18,19-6")
    return [*strata, [hour for hour in range(24) if hour not in listed]]


def find_strata(case: Case, wanted: str) -> Strata:
    """`wanted` is "none", "auto" or ranges of hours; hours that it leaves out form a stratum of their own."""
    hour = hour_of_day(case)
    present = np.unique(hour).tolist()
    if wanted == "auto":
        installed: dict[str, float] = {}
        for unit in case.generators:
            if unit.profile is not None:
                installed[unit.profile] = installed.get(unit.profile, 0) + unit.count * unit.capacity_mw
        # Without renewables, the load is what changes through the day.
        series = np.sum([mw * profile_of(case, name) for name, mw in installed.items()] or [-case.load_mw.sum(1)], 0)
        runs = homogeneous_runs(daily_profile(series, hour, row_probability(case)))
        hours = [[present[position] for position in run] for run in runs]
    elif wanted != "none" and is_undated(case):
        raise InputError(
            "--strata: the time column gives the steps no certain hours; use auto, or set start in case.toml"
        )
    else:
        given = [present] if wanted == "none" else _given_hours(wanted)
        hours = [kept for group in given if (kept := [one for one in group if one in present])]
    of_hour = np.zeros(24, int)
    for index, group in enumerate(hours):
        of_hour[group] = index
    return Strata(hours, of_hour[hour])


def treatments(strata: Strata, bounds: RowBounds, cov: float) -> np.ndarray:
    """A stratum is dropped if both indices are negligible there, and settled if its bounds give its LOLP."""
    lolp, epns = strata.sums(bounds.lolp), strata.sums(bounds.epns)
    treatment = np.full(len(strata.hours), "sampled")
    size = np.maximum(*(upper / max(lower.sum(), 1e-290) for lower, upper in (lolp, epns)))
    smallest = np.argsort(size, kind="stable")[:-1]
    treatment[smallest[np.cumsum(size[smallest]) <= _DROPPED_ERROR * cov]] = "dropped"
    half_gap, kept = (lolp[1] - lolp[0]) / 2, np.flatnonzero(treatment == "sampled")
    tightest = kept[np.argsort(half_gap[kept] / lolp[0, kept].clip(1e-290), kind="stable")]
    treatment[tightest[np.cumsum(half_gap[tightest] - _SETTLED_ERROR * cov * lolp[0, tightest]) <= 0]] = "settled"
    return treatment


def neyman_shares(deviation: np.ndarray) -> np.ndarray:
    """`deviation` is each stratum's probability times the standard deviation of a sample in it (Eq. 39)."""
    return deviation / deviation.sum()


@dataclass(frozen=True)
class StratifiedDesign:
    """A stratified run. Weights already hold the inverse of each stratum's share of the samples."""

    strata: Strata
    bounds: RowBounds
    probability: np.ndarray  # [strata]
    treatment: np.ndarray  # [strata]
    share: np.ndarray  # [strata]
    load_mw: list[list[float]] | None = None  # where the strata are levels of load, whose bounds say nothing

    def _parts(self, by_row: np.ndarray, drawn: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For LOLP and EPNS, by stratum: what it adds, the variance of that, and half the gap where bounds stand in."""
        sums, count, parts = self.strata.sums(by_row), np.maximum(self.share * drawn, 2), []
        for total, squares, bounds, by_bounds in (
            (sums[0], sums[2], self.bounds.lolp, self.treatment != "sampled"),
            (sums[1], sums[3], self.bounds.epns, self.treatment == "dropped"),
        ):
            low, high = self.strata.sums(bounds)
            mean, variance = total / drawn, np.maximum(squares - total**2 / count, 0) * count / (count - 1) / drawn**2
            # A sample far outside certain bounds has missed some way to fail, and is trusted no further than that.
            outside = np.clip(mean, low, high) - mean
            outside *= np.abs(outside) > _FAR_OUTSIDE * np.sqrt(variance)
            value = np.where(by_bounds, (low + high) / 2, mean + outside)
            gap = np.where(by_bounds, (high - low) / 2, np.minimum(high - low, np.abs(outside)))
            parts.append((value, variance * ~by_bounds, gap))
        return parts

    def system_estimates(self, by_row: np.ndarray, drawn: int) -> tuple[Estimate, Estimate]:
        lolp, epns = (
            Estimate(float(value.sum()), float(np.sqrt(variance.sum()) + gap.sum()))
            for value, variance, gap in self._parts(by_row, drawn)
        )
        return lolp, epns

    def with_dropped(
        self, sampled: tuple[Estimate, ...], rows: np.ndarray | slice, most_events: float
    ) -> tuple[Estimate, ...]:
        """LOLP, EPNS and perhaps events an hour, with errors that allow for all that the dropped strata could add."""
        dropped = (self.treatment == "dropped")[self.strata.label[rows]]
        lolp, epns = (float(bounds[1, rows] @ dropped) for bounds in (self.bounds.lolp, self.bounds.epns))
        return tuple(
            Estimate(
                found.value, found.std_error + most, found.lower_bound, found.upper_bound and found.upper_bound + most
            )
            for found, most in zip(sampled, (lolp, epns, lolp * most_events))
        )

    def report(self, by_row: np.ndarray, drawn: int) -> list[Stratum]:
        value, variance, gap = self._parts(by_row, drawn)[0]
        within = np.array([value, np.sqrt(variance) + gap, *self.strata.sums(self.bounds.lolp)]) / self.probability
        columns = self.probability.tolist(), self.treatment.tolist(), self.share.tolist(), within.T.tolist()
        spans: list[Any] = self.load_mw or [None] * len(self.share)  # type: ignore[assignment]
        return [
            Stratum(hours, chance, treatment, share, Estimate(*lolp[: 2 if span else 4]), span)
            for hours, span, chance, treatment, share, lolp in zip(self.strata.hours, spans, *columns)
        ]
