"""The autocorrelation and the power spectrum of a long record of one surviving population.

A population that is known to survive for long is a chain of its own, the Q-process (Darroch and
Seneta 1965), which is periodic and has no end. It is counted at equal phases, and the mean of each
phase is removed. docs/method/path-and-correlation.md has the mathematics.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from hpc_floquet.engines.propagator import Propagator
from hpc_floquet.linalg.vectors import Estimate
from hpc_floquet.processes.process import Process
from hpc_floquet.results.arrays import Array
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.floquet.moments import (
    centred_moments,
    count_labels,
    logarithm,
    mean_offsets,
    weighed,
)

# A census may lie this far from its phase, in periods.
_LARGEST_SHIFT = 0.02
_FEWEST_FREQUENCIES = 256
_TOLERANCE = 1e-6


def census_rounds(case: Process, most: int) -> list[int]:
    """The rounds at equal phases: `most`, or fewer if the rounds are too few to be shared so."""
    phases = case.time_at(np.arange(case.rounds + 1)) / case.period_length
    for count in range(min(most, case.rounds), 1, -1):
        wanted = np.arange(count) / count
        nearest = np.searchsorted((phases[:-1] + phases[1:]) / 2, wanted)
        if np.abs(phases[nearest] - wanted).max() <= min(_LARGEST_SHIFT, 0.25 / count):
            return [int(m) for m in nearest]
    return [0]


def autocorrelation(
    propagator: Propagator, state: Estimate, left: Estimate, periods: int, censuses: int, tol: float
) -> tuple[dict[str, Any], dict[str, Array], str | None]:
    """Collective. The result's keys and arrays, and why they miss their tolerance if they do."""
    case, error = propagator.case, state.error + left.error
    if not error < 1:
        return {}, {}, f"the correlation was left out: {left.cause or state.cause}"
    record = _Record(propagator, census_rounds(case, censuses), left.vector)
    covariance, highest = record.covariances(state.vector, periods)
    variances = np.where(covariance[0] > 0, covariance[0], np.nan)
    correlation, per_period = covariance / variances, len(record.rounds)
    frequencies, power = _expected_periodogram(covariance, per_period)
    # The covariance is the difference of two means, which magnifies their errors.
    magnified = np.nanmax((1 + highest) / np.sqrt(np.maximum(variances, 1)), initial=1.0)
    peaks = np.where(np.isnan(variances), np.nan, frequencies[power.argmax(axis=0)])
    names = case.count_names
    values = {
        "censuses_per_period": per_period,
        "correlation_after_period": dict(zip(names, correlation[per_period], strict=True)),
        "peak_frequency": dict(zip(names, peaks, strict=True)),
        "correlation_error": 4 * error * magnified,
    }
    by_lag, by_frequency = ("lag", "count_name"), ("frequency", "count_name")
    arrays = count_labels(case) | {
        "lag": Array(np.arange(len(covariance)) / per_period, by_lag[:1], "periods", "lag"),
        "autocovariance": Array(covariance, by_lag, "1", "of the count, among long survivors"),
        "autocorrelation": Array(correlation, by_lag, "1", "autocovariance over the variance"),
        "frequency": Array(frequencies, by_frequency[:1], "1/period", "cycles a period"),
        "power_spectrum": Array(power, by_frequency, "periods", "variance per unit of frequency"),
    }
    failure = f"the correlation missed its tolerance: {left.cause or state.cause}"
    return values, arrays, None if error <= max(tol, _TOLERANCE) else failure


class _Record:
    """Censuses before `rounds`. It observes the forward rounds that follow one of them."""

    def __init__(self, propagator: Propagator, rounds: list[int], left: Floats) -> None:
        self._propagator, self._case, self._grid = propagator, propagator.case, propagator.grid
        self.rounds = rounds
        self.stops: list[int] = []
        self._first = 0
        self._centres = np.zeros(0)
        self._log_left: list[Floats] = []
        later = left.copy()
        for after, m in pairwise([self._case.rounds, *reversed(rounds)]):
            self._log_left.insert(0, logarithm(propagator.transposed(later, range(m, after)).block))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.stops), len(self._case.count_names)

    def look(self, stop: int, block: Floats) -> Floats:
        census = (self._first + stop) % len(self.rounds)
        survivors = weighed(self._grid, block, self._log_left[census])
        return mean_offsets(self._case, self._grid, survivors, self._centres[census])

    def covariances(self, start: Floats, periods: int) -> tuple[Floats, Floats]:
        """Collective. [lag, count], averaged over the phases, and each count's highest mean."""
        case, grid, count = self._case, self._grid, len(self.rounds)
        densities, density = [], start.copy()
        for before, m in pairwise([0, *self.rounds]):
            densities.append(self._propagator.forward(density, range(before, m)).block.copy())
        survivors = (weighed(grid, *pair) for pair in zip(densities, self._log_left, strict=True))
        moments = [centred_moments(case, grid, each) for each in survivors]
        self._centres, offsets, variances = np.stack(moments, axis=1)
        means, lags = self._centres + offsets, np.arange(periods * count + 1)
        total = np.zeros((len(lags), len(case.count_names)))
        for first, density in enumerate(densities):
            for k, counts in enumerate(case.named_counts(grid.counts).values()):
                # Weighing by 1 + n keeps the vector positive, and so its tails accurate.
                weights = (1 + np.maximum(counts, 0)) / (1 + max(case.sizes))
                later = self._later_offsets(density * weights, first, lags)
                shift = later - offsets[(first + lags) % count]
                total[:, k] += (1 + means[first, k]) * shift[:, k]
        total[0] = variances.sum(axis=0)
        return total / count, means.max(axis=0)

    def _later_offsets(self, block: Floats, first: int, lags: Any) -> Floats:
        """[lag, count]: the means less the centres, of those in `block` at census `first`."""
        length, count = self._case.rounds, len(self.rounds)
        periods, census = np.divmod(first + lags, count)
        stops = periods * length + np.array(self.rounds)[census] - self.rounds[first]
        self._first, self.stops = first, stops.tolist()
        # Whole periods are added so that a checkpoint tells one number of censuses from another.
        begin = self.rounds[first] + count * length
        rounds = range(begin, begin + self.stops[-1] + 1)
        history = self._propagator.forward(block, rounds, observer=self).history
        assert history is not None
        return history


def _expected_periodogram(covariance: Floats, per_period: int) -> tuple[Floats, Floats]:
    """That of a record as long as the lags: the transform under Bartlett's triangular window.

    It is one-sided, never negative, and its integral over the frequencies is the variance.
    """
    length = len(covariance) - 1
    tapered = covariance * (1 - np.arange(length + 1) / length)[:, None]
    # Half a cycle a period must be among the frequencies.
    points = 2 * per_period * max(-(-_FEWEST_FREQUENCIES // per_period), 4 * length // per_period)
    power = 2 * (2 * np.fft.rfft(tapered, points, axis=0).real - covariance[0]) / per_period
    return np.arange(len(power)) * per_period / points, np.maximum(power, 0.0)
