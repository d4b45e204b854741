"""Time and memory against N, for two strategies and a constant game: `solve` and `fixation`."""

import math
import time
import tracemalloc
from functools import partial

import _report

import hpc_floquet as hf

FITNESS = 1.0001


def cases(size: int) -> dict:
    """Each with the exact log10 of the chance that one mutant takes over, if there is a formula."""
    rate = math.log(FITNESS)
    return {
        "neutral": (hf.Case(size, 0, a=[[1, 1], [1, 1]], single=True), -math.log10(size)),
        "fitter mutant": (
            hf.Case(size, 1, a=[[FITNESS, FITNESS], [1, 1]], single=True),
            math.log10(math.expm1(-rate) / math.expm1(-size * rate)),
        ),
        "hawk-dove": (hf.Case(size, 0.3, game="hawk-dove", single=True), None),
    }


def measure(name: str, size: int, command: str) -> dict:
    case, exact = cases(size)[name]
    work = partial(hf.solve, case) if command == "solve" else partial(hf.fixation, case, start=1)
    began = time.process_time()
    result = work()
    seconds = time.process_time() - began
    # Tracing slows it down, so the memory is that of a second run.
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = {"game": name, "command": command, "N": size, "cpu_seconds": seconds}
    row |= {"µs_per_state": 1e6 * seconds / size, "bytes_per_state": peak / size}
    if command == "solve":
        return row | {"log10_lifetime": result.log10_lifetime}
    if exact is not None:
        row["error"] = abs(result.log10_end_probabilities["s1"] - exact) * math.log(10)
    return row


def main() -> None:
    flags = _report.parser(__doc__).parse_args()
    sizes = [1000, 4000] if flags.quick else [10_000, 100_000, 1_000_000]
    runs = [(name, command) for name in cases(2) for command in ("solve", "fixation")]
    for name, command in runs:  # Compiles, and loads the libraries.
        measure(name, 20, command)
    rows = [measure(name, size, command) for name, command in runs for size in sizes]
    _report.write_table(flags.output, "line", rows)

    figure, panels = _report.new_figure(2)
    for k, (name, command) in enumerate(runs):
        own = [row for row in rows if (row["game"], row["command"]) == (name, command)]
        style = f"C{k // 2}o{'--' if k % 2 else '-'}"
        for axes, key in zip(panels, ("µs_per_state", "bytes_per_state"), strict=True):
            axes.plot(sizes, [row[key] for row in own], style, label=f"{name}, {command}")
    for axes, label in zip(panels, ("µs a state", "bytes of arrays a state"), strict=True):
        axes.set(xscale="log", xlabel="N", ylabel=label, ylim=(0, None))
    panels[1].legend()
    _report.write_figure(flags.output, "line", figure)


if __name__ == "__main__":
    main()
