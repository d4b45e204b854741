"""Quantiles of the time to an end along a line, from its Laplace transform.

One elimination gives E[exp(−s·time)], and keeps its digits however small s is. The chance of having
ended is then a Fourier series along Re s > 0 (Abate and Whitt 1992), which a smooth filter makes
converge fast. So the cost does not depend on how long the process lasts.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.engines.stencil.simd import flush_subnormals, restore_mode
from hpc_floquet.linalg.line import Line
from hpc_floquet.linalg.vectors import EPSILON
from hpc_floquet.runtime.compiled import compiled
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.fixation.quantiles import TIE, UNKNOWN, Quantile, first_time

Complexes = NDArray[np.complex128]

# A series of half-period T, with Re s = _DAMPING/T, serves the times in _WINDOW·T.
_DAMPING = 14.0
_WINDOW = (0.3, 0.62)
_FEWEST_TERMS, _MOST_TERMS = 88, 6000
# Beyond the fewest terms, a series may cost this many updates of a matrix entry.
_AFFORDABLE = 2e9
_KAISER_SHAPE = 32
_LONGEST = 1e280
_TOO_LONG = Quantile(math.nan, math.inf, f"the mean time passes {_LONGEST:.0e}")


class LineQuantiles:
    """For the mass `start` on the live states, when `ended` has ended already.

    `later` is the chance of ending later, and `mean` the mean time if it does. `error` is the
    relative one that the rounded rates leave in a chance or a time.
    """

    def __init__(
        self,
        line: Line,
        start: Floats,
        ended: float,
        later: float,
        mean: float,
        error: float,
        tol: float,
        heed_stop: Callable[[], None],
    ) -> None:
        self._line, self._start, self._ended, self._later = line, start, ended, later
        self._error, self._tol, self._heed_stop, self._exits = error, tol, heed_stop, line.exits
        self._fastest = float((line.flows.sum(axis=1) + self._exits).max())
        # Real values of s, which bracket every quantile (Chernoff's bounds).
        slowest = 0.02 / min(mean, _LONGEST)
        count = min(200, 2 + int(math.log(1e3 * self._fastest / slowest)))
        self._rates = np.geomspace(slowest, 30 * self._fastest, count)
        self._discounted = self._transform(self._rates.astype(complex)).real

    def find(self, levels: list[float]) -> list[Quantile]:
        return [self._find(level) for level in levels]

    def _find(self, level: float) -> Quantile:
        low, high = self._bracket(level - self._ended)
        terms = _FEWEST_TERMS
        for _ in range(40):
            if low > _LONGEST:
                return _TOO_LONG
            half_period = math.sqrt(low) * math.sqrt(high) / math.sqrt(math.prod(_WINDOW))
            if self._line.in_rounds:
                half_period = float(max(math.ceil(half_period), terms))
            series = _Series(half_period, terms, self._line.in_rounds, self._transform)
            wanted = level - self._ended - TIE * self._line.in_rounds
            if series.ended(series.last) < wanted:
                low, high = series.last, max(high, 2 * series.last)
            elif series.ended(series.first) >= wanted:
                low, high = min(low, series.first / 2), series.first
            else:
                found, series_error = self._within(series, wanted)
                affordable = 2 * terms * self._line.flows.size * self._line.band < _AFFORDABLE
                if series_error <= self._tol or 2 * terms > _MOST_TERMS or not affordable:
                    return found
                low, high, terms = found.time, found.time, 2 * terms
        return UNKNOWN

    def _bracket(self, wanted: float) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            lows = np.log(wanted / self._discounted) / self._rates
            highs = np.log((self._later - wanted) / (self._discounted - wanted)) / self._rates
        low = lows[np.isfinite(lows)].max(initial=wanted / self._fastest)
        return low, max(low, highs[self._discounted > wanted].min(initial=10 * _LONGEST))

    def _within(self, series: "_Series", wanted: float) -> tuple[Quantile, float]:
        """The quantile, and the part of its error that more terms would lessen."""
        whole = self._line.in_rounds
        time = first_time(series.ended, wanted, series.first, series.last, whole)
        before = min(time - whole, time * (1 - 1e-4))
        before = math.floor(before) if whole else before
        slope = time * (series.ended(time) - series.ended(before)) / (time - before)
        if not slope > 0:
            return UNKNOWN, math.inf
        truncation = series.truncation(time) / slope
        of_rates = self._error * min(wanted, self._later - wanted)
        rounding = (series.rounding(time) + TIE + of_rates) / slope
        # A chain that seldom stays put may end only in every second round, say. Filters hide that.
        is_blurred = whole and not series.is_exact and self._fastest > 0.9
        blur = 2 * self._line.band / time * is_blurred
        return Quantile(time, truncation + rounding + blur), truncation + blur

    def _transform(self, rates: Complexes) -> Complexes:
        """E[exp(−s·time); it ends, but not at the start] for each s in `rates`."""
        self._heed_stop()
        if self._line.in_rounds:
            rates = np.expm1(rates)
        return np.asarray(_discounted(self._line.flows, self._exits, self._start, rates))


class _Series:
    """The chance of having ended since the start, for times from `first` to `last`."""

    def __init__(
        self,
        half_period: float,
        terms: int,
        whole: bool,
        transform: Callable[[Any], Complexes],
    ) -> None:
        # In whole rounds the series is finite.
        self.is_exact = whole and half_period <= terms
        self._rates = (_DAMPING + 1j * math.pi * np.arange(terms + 1)) / half_period
        divisors = -np.expm1(-self._rates) if whole else self._rates
        self._terms = transform(self._rates) / (divisors * half_period)
        self._terms[[0, -1]] /= 2
        self._filter = np.ones(terms + 1) if self.is_exact else _filter(terms + 1, terms + 1)
        self._rougher = self._filter if self.is_exact else _filter(terms - terms // 11, terms + 1)
        first, last = (part * half_period for part in _WINDOW)
        self.first, self.last = (first // 1, last // 1) if whole else (first, last)
        if self.is_exact:
            self.first = 0.0

    def ended(self, time: float) -> float:
        return float(self._at(time).real @ self._filter)

    def truncation(self, time: float) -> float:
        return abs(float(self._at(time).real @ (self._filter - self._rougher)))

    def rounding(self, time: float) -> float:
        return 10 * EPSILON * float(np.abs(self._at(time)) @ self._filter)

    def _at(self, time: float) -> Complexes:
        return self._terms * np.exp(self._rates * time)


def _filter(kept: int, length: int) -> Floats:
    """Falls from 1 to 0 over `kept` terms, as the integral of Kaiser's window."""
    remaining = np.cumsum(np.kaiser(kept, _KAISER_SHAPE))[::-1]
    return np.pad(remaining / remaining[0], (0, length - kept))


@compiled
def _discounted(flows: Floats, exits: Floats, start: Floats, killing: Complexes) -> Complexes:
    """The chance of an exit if mass is also killed, for each rate of `killing` at once.

    It eliminates as `linalg.banded` does, but needs one sweep only, and so keeps few rows.
    """
    mode = flush_subnormals()
    count, band, rates = len(flows), flows.shape[1] // 2, len(killing)
    rows = np.zeros((band + 1, 2 * band + 1, rates), np.complex128)
    leaving, ending, mass = np.zeros((3, band + 1, rates), np.complex128)
    inverse, found = np.zeros((2, rates), np.complex128)
    for k in range(-band, count):
        new, here = (k + band) % (band + 1), k % (band + 1)
        if k + band < count:
            for j in range(2 * band + 1):
                rows[new, j] = flows[k + band, j]
            for s in range(rates):
                leaving[new, s] = exits[k + band] + killing[s]
            ending[new], mass[new] = exits[k + band], start[k + band]
        if k < 0:
            continue
        for s in range(rates):
            inverse[s] = leaving[here, s]
        for j in range(1, band + 1):
            for s in range(rates):
                inverse[s] += rows[here, band + j, s]
        for s in range(rates):
            scale = 1 / (abs(inverse[s].real) + abs(inverse[s].imag))
            real, imaginary = inverse[s].real * scale, inverse[s].imag * scale
            scale /= real * real + imaginary * imaginary
            inverse[s] = complex(real * scale, -imaginary * scale)
            found[s] += mass[here, s] * (ending[here, s] * inverse[s])
        for i in range(1, min(band + 1, count - k)):
            there = (k + i) % (band + 1)
            for s in range(rates):
                arriving = rows[there, band - i, s] * inverse[s]
                leaving[there, s] += arriving * leaving[here, s]
                ending[there, s] += arriving * ending[here, s]
                mass[there, s] += mass[here, s] * (rows[here, band + i, s] * inverse[s])
            for j in range(1, band + 1):
                if j != i:
                    for s in range(rates):
                        onward = rows[here, band + j, s] * inverse[s]
                        rows[there, band - i + j, s] += rows[there, band - i, s] * onward
    restore_mode(mode)
    return found
