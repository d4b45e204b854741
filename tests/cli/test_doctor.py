"""`doctor`, and the guard against a launcher that does not match the MPI library."""

import json
import os
import sys

import h5py
import pytest
import threadpoolctl

from hpc_floquet.cli import doctor
from hpc_floquet.cli.launcher import trial_launch
from hpc_floquet.runtime.launcher import find_launch

BATCH_JOB = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_NPROCS": "8", "SLURM_PROCID": "0"}


def fake_mpirun(folder, body):
    path = folder / "mpirun"
    path.write_text(f"#!/bin/sh\nshift 2\n{body}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def examine(cli, monkeypatch):
    """Run doctor in this process, where it finds no mpirun to try."""
    monkeypatch.setattr(doctor.shutil, "which", lambda name: None)
    return lambda: cli("doctor", "--json")


@pytest.mark.parametrize(
    ("environment", "processes"),
    [
        ({}, None),
        (BATCH_JOB, None),
        (BATCH_JOB | {"SLURM_ARRAY_TASK_ID": "3", "SLURM_ARRAY_TASK_COUNT": "9"}, None),
        (BATCH_JOB | {"SLURM_STEP_NUM_TASKS": "8"}, 8),
        (BATCH_JOB | {"SLURM_STEP_NUM_TASKS": "8", "PMI_SIZE": "1"}, 1),
        ({"OMPI_COMM_WORLD_SIZE": "3"}, 3),
        ({"PMI_SIZE": ""}, None),
    ],
)
def test_only_a_launcher_counts_as_a_launch(environment, processes):
    launch = find_launch(environment)
    assert (launch and launch.processes) == processes


def test_a_command_typed_into_an_interactive_srun_is_no_launch(monkeypatch):
    environment = BATCH_JOB | {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000"}
    monkeypatch.setattr(os, "isatty", lambda descriptor: True)
    assert find_launch(environment) is None
    # The tasks of a second srun, started from that shell, inherit its variables.
    monkeypatch.setattr(os, "isatty", lambda descriptor: False)
    assert find_launch(environment).processes == 8


def test_separate_jobs_stop_before_they_write(cli, examine, monkeypatch, tmp_path):
    assert cli("solve", "-N", 3, "-o", "first.h5").returncode == 0
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    solve, report = cli("solve", "-N", 4), examine()
    for outcome in solve, report:
        assert outcome.returncode == 2
        assert "4 separate one-rank jobs" in outcome.stderr
        assert "srun --mpi=" in outcome.stderr
    assert report.json["checks"]["launcher"]["status"] == "failed"
    assert [path.name for path in tmp_path.iterdir()] == ["first.h5"]


def test_the_launcher_of_the_other_mpi_gets_the_remedy_and_no_crash(launch):
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "Open MPI":
        foreign = {"PMI_SIZE": "2", "PMI_RANK": "0", "MPI_LOCALNRANKS": "2"}
    else:
        foreign = {"OMPI_COMM_WORLD_SIZE": "2", "PMIX_NAMESPACE": "a", "PRTE_LAUNCHED": "1"}
    outcome = launch.command("solve", "-N", 3, env=foreign)
    assert outcome.returncode == 2, outcome.stderr
    assert "2 separate one-rank jobs" in outcome.stderr
    assert "suspicious" not in outcome.stderr


def test_a_trial_launch_names_what_went_wrong(tmp_path):
    assert "separate one-rank jobs" in trial_launch(fake_mpirun(tmp_path, "echo '[size 1]'"))
    refusal = fake_mpirun(tmp_path, "echo ----; echo not enough slots >&2; exit 1")
    assert trial_launch(refusal).endswith("not enough slots")
    assert "within" in trial_launch(fake_mpirun(tmp_path, "exec sleep 60"), seconds=0.05)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_this_installation_is_healthy(launch, ranks):
    outcome = launch.command("doctor", "--json", ranks=ranks)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    report = outcome.json
    assert (report["healthy"], report["ranks"]) == (True, ranks)
    assert "matches the MPI library" in report["checks"]["launcher"]["text"]
    assert report["checks"]["hdf5"]["text"].startswith(h5py.version.hdf5_version)
    assert report["checks"]["threads"]["text"].startswith("1 per rank")
    assert report["checks"]["solve"]["status"] == "ok"
    assert not list(launch.folder.iterdir())


@pytest.mark.slow
def test_a_check_that_hangs_ends_with_a_diagnosis(launch):
    source = """
        import ctypes, sys
        from mpi4py import MPI
        from hpc_floquet.__main__ import main
        from hpc_floquet.cli import doctor

        def hang():  # As PETSc does, it keeps Python's lock.
            if MPI.COMM_WORLD.rank == 1:
                ctypes.PyDLL(None).sleep(600)
            return doctor.Check("fine")

        doctor._INSTALLATION["PETSc"] = hang
        doctor.HANG_SECONDS = 4
        sys.exit(main())
    """
    outcome = launch.script(source, "doctor", "--json", ranks=2, check=False)
    assert outcome.returncode != 0
    assert outcome.stderr.count("error: The check PETSc hangs.") == 1
    report = json.loads(outcome.stdout.splitlines()[0])
    assert (report["healthy"], report["ranks"]) == (False, 2)
    assert [check["status"] for check in report["checks"].values()] == ["ok", "ok", "failed"]


@pytest.mark.slow
def test_an_mpi_that_hangs_as_it_starts_gets_a_diagnosis_too(launch):
    source = """
        import ctypes, sys
        from hpc_floquet.__main__ import main
        from hpc_floquet.cli import doctor
        from hpc_floquet.runtime import mpi_start

        mpi_start.import_module = lambda name: ctypes.PyDLL(None).sleep(600)
        doctor.HANG_SECONDS = 0.5
        sys.exit(main())
    """
    outcome = launch.script(source, "doctor", "--json", check=False)
    assert (outcome.returncode, outcome.json["checks"]["mpi"]["status"]) == (1, "failed")
    assert "error: The check MPI hangs." in outcome.stderr


def test_a_wrong_answer_fails(examine, monkeypatch):
    monkeypatch.setattr(doctor, "TRIAL_LIFETIME", doctor.TRIAL_LIFETIME * (1 + 1e-7))
    outcome = examine()
    assert (outcome.returncode, outcome.json["healthy"]) == (1, False)
    assert "Failed: Solve." in outcome.stderr


def test_a_missing_library_is_named(cli, examine, monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    outcome = cli("doctor")
    assert outcome.returncode == 1
    (line,) = (line for line in outcome.stdout.splitlines() if line.split()[0] == "SLEPc")
    assert line.split()[1] == "failed"
    assert "slepc4py" in line


def test_more_threads_than_cores_get_a_warning(examine, monkeypatch):
    monkeypatch.setattr(threadpoolctl, "threadpool_info", lambda: [{"num_threads": 9999}])
    outcome = examine()
    assert outcome.returncode == 0
    assert outcome.json["checks"]["threads"]["status"] == "warning"
    assert "OMP_NUM_THREADS=1" in outcome.json["checks"]["threads"]["text"]
