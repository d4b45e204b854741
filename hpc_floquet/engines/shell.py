"""PETSc's view of an operator on row blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats, petsc

# Reads its first block and fills its second.
Action = Callable[[Floats, Floats], None]


class _Context:
    def __init__(self, grid: Grid, apply: Action, apply_transposed: Action | None) -> None:
        self._shape = grid.shape
        self.mult = self._on_vectors(apply)
        if apply_transposed is not None:
            self.multTranspose = self._on_vectors(apply_transposed)

    def _on_vectors(self, action: Action) -> Callable[[Any, Any, Any], None]:
        shape = self._shape
        return lambda _, x, y: action(x.array_r.reshape(shape), y.array_w.reshape(shape))


def require_petsc_fits(states: int) -> None:
    """Refuse a problem that this build of PETSc cannot hold."""
    PETSc = petsc()
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"This PETSc computes with {np.dtype(PETSc.ScalarType)} numbers. "
            "Use a build with real, double-precision scalars."
        )
    require_states_fit(states)


def largest_index() -> int:
    return int(np.iinfo(petsc().IntType).max)


def require_states_fit(states: int) -> None:
    largest = largest_index()
    if states > largest:
        raise InputError(
            f"The grid has {states:,} states, and this PETSc can number {largest:,}. "
            "Lower N, or use a PETSc configured with --with-64-bit-indices."
        )


def shell_matrix(grid: Grid, apply: Action, apply_transposed: Action | None = None) -> Any:
    """Collective. A PETSc shell matrix whose rows are spread over the ranks like the blocks."""
    require_petsc_fits(grid.states)
    sizes = (grid.shape[0] * grid.shape[1], grid.states)
    context = _Context(grid, apply, apply_transposed)
    matrix = petsc().Mat().createPython((sizes, sizes), context, comm=grid.comm)
    return matrix.setUp()
