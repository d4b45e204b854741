"""The result of `plan`, and how it reads."""

from hpc_floquet.results import text
from hpc_floquet.results.result import Result
from hpc_floquet.results.text import Row
from hpc_floquet.runtime.memory import format_bytes


class PlanResult(Result):
    """What a solve, or a sweep of them, is expected to take on `ranks` ranks."""

    kind = "plan"
    title = "Plan (a projection; nothing was solved)"

    def _all_rows(self, payoffs: bool) -> list[Row]:
        # The time that planning itself took would read as the answer.
        return super()._all_rows(payoffs)[:-1]

    def _summary_rows(self) -> list[Row]:
        on_ranks = f"on {text.counted(self.ranks, 'rank')}"
        suggested = f"{self.suggested_ranks}, for about {_roughly(self.suggested_seconds)}"
        work = f"about {self.expected_periods:,} periods, {self.method}"
        if self.points > 1:
            work = f"{self.points:,} points; the heaviest is shown above, and takes {work}"
        machine = self.settings["machine"]
        return [
            ("Work", work),
            ("Time", f"about {_roughly(self.expected_seconds)} {on_ranks}"),
            ("Memory", f"about {format_bytes(self.bytes_per_rank)} for each rank, {on_ranks}"),
            ("Suggested ranks", suggested),
            (
                "Assumes",
                f"{machine['seconds_per_cell'] * 1e9:.2g} ns a cell, "
                f"{machine['latency_seconds'] * 1e6:.2g} µs a message, "
                f"{format_bytes(machine['bytes_per_second'])}/s, and a core for each rank;\n"
                "as many periods as the paper's game (several wells take 5 times more, or worse)",
            ),
        ]


def _roughly(seconds: float) -> str:
    units = ("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{float(f'{seconds / length:.2g}'):g} {name}"
