"""Caps that are "auto": a solver is run with larger ones until its answer stops changing."""

from __future__ import annotations

import functools
import inspect
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Process
from hpc_floquet.results.result import Result
from hpc_floquet.runtime.errors import InputError, NotConvergedError
from hpc_floquet.runtime.grid import State
from hpc_floquet.runtime.parallel import communicator, on_root
from hpc_floquet.solvers.per_axis import by_name
from hpc_floquet.storage.checkpoint_file import UnusableCheckpointError

Solver = TypeVar("Solver", bound=Callable[..., Result])

# For a solver that has no tolerance of its own.
_TOLERANCE = 1e-9
# A cap that blocks more than this share of the events is doubled.
_TIGHT = 1e-3
_MOST_FRUITLESS_DOUBLINGS = 5
# The keys that must keep their digits. The means must, as shares of their caps.
_ANSWERS = (
    "survival",
    "variances",
    "end_probabilities",
    "time_to_end_given",
)
# The keywords that add work, and are left out until the caps may be the last.
_EXTRAS = ("modes", "left", "sensitivity", "path", "correlation")

_log = logging.getLogger(__name__)


def growing_open_caps(solver: Solver) -> Solver:
    """Collective. The solver's results must have `cap_shares` for a process with `open_axes`."""
    tol = inspect.signature(solver).parameters.get("tol")

    @functools.wraps(solver)
    def call(case: Process, **keywords: Any) -> Result:
        if not (isinstance(case, Process) and case.open_axes):
            return solver(case, **keywords)
        return _Growth(solver, case, keywords).until_settled(
            keywords.get("tol", tol.default if tol else _TOLERANCE)
        )

    return cast(Solver, call)


class _Growth:
    def __init__(self, solver: Callable[..., Result], case: Process, keywords: dict[str, Any]):
        self._solver, self._case, self._keywords = solver, case, keywords
        self._comm, self._began = communicator(keywords.get("comm")), time.perf_counter()
        self._periods, self._owns_checkpoint = 0, False
        self._sizes: State = ()
        self._miss: str | None = None

    def until_settled(self, tol: float) -> Result:
        result, before = self._run(self._first_sizes(), in_full=False), None
        blocked_before, fruitless = math.inf, 0
        while True:
            shares = {k: [*result.cap_shares.values()][k] for k in self._case.open_axes}
            # Walkers show a cap's effect by meeting it, and their noise hides anything less.
            allowed = 0 if "walkers" in result.values else tol / len(shares)
            pressed = [k for k, share in shares.items() if share > allowed]
            is_settled = not any(shares.values()) or (before and _agree(before, result, tol))
            if not pressed and (is_settled or self._miss):
                lacks_extras = before is None and any(map(self._keywords.get, _EXTRAS))
                return self._finished(
                    self._run(result.case.sizes, True) if lacks_extras else result
                )
            blocked = sum(shares.values())
            fruitless = fruitless + 1 if blocked > max(blocked_before / 2, _TIGHT) else 0
            if fruitless >= _MOST_FRUITLESS_DOUBLINGS and not self._keywords.get("duration"):
                return self._finished(result, _GROWS_FOR_EVER)
            # Only a step that widens every cap that is met can show that none matters.
            before, blocked_before = None if pressed else result, blocked
            sizes = list(result.case.sizes)
            for k in pressed or [k for k, share in shares.items() if share]:
                factor = 2 if shares[k] > _TIGHT else 1.5 if pressed else 1.25
                sizes[k] = math.ceil(sizes[k] * factor)
            try:
                result = self._run(tuple(sizes), in_full=not pressed)
            except InputError as refusal:
                return self._finished(result, f"Larger ones were refused. {refusal}")

    def _first_sizes(self) -> State:
        """Beyond the start, and beyond where the mean field rests."""
        # Imported here, because SciPy is slow to load.
        from hpc_floquet.solvers.meanfield.meanfield import field_of
        from hpc_floquet.solvers.meanfield.orbit import rest_points

        case, field, held = self._case, field_of(self._case), []
        if (start := self._keywords.get("start")) is not None and not isinstance(start, str):
            named = by_name(case, start)
            counts = [values.number(named[n], f"The start's count {n}") for n in case.count_names]
            if not all(count.is_integer() for count in counts):
                raise InputError(
                    'Shares of a cap that is "auto" mean nothing. Give `start` counts.'
                )
            held.append(counts)
        sizes = _holding(case, case.sizes, held)
        rests = [field.shares(point) * case.sizes for point, _ in rest_points(field)]
        # One that no cap could hold is left for the growth to meet, if it matters.
        with suppress(InputError):
            return case.with_sizes(_holding(case, sizes, rests)).sizes
        return sizes

    def _run(self, sizes: State, in_full: bool) -> Result:
        """A checkpoint holds one run, so on resuming, the shorter ones before it are repeated."""
        case, path = self._case.with_sizes(sizes), self._keywords.get("checkpoint")
        keywords = {k: v for k, v in self._keywords.items() if in_full or k not in _EXTRAS}
        if keywords.get("progress") and self._comm.rank == 0:
            _log.info("Trying the caps %s.", case.wording.state(sizes))
        if path is not None and self._owns_checkpoint and sizes != self._sizes:
            on_root(self._comm, lambda: Path(path).unlink(missing_ok=True))
        try:
            result, self._owns_checkpoint = self._attempt(case, keywords), True
        except UnusableCheckpointError:
            result = self._attempt(case, keywords | {"checkpoint": None})
        self._sizes = sizes
        self._periods += result.values.get("periods_applied", 0)
        return result

    def _attempt(self, case: Process, keywords: dict[str, Any]) -> Result:
        try:
            result, self._miss = self._solver(case, **keywords), None
            return result
        except NotConvergedError as miss:
            if miss.result is None or "cap_shares" not in miss.result.values:
                raise
            self._miss = str(miss)
            return cast(Result, miss.result)

    def _finished(self, result: Result, failure: str | None = None) -> Result:
        if not self._owns_checkpoint and self._comm.rank == 0:
            _log.warning(
                "%s is no checkpoint of this work, and was left untouched.",
                self._keywords["checkpoint"],
            )
        result.values["seconds"] = self._comm.bcast(time.perf_counter() - self._began)
        if "periods_applied" in result.values:
            result.values["periods_applied"] = self._periods
        if failure:
            caps = result.case.wording.state(result.case.sizes)
            reason = f"The answer still depends on the caps, {caps}. {failure}"
            result.values |= {"converged": False, "reason": reason}
            self._miss = f"Not converged. {reason}"
        if self._miss:
            raise NotConvergedError(self._miss, result)
        return result


_GROWS_FOR_EVER = (
    "Doubling them does not relieve them, so a count may grow without bound. Give it an end, such"
    ' as "n >= 1000", or a rate that limits it, or give its cap as a number.'
)


def _holding(case: Process, sizes: State, states: list[Any]) -> State:
    def room(count: float) -> int:
        return math.ceil(count + 6 * math.sqrt(max(count, 0)))

    return tuple(
        max([size, *(room(state[k]) for state in states)]) if k in case.open_axes else size
        for k, size in enumerate(sizes)
    )


def _agree(smaller: Result, larger: Result, tol: float) -> bool:
    """Each of the two may be off by `tol`."""
    pairs = zip(_numbers(smaller, _ANSWERS), _numbers(larger, _ANSWERS), strict=False)
    # A lifetime may lie beyond the doubles.
    decades = [next(_numbers(result, ["log10_lifetime"])) for result in (smaller, larger)]
    if not math.isclose(*decades, abs_tol=tol):
        return False
    means = zip(
        *(_numbers(r, ["means"]) for r in (smaller, larger)), larger.case.sizes, strict=False
    )
    return all(math.isclose(a, b, rel_tol=2 * tol) for a, b in pairs) and all(
        abs(a - b) <= 2 * tol * size for a, b, size in means
    )


def _numbers(result: Result, names: Any) -> Iterator[float]:
    for name in names:
        found = result.values.get(name)
        for value in found.values() if isinstance(found, Mapping) else [found]:
            yield 0.0 if value is None or math.isnan(value) else value
