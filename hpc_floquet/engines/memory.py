"""What the engines and the factorisation hold on the fullest rank, known before they are built."""

import math

from hpc_floquet.engines.choice import engine_name
from hpc_floquet.engines.stencil import tuning
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.grid import fullest_shape


def largest_block(case: Case, ranks: int) -> tuple[int, int]:
    """The rows and columns of rank 0's block in a solve."""
    return fullest_shape(case.size_a, case.size_b, not case.mutation, ranks)


def engine_bytes(case: Case, ranks: int, engine: str, memory_budget: int | None) -> int:
    """Without a `memory_budget`, the assembled engine is counted at the least that it needs."""
    if engine_name(engine) == "assembled":
        from hpc_floquet.engines.assembled import bytes_per_rank

        return bytes_per_rank(case, not case.mutation, ranks, memory_budget or 0)
    rows, columns = largest_block(case, ranks)
    held = min(rows + 2 * tuning.halo_depth(rows, columns), case.size_a + 1)
    tables = 16 * (held + columns) * case.rounds
    if tables > tuning.WHOLE_TABLE_BYTES:
        tables = 0
    return 8 * (held + 24) * (columns + 12) + tables + 4 * tuning.CHUNK_TABLE_BYTES


def factor_bytes(case: Case, ranks: int) -> int:
    """The round matrix and its LU factors, which nested dissection keeps to n·log n entries."""
    rows, columns = largest_block(case, 1)
    states = rows * columns
    shared = states * (300 + 130 * math.log2(max(min(rows, columns), 2)))
    # The ordering is found on one rank, from the whole pattern, and the work is not spread evenly.
    return int(shared if ranks == 1 else 1.2 * shared / ranks + 150 * states)
