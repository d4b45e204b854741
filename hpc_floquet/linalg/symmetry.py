"""Using an exact symmetry of the game to settle a tie between mirror-image wells.

The leading eigenvector is unique, so it has every symmetry of the case. Averaging over those after
each leap leaves it alone, and removes the modes that tell mirror images apart.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hpc_floquet.engines.halo import fetch_rows
from hpc_floquet.engines.propagator import raise_to_top
from hpc_floquet.linalg.transforms import SpectralTransform
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.storage.scaled_state import ScaledState

_ROUNDS_AT_ONCE = 50_000


class Relabelling(NamedTuple):
    """Exchange A's two strategies, B's two strategies, and then the two populations."""

    flip_a: bool
    flip_b: bool
    swap: bool

    def of_payoffs(self, payoffs: Floats) -> Floats:
        a, b = payoffs[:, 0], payoffs[:, 1]
        if self.flip_a:
            a, b = a[:, ::-1], b[:, :, ::-1]
        if self.flip_b:
            a, b = a[:, :, ::-1], b[:, ::-1]
        return np.stack([b, a] if self.swap else [a, b], axis=1)

    def of_block(self, grid: Grid, block: Floats) -> Floats:
        """Collective."""
        if self.flip_a:
            mirrored = range(grid.size_a + 1 - grid.rows.stop, grid.size_a + 1 - grid.rows.start)
            block = fetch_rows(grid, block, mirrored)[::-1]
        if self.flip_b:
            block = block[:, ::-1]
        if self.swap:
            ends = [grid.rows_of(rank).stop - grid.columns.start for rank in range(grid.comm.size)]
            block = np.concatenate(grid.comm.alltoall(np.split(block, ends[:-1], axis=1))).T
        return block


def symmetries(case: Case) -> list[Relabelling]:
    """The relabellings that leave every round's payoffs exactly as they are, the identity first."""
    swaps = (False, True) if case.size_a == case.size_b else (False,)
    found = [Relabelling(*choice) for choice in product((False, True), (False, True), swaps)]
    for start in range(0, case.rounds, _ROUNDS_AT_ONCE):
        payoffs = case.payoffs(np.arange(start, min(start + _ROUNDS_AT_ONCE, case.rounds)))
        found = [each for each in found if np.array_equal(each.of_payoffs(payoffs), payoffs)]
    return found


class SymmetrisedTransform(SpectralTransform):
    """Another leap, followed by the average over `group`."""

    def __init__(self, transform: SpectralTransform, group: list[Relabelling]) -> None:
        super().__init__(transform.propagator)
        self._transform, self._group = transform, group

    @property
    def rounds(self) -> float:
        return self._transform.rounds

    def apply(self, block: Floats, transposed: bool = False) -> ScaledState:
        scaled = self._transform.apply(block, transposed)
        block[...] = sum(each.of_block(self.grid, block) for each in self._group) / len(self._group)
        scaled.exponent += raise_to_top(self.grid, block)
        return scaled

    def lengthen(self) -> None:
        self._transform.lengthen()
