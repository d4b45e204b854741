"""The options of `sample`, checked and with their defaults filled in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Process, require_process
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.grid import State
from hpc_floquet.solvers.per_axis import checked_state

METHODS = ("fleming-viot", "preconditioned", "trajectories")
DEFAULT_WALKERS = 40_000
_FEWEST_WALKERS = 100
_MOST = 10**12


@dataclass(frozen=True)
class SampleOptions:
    """`burn_in` and `duration` are None where the run itself decides them."""

    method: str
    walkers: int
    seed: int
    burn_in: int | None
    duration: int | None
    snapshots: int
    start: State | None
    start_round: int

    @classmethod
    def checked(
        cls,
        case: Process,
        method: Any,
        walkers: Any,
        seed: Any,
        burn_in: Any,
        duration: Any,
        snapshots: Any,
        start: Any,
        start_round: Any,
    ) -> SampleOptions:
        require_process(case)
        method = values.choice(method, "`method`", METHODS)
        # Larger seeds would not come back unchanged from JSON, whose numbers are doubles.
        seed = values.whole(seed, "`seed`", 0, 2**53 - 1)
        snapshots = values.whole(snapshots, "`snapshots`", 1, 10_000_000)
        start_round = values.whole(start_round, "`start_round`", 0, case.rounds - 1)
        if burn_in is not None:
            burn_in = values.whole(burn_in, "`burn_in`", 1, _MOST)
        if duration is not None:
            duration = values.whole(duration, "`duration`", 1, _MOST)
        # The length of the runs of Tkachenko et al. 2015 (supplement).
        papers_time = 10 * case.generation**2

        if method == "trajectories":
            if burn_in is not None:
                raise InputError(
                    "`burn_in` has no meaning for trajectories, which are recorded from their"
                    " start. Leave it out."
                )
            case.check_boundary()
            walkers = values.whole(1 if walkers is None else walkers, "`walkers`", 1, _MOST)
            duration = duration or case.rounds * math.ceil(papers_time / case.rounds)
            start = _start(case, start)
            return cls(method, walkers, seed, None, duration, snapshots, start, start_round)

        if start is not None or start_round:
            raise InputError(
                f"`start` and `start_round` have no meaning for the method {method}, which forgets"
                " its start. Leave them out, or add `method='trajectories'`."
            )
        if method == "preconditioned":
            if not case.absorbs:
                raise InputError(
                    "In this case nothing is absorbed, so keeping the survivors has no meaning."
                    " Use the default method, which then samples the stationary state."
                )
            burn_in = burn_in or papers_time
        walkers = values.whole(
            DEFAULT_WALKERS if walkers is None else walkers, "`walkers`", 1, _MOST
        )
        if walkers < _FEWEST_WALKERS:
            raise InputError(
                f"Standard errors need {_FEWEST_WALKERS} walkers or more, not {walkers}. Raise"
                " `walkers`, or follow single walkers with `method='trajectories'`."
            )
        return cls(method, walkers, seed, burn_in, duration, snapshots, None, 0)


def _start(case: Process, start: Any) -> State:
    if start is None:
        return tuple((span[0] + span[-1]) // 2 for span in case.live_spans)
    return checked_state(case, start)
