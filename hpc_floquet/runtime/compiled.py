"""Numba compilation with a disk cache that many ranks can share.

Numba's own cache keeps an index of numbered files, which needs a lock, and which names old code
after a write has failed. Here each compiled version is one file, with a checksum, renamed into
place. So no rank waits for another, and whatever is wrong with a file costs one compilation.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from hpc_floquet import __version__

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_has_warned = False


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return numba.njit(function, error_model="numpy", forceinline=True)


def uncounted(function: Callable[..., Any]) -> Any:
    """The same for one that makes and returns no array, and so need not count references to any.

    With many arrays, counting can take longer than the work.
    """
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    return numba.njit(function, **options)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code between runs."""
    dispatcher: Any = numba.njit(function, error_model="numpy")
    with suppress(RuntimeError):  # Numba found no writable folder for its cache.
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _CodeFiles(stem, _source_stamps(function))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load its whole compiler, which takes longer than a small solve.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError as error:
            _warn_once(self.cache_path, error)


def _source_stamps(function: Callable[..., Any]) -> list[tuple[int, int]]:
    """The age and size of its file, and of those whose compiled functions it may call.

    Numba looks at the first alone, and after an update would go on using the others' old code.
    """
    package, namespaces = function.__module__.partition(".")[0], [function.__globals__]
    for namespace in namespaces:
        for value in list(namespace.values()):
            if isinstance(value, Dispatcher | _Intrinsic):
                value = sys.modules.get(value.__module__)
            elif not (isinstance(value, ModuleType) and value.__name__.startswith(f"{package}.")):
                continue
            if value is not None and all(vars(value) is not known for known in namespaces):
                namespaces.append(vars(value))
    files = (os.stat(namespace["__file__"]) for namespace in namespaces)
    return [(file.st_mtime_ns, file.st_size) for file in files]


class _CodeFiles:
    """The files of one function. Numba's `key` tells the argument types and the processor."""

    def __init__(self, stem: Path, source_stamps: object) -> None:
        self._stem = stem
        self._origin = repr((source_stamps, __version__, numba.__version__)).encode()

    def load(self, key: object) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: object, data: Any) -> None:
        path, code = self._path(key), dumps(data)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(self._checksum(key, code) + code)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _checksum(self, key: object, code: bytes) -> bytes:
        """It covers the origin too, so that code from an older source counts as damaged."""
        return hashlib.sha256(self._origin + repr(key).encode() + code).digest()


def _warn_once(folder: str, error: OSError) -> None:
    global _has_warned
    library = sys.modules.get("mpi4py.MPI")
    if _has_warned or (library and library.Is_initialized() and library.COMM_WORLD.rank > 0):
        return
    _has_warned = True
    logging.getLogger(__name__).warning(
        "The compiled kernel could not be kept in %s (%s), so the next run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write.",
        folder,
        error.strerror,
    )
