"""How long a round takes: a linear model whose coefficients `benchmarks/scaling.py` fits."""

from __future__ import annotations

import json
import os
import time
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np

from hpc_floquet.engines.choice import engine_name, make_engine
from hpc_floquet.engines.memory import largest_block
from hpc_floquet.engines.stencil import tuning
from hpc_floquet.processes import values
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.mpi_start import mpi

# A row costs this many cells more than it has, for its set-up and its two ends.
_CELLS_PER_ROW = 16
# Costs in units of the stencil's time for a cell of the paper's case.
_PAIRWISE_CELL, _MUTATION_CELL = 0.72, 1.1
_LINEAR_WEIGHT, _EXPONENTIAL_WEIGHT = 2.0, 9.0
_STORED_CELL, _REFILLED_CELL = 9.0, 13.5
# A long run against the best of many short ones, which is the steadier thing to measure.
_SUSTAINED = 1.15


@dataclass(frozen=True)
class Machine:
    """The defaults are the fit on the machine of docs/performance.md."""

    seconds_per_cell: float = 1.27e-9
    # For one halo exchange, with the Python around it.
    latency_seconds: float = 6.6e-6
    bytes_per_second: float = 3.6e9

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Machine:
        names = [field.name for field in fields(cls)]
        try:
            with Path(path).open("rb") as file:
                given = values.keys(json.loads(file.read(100_000)), "the file", names)
            numbers = {name: values.number(value, name) for name, value in given.items()}
            if not all(1e-30 < number < 1e30 for number in numbers.values()):
                raise InputError("Its numbers must be positive.")
        except (OSError, ValueError, RecursionError) as error:
            cause = getattr(error, "strerror", None) or str(error).rstrip(".")
            raise InputError(
                f"Cannot read the machine file {os.fspath(path)}: {cause}. "
                "Give the machine.json that benchmarks/scaling.py writes."
            ) from None
        return cls(**numbers)

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    @classmethod
    def here(cls) -> Machine:
        """The defaults, with the kernel timed on this processor for a third of a second."""
        size, rounds = 400, range(40)
        grid = Grid(size, size, True, mpi().COMM_SELF)
        engine = make_engine(Case.paper(N=size, M=len(rounds)), grid)
        block, timings = np.ones(grid.shape), []
        for _ in range(50):
            began = time.thread_time()  # On a busy login node, wall time would mislead.
            engine.forward(block, rounds)
            timings.append(time.thread_time() - began)
        engine.close()
        cells = round_work(size - 1, size - 1, ranks=1)[0] * len(rounds)
        return replace(cls(), seconds_per_cell=_SUSTAINED * min(timings) / cells)

    def round_seconds(
        self, case: Case, ranks: int, engine: str = "auto", stored_share: float = 0.0
    ) -> float:
        """`stored_share` is the share of the round matrices that the assembled engine keeps."""
        rows, columns = largest_block(case, ranks)
        if engine_name(engine) == "assembled":
            cost = stored_share * _STORED_CELL + (1 - stored_share) * _REFILLED_CELL
            cells, exchanges, sent = cost * rows * columns, 1.0, 16.0 * columns * (ranks > 1)
        else:
            cells, exchanges, sent = round_work(rows, columns, ranks)
            cells *= 1 if case.update_rule.divides else _PAIRWISE_CELL
            cells *= _MUTATION_CELL if case.mutation else 1
            if 16 * (rows + columns) * case.rounds > tuning.WHOLE_TABLE_BYTES:
                linear = case.rule in ("moran", "local")
                cells += 2 * (rows + columns) * (_LINEAR_WEIGHT if linear else _EXPONENTIAL_WEIGHT)
        computing = cells * self.seconds_per_cell
        return computing + exchanges * self.latency_seconds + sent / self.bytes_per_second


def round_work(
    rows: int, columns: int, ranks: int, depth: int | None = None
) -> tuple[float, float, float]:
    """The stencil's cell updates, halo exchanges and bytes received, per round and busiest rank."""
    depth = depth or tuning.halo_depth(rows, columns)
    sides = min(ranks - 1, 2)
    # Halo rows are played too, but fewer with every round since the last exchange.
    cells = (rows + sides * (depth + 1) / 2) * (columns + _CELLS_PER_ROW)
    return cells, min(sides, 1) / depth, 8.0 * columns * sides
