"""Random cases against a reference. `python tests/support/random_cases.py 1000` draws many.

With `--wells` they have several wells, are too large for the dense reference, and are compared
with Krylov–Schur alone, which has no coarse level.
"""

import argparse
import math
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


def draw_wells(seed):
    """Coordination, or rare mutation, with a well in two or more corners. Many nearly tie."""
    rng = np.random.default_rng([1953, seed])
    rule, size = str(rng.choice(["moran", "moran-exp", "fermi", "local"])), rng.integers(30, 111)
    game = np.array([np.eye(2), np.eye(2)]) + rng.uniform(-1, 1, (2, 2, 2)) * 10 ** rng.uniform(
        -4, -0.5
    )
    if rng.random() < 0.3:
        game = game[:, :, ::-1]
    strongest = {"moran": 0.5, "local": 0.99}.get(rule, 4)
    wave = {
        "payoffs": rng.choice(PAYOFFS, 2, replace=False).tolist(),
        "amplitude": rng.uniform(0, 0.5),
        "shape": str(rng.choice(["cos", "square"])),
        "harmonic": int(rng.choice([1, 1, 2, 24])),
    }
    return hf.Case(
        [size, size if rng.random() < 0.5 else rng.integers(30, 111)],
        strongest * 10 ** rng.uniform(-1.2, 0),
        a=game[0],
        b=game[1],
        rule=rule,
        mutation=10 ** rng.uniform(-7, -1.5) if rng.random() < 0.7 else 0,
        period=round(rng.uniform(3, 12), 1),
        waves=[wave],
    )


def wells_verdict(seed, **options):
    """At the default tolerance and at a loose one, where a slow mode hides more easily."""
    case, methods = draw_wells(seed), set()
    try:
        exact = hf.solve(case, method="matrix-free")
    except hf.NotConvergedError:
        return "no reference"
    for tol in 1e-9, 1e-3:
        try:
            result = hf.solve(case, tol=tol, **options)
        except hf.NotConvergedError:
            return "not converged"
        methods.add(result.method)
        for key, error in errors(result, exact).items():
            if error > result.values[key] + exact.values[key] + 1e-13:
                return "wrong" if error > tol + exact.values[key] else "error underestimated"
    return f"right ({', '.join(sorted(methods))})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("seeds", type=int, nargs="+", help="a count, or the first and the end")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--wells", action="store_true")
    flags, counts = parser.parse_args(), Counter()
    for seed in range(*flags.seeds):
        outcome = (wells_verdict if flags.wells else verdict)(seed, method=flags.method)
        counts[outcome] += 1
        if not outcome.startswith("right"):
            print(seed, outcome, flush=True)
    print(dict(counts))
