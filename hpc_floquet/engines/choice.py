"""Choosing an engine by name."""

from hpc_floquet.engines.engine import Engine
from hpc_floquet.processes import values
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.grid import Grid

ENGINES = ("auto", "stencil", "assembled")


def engine_name(choice: str) -> str:
    """The engine that `choice` stands for."""
    if choice not in ENGINES:
        raise InputError(f"There is no engine {choice!r}. Choose one of: {', '.join(ENGINES)}.")
    return "stencil" if choice == "auto" else choice


def checked_budget(memory_budget: object) -> int | None:
    return None if memory_budget is None else values.whole(memory_budget, "The budget", 0, 10**15)


def make_engine(
    case: Case, grid: Grid, name: str = "auto", memory_budget: int | None = None
) -> Engine:
    """Collective. `memory_budget` is the bytes a rank may spend on stored round matrices."""
    # Imported here, so that a run loads the compiled code of its own engine only.
    if engine_name(name) == "assembled":
        from hpc_floquet.engines.assembled import AssembledEngine

        return AssembledEngine(case, grid, memory_budget)
    from hpc_floquet.engines.stencil.engine import StencilEngine

    return StencilEngine(case, grid)
