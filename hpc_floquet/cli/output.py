"""Where a result goes: its name, and what may be reused or replaced there."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpc_floquet.results.values import plain
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.storage.paths import check_writable, real_path

if TYPE_CHECKING:
    from collections.abc import Iterator

    from hpc_floquet.processes.two_populations.case import Case
    from hpc_floquet.results.result import Result


@dataclass(frozen=True)
class ResultIdentity:
    """A command, a case, and those settings that have a say in a converged answer."""

    kind: str
    case: Case
    settings: dict[str, Any]

    def default_name(self, case_file: str | None) -> str:
        """Readable in front, and told apart from any other request by the digest at its end."""
        case = self.case
        identity = json.dumps([self.kind, self._mark(case), plain(self.settings)], sort_keys=True)
        digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
        size = f"{case.size_a}" + (f"x{case.size_b}" if case.size_a != case.size_b else "")
        stem = re.sub(r"\W+", "-", Path(case_file or "").stem)[:40].strip("-")
        parts = self.kind, stem, f"N{size}", f"M{case.rounds}", f"w{case.selection:g}", digest
        return "-".join(part for part in parts if part) + ".h5"

    def difference(self, stored: Result) -> str | None:
        """What `stored` is, if it answers another request."""
        if stored.kind != self.kind:
            return f"a result of `{stored.kind}`"
        if self._mark(stored.case) != self._mark(self.case):
            return "the result of another case"
        for name, value in plain(self.settings).items():
            if stored.settings.get(name) != value:
                return f"a result with {name} = {stored.settings.get(name)}, not {value}"
        return None

    def _mark(self, case: Case) -> str:
        """What the answer depends on. The mean field also asks whether M stays as N grows."""
        fixed_rounds = self.kind == "meanfield" and case.season.period is None
        return case.fingerprint() + " with M fixed" * fixed_rounds


def choose_output(
    request: ResultIdentity, path: str, named_by_user: bool, force: bool, size: float
) -> tuple[str, Result | None]:
    """The file to write, or the file that holds the answer already and that answer."""
    for candidate in _numbered(path):
        if force or not os.path.isfile(real_path(candidate)):
            break
        stored = _occupant(candidate)
        if (difference := request.difference(stored)) is not None:
            raise _occupied(candidate, difference)
        if stored.values.get("converged", True):
            return candidate, stored
        if named_by_user:
            raise _occupied(candidate, "a result of this request that did not converge")
    check_writable(candidate, size)
    return candidate, None


def still_free(request: ResultIdentity, path: str) -> str:
    """`path`, or a name beside it if another job has put something else there in the meantime."""
    for candidate in _numbered(path):
        try:
            choose_output(request, candidate, named_by_user=True, force=False, size=0)
            break
        except InputError:
            if not os.path.isfile(real_path(candidate)):
                raise
    return candidate


def _numbered(path: str) -> Iterator[str]:
    yield path
    stem, suffix = os.path.splitext(path)
    for count in itertools.count(2):
        yield f"{stem}-{count}{suffix}"


def _occupant(path: str) -> Result:
    from hpc_floquet.storage.reading import read_result

    try:
        return read_result(path, states=False)
    except InputError:
        raise _occupied(path, "something that is not a readable result") from None


def _occupied(path: str, content: str) -> InputError:
    return InputError(
        f"{path} already exists, and holds {content}. Add --force to replace it, "
        "or name another file with -o."
    )
