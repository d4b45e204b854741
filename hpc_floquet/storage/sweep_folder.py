"""A sweep's folder, which several jobs may use at once. No MPI here.

Files are renamed into place, so a reader sees a whole one or none. Jobs keep out of each other's
way by locks, which die with their holders: there is no stale claim to clear.
"""

from __future__ import annotations

import csv
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from hpc_floquet.results.sweep import SUMMARY_FILE
from hpc_floquet.results.sweep_points import Point, point_name, points_of_any
from hpc_floquet.results.sweep_rows import Record, Row, columns_of, csv_cell, row_of
from hpc_floquet.runtime import stop
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.locks import try_lock
from hpc_floquet.storage.paths import PathLike, remove_abandoned, replacing
from hpc_floquet.storage.point_files import PointFiles, read_checked, write_checked

FORMAT_VERSION = 2
# The job, case, options, and the grids of points that have been asked for. Some also have
# their cases by name, and the names whose ranges are logarithmic.
Manifest = dict[str, Any]

_MANIFEST = "sweep.json"
_POINTS = "points"
_SUFFIXES = (".h5", ".json", ".checkpoint", ".lock")
_RESERVED = ".reserved"
_EDIT_LOCK = ".edit.lock"
_RUN_LOCK = ".run.lock"


class SweepFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser()
        self._points = PointFiles()

    @property
    def summary_path(self) -> Path:
        return self.path / SUMMARY_FILE

    def file(self, point: Point, suffix: str) -> Path:
        return self.path / _POINTS / (point_name(point) + suffix)

    def manifest(self) -> Manifest:
        path = self.path / _MANIFEST
        try:
            manifest, has_checksum = read_checked(path)
            if (version := manifest.pop("format_version")) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path} is a sweep of format {version!r}, which is newer than the "
                    f"{FORMAT_VERSION} that this hpc-floquet reads. Upgrade hpc-floquet."
                )
            if version != 1 and not has_checksum:
                raise ValueError
            kinds = {"job": str, "case": dict, "options": dict, "grids": list}
            names = manifest["grids"][0].keys()
            if not all(isinstance(manifest[key], kind) for key, kind in kinds.items()) or any(
                grid.keys() != names or not all(map(set, grid.values()))
                for grid in manifest["grids"]
            ):
                raise TypeError
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"{self.path} is not a sweep's folder: cannot read its {_MANIFEST} "
                f"({error.strerror}). Name the folder that `sweep` wrote."
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{path} is damaged, or is not from hpc-floquet. Restore it, or use another folder."
            ) from None
        return manifest

    @contextmanager
    def joined(
        self, wanted: Manifest, merge: Callable[[Manifest], Manifest], force: bool
    ) -> Iterator[None]:
        """Take part in the sweep `wanted`, creating the folder if need be.

        `merge` extends the manifest that is there, or raises InputError for another sweep. That
        one is replaced if nobody is running it, and it holds no work or `force` is given.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._refuse_foreign_files()
            with self._editing():
                presence = _open_lock(self.path / _RUN_LOCK)
                try:
                    self._enter(wanted, merge, force, is_alone=try_lock(presence.fileno()))
                    try_lock(presence.fileno(), shared=True)
                except BaseException:
                    presence.close()
                    raise
        except OSError as error:
            raise InputError(
                f"Cannot use {self.path} as a sweep's folder: {error.strerror}. "
                "Name a folder that can be written."
            ) from None
        with presence:
            yield

    def claim(self, point: Point, run: str) -> IO[bytes] | None:
        """The right to solve `point`, until `release`. None if another job or group has it."""
        path = self.file(point, ".lock")
        lock = _open_lock(path)
        try:
            # Its last holder may have removed the file between our opening and locking it.
            if try_lock(lock.fileno()) and os.path.samestat(os.fstat(lock.fileno()), path.stat()):
                # This keeps the groups of one run apart where locks do not hold between them.
                self.file(point, f".{run}{_RESERVED}").touch(exist_ok=False)
                return lock
        except (FileNotFoundError, FileExistsError):
            pass
        lock.close()
        return None

    def release(self, point: Point, claim: IO[bytes], run: str) -> None:
        with claim:
            self.file(point, ".lock").unlink(missing_ok=True)
            self.file(point, f".{run}{_RESERVED}").unlink(missing_ok=True)

    def record(self, point: Point) -> Record | None:
        """What became of `point`. If it is damaged, it counts as failed."""
        return self._points.record(self.file(point, ".json"))

    def is_result_sound(self, point: Point, record: Record) -> bool:
        return self._points.is_result_sound(self.file(point, ".json"), record)

    def write_record(self, point: Point, record: Record, has_result: bool) -> None:
        self._points.write(self.file(point, ".json"), record, has_result)

    def row(self, point: Point) -> Row:
        return row_of(point, self.record(point), f"{_POINTS}/{point_name(point)}.h5")

    def rows(self, manifest: Manifest) -> Iterator[Row]:
        for point in points_of_any(manifest["grids"]):
            stop.raise_if_requested_here()
            yield self.row(point)

    def write_summary(self) -> None:
        """Write summary.csv anew from the records of every job, holding one row at a time."""
        with (
            self._editing(),
            replacing(self.summary_path) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
        ):
            manifest = self.manifest()
            # A job that finishes a point between these two passes writes the summary after us.
            writer = csv.DictWriter(file, columns_of(self.rows(manifest)), extrasaction="ignore")
            writer.writeheader()
            for row in self.rows(manifest):
                writer.writerow({column: csv_cell(value) for column, value in row.items()})

    def _refuse_foreign_files(self) -> None:
        # In this order, because another job writes the manifest before the rest.
        taken = [name for name in (SUMMARY_FILE, _POINTS) if os.path.lexists(self.path / name)]
        if taken and not (self.path / _MANIFEST).exists():
            raise InputError(
                f"{self.path} has no {_MANIFEST}, so it is not a sweep's folder, but it holds "
                f"{taken[0]}, which a sweep would write over. Name another folder."
            )

    def _enter(
        self, wanted: Manifest, merge: Callable[[Manifest], Manifest], force: bool, is_alone: bool
    ) -> None:
        found = self.manifest() if (self.path / _MANIFEST).exists() else None
        if found is not None:
            try:
                wanted = merge(found)
            except InputError as difference:
                if not is_alone:
                    raise InputError(
                        f"{difference} That sweep is running now. Name another folder."
                    ) from None
                if not force and self._holds_work():
                    raise InputError(
                        f"{difference} Name another folder, "
                        "or give `force=True` to delete that sweep."
                    ) from None
                self.summary_path.unlink(missing_ok=True)
                for path in self._point_files():
                    if "=" in path.name and path.suffix in _SUFFIXES:
                        path.unlink()
        if wanted != found or not read_checked(self.path / _MANIFEST)[1]:
            write_checked(self.path / _MANIFEST, {"format_version": FORMAT_VERSION} | wanted)
        (self.path / _POINTS).mkdir(exist_ok=True)
        for folder in self.path, self.path / _POINTS:
            remove_abandoned(folder)
        if is_alone:
            for path in (self.path / _POINTS).glob(f"*=*{_RESERVED}"):
                path.unlink(missing_ok=True)

    def _holds_work(self) -> bool:
        return any(path.suffix in (".h5", ".checkpoint") for path in self._point_files())

    def _point_files(self) -> Iterator[Path]:
        return (self.path / _POINTS).glob("*")

    @contextmanager
    def _editing(self) -> Iterator[None]:
        with _open_lock(self.path / _EDIT_LOCK) as lock:
            while not try_lock(lock.fileno()):
                stop.raise_if_requested_here()
                time.sleep(0.02)
            yield


def _open_lock(path: Path) -> IO[bytes]:
    # NFS wants a file open for reading to share its lock, and for writing to own it.
    return path.open("a+b")
