"""What a sweep is asked to do, checked before any work, and whether a folder holds the same."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpc_floquet.engines.choice import checked_budget, engine_for
from hpc_floquet.processes import values
from hpc_floquet.processes.process import require_process
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.results.sweep_points import Axes, Point, point_label, points_of
from hpc_floquet.results.values import plain
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.solvers.fixation.solve import check_request, fixation
from hpc_floquet.solvers.floquet.options import SolveOptions
from hpc_floquet.solvers.floquet.solve import solve
from hpc_floquet.storage.sweep_folder import FORMAT_VERSION, Manifest
from hpc_floquet.studies.vary import Vary, read_vary

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result

_JOBS: dict[str, Callable[..., Result]] = {"solve": solve, "fixation": fixation}
# These options decide how an answer is sought and not what it is, so they may change on a rerun.
_EFFORT = ("engine", "method", "max_periods", "memory_budget")
_SET_BY_THE_SWEEP = ("case", "comm", "gather", "progress", "checkpoint", "checkpoint_interval")


@dataclass(frozen=True)
class SweepRequest:
    job: str
    case: Case
    axes: Axes
    # Every option of the job, with its default if it was not given.
    options: dict[str, Any]

    @classmethod
    def checked(cls, job: str, case: Case, vary: Vary, options: Mapping[str, Any]) -> SweepRequest:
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
        request = cls(job, case, read_vary(vary), chosen)
        request.first_valid_point()
        return request

    @property
    def function(self) -> Callable[..., Result]:
        return _JOBS[self.job]

    @property
    def effort(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in _EFFORT}

    def case_at(self, point: Point) -> Case:
        return _quietly_replaced(self.case, point)

    def first_valid_point(self) -> Point:
        """Raises InputError if there is none: then the request is at fault, and not a point."""
        refusal = None
        for point in points_of(self.axes):
            try:
                self._check_options(self.case_at(point))
                return point
            except InputError as error:
                refusal = refusal or f"At {point_label(point)}: {error}"
        raise InputError(f"No point of the sweep is valid. {refusal}")

    def manifest(self) -> Manifest:
        return {
            "format_version": FORMAT_VERSION,
            "job": self.job,
            "case": self.case.to_dict(),
            "options": {name: v for name, v in self.options.items() if name not in _EFFORT},
            "grids": [self.axes],
        }

    def merged_into(self, found: Manifest, folder: object) -> Manifest:
        """`found` with this request's points too, or InputError if it is another sweep."""
        if (difference := self._difference(found)) is not None:
            raise InputError(f"{folder} holds another sweep: {difference}.")
        axes = {name: self.axes[name] for name in found["grids"][0]}
        if any(_covers(grid, axes) for grid in found["grids"]):
            return found
        return found | {"grids": [g for g in found["grids"] if not _covers(axes, g)] + [axes]}

    def _check_options(self, case: Case) -> None:
        if self.job == "solve":
            SolveOptions.checked(case, **self.options)
        else:
            engine_for(case, self.options["engine"])
            checked_budget(self.options["memory_budget"])
            names = "start", "start_round", "tol", "max_periods"
            check_request(case, **{name: self.options[name] for name in names})

    def _difference(self, found: Manifest) -> str | None:
        wanted = self.manifest()
        if found["job"] != self.job:
            return f"its job is {found['job']}, not {self.job}"
        if (names := found["grids"][0]).keys() != self.axes.keys():
            return f"it varies {', '.join(names)}, not {', '.join(self.axes)}"
        for name, value in wanted["options"].items():
            # An option that is newer than the folder has no value there.
            if found["options"].get(name, value) != value:
                return f"it has {name} = {found['options'][name]}, not {value}"
        if found["case"] == wanted["case"] or self._differs_only_where_varied(found["case"]):
            return None
        return "its case differs in something that is not varied"

    def _differs_only_where_varied(self, sections: Mapping[str, Any]) -> bool:
        point = self.first_valid_point()
        try:
            return _quietly_replaced(Case.from_dict(sections), point) == self.case_at(point)
        except InputError:
            return False


def _covers(outer: Axes, inner: Axes) -> bool:
    return all(set(outer[name]) >= set(inner[name]) for name in inner)


def _quietly_replaced(case: Case, point: Point) -> Case:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return case.replace(**point)
