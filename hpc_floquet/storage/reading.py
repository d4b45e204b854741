"""Reading result files. Nothing here starts MPI."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_floquet.processes.families import process_from_dict
from hpc_floquet.processes.process import Process
from hpc_floquet.results.arrays import Array, is_over_states
from hpc_floquet.results.result import Result
from hpc_floquet.results.sweep import SweepResult
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.storage import layout
from hpc_floquet.storage.assembly import FileSaver
from hpc_floquet.storage.paths import PathLike
from hpc_floquet.storage.sweep_folder import SweepFolder

# Each kind of result: its module in this package, and its class.
KINDS = {
    "solve": ("floquet", "FloquetResult"),
    "sample": ("sample", "SampleResult"),
    "meanfield": ("meanfield", "MeanFieldResult"),
    "fixation": ("fixation", "FixationResult"),
    "plan": ("plan", "PlanResult"),
    "evolve": ("evolve", "EvolveResult"),
}


def load(path: PathLike) -> Any:
    """Read a result file, or the folder of a sweep."""
    if os.path.isdir(os.path.expanduser(path)):
        return load_sweep(Path(path).expanduser())
    return read_result(path)


def load_sweep(path: Path) -> SweepResult:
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
    )


def read_result(path: PathLike, states: bool = True) -> Result:
    """Read and check a result file. Without `states`, the arrays over states are not kept."""
    with _opened(path) as file:
        result = _header(file, path)
        for name in json.loads(_text(file.attrs["array_names"])):
            result.arrays[name] = _read_array(result.case, name, file[name], states)
    if not states:
        result.rows = range(0)
    return result


def read_header(path: PathLike) -> Result:
    """Read the keys, the case and the settings of a result file, and none of its arrays."""
    with _opened(path) as file:
        return _header(file, path)


@contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    """The file, with whatever goes wrong in reading it turned into one message."""
    name = os.path.expanduser(path)
    if os.path.exists(name) and not os.path.isfile(name):
        raise InputError(f"{path} is not a regular file. Give the name of a result file.")
    try:
        # Reading through Python takes no HDF5 lock, which some cluster file systems refuse.
        raw = open(name, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with raw:
        if raw.read(len(layout.SIGNATURE)) != layout.SIGNATURE:
            raise _foreign(path)
        try:
            with h5py.File(raw, "r") as file:
                yield file
        except InputError:
            raise
        except MemoryError:
            raise InputError(
                f"{path} does not fit in memory. Read parts of it with h5py or xarray."
            ) from None
        except Exception as error:  # h5py reports damage through many types of exception.
            raise InputError(
                f"{path} is damaged or incomplete ({error}). Copy it again, or compute it anew."
            ) from None


def _foreign(path: PathLike) -> InputError:
    return InputError(
        f"{path} is not a result file of hpc-floquet. Give a file that a command such as "
        "`solve` wrote."
    )


def _header(file: h5py.File, path: PathLike) -> Result:
    attributes = file.attrs
    if "format" not in attributes or _text(attributes["format"]) != layout.FORMAT:
        raise _foreign(path)
    if (version := int(attributes["format_version"])) > layout.FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, which is newer than the "
            f"{layout.FORMAT_VERSION} that this hpc-floquet reads. Upgrade hpc-floquet."
        )
    records = [_text(attributes[name]) for name in layout.RECORDS]
    if layout.text_checksum(records) != attributes["checksum"]:
        raise ValueError("its keys, case or settings do not match their checksum")
    values, case, settings, versions = map(json.loads, records)
    if values["kind"] not in KINDS:
        raise InputError(
            f"{path} holds a result of kind {values['kind']!r}, which this hpc-floquet does not "
            "know. Upgrade hpc-floquet."
        )
    # JSON has no infinity, but the attribute of the same name does.
    for key, value in values.items():
        if value is None and key in attributes:
            values[key] = float(attributes[key])
    module, name = KINDS[values["kind"]]
    kind: type[Result] = getattr(import_module(f"hpc_floquet.results.{module}"), name)
    return kind(process_from_dict(case), values, {}, settings, versions, FileSaver())


def _read_array(case: Process, name: str, dataset: h5py.Dataset, states: bool) -> Array:
    notes = dataset.attrs
    axes = tuple(_text(notes["axes"]).split())
    values, total = None, 0
    if over_states := is_over_states(case, name, axes):
        values = np.empty(dataset.shape, dataset.dtype) if states else None
        for plane, rows in layout.slabs(dataset.shape, len(case.axes)):
            slab = dataset[(*plane, rows)]
            total += layout.checksum(slab)
            if values is not None:
                values[plane][rows] = slab
    else:
        values = dataset[...]
        total = layout.checksum(values)
    if total % layout.CHECKSUM_MODULUS != int(notes["checksum"]):
        raise ValueError(f"{dataset.name} does not match its checksum")
    if "labels" in notes:
        values = np.array(json.loads(_text(notes["labels"])), dtype=str)
    return Array(values, axes, _text(notes["units"]), _text(notes["long_name"]), over_states)


def _text(attribute: Any) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)
