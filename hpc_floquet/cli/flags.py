"""The package's messages name keywords. On the command line they must name flags."""

import re

# Every keyword that is also a flag. A test holds this to the commands' parsers.
KEYWORDS = frozenset(
    [
        "against",
        "beyond",
        "burn_in",
        "checkpoint",
        "checkpoint_interval",
        "column",
        "correlation",
        "counts",
        "dpi",
        "duration",
        "engine",
        "force",
        "generations",
        "job",
        "left",
        "log",
        "machine",
        "max_periods",
        "memory_budget",
        "method",
        "modes",
        "mutation",
        "output",
        "path",
        "period",
        "phase",
        "picture",
        "points",
        "quick",
        "ranks",
        "ranks_per_point",
        "rule",
        "seed",
        "sensitivity",
        "set",
        "snapshots",
        "start",
        "start_environment",
        "start_round",
        "start_time",
        "tol",
        "vary",
        "walker",
        "walkers",
        "width",
    ]
)
_KEYWORD = re.compile(r"`(\w+)(?:=(?:True|'?([\w.-]+)'?))?`")


def as_flags(text: str) -> str:
    """`max_periods` becomes --max-periods, and `method='factorised'` --method factorised."""

    def flag(found: re.Match[str]) -> str:
        keyword, value = found.groups()
        if keyword not in KEYWORDS:
            return found[0]
        name = "-o" if keyword == "output" else "--" + keyword.replace("_", "-")
        return f"{name} {value}" if value else name

    return _KEYWORD.sub(flag, text)
