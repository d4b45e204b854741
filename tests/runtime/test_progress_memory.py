import io
import resource
import sys
from types import SimpleNamespace

import psutil
import pytest

from hpc_floquet.runtime import memory, progress
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import communicator
from hpc_floquet.runtime.progress import Progress


def test_a_log_of_a_day_is_short_and_plain(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with Progress(communicator(), "solve", total=8640) as counter:
        counter.note("residual 1e-6")
        for _ in range(8640):
            clock.now += 10
            counter.advance()
    stdout, stderr = capsys.readouterr()
    lines = stderr.split("\n")[:-1]
    assert stdout == ""
    assert 200 < len(lines) < 320
    assert all(line.isprintable() for line in lines)
    assert lines[-1] == "solve: 8,640 of 8,640 periods, residual 1e-6 [24:00:00]"


def test_a_terminal_gets_a_bar_from_rank_0_only(monkeypatch):
    def drawn(rank, enabled):
        terminal = io.StringIO()
        terminal.isatty = lambda: True
        monkeypatch.setattr(sys, "stderr", terminal)
        with Progress(SimpleNamespace(rank=rank), "solve", total=2, enabled=enabled) as counter:
            counter.advance(3)
        return terminal.getvalue()

    assert drawn(0, True).startswith("\rsolve: 0 of 2 periods")
    assert drawn(1, True) == drawn(0, False) == ""


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "cached"),
    [
        ("0::/job/step", "job", "max", "current", "inactive_file"),
        (
            "4:memory:/job/step",
            "memory/job",
            "limit_in_bytes",
            "usage_in_bytes",
            "total_active_file",
        ),
    ],
)
def test_a_control_group_limits_the_ranks_of_a_node(
    tmp_path, monkeypatch, membership, folder, limit, usage, cached
):
    group = tmp_path / folder
    (group / "step").mkdir(parents=True)
    (group / "step" / f"memory.{limit}").write_text("max\n")
    (group / f"memory.{limit}").write_text("9000\n")
    (group / f"memory.{usage}").write_text("6000\n")
    (group / "memory.stat").write_text(f"anon 5000\n{cached} 1000\n")
    (tmp_path / "cgroup").write_text(f"2:cpu:/job\n{membership}\n")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setenv("MPI_LOCALNRANKS", "4")
    assert memory.available_per_rank(communicator()) == 1000
    memory.require(communicator(), 1000, "this solve", "Lower N.")
    with pytest.raises(InputError, match=r"This solve needs about 2.5 GB .* 1 kB .* Lower N\."):
        memory.require(communicator(), 2.5e9, "this solve", "Lower N.")


def test_slurm_and_ulimit_are_heeded(monkeypatch):
    used = psutil.Process().memory_info()
    with monkeypatch.context() as patch:
        patch.setenv("SLURM_MEM_PER_NODE", str(used.rss // 2**20 + 50))
        assert memory.available_per_rank(communicator()) == pytest.approx(50 * 2**20, rel=0.2)
    limits = {resource.RLIMIT_AS: used.vms + 10**8}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY), None)
    )
    assert memory.available_per_rank(communicator()) == pytest.approx(1e8, rel=0.2)


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({"SLURM_NODEID": "1"}, 5),
        ({"SLURM_NODEID": "2"}, 2),
        ({"SLURM_NODEID": "1", "MPI_LOCALNRANKS": "4"}, 4),
    ],
)
def test_a_rank_that_works_alone_leaves_room_for_srun_s_others(monkeypatch, variables, ranks):
    step = {"SLURM_STEP_NUM_TASKS": "12", "SLURM_STEP_TASKS_PER_NODE": "5(x2),2"}
    for name, value in (step | variables).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=6000))
    assert memory.available_per_rank(communicator()) == 6000 // ranks


def test_sizes_read_well():
    sizes = [0, 999.6, 1_234_567, 10**400]
    assert list(map(memory.format_bytes, sizes)) == ["0 B", "999 B", "1.23 MB", "1.00e+385 PB"]
