"""Do `solve` and `fixation` ever call a wrong answer converged, for one population or under random
seasons? Seeded random cases against the dense reference of the tests.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import _report

FAMILIES = {"one population": False, "random seasons": True}
# The tolerance, and as much again for the rounding of the reference.
WRONG = 2e-9


def main() -> None:
    parser = _report.parser(__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--cases", type=int, default=300, help="of each family (default: 300)")
    arguments = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
    errors = import_module("game_checks").errors
    outcomes = defaultdict(list)
    for seed in range(
        arguments.first, arguments.first + (2 if arguments.quick else arguments.cases)
    ):
        for family, environments in FAMILIES.items():
            for command, error in errors(seed, environments).items():
                outcomes[family, command].append(error)
                if error is None or not error <= WRONG:
                    verdict = "not converged" if error is None else f"off by {error:.1e}"
                    print(f"Seed {seed}, {family}, {command}: {verdict}", flush=True)

    rows = []
    for (family, command), found in outcomes.items():
        answers = [error for error in found if error is not None]
        right = sum(error <= WRONG for error in answers)
        rows.append(
            {
                "family": family,
                "command": command,
                "right": right,
                "not_converged": len(found) - len(answers),
                "wrong": len(answers) - right,
                "worst_error": max(answers, default=0.0),
            }
        )
    _report.write_table(arguments.output, "random_games", rows)
    sys.exit(any(row["wrong"] for row in rows))


if __name__ == "__main__":
    main()
