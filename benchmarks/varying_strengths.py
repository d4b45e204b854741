"""Random games whose selection and mutation vary, against their chains written out densely.

Each is given to `solve`, `evolve` and, without mutation, `fixation`. The tests run a few of them.
"""

import sys
from importlib import import_module
from pathlib import Path

import _report
import numpy as np

import hpc_floquet as hf

TOLERANCE = 1e-8


def main() -> None:
    arguments = _report.parser(__doc__).parse_args()
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
    draws = import_module("varying_draws")
    cases, errors = 4 if arguments.quick else 300, []
    for seed in range(cases):
        try:
            errors.append(draws.worst_error(seed))
        except hf.NotConvergedError as miss:
            print(f"Seed {seed}: {miss}")
    wrong = sum(not error < TOLERANCE for error in errors)
    row = {"cases": cases, "converged": len(errors), "wrong": wrong, "worst_error": max(errors)}
    _report.write_table(arguments.output, "varying_strengths", [row])
    figure, axes = _report.new_figure()
    axes.hist(np.log10(np.maximum(errors, 1e-17)), 20)
    axes.set(xlabel="log₁₀ of the worst error", ylabel="cases")
    _report.write_figure(arguments.output, "varying_strengths", figure)
    if wrong:
        sys.exit(f"{wrong} converged answers are wrong.")


if __name__ == "__main__":
    main()
