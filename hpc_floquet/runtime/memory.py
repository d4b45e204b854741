"""How much memory a rank can still take, so that a job too large is refused before it starts."""

from __future__ import annotations

import os
import re
import resource
import socket
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.launcher import find_launch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# The counts found so far: the world's still holds when it is split into groups.
_neighbour_counts: set[int] = set()


def format_bytes(count: float) -> str:
    """A size such as '1.23 GB', in powers of 1000."""
    size = Decimal(int(count))  # The size of an absurd request may not fit a double.
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{float(size):.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_per_rank(comm: Intracomm) -> int:
    """Collective. The bytes that every rank can still allocate; the same number on all ranks."""
    used = psutil.Process().memory_info()
    node = socket.gethostname()
    neighbours = [rss for name, rss in comm.allgather((node, used.rss)) if name == node]
    _neighbour_counts.add(len(neighbours))
    sharing = max(*_neighbour_counts, _ranks_launched_here())
    on_node = [psutil.virtual_memory().available, *_cgroup_room()]
    if granted := _slurm_grant():
        on_node.append(granted - sum(neighbours) * sharing // len(neighbours))
    room = [min(on_node) // sharing]
    data = getattr(used, "data", used.rss)
    for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, data):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room.append(limit - taken)
    return max(0, int(min(comm.allgather(min(room)))))


def require(comm: Intracomm, bytes_per_rank: float, what: str, remedy: str) -> None:
    """Collective. Raise InputError unless every rank can allocate its `bytes_per_rank`.

    `what` is the subject of the message's first sentence, and `remedy` its last sentence.
    """
    needed = max(comm.allgather(bytes_per_rank))
    available = available_per_rank(comm)
    if needed > available:
        raise InputError(
            f"{what[:1].upper()}{what[1:]} needs about {format_bytes(needed)} of memory per rank, "
            f"and {format_bytes(available)} is available. {remedy}"
        )


def advice(remaining: Mapping[str, float], needed: float, available: float) -> str:
    """A sentence that names each remedy that saves enough, or a large part of what is `needed`.

    `remaining` holds the bytes that would be needed after each.
    """
    enough = max(available, 0.75 * needed)
    useful = [remedy for remedy, left in remaining.items() if left <= enough and left < needed]
    words = ", or ".join(useful or ["lower the size N"])
    return f"{words[0].upper()}{words[1:]}."


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _ranks_launched_here() -> int:
    """The launcher's count of ranks on this node, in the communicator or not; 0 if unknown."""
    by_mpirun = _count("MPI_LOCALNRANKS") or _count("OMPI_COMM_WORLD_LOCAL_SIZE")
    if by_mpirun or find_launch() is None:
        return by_mpirun
    # srun lists the nodes in order: "4(x2),3" is two nodes with 4 tasks each, and one with 3.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]
    return dict(enumerate(tasks)).get(_count("SLURM_NODEID"), 0)


def _slurm_grant() -> int:
    """The bytes that SLURM gave this job on this node, or 0 if it set no limit."""
    per_cpu = _count("SLURM_MEM_PER_CPU") * _count("SLURM_CPUS_ON_NODE")
    return (_count("SLURM_MEM_PER_NODE") or per_cpu) * 2**20


def _cgroup_room() -> Iterator[int]:
    """The bytes left under each control group that limits this process."""
    try:
        memberships = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        if not controllers:
            root, limit, usage, prefix = _CGROUP_ROOT, "max", "current", ""
        elif "memory" in controllers.split(","):
            root = _CGROUP_ROOT / "memory"
            limit, usage, prefix = "limit_in_bytes", "usage_in_bytes", "total_"
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (root / part for part in (group, *group.parents)):
            # A group without a limit has no such file, or has the word "max" in it.
            with suppress(OSError, ValueError):
                room = int((folder / f"memory.{limit}").read_text())
                room -= int((folder / f"memory.{usage}").read_text())
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # The kernel gives up cached files before it enforces the limit.
                cached = (stat.get(f"{prefix}{state}_file", 0) for state in ("active", "inactive"))
                yield room + sum(map(int, cached))
