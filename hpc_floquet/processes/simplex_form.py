"""The shape of a round in one population, for which there is a tuned kernel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.parallel import Floats


@dataclass(frozen=True, eq=False)
class SimplexForm:
    """N players on K = 2 or 3 strategies, of whom one may change. The axes are all counts but one.

    Strategy s has the score u_s = Σ_t scores[s, t]·n_t/N; since the shares add up to 1, a constant
    term goes into every column. Its fitness F_s is exp(u_s) if `exponential`, and otherwise u_s.
    A player of t turns into one of s with the chance (n_t/N)·(μ/(K − 1) + g), where g is

        (1 − μ·K/(K − 1))·n_s·F_s/Σ n·F               if not `pairwise`,
        (1 − μ)·(n_s/partners)·F_s/(F_s + F_t)        if `pairwise` and `exponential`,
        (1 − μ)·(n_s/partners)·(1/2 + F_s − F_t)      otherwise.
    """

    pairwise: bool
    exponential: bool
    partners: int
    # For rounds from 0 to M − 1: the scores [round, s, t], and μ [round].
    scores: Callable[[NDArray[np.int64]], Floats]
    mutations: Callable[[NDArray[np.int64]], Floats]
