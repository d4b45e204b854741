"""What a sweep is asked to do, checked before any work, and whether a folder holds the same."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpc_floquet.engines.choice import checked_budget, engine_for
from hpc_floquet.processes import values
from hpc_floquet.processes.families import process_from_dict
from hpc_floquet.processes.process import Process, require_process
from hpc_floquet.results.sweep_points import Axes, Point, point_label, points_of
from hpc_floquet.results.values import plain
from hpc_floquet.runtime import stop
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.solvers.fixation.solve import check_request, fixation
from hpc_floquet.solvers.floquet.options import SolveOptions
from hpc_floquet.solvers.floquet.solve import solve
from hpc_floquet.storage.sweep_folder import Manifest
from hpc_floquet.studies.vary import Vary, read_vary

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result

_JOBS: dict[str, Callable[..., Result]] = {"solve": solve, "fixation": fixation}
# These options decide how an answer is sought and not what it is, so they may change on a rerun.
_EFFORT = ("engine", "method", "max_periods", "memory_budget")
_SET_BY_THE_SWEEP = ("case", "comm", "gather", "progress", "checkpoint", "checkpoint_interval")


@dataclass(frozen=True)
class SweepDefinition:
    job: str
    case: Process
    axes: Axes
    # Every option of the job, with its default if it was not given.
    options: dict[str, Any]

    @classmethod
    def checked(
        cls, job: str, case: Process, vary: Vary, options: Mapping[str, Any]
    ) -> SweepDefinition:
        require_process(case)
        job = values.choice(job, "The job", tuple(_JOBS))
        parameters = inspect.signature(_JOBS[job]).parameters
        known = {name: p.default for name, p in parameters.items() if name not in _SET_BY_THE_SWEEP}
        for name in options:
            if name not in known:
                raise InputError(
                    f"A sweep of {job} has no option {name}.{values.suggestion(name, known)} "
                    f"Its options are {', '.join(known)}."
                )
        chosen = known | plain(options)
        for name, value in chosen.items():
            if value is inspect.Parameter.empty:
                raise InputError(f"A sweep of {job} needs `{name}`.")
        chosen["memory_budget"] = checked_budget(chosen["memory_budget"])
        definition = cls(job, case, read_vary(vary, case), chosen)
        definition.first_valid_point()
        return definition

    @property
    def function(self) -> Callable[..., Result]:
        return _JOBS[self.job]

    @property
    def effort(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in _EFFORT}

    def unusual_options(self) -> dict[str, Any]:
        """The options that shape the answer and differ from their defaults."""
        defaults = inspect.signature(self.function).parameters
        return {n: v for n, v in self.manifest()["options"].items() if v != defaults[n].default}

    def case_at(self, point: Point) -> Process:
        return _quietly_replaced(self.case, point)

    def first_valid_point(self) -> Point:
        """Raises InputError if there is none: then the sweep is at fault, and not a point."""
        refusal = None
        for point in points_of(self.axes):
            stop.raise_if_requested_here()
            try:
                self._check_options(self.case_at(point))
                return point
            except InputError as error:
                refusal = refusal or f"At {point_label(point)}: {error}"
        raise InputError(f"No point of the sweep is valid. {refusal}")

    def manifest(self) -> Manifest:
        return {
            "job": self.job,
            "case": plain(self.case.to_dict()),
            "options": {name: v for name, v in self.options.items() if name not in _EFFORT},
            "grids": [self.axes],
        }

    def merged_into(self, found: Manifest, folder: object) -> Manifest:
        """`found` with this sweep's points too, or InputError if it is another sweep."""
        if (difference := self.difference(found)) is not None:
            raise InputError(f"{folder} holds another sweep: {difference}.")
        axes = {name: self.axes[name] for name in found["grids"][0]}
        if any(_covers(grid, axes) for grid in found["grids"]):
            return found
        return found | {"grids": [g for g in found["grids"] if not _covers(axes, g)] + [axes]}

    def _check_options(self, case: Process) -> None:
        if self.job == "solve":
            SolveOptions.checked(case, **self.options)
        else:
            engine_for(case, self.options["engine"])
            names = "start", "start_round", "start_time", "start_environment", "tol", "max_periods"
            check_request(case, **{name: self.options[name] for name in names})

    def difference(self, found: Manifest) -> str | None:
        """What makes `found` another sweep, if anything does."""
        wanted = self.manifest()
        if found["job"] != self.job:
            return f"its job is {found['job']}, not {self.job}"
        if (names := found["grids"][0]).keys() != self.axes.keys():
            return f"it varies {', '.join(names)}, not {', '.join(self.axes)}"
        defaults = inspect.signature(self.function).parameters
        for name, value in wanted["options"].items():
            # An option that is newer than the folder had its default there.
            if (held := found["options"].get(name, defaults[name].default)) != value:
                return f"it has {name} = {held}, not {value}"
        if found["case"] == wanted["case"] or self._differs_only_where_varied(found["case"]):
            return None
        return "its case differs in something that is not varied"

    def _differs_only_where_varied(self, sections: Mapping[str, Any]) -> bool:
        point = self.first_valid_point()
        try:
            stored = _quietly_replaced(process_from_dict(sections), point)
            return bool(plain(stored.to_dict()) == plain(self.case_at(point).to_dict()))
        except InputError:
            return False


def _covers(outer: Axes, inner: Axes) -> bool:
    return all(set(outer[name]) >= set(inner[name]) for name in inner)


def _quietly_replaced(case: Process, point: Point) -> Process:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return case.replace(**point)
