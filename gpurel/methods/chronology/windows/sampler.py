"""Drawing windows from a proposal: each one's span, its tilt, its load factor and the key of its history.

That key seeds the random numbers from which the kernels draw the outages. They also set the weight

    1 / (r_0 + sum over k of r_k exp(theta_k x MW lost_k - psi_k))

Here r_k is the mean number of windows that a sampled year draws over the span under tilt k, and r_0 that with no tilt.
See "What a sample is" in docs/daily-storage.md.
"""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.timeline import ranges
from gpurel.methods.chronology.windows.directions import load_errors
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.methods.chronology.windows.proposal import Proposal
from gpurel.system.outage_tables import log_sum_exp
from gpurel_kernels.cpu.chains import TILT, UNTILTED, Chains
from gpurel_kernels.cpu.windows import WINDOW


class DrawnWindows(NamedTuple):
    """The windows of some samples, in order. Every field has the shape [windows]."""

    windows: np.ndarray  # WINDOW
    sample: np.ndarray  # counted from the first of those samples
    span: np.ndarray  # the index of its day or year in `Proposal.spans`
    whole_year_draw: np.ndarray  # a uniform number, which decides whether the window is followed through its year


def _tilt_records(proposal: Proposal, fleet: Fleet, chains: Chains) -> np.ndarray:
    """Returns TILT[tilts]: the proposal's tilts, each with its normaliser psi for this fleet."""
    tilts = proposal.tilts
    psi = np.empty(len(tilts.span))
    for direction in np.unique(tilts.direction):
        in_direction = tilts.direction == direction
        distinct_theta, theta_number = np.unique(tilts.theta[in_direction], return_inverse=True)
        load_mw = proposal.directions.load_mw[direction]
        psi[in_direction] = fleet.log_normalisers(chains, direction, load_mw, distinct_theta)[theta_number]

    records = np.zeros(len(psi), TILT)
    records["theta"] = tilts.theta
    records["log_rate"] = np.log(proposal.rate[tilts.span] * tilts.share) - psi
    records["load_mw"] = proposal.directions.load_mw[tilts.direction]
    records["step"] = tilts.step
    records["direction"] = tilts.direction
    return records


class WindowSampler:
    """Draws windows from a proposal, for one case's fleet.

    Attributes:
        chains: the components and the directions, as the kernels take them.
        tilts: TILT[tilts], likewise.
        most_tilts: the greatest number of tilts in one span.
    """

    def __init__(self, proposal: Proposal, fleet: Fleet) -> None:
        self.proposal = proposal
        self.chains = fleet.chains(proposal.directions)
        self.tilts = _tilt_records(proposal, fleet, self.chains)
        self._forecast = fleet.forecast
        self._untilted_rate = proposal.untilted_rate

        # Each of these has one more entry at its end, so that a range can be read as [number] up to [number + 1].
        self._first_span = proposal.spans.year_bounds()  # of each weather year
        self._first_tilt = np.searchsorted(proposal.tilts.span, np.arange(len(proposal.rate) + 1))  # of each span
        self._rate_before = np.append(0, np.cumsum(proposal.rate))  # the sum before each span
        self._share_before = np.append(0, np.cumsum(proposal.tilts.share))  # the sum before each tilt
        self.most_tilts = int(np.diff(self._first_tilt).max())

    def draw(self, weather_year: np.ndarray, rng: np.random.Generator) -> DrawnWindows:
        """Draws the windows of one sample for each of `weather_year`."""
        sample, span = self._draw_spans(weather_year, rng)
        windows = self._windows_over(span)
        windows["key"] = rng.integers(1 << 64, size=len(span), dtype=np.uint64)
        tilt_draw, load_draw, whole_year_draw = rng.random((3, len(span)))

        # A draw that lies beyond the shares of all its span's tilts leaves the window untilted.
        cumulative_share = self._share_before[windows["first_tilt"]] + tilt_draw
        tilt_number = np.searchsorted(self._share_before, cumulative_share, "right") - 1
        is_tilted = tilt_number < windows["end_tilt"]
        tilts = self.tilts[tilt_number[is_tilted]]
        windows["anchor"][is_tilted] = tilts["step"]
        windows["direction"][is_tilted] = tilts["direction"]
        windows["theta"][is_tilted] = tilts["theta"]

        cell = self._load_cells(load_draw, is_tilted, tilts)
        windows["load_error"] = load_errors(self._forecast)[cell]
        windows["load_factor"] = self._forecast.draw(cell, rng)
        return DrawnWindows(windows=windows, sample=sample, span=span, whole_year_draw=whole_year_draw)

    def _draw_spans(self, weather_year: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Returns each window's sample and its span.

        Days are drawn by systematic sampling: a year's windows lie 1 apart in cumulative rate, from a random start.
        """
        if self.proposal.whole_years:  # one window a sample, and span i is weather year i
            return np.arange(len(weather_year)), weather_year
        first_span = self._first_span[weather_year]
        end_span = self._first_span[weather_year + 1]
        start = self._rate_before[first_span] + rng.random(len(weather_year))
        window_count = np.ceil(self._rate_before[end_span] - start).astype(int)
        sample = np.repeat(np.arange(len(window_count)), window_count)
        number_in_sample = ranges(np.zeros_like(window_count), window_count)
        span = np.searchsorted(self._rate_before, start[sample] + number_in_sample, "right") - 1
        return sample, np.minimum(span, end_span[sample] - 1)

    def _windows_over(self, span: np.ndarray) -> np.ndarray:
        """Returns WINDOW[windows] over those spans, as yet with no tilt, key or load factor."""
        spans = self.proposal.spans
        windows = np.zeros(len(span), WINDOW)
        windows["weather_year"] = spans.weather_year[span]
        windows["first"] = spans.first[span]
        windows["end"] = spans.end[span]
        windows["run_in"] = self.proposal.run_in[span]
        windows["first_tilt"] = self._first_tilt[span]
        windows["end_tilt"] = self._first_tilt[span + 1]
        windows["untilted_rate"] = self._untilted_rate[span]
        windows["anchor"] = windows["first"]
        windows["direction"] = UNTILTED
        return windows

    def _load_cells(self, uniform: np.ndarray, is_tilted: np.ndarray, tilts: np.ndarray) -> np.ndarray:
        """Returns each window's cell of the forecast error, by inverting its distribution at `uniform[windows]`.

        `tilts` has a TILT for each window that `is_tilted`.
        """
        log_weights = np.tile(np.log(self._forecast.probability), (len(uniform), 1))
        log_weights[is_tilted] += np.outer(tilts["theta"] * tilts["load_mw"], load_errors(self._forecast))
        probability = np.exp(log_weights - log_sum_exp(log_weights)[:, None])
        cumulative = np.cumsum(probability, axis=1)[:, :-1]
        return np.asarray((cumulative <= uniform[:, None]).sum(1))
