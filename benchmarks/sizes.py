"""Time and peak memory of `hpc-floquet solve` against N, beside what `plan` expects."""

import json
import resource
import sys
import tempfile
from pathlib import Path

import _launch
import _report


def solve_and_measure(words: list[str]) -> None:
    from mpi4py import MPI

    from hpc_floquet.cli.main import main

    if main(["solve", *words]):
        MPI.COMM_WORLD.Abort(1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peaks = MPI.COMM_WORLD.gather(peak * (1 if sys.platform == "darwin" else 1024))
    if peaks:
        print(json.dumps(max(peaks)))


def measure(size: int, ranks: int, launcher: str) -> dict:
    hpc_floquet = "-m", "hpc_floquet"
    plan = json.loads(
        _launch.python(*hpc_floquet, "plan", "-N", size, "--ranks", ranks, "--json")[0]
    )
    # Not in the node's own temporary folder, since ranks on other nodes write to it too.
    with tempfile.TemporaryDirectory(dir=".") as folder:
        path = Path(folder) / "result.h5"
        words = __file__, "--worker", "-N", size, "-o", path
        output, seconds = _launch.python(*words, ranks=ranks, launcher=launcher)
        result = json.loads(_launch.python(*hpc_floquet, "show", path, "--json")[0])
    vector = 8 * (size - 1) * -(-(size - 1) // ranks)
    return {
        "N": size,
        "ranks": ranks,
        "periods": result["periods_applied"],
        "seconds": seconds,
        "planned_seconds": plan["expected_seconds"],
        "peak_MB": _launch.last_json(output) / 1e6,
        "planned_MB": plan["bytes_per_rank"] / 1e6,
        "allowed_MB": 400 + 60 * vector / 1e6,
        "lifetime": repr(result["lifetime"]),
        "lifetime_error": result["lifetime_error"],
    }


def main() -> None:
    parser = _report.parser(__doc__)
    _launch.add_rank_options(parser)
    parser.add_argument("--sizes", type=_launch.counts, help="default: 100,200,400,800,1000")
    flags = parser.parse_args()
    sizes = flags.sizes or ([20, 40] if flags.quick else [100, 200, 400, 800, 1000])
    rows = [measure(size, ranks, flags.launcher) for size in sizes for ranks in flags.ranks]
    _report.write_table(flags.output, "sizes", rows)

    figure, (time_axes, memory_axes) = _report.new_figure(2)
    for k, ranks in enumerate(flags.ranks):
        own = [row for row in rows if row["ranks"] == ranks]
        for axes, measured, planned in [
            (time_axes, "seconds", "planned_seconds"),
            (memory_axes, "peak_MB", "planned_MB"),
        ]:
            axes.plot(sizes, [row[measured] for row in own], f"C{k}o", label=f"{ranks} rank(s)")
            axes.plot(sizes, [row[planned] for row in own], f"C{k}--", label="as planned")
    time_axes.set(xscale="log", yscale="log", xlabel="N", ylabel="seconds, whole process")
    memory_axes.set(xlabel="N", ylabel="peak memory of a rank (MB)", ylim=(0, None))
    time_axes.legend()
    _report.write_figure(flags.output, "sizes", figure)


if __name__ == "__main__":
    solve_and_measure(sys.argv[2:]) if sys.argv[1:2] == ["--worker"] else main()
