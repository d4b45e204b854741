"""Opening whatever a command has stored. Nothing here starts MPI."""

import os
from pathlib import Path
from typing import Any

from hpc_floquet.processes.families import process_from_dict
from hpc_floquet.results.sweep import SweepResult
from hpc_floquet.runtime import ctrl_c
from hpc_floquet.storage.paths import PathLike
from hpc_floquet.storage.reading import read_result
from hpc_floquet.storage.sweep_folder import SweepFolder


@ctrl_c.deferred()
def load(path: PathLike) -> Any:
    """Read a result file, or the folder of a sweep."""
    if os.path.isdir(os.path.expanduser(path)):
        return _load_sweep(Path(path).expanduser())
    return read_result(path)


def _load_sweep(path: Path) -> SweepResult:
    """Every point of the folder as it stands now, whether or not jobs are still at work there."""
    folder = SweepFolder(path)
    manifest = folder.manifest()
    return SweepResult(
        manifest["job"],
        process_from_dict(manifest["case"]),
        tuple(manifest["grids"][0]),
        list(folder.rows(manifest)),
        folder.path.absolute(),
        read_result,
        cases={name: process_from_dict(each) for name, each in manifest.get("cases", {}).items()},
        logarithmic=tuple(manifest.get("logarithmic", ())),
    )
