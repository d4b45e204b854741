"""PETSc's view of an operator on row blocks."""

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from hpc_floquet.engines.propagator import PeriodLimitError
from hpc_floquet.runtime.errors import FloquetError, InputError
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


class GuardedShell:
    """A shell `matrix` for one of PETSc's solvers, whose action may raise.

    PETSc cannot be cleaned up after an exception has passed through it. So the shell keeps the
    exception as `failure` and returns zeros from then on, which makes a Krylov solver end.
    """

    def __init__(self, grid: Grid, apply: Action) -> None:
        self.failure: BaseException | None = None
        self._apply = apply
        # Ending the solver is collective, so on several ranks only for what all of them raise.
        self._kept = BaseException if grid.comm.size == 1 else (FloquetError, PeriodLimitError)
        self.matrix = shell_matrix(grid, self._multiply)

    def _multiply(self, x: Floats, y: Floats) -> None:
        if self.failure is None:
            try:
                self._apply(x, y)
                return
            except self._kept as failure:
                self.failure = failure
        y.fill(0.0)

    def solve(self, solver: Any, *vectors: Any) -> None:
        """Collective. `solver.solve(*vectors)`, raising what the action or a callback raised.

        After an exception the solver, the matrix and the vectors must not be used again.
        """
        held = solver, self.matrix, *vectors
        try:
            solver.solve(*vectors)
        except BaseException as error:
            # One rank's own failure, or a Ctrl-C that landed outside the action.
            # Destroying what it has passed through would fail, so that is kept for good.
            for abandoned in held:
                abandoned.incRef()
            raise _unwrapped(error) from None
        if self.failure is not None:
            # The locals would keep PETSc's vectors alive, and freeing them is collective.
            traceback.clear_frames(self.failure.__traceback__)
            for finished in held:
                finished.destroy()
            raise self.failure


def _unwrapped(error: BaseException) -> BaseException:
    """The exception of a callback, which petsc4py hands on as the cause of its own."""
    while isinstance(error, SystemError | petsc().Error) and error.__cause__ is not None:
        error = error.__cause__
    return error
