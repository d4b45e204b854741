"""Random small cases for `fixation`. `python fixation_draws.py COUNT` judges that many."""

import sys
from collections import Counter

import dense_fixation
import numpy as np

import hpc_floquet as hf


def draw_case(seed, largest=12):
    """A third of the draws get a strong, fast wave on one strategy's payoffs, which digs wells."""
    random = np.random.default_rng(seed)
    rule = str(random.choice(["moran", "moran-exp", "moran-exp", "fermi", "local"]))
    a, b = random.uniform(-1, 1, (2, 2, 2))
    rounds = int(random.choice([1, 2, 3, 7, 24, 60]))
    selection = random.uniform(0, 1) if rule == "local" else 10 ** random.uniform(-2, 1.7)
    names = [f"{side}{s}{t}" for side in "ab" for s in (1, 2) for t in (1, 2)]
    wave = {
        "payoffs": [str(name) for name in random.choice(names, 3, replace=False)],
        "amplitude": random.uniform(0, 1),
        "phase": round(random.uniform(0, 1), 2),
    }
    if seed % 3 == 0:
        rule, selection, rounds = "moran-exp", random.uniform(3, 40), int(random.integers(2, 6))
        wave = {"payoffs": ["a11", "a12", "b11", "b12"], "amplitude": random.uniform(1, 4)}
        if seed % 2:
            a = b = np.diag(random.uniform(0, 2, 2))
    if rule == "moran":
        selection = random.uniform(0, 0.33)
    size = [int(n) for n in random.integers(2, largest + 1, 2)]
    return hf.Case(size, selection, a=a, b=b, rule=rule, rounds=rounds, waves=[wave])


def judge(seed, largest=12):
    """The result, and its true error."""
    case, start_round = draw_case(seed, largest), seed % 5
    try:
        result = hf.fixation(case, start=(1, 1), start_round=start_round)
    except hf.NotConvergedError as error:
        result = error.result
    return result, dense_fixation.worst_error(result, dense_fixation.fixation(case, start_round))


if __name__ == "__main__":
    verdicts = Counter()
    for seed in range(int(sys.argv[1])):
        result, error = judge(seed, largest=20)
        verdicts["refused" if not result.converged else "right" if error <= 1e-9 else "WRONG"] += 1
    print(dict(verdicts))
