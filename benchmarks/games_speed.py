"""One population and random seasons: against the two-population stencil, and against EGTtools."""

import importlib.util
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import _report
import numpy as np
from kernel import Job, grid_of, interleaved
from scipy import sparse
from scipy.sparse import linalg

import hpc_floquet as hf
from hpc_floquet.engines.choice import engine_for

PAYOFFS = np.array([[0.0, -1, 2], [2, 0, -1], [-1, 2, 0]])
SEASON = {"period": 10, "waves": [{"payoffs": ["a12"], "amplitude": 0.3}]}
SELECTION, MUTATION = 1.0, 1e-3


def playing(case: Any, rounds: int, transposed: bool) -> Job:
    """Only states count as work, and not the empty half of a triangle's box."""
    grid = grid_of(case)
    engine, start = engine_for(case)(case, grid), 1.0 * grid.live
    play = engine.transposed if transposed else engine.forward
    return lambda: play(start.copy(), range(rounds)), rounds * start.sum()


def switching(case: Any, count: int) -> Any:
    ring = [
        {"name": f"e{e}", "a11": 1 + e / 10, "to": {f"e{(e + 1) % count}": 0.2}}
        for e in range(count)
    ]
    sections = {key: value for key, value in case.to_dict().items() if key != "process"}
    return hf.Case.from_dict(sections | {"environment": ring})


def kernel_rows(size: int, rounds: int, repeats: int, quick: bool) -> list[dict[str, Any]]:
    pair, three = hf.Case.paper(N=size), hf.Case(size, 0.3, a=PAYOFFS, single=True, **SEASON)
    line = hf.Case(size, 0.1, a=[[0, 3], [1, 2]], single=True, **SEASON)
    # Each case, with the one that it is compared to, and the target for their ratio.
    cases = {
        "two populations": (pair, "", ""),
        "three strategies": (three, "two populations", "<= 2"),
        "two strategies": (line, "two populations", ""),
        "two populations, 2 environments": (switching(pair, 2), "two populations", "<= 1.5"),
        "three strategies, 2 environments": (switching(three, 2), "three strategies", "<= 1.5"),
    }
    if not quick:
        cases |= {
            "two populations, 8 environments": (switching(pair, 8), "two populations", "<= 1.5"),
            "three strategies, 8 environments": (switching(three, 8), "three strategies", "<= 1.5"),
        }
        for rule in "moran-exp", "fermi", "local":
            cases[other := f"two populations, {rule}"] = pair.replace(rule=rule), "", ""
            cases[f"three strategies, {rule}"] = three.replace(rule=rule), other, "<= 2"
    rows = []
    for direction in ["forward"] if quick else ["forward", "transposed"]:
        jobs = {
            name: playing(case, rounds * (100 if case is line else 1), direction == "transposed")
            for name, (case, _, _) in cases.items()
        }
        times = interleaved(jobs, repeats)
        for name, (_, other, target) in cases.items():
            rows.append({"what": name, "direction": direction, "ns_per_state": times[name]})
            if other:
                rows[-1] |= {"ratio": times[name] / times[other], "to": other, "target": target}
    return rows


def by_elimination(matrix: Any, **options: Any) -> Any:
    """Give the first state the weight 1, and solve for the others."""
    balance = (sparse.identity(matrix.shape[0]) - matrix.T).tocsc()
    factors = linalg.splu(balance[1:, 1:], **options)
    return np.r_[1.0, factors.solve(-balance[1:, [0]].toarray().ravel())]


SCIPY_SOLVERS: dict[str, Callable[[Any], Any]] = {
    "splu": by_elimination,
    "splu, minimum degree": partial(by_elimination, permc_spec="MMD_AT_PLUS_A"),
    "splu, minimum degree, no pivoting": partial(
        by_elimination,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    ),
    "eigs, shift and invert": lambda matrix: linalg.eigs(matrix.T.tocsc(), 1, sigma=1 + 1e-9)[1],
}


def stationary_rows(size: int, repeats: int) -> list[dict[str, Any]]:
    """From the payoffs to the stationary distribution, with both libraries loaded."""
    import egttools

    def ours() -> Any:
        case = hf.Case(size, SELECTION, a=PAYOFFS, single=True, rule="fermi", mutation=MUTATION)
        return hf.solve(case).density

    def theirs(solver: Callable[[Any], Any]) -> Any:
        game = egttools.games.Matrix2PlayerGameHolder(3, PAYOFFS)
        chain = egttools.analytical.PairwiseComparison(size, game)
        weights = solver(chain.calculate_transition_matrix(SELECTION, MUTATION)).real.ravel()
        return weights / weights.sum()

    works = {f"EGTtools and {name}": partial(theirs, s) for name, s in SCIPY_SOLVERS.items()}
    states = (egttools.sample_simplex(k, size, 3) for k in range(math.comb(size + 2, 2)))
    density = ours()[tuple(np.array(list(states), int).T[:2])]
    differences = {name: np.abs(work() - density).sum() for name, work in works.items()}
    if not max(differences.values()) < 1e-6:
        raise SystemExit(f"The stationary distributions differ: {differences}")
    seconds = interleaved({name: (w, 1e9) for name, w in (works | {"ours": ours}).items()}, repeats)
    best = min(works, key=seconds.get)
    rows = [{"what": n, "seconds": seconds[n], "difference": differences[n]} for n in works]
    faster = {"times_faster": seconds[best] / seconds["ours"], "than": best, "target": ">= 3"}
    return [*rows, {"what": "hpc_floquet", "seconds": seconds["ours"], **faster}]


def main() -> None:
    flags = _report.parser(__doc__).parse_args()
    size, rounds, repeats = (40, 20, 1) if flags.quick else (400, 400, 3)
    rows = kernel_rows(size, rounds, repeats, flags.quick)
    _report.write_table(flags.output, "games_kernels", rows)
    if importlib.util.find_spec("egttools"):
        _report.write_table(flags.output, "games_stationary", stationary_rows(size // 2, repeats))
    else:
        print(
            "The stationary distribution was not timed, because EGTtools is not installed. "
            'Get it with: pip install ".[benchmarks]"'
        )


if __name__ == "__main__":
    main()
