"""Are the standard errors of `sample` honest? Many seeds against the exact answer at N = 50."""

from __future__ import annotations

import json
from pathlib import Path

import _report
import numpy as np

import hpc_floquet as hf

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "paper-50"
QUANTITIES = ("mean_x", "mean_y", "lifetime")
# 64 walkers an island: the bias that the weights must remove is 16 times the default's.
WALKERS = 2560


def main() -> None:
    arguments = _report.parser(__doc__).parse_args()
    case = hf.Case.from_file(REFERENCE.with_suffix(".toml"))
    exact = json.loads(REFERENCE.with_suffix(".json").read_text())
    seeds = 10 if arguments.quick else 500
    results = []
    for seed in range(seeds):
        try:
            results.append(hf.sample(case, walkers=WALKERS, seed=seed, snapshots=1).values)
        except hf.NotConvergedError as error:
            print(f"Seed {seed}: {error}")

    rows = []
    figure, axes = _report.new_figure()
    for name in QUANTITIES:
        scores = np.array([(r[name] - exact[name]) / r[f"{name}_stderr"] for r in results])
        rows.append(
            {
                "quantity": name,
                "seeds": seeds,
                "converged": len(results),
                "within_two_stderr": float(np.mean(np.abs(scores) < 2)),
                "bias_in_stderr": float(scores.mean()),
                "spread_in_stderr": float(scores.std(ddof=1)),
            }
        )
        axes.hist(
            scores, np.linspace(-4, 4, 25).tolist(), density=True, histtype="step", label=name
        )
    z = np.linspace(-4, 4, 200)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "k--", label="standard normal")
    axes.set(xlabel="(estimate − exact) / standard error", ylabel="density over the seeds")
    axes.legend()
    _report.write_table(arguments.output, "sampling_errors", rows)
    _report.write_figure(arguments.output, "sampling_errors", figure)


if __name__ == "__main__":
    main()
