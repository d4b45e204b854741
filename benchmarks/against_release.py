"""Periods and seconds, without start-up, against an earlier commit of this repository."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import _launch
import _report
import numpy as np

import hpc_floquet as hf

ROOT = Path(__file__).resolve().parents[1]
WORKER = Path(__file__).with_name("_timing_worker.py")
PAYOFFS = ("a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22")


def seasonal_game(seed: int, sizes: range) -> hf.Case:
    """A cyclic game, whose mean field circles an interior point, under a random season."""
    rng = np.random.default_rng([12, seed])
    cycle = np.array([[1, -1], [-1, 1]])
    wave = {
        "payoffs": rng.choice(PAYOFFS, 2, replace=False).tolist(),
        "amplitude": rng.uniform(0.1, 0.6),
        "shape": str(rng.choice(["cos", "square"])),
    }
    return hf.Case(
        rng.choice(sizes, 2).tolist(),
        rng.uniform(0.1, 0.3),
        a=cycle + rng.uniform(-0.4, 0.4, (2, 2)),
        b=-cycle + rng.uniform(-0.4, 0.4, (2, 2)),
        # The pairwise rules do not pull towards the interior, and have no metastable state there.
        rule=("moran", "moran-exp")[seed % 2],
        period=round(rng.uniform(2, 12), 1),
        waves=[wave],
    )


def jobs_of(part: str, quick: bool) -> dict[str, tuple[str, hf.Case, dict]]:
    paper, size = hf.Case.paper, 20 if quick else 200
    if part == "paper":
        return {f"N = {n * size}": ("solve", paper(n * size), {}) for n in (1, 2, 4)}
    if part == "games":
        sizes, count = range(2 * size, 3 * size + 1), 2 if quick else 20
        return {f"game {k}": ("solve", seasonal_game(k, sizes), {}) for k in range(count)}
    if part == "questions":
        return {
            "modes": ("solve", paper(size), {"modes": 5}),
            "left": ("solve", paper(size), {"left": True}),
            "sensitivity": ("solve", paper(size), {"sensitivity": True}),
            "fixation": ("fixation", paper(size), {"start": (size // 2, size // 2)}),
            "tol 1e-4": ("solve", paper(size), {"tol": 1e-4}),
            "rare mutation": ("solve", paper(size // 2, w=0.01, mutation=1e-6), {}),
        }
    files = sorted((ROOT / "tests/reference").glob("paper-10.toml" if quick else "*.toml"))
    skipped = ("fixation-", "truth-", "paper-400", "paper-800", "paper-2000", "stationary-1000")
    return {
        file.stem: ("solve", hf.Case.from_file(file), {})
        for file in files
        if not file.stem.startswith(skipped)
    }


def timed(jobs: list, package: Path, scratch: Path, ranks: int, launcher: str) -> list[dict]:
    (scratch / "jobs.json").write_text(json.dumps(jobs))
    os.environ["PYTHONPATH"] = str(package)
    output, _ = _launch.python(WORKER, scratch / "jobs.json", ranks=ranks, launcher=launcher)
    return _launch.last_json(output)


def main() -> None:
    parser = _report.parser(__doc__)
    parser.add_argument("--commit", help="default: c149658, release 0.1.0; with --quick, none")
    parser.add_argument("--parts", default="paper,games,questions,references", help="or fewer")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=1, help="turns to take the best of")
    parser.add_argument("--launcher", default="mpirun")
    flags = parser.parse_args()
    commit = flags.commit or (None if flags.quick else "c149658")
    named = {
        (part, name): (function, case.to_dict(), options)
        for part in flags.parts.split(",")
        for name, (function, case, options) in jobs_of(part, flags.quick).items()
    }
    with tempfile.TemporaryDirectory(dir=".") as folder:
        scratch = Path(folder).resolve()
        if commit:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "hpc_floquet"])
            subprocess.run(["tar", "-xC", scratch], input=archive, check=True)
        jobs, where = list(named.values()), (scratch, flags.ranks, flags.launcher)
        # Taking turns spreads a noisy spell over both.
        packages = [ROOT, scratch] if commit else [ROOT]
        turns = [[timed(jobs, each, *where) for each in packages] for _ in range(flags.repeats)]
    ours, theirs = (
        [
            min(runs, key=lambda run: run["seconds"])
            for runs in zip(*(turn[k] for turn in turns), strict=True)
        ]
        for k in (0, -1)
    )

    rows = []
    for (part, name), new, old in zip(named, ours, theirs, strict=True):
        key = next(key for key in ("lifetime", "time_to_fixation", "mean_x") if old.get(key))
        rows.append(
            {"part": part, "what": name, "ranks": flags.ranks, "method": new.get("method", "")}
            | {"periods": new["periods_applied"], "periods_before": old["periods_applied"]}
            | {"seconds": new["seconds"], "seconds_before": old["seconds"]}
            | {"speedup": old["seconds"] / new["seconds"], "answer": new[key]}
            | {"difference": abs(new[key] / old[key] - 1)}
        )
    if games := [row for row in rows if row["part"] == "games"]:
        periods = {
            key: float(np.median([row[key] for row in games]))
            for key in ("periods", "periods_before")
        }
        now, before = (sum(row[key] for row in games) for key in ("seconds", "seconds_before"))
        totals = {"seconds": now, "seconds_before": before, "speedup": before / now}
        rows.append({"part": "games", "what": "median periods, all seconds"} | periods | totals)
    _report.write_table(flags.output, "against_release", rows)

    figure, axes = _report.new_figure()
    figure.set_figheight(1.5 + 0.2 * len(rows))
    bars = axes.barh([row["what"] for row in rows], [row["speedup"] for row in rows])
    axes.bar_label(bars, fmt=" %.1f")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.margins(x=0.1, y=0.01)
    axes.set(xlabel=f"times faster than {commit or 'itself'}")
    _report.write_figure(flags.output, "against_release", figure)


if __name__ == "__main__":
    main()
