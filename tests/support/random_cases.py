"""Random cases against the dense reference. `python tests/random_cases.py 1000` draws many."""

import math
import sys
from collections import Counter

import dense
import numpy as np

import hpc_floquet as hf

PAYOFFS = ("a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22")


def draw(seed):
    rng = np.random.default_rng([2015, seed])
    rule = str(rng.choice(["moran", "moran-exp", "fermi", "local"]))
    largest = 16 if rng.random() < 0.1 else 10
    size = rng.integers(2, largest + 1, 2)
    if rng.random() < 0.5:
        size[1] = size[0]
    elif rng.random() < 0.2:  # A long, thin grid reaches large N at a cost that `dense` can pay.
        size = rng.permutation([rng.integers(2, 5), rng.integers(20, 45)])
    game = rng.uniform(-1, 1, (2, 2, 2))
    # Left to chance, half of all games are plain dominance.
    kinds = {"any": (0, 0), "coordination": (1, 1), "anti": (-1, -1), "cyclic": (1, -1)}
    game += np.multiply.outer(kinds[rng.choice(list(kinds))], np.eye(2)) * rng.uniform(0.5, 2)
    waves = [
        {
            "payoffs": rng.choice(PAYOFFS, rng.integers(1, 5), replace=False).tolist(),
            "amplitude": rng.uniform(0, 3),
            "shape": str(rng.choice(["cos", "sin", "square"])),
            "harmonic": int(rng.integers(1, 3)),
            "phase": round(rng.random(), 2),
        }
        for _ in range(rng.integers(0, 3))
    ]
    strength = 10 ** rng.uniform(-2, 1.3)
    if rule == "moran":
        lowest = game.min() - sum(wave["amplitude"] for wave in waves)
        strength = (1 - 10 ** rng.uniform(-3, 0)) / (1 - min(lowest, 0))
    elif rule == "local":
        strength = rng.random()
    return hf.Case(
        size.tolist(),
        strength,
        a=game[0],
        b=game[1],
        rule=rule,
        mutation=10 ** rng.uniform(-14, -0.3) if rng.random() < 0.3 else 0,
        rounds=int(rng.choice([1, 2, 3, 5, 12, 40, 150], p=[0.2, 0.2, 0.1, 0.1, 0.2, 0.15, 0.05])),
        waves=waves,
    )


def errors(result, exact):
    """The true errors, under the keys of the result's own estimates."""
    found = {
        "mean_error": max(abs(result.mean_x - exact.mean_x), abs(result.mean_y - exact.mean_y))
    }
    if exact.lifetime is not None:
        found["lambda_T_error"] = abs(result.log_lambda_T - exact.log_lambda_T)
        found["lifetime_error"] = math.log(10) * abs(result.log10_lifetime - exact.log10_lifetime)
    return found


def verdict(seed, **options):
    case = draw(seed)
    try:
        result = hf.solve(case, **options)
    except hf.NotConvergedError:
        return "not converged"
    exact = dense.floquet(case)
    missed = errors(result, exact)
    if max(missed.values()) > 1e-9 or result.density.min() < 0:
        return "wrong"
    # The comparison itself, through logarithms, is good to about 1e-13.
    overclaims = any(error > result.values[key] + 1e-13 for key, error in missed.items())
    visible = exact.density > 1e-290
    by_state = np.abs(result.density[visible] / exact.density[visible] - 1).max()
    return (
        "error underestimated" if overclaims or by_state > result.density_error + 1e-13 else "right"
    )


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        outcome = verdict(seed)
        counts[outcome] += 1
        if outcome != "right":
            print(seed, outcome, draw(seed), flush=True)
    print(dict(counts))
