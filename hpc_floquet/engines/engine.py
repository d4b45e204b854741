"""What the two engines have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar

from hpc_floquet.processes.two_populations.boundary import CORNERS, EDGES
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats

# The first columns of a tally: the mass that a round puts on each part of the boundary.
EXITS = (*EDGES, *CORNERS)
# The last columns: the sums of p, x·p and y·p over the state *before* the round.
MASS, X_MOMENT, Y_MOMENT = 8, 9, 10
TALLY_COLUMNS = 11


class Engine(ABC):
    """Plays rounds on this rank's block of `grid`. Making and closing one is collective."""

    name: ClassVar[str]

    def __init__(self, case: Case, grid: Grid) -> None:
        self.case = case
        self.grid = grid
        # Time spent exchanging halos, where the engine can tell it apart.
        self.message_seconds = 0.0

    @abstractmethod
    def forward(self, block: Floats, rounds: range, record: bool = False) -> Floats:
        """Collective. Replace `block` by Q^last ⋯ Q^first·block, for rounds counted modulo M.

        Returns this rank's part of the tally; the sum over ranks is the whole. With `record` it
        has a row for each round. Without, it has one row: the exits of all the rounds together,
        and zeros for the moments. Nothing exits from a grid that is not absorbing.
        """

    @abstractmethod
    def transposed(self, block: Floats, rounds: range, edge: float = 0.0) -> None:
        """Collective. Replace `block` by (Q^last ⋯ Q^first)ᵀ·block.

        That is the expected value of `block` after the rounds, by starting state. A population
        that is absorbed on the way counts as `edge`.
        """

    @abstractmethod
    def close(self) -> None:
        """Collective. Free what MPI and PETSc hold."""
