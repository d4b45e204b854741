"""The leading multipliers of U and their modes."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.engines.propagator import TOP, PeriodLimitError, Propagator, closing_together
from hpc_floquet.linalg.krylov import ScaledTransform, Session
from hpc_floquet.linalg.leading_vector import OUT_OF_PERIODS
from hpc_floquet.linalg.transforms import PeriodPower, periods_per_transform
from hpc_floquet.linalg.vectors import FLOOR, Growth, rounding
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats, slepc, sum_over_ranks

Complexes = NDArray[np.complex128]

# The relative error up to which a multiplier counts as found.
MODE_TOLERANCE = 1e-6
# A shorter leap than the Floquet state's, or fast modes would decay into the rounding errors.
_GENERATIONS = 3
_RESIDUAL = 1e-12
_MOST_RESTARTS = 300


@dataclass(frozen=True)
class Spectrum:
    """Multipliers divided by λ_T, by falling magnitude, with their errors and modes."""

    ratios: Complexes
    errors: Floats
    modes: Complexes
    # With one mode asked for, the second is still found, for the mixing time.
    reported: int = 0
    doubt: str | None = None


def basis_size(count: int) -> int:
    return max(32, 2 * count + 16)


def find_spectrum(propagator: Propagator, density: Floats, count: int) -> Spectrum:
    """Collective. The `count` leading modes, and one more if that completes a conjugate pair.

    `density` is the Floquet state scaled to TOP. The result is cut off at the first multiplier
    that is not confirmed.
    """
    grid = propagator.grid
    found = Spectrum(np.zeros(0, complex), np.zeros(0), np.zeros((0, *grid.shape), complex))
    doubt = OUT_OF_PERIODS
    sought = min(max(count, 2), grid.states)
    with suppress(PeriodLimitError):
        for periods in sorted(
            {periods_per_transform(propagator.case, _GENERATIONS), 1}, reverse=True
        ):
            attempt = _attempt(propagator, density, sought, periods)
            found = max(found, attempt, key=lambda spectrum: len(spectrum.ratios))
            if len(found.ratios) >= sought:
                break
        doubt = (
            "the others are too small beside λ_T, or too sensitive, for double precision"
            if len(found.ratios) < grid.states
            else "the grid has no more states"
        ) + ". Ask for fewer with `modes`"
    if len(found.ratios) >= count:
        return replace(found, reported=1 if count == 1 else len(found.ratios))
    doubt = f"only {len(found.ratios)} of {count} modes were found: {doubt}"
    return replace(found, reported=len(found.ratios), doubt=doubt)


def _attempt(propagator: Propagator, density: Floats, count: int, periods: int) -> Spectrum:
    """Solve for U and for its transpose independently. Their difference shows the error."""
    grid = propagator.grid
    weights = density + FLOOR
    transform, period = PeriodPower(propagator, periods), PeriodPower(propagator, 1)
    growth = period_growth = Growth.between(grid, density, period.apply(density.copy()))
    if periods > 1:
        growth = Growth.between(grid, density, transform.apply(density.copy()))

    def solve(weights: Floats, transposed: bool) -> tuple[Complexes, Floats, Complexes]:
        basis = _leading_subspace(ScaledTransform(transform, weights, growth, transposed), count)
        return _rayleigh_ritz(ScaledTransform(period, weights, period_growth, transposed), basis)

    # The transposed weights are 1/density, multiplied back into range.
    mirrored = solve(TOP * FLOOR / weights, transposed=True)[0]
    ratios, residuals, modes = solve(weights, transposed=False)
    distances = np.abs(ratios[:, None] - mirrored).min(axis=1, initial=math.inf)
    errors = np.maximum(2 * distances + rounding(period.rounds), residuals)
    errors /= np.maximum(np.abs(ratios), 1e-200)
    kept = min(count, int(np.cumprod(errors <= MODE_TOLERANCE).sum()))
    if kept and ratios[kept - 1].imag > 0:
        kept += 1
    modes = modes[:kept] * (weights / TOP)
    for mode in modes:
        _normalise(grid, mode)
    return Spectrum(ratios[:kept], errors[:kept], modes)


def _leading_subspace(operator: ScaledTransform, count: int) -> Floats:
    """An orthonormal basis [vector, state] that holds the `count` largest eigenvalues.

    One Krylov space holds one copy of a repeated eigenvalue, so we search what is left, from a new
    start, until that holds nothing larger.
    """
    grid = operator.transform.grid
    basis = np.zeros((0, math.prod(grid.shape)))
    sizes: list[float] = []
    while len(basis) < grid.states:
        needed = max(count - len(sizes), 1)
        more, more_sizes = _search(operator, basis, needed)
        last = sorted(sizes)[-count] if len(sizes) >= count else -math.inf
        if not more_sizes or max(more_sizes) <= last * (1 + MODE_TOLERANCE) + _RESIDUAL:
            break
        basis, sizes = np.concatenate([basis, more]), sizes + more_sizes
    return basis


def _search(operator: ScaledTransform, known: Floats, count: int) -> tuple[Floats, list[float]]:
    grid = operator.transform.grid

    def deflate(block: Floats) -> None:
        for _ in range(2):
            block -= (sum_over_ranks(grid.comm, known @ block.ravel()) @ known).reshape(grid.shape)

    def apply(x: Floats, y: Floats) -> None:
        free = x.copy()
        deflate(free)
        operator(free, y)
        deflate(y)

    start = _random_block(grid, seed=2 * len(known) + operator.transposed)
    deflate(start)
    with closing_together(Session(operator.transform, apply)) as opened:
        solver = opened.solver
        solver.setOptionsPrefix("modes_")
        solver.setWhichEigenpairs(slepc().EPS.Which.LARGEST_MAGNITUDE)
        solver.setDimensions(count, min(basis_size(count), grid.states))
        solver.setTolerances(_RESIDUAL, _MOST_RESTARTS)
        opened.solve(start)
        sizes = [abs(solver.getEigenvalue(k)) for k in range(solver.getConverged())]
        if not sizes:
            return known[:0], []
        vectors: list[Any] = solver.getInvariantSubspace()
        found = np.array([vector.array_r for vector in vectors])
        for vector in vectors:
            vector.destroy()
    # What was deflated comes back with the eigenvalue zero, as does whatever has decayed entirely.
    usable = sum(size > _RESIDUAL for size in sizes)
    for row in found[:usable]:
        operator.transform.propagator.anchor(row.reshape(grid.shape))
    return found[:usable], sorted(sizes, reverse=True)[:usable]


def _rayleigh_ritz(period: ScaledTransform, basis: Floats) -> tuple[Complexes, Floats, Complexes]:
    """The eigenvalues of one period on an invariant subspace, their residuals and vectors."""
    grid = period.transform.grid
    images = np.empty_like(basis)
    for vector, image in zip(basis, images, strict=True):
        period(vector.reshape(grid.shape), image.reshape(grid.shape))
    overlaps, projected = sum_over_ranks(grid.comm, [basis @ basis.T, basis @ images.T])
    values, mixtures = grid.comm.bcast(np.linalg.eig(np.linalg.solve(overlaps, projected)))
    values = values.astype(complex)
    # Rounding can split a repeated real eigenvalue into a pair.
    split = (values.imag != 0) & (np.abs(values.imag) < _RESIDUAL * 100)
    mixtures = np.where(split, np.where(values.imag > 0, mixtures.real, mixtures.imag), mixtures)
    mixtures = mixtures / np.linalg.norm(mixtures, axis=0)
    values = np.where(split, values.real, values)
    # Among equal magnitudes λ_T comes first, and a pair stays together.
    order = np.lexsort((-values.imag, -values.real, -np.abs(values).round(11)))
    values, mixtures = values[order], mixtures[:, order].astype(complex)
    modes = mixtures.T @ basis
    misses = np.abs(mixtures.T @ images - values[:, None] * modes) ** 2
    residuals = np.sqrt(sum_over_ranks(grid.comm, misses.sum(axis=1)))
    return values, residuals, modes.reshape(len(values), *grid.shape)


def _random_block(grid: Grid, seed: int) -> Floats:
    """Drawn row by row, so that it does not depend on the number of ranks."""
    rows = [np.random.default_rng([seed, i]).normal(size=grid.width) for i in grid.rows]
    return np.array(rows).reshape(grid.shape) * grid.live


def _normalise(grid: Grid, mode: Complexes) -> None:
    """Make the magnitudes add up to 1, and the largest entry real and positive."""
    # The tilt settles ties, which a symmetric game would leave to rounding.
    tilt = 1 + sum(share * 0.1**k for k, share in enumerate(grid.shares, 4))
    own = mode[grid.at(grid.argmax(np.abs(mode) * tilt))].sum()
    real, imaginary = sum_over_ranks(grid.comm, [own.real, own.imag])
    largest = complex(real, imaginary)
    mode *= abs(largest) / largest / grid.sum(np.abs(mode))
