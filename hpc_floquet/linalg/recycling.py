"""GMRES for (I − A)u = b that weighs every state by its own scale and learns from earlier solves.

Each product A·z that was ever computed is kept, as far as memory allows. On the span of those
vectors the inverse is known, and that is the preconditioner for the next right-hand side.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpc_floquet.engines.shell import GuardedShell
from hpc_floquet.runtime import memory
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats, max_over_ranks, petsc, sum_over_ranks

STEPS_PER_CYCLE = 80
_MOST_PRODUCTS = 120
# Two kept blocks for each product, and as many again during a cycle.
_BLOCKS_PER_PRODUCT = 4
# Directions that the kept products span less firmly than this are mostly rounding.
_SMALLEST_GRAM_EIGENVALUE = 1e-13
# One cycle cannot gain more in double precision.
_LARGEST_GAIN = 1e-14


def affordable_capacity(grid: Grid, reserved_bytes: int) -> int:
    """Collective. How many products fit in half of the memory that is not yet spoken for."""
    spare = max(0, memory.available_per_rank(grid.comm) - reserved_bytes) // 2
    block_bytes = 8 * grid.most_states
    return min(_MOST_PRODUCTS, spare // (_BLOCKS_PER_PRODUCT * block_bytes))


class RecyclingSolver:
    """`operator(z)` returns A·z as a new block. Every method is collective."""

    def __init__(self, grid: Grid, operator: Callable[[Floats], Floats], capacity: int) -> None:
        self._grid, self._operator = grid, operator
        cells = grid.shape[0] * grid.shape[1]
        self._images = np.empty((capacity, cells))
        self._defects = np.empty((capacity, cells))
        self._seen = 0

    def remember(self, block: Floats, image: Floats) -> None:
        """Keep the product `image` = A·`block`."""
        capacity, slot = len(self._images), self._seen
        if slot >= capacity:
            if not capacity:
                return
            # The first products hold the slowest modes, so only the later half is overwritten.
            slot = capacity // 2 + slot % (capacity - capacity // 2)
        # At unit height, a product can be divided by any later scale without overflow.
        height = self._grid.max(np.maximum(np.abs(block), np.abs(image))) or 1.0
        self._images[slot] = image.ravel() / height
        self._defects[slot] = (block - image).ravel() / height
        self._seen += 1

    def forget(self) -> None:
        self._seen = 0

    def correction(self, residual: Floats, scale: Floats, target: float) -> Floats:
        """One cycle towards a δ with |residual − (I − A)δ| ≤ target·scale in every state."""
        shape, weights = self._grid.shape, scale.ravel()
        # New products wait until the cycle is over: the preconditioner must not change in it.
        products: list[tuple[Floats, Floats]] = []
        known_part, known_image = self._projectors(weights)

        def unscaled(scaled: Floats) -> Floats:
            return ((scaled + known_image(scaled)) * weights).reshape(shape)

        def apply(scaled: Floats) -> Floats:
            block = unscaled(scaled)
            image = self._operator(block)
            if len(products) < len(self._images) // 2:
                products.append((block, image))
            return (block - image).ravel() / weights

        wanted = residual.ravel() / weights
        known = known_part(wanted)
        correction = unscaled(known + self._gmres(apply, wanted - known, target))
        for block, image in products:
            self.remember(block, image)
        return correction

    def _projectors(self, weights: Floats) -> tuple[Callable[[Floats], Floats], ...]:
        """Functions from a scaled vector to its part (I − A)z in the kept span, and to A·z."""
        comm, count = self._grid.comm, min(self._seen, len(self._images))
        images, defects = self._images[:count], self._defects[:count] / weights
        heights = np.array(
            [
                max(np.abs(defect).max(initial=0.0), np.abs(image / weights).max(initial=0.0))
                for defect, image in zip(defects, images, strict=True)
            ]
        )
        heights = max_over_ranks(comm, heights)
        heights[heights == 0] = 1.0
        defects /= heights[:, None]
        gram = sum_over_ranks(comm, defects @ defects.T)
        inverse = comm.bcast(_truncated_inverse(gram) if comm.rank == 0 else None)

        def amounts(scaled: Floats) -> Floats:
            return np.asarray(inverse @ (inverse.T @ sum_over_ranks(comm, defects @ scaled)))

        return (
            lambda scaled: amounts(scaled) @ defects,
            lambda scaled: (amounts(scaled) / heights) @ images / weights,
        )

    def _gmres(self, apply: Callable[[Floats], Floats], wanted: Floats, target: float) -> Floats:
        PETSc = petsc()
        reasons = PETSc.KSP.ConvergedReason

        def multiply(given: Floats, product: Floats) -> None:
            product[...] = apply(given.ravel()).reshape(product.shape)

        def test(_: Any, steps: int, norm: float) -> Any:
            if shell.failure is not None or not np.isfinite(norm):
                return reasons.DIVERGED_BREAKDOWN
            if norm <= max(target, _LARGEST_GAIN * first_norm):
                return reasons.CONVERGED_ATOL
            return reasons.DIVERGED_MAX_IT if steps >= STEPS_PER_CYCLE else reasons.ITERATING

        shell = GuardedShell(self._grid, multiply)
        matrix = shell.matrix
        solution, right_side = matrix.createVecs()
        right_side.array_w[:] = wanted
        first_norm = right_side.norm()
        solver = PETSc.KSP().create(self._grid.comm)
        solver.setOperators(matrix)
        solver.setType("gmres")
        solver.setGMRESRestart(STEPS_PER_CYCLE + 1)
        solver.getPC().setType("none")
        _set_options(solver)
        solver.setConvergenceTest(test)
        shell.solve(solver, right_side, solution)
        found: Floats = np.nan_to_num(solution.array_r, nan=0.0, posinf=0.0, neginf=0.0)
        for held in solver, matrix, solution, right_side:
            held.destroy()
        return found


def _set_options(solver: Any) -> None:
    """Take the user's options. Reorthogonalising has no call in petsc4py, so it is lent as one."""
    options, refinement = petsc().Options(), "ksp_gmres_cgs_refinement_type"
    lent = not options.hasName(refinement)
    if lent:
        options[refinement] = "refine_ifneeded"
    solver.setFromOptions()
    if lent:
        del options[refinement]


def _truncated_inverse(gram: Floats) -> Floats:
    """C such that C·Cᵀ inverts `gram` on the directions that it spans firmly."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), _SMALLEST_GRAM_EIGENVALUE))
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    firm = eigenvalues > _SMALLEST_GRAM_EIGENVALUE * eigenvalues.max(initial=1.0)
    factor: Floats = vectors[:, firm] / np.sqrt(eigenvalues[firm]) / lengths[:, None]
    return factor
