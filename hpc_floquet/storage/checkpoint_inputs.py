"""Deciding whether a kept call started from the input that a resumed run hands in.

On the same ranks and hardware the two are equal to the bit. Elsewhere sums round differently, and
orthogonalising a Krylov vector amplifies that.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hpc_floquet.runtime.parallel import Floats, max_over_ranks
from hpc_floquet.storage.scaled_state import Call

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# A recorded pass is a solver's self-check: every entry must agree, however far out in the tails.
_ROUNDING = 2e-14
# Other passes only steer the search, and a Krylov vector weighs less the more it has drifted.
_DRIFT = 1e-4
_FIRST_DRIFT = 1e-12
_LEAST_DRIFT = 1e-17
_PROBES = 4
_PRIME = 1_000_003


def sketch_of(block: Floats, record: bool) -> Floats:
    """What to keep of an input: all of it when recording, else a few projections of each row."""
    if record:
        return block.copy()
    # Cubes modulo a prime: without pattern, and the same with any version of NumPy.
    seeds = np.arange(block.shape[1] * _PROBES, dtype=np.int64) * 7919 % _PRIME + 1
    probes = seeds * seeds % _PRIME * seeds % _PRIME / _PRIME - 0.5
    return block @ probes.reshape(-1, _PROBES)


class InputMatcher:
    """Compares the sketches of one run with the kept ones, in order."""

    def __init__(self, comm: Intracomm) -> None:
        self._comm = comm
        # The largest relative difference that has been let through. While it is 0 the run repeats
        # the old one to the bit, and a small difference is meant.
        self.drift = 0.0

    def factor(self, sketch: Floats, kept: Floats, call: Call) -> int:
        """Collective. 1 if the input is the kept one, −1 if it is its negative, and otherwise 0."""
        if not call.rounds and call.rounds.start:
            return 1  # A guess.
        if self.drift and not call.rounds:
            return 1  # An anchor: the basis of a conjugate pair may have turned by any angle.
        largest = float(max_over_ranks(self._comm, np.abs(kept).max(initial=0.0)))
        allowed: Floats | float
        if call.record:
            allowed = _ROUNDING * np.abs(kept) + np.finfo(float).smallest_subnormal
        else:
            allowed = (_DRIFT if self.drift else _FIRST_DRIFT) * largest
        # The sign of a Schur vector is up to rounding, and a plain call is linear.
        is_linear = not (call.record or call.edge)
        for sign in (1, -1) if is_linear else (1,):
            difference = np.abs(sketch - sign * kept)
            too_far, worst = max_over_ranks(
                self._comm, [float(not np.all(difference <= allowed)), difference.max(initial=0.0)]
            )
            if not too_far:
                if worst:
                    self.drift = max(self.drift, float(worst) / max(largest, worst), _LEAST_DRIFT)
                return sign
        return 0
