"""Does `sample` ever call a wrong estimate converged? Seeded random games against `solve`.

An answer is wrong if its lifetime or one of its means is over four standard errors off.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import _report
import numpy as np

import hpc_floquet as hf

KINDS = ("dominance", "weak dominance", "coordination", "cyclic", "two wells", "any")
RULES = ("moran", "moran-exp", "fermi", "local")
PAYOFFS = ("a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22")
WRONG = 4


def draw(seed: int, largest: int = 60) -> tuple[str, hf.Case, dict[str, Any]]:
    """The kind of game, the case and the options of `sample`."""
    rng = np.random.default_rng([1979, seed])
    kind = KINDS[max(0, seed % (len(KINDS) + 2) - 2)]
    # What strategy 1 gains over strategy 2, by [population, opponent's strategy].
    signs = {
        "coordination": [[1, -1], [1, -1]],
        "two wells": [[1, -1], [1, -1]],
        "cyclic": [[1, -1], [-1, 1]],
        "any": rng.choice([-1, 1], (2, 2)),
        "weak dominance": rng.choice([-1, 1], (2, 1)) * rng.permuted([[0, 1], [0, 1]], axis=1),
    }.get(kind, rng.choice([-1, 1], (2, 1)))
    second = rng.uniform(0, 3, (2, 2))
    game = np.stack([second + np.array(signs) * rng.uniform(0.3, 2, (2, 2)), second], axis=1)
    size = np.rint(np.exp(rng.uniform(np.log(6), np.log(largest), 2))).astype(int)
    if rng.random() < 0.6:
        size[1] = size[0]
    amplitude, rounds = 0.0, 1
    if rng.random() < 0.4:
        amplitude, rounds = rng.uniform(0.2, 2), int(size.max() * 10 ** rng.uniform(-0.4, 1.2))
    wave = {"payoffs": rng.choice(PAYOFFS, 2, replace=False).tolist(), "amplitude": amplitude}
    rule, strength = str(rng.choice(RULES)), 10 ** rng.uniform(-1.2, 0)
    scale = {"moran": 0.95 / (1 - min(game.min() - amplitude, 0)), "local": 1}.get(rule, 3)
    mutation = 10 ** rng.uniform(-3, -1) if kind == "two wells" else 0
    case = hf.Case(
        size.tolist(),
        strength * scale,
        a=game[0],
        b=game[1],
        rule=rule,
        mutation=mutation,
        rounds=rounds,
        waves=[wave] if amplitude else [],
    )
    options = {"seed": seed, "walkers": int(rng.choice([4000, 40_000], p=[0.8, 0.2]))}
    if not mutation and rng.random() < 0.2:
        return kind, case, options | {"method": "preconditioned", "walkers": 200_000}
    return kind, case, options


def deviations(case: hf.Case, options: dict[str, Any]) -> list[float] | None:
    """How many standard errors each estimate is off; None if `sample` refuses."""
    exact = hf.solve(case, snapshots=1)
    if options.get("method") == "preconditioned":
        # The default, 10·N² rounds, leaves no survivor in most of these games.
        options = options | {"burn_in": int(min(6 * exact.lifetime, 3000)) + 1}
    try:
        found = hf.sample(case, snapshots=1, **options).values
    except hf.NotConvergedError:
        return None
    names = [name for name in ("mean_x", "mean_y", "lifetime") if found[name] is not None]
    return [abs(found[name] - exact.values[name]) / found[f"{name}_stderr"] for name in names]


def main() -> None:
    parser = _report.parser(__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--cases", type=int, default=200, help="their number (default: 200)")
    arguments = parser.parse_args()
    cases, largest = (3, 12) if arguments.quick else (arguments.cases, 60)
    outcomes = defaultdict(list)
    for seed in range(arguments.first, arguments.first + cases):
        kind, case, options = draw(seed, largest)
        try:
            found = deviations(case, options)
        except hf.NotConvergedError:
            print(f"Seed {seed}: solve gives no answer to compare with.")
            continue
        outcome = "refused" if found is None else f"off by {np.round(found, 1)} standard errors"
        print(
            f"Seed {seed}, {kind}, {options.get('method', 'fleming-viot')}: {outcome}", flush=True
        )
        for group in (kind, "all"):
            outcomes[group].append(found)

    rows = []
    for kind in (*KINDS, "all"):
        answers = [found for found in outcomes[kind] if found]
        wrong = sum(max(found) > WRONG for found in answers)
        within = [deviation < 2 for found in answers for deviation in found]
        rows.append(
            {
                "games": kind,
                "right": len(answers) - wrong,
                "refused": len(outcomes[kind]) - len(answers),
                "wrong": wrong,
                "within_two_stderr": float(np.mean(within)) if within else "",
            }
        )
    _report.write_table(arguments.output, "sampling_search", rows)


if __name__ == "__main__":
    main()
