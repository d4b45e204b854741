"""Writing a file so that its name never holds half of it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpc_floquet.runtime.errors import FloquetError, InputError
from hpc_floquet.runtime.memory import format_bytes

PathLike = str | os.PathLike[str]


def real_path(path: PathLike) -> Path:
    """`path` with ~ and links followed, so that replacing a file keeps the links to it."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_writable(path: PathLike, size: float = 0) -> None:
    """Raise InputError unless a file of `size` bytes can be put at `path`."""
    target = real_path(path)
    try:
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise InputError(f"'{path}' names a folder. Give the name of a file to write.")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
        if not target.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {target.parent}. "
                "Create it, or choose another path."
            )
        probe = _partial_name(target)
        probe.touch(exist_ok=False)
        probe.unlink()
        free = shutil.disk_usage(target.parent).free
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    # Some network file systems report no space at all, and have plenty.
    if free < size and shutil.disk_usage(target.parent).total:
        raise InputError(
            f"Cannot write {path}: it needs about {format_bytes(size)}, and its disk has "
            f"{format_bytes(free)} free. Make room, or choose another path."
        )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write, and rename it to `path` if the block ends well.

    Otherwise the temporary file goes, and whatever `path` held stays.
    """
    target = real_path(path)
    partial = _partial_name(target)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_failure(path: PathLike, error: Exception) -> FloquetError:
    cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
    return FloquetError(
        f"Could not write {path}: {cause}. Any older file of that name is unchanged. "
        "Make room on the disk, or choose another path."
    )


def _partial_name(target: Path) -> Path:
    return target.with_name(f".hpc-floquet-{secrets.token_hex(6)}.partial")
