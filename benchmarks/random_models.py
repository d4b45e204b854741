"""Are the answers for a user's own model right? Random models against a dense reference.

They have one to three counts, bursts, jumps, rates that touch zero and rates that do not separate.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import _report
import numpy as np

import hpc_floquet as hf

TOLERANCE = 1e-9
WALKERS = 1280


def collected(work: Callable[[int], dict[str, float]], models: int) -> dict[str, list[float]]:
    found, refused = defaultdict(list), 0
    for seed in range(models):
        try:
            for name, value in work(seed).items():
                found[name].append(value)
        except hf.NotConvergedError as error:
            refused += 1
            print(f"Model {seed}: {error}", flush=True)
    print(f"{models - refused} of {models} models converged.", flush=True)
    return found


def main() -> None:
    flags = _report.parser(__doc__)
    flags.add_argument("--models", type=int, default=300, help="solved (default: 300)")
    flags.add_argument("--sampled", type=int, default=150, help="also sampled (default: 150)")
    arguments = flags.parse_args()
    models, sampled = (2, 1) if arguments.quick else (arguments.models, arguments.sampled)
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
    reference = import_module("dense_models")

    errors = collected(reference.worst_errors, models)
    rows = [
        {"answer": name, "models": len(found), "worst_error": max(found)}
        for name, found in errors.items()
    ]
    _report.write_table(arguments.output, "random_models", rows)
    scores = collected(lambda seed: reference.sample_scores(seed, WALKERS), sampled)
    rows = [
        {
            "estimate": name,
            "models": len(found),
            "within_two_stderr": float(np.mean(np.abs(found) < 2)),
            "bias_in_stderr": float(np.mean(found)),
            "worst_in_stderr": float(np.abs(found).max()),
        }
        for name, found in scores.items()
    ]
    _report.write_table(arguments.output, "random_models_sampled", rows)
    if not all(error <= TOLERANCE for found in errors.values() for error in found):
        sys.exit("A converged answer missed its tolerance.")


if __name__ == "__main__":
    main()
