"""Every script in jobs/, submitted to a real SLURM. Run as root with `pytest -m slurm`."""

import csv
import json
import shlex
from pathlib import Path

import pytest
from conftest import ENVIRONMENT
from private_slurm import private_slurm, wait_for

import hpc_floquet as hf

pytestmark = pytest.mark.slurm

JOBS = Path(__file__).parents[2] / "jobs"
KEYS = ("lambda_T", "lifetime", "mean_x", "mean_y")
# Long enough to be caught at work.
LONG_SOLVE = ("solve", "-N", 400, "--checkpoint-interval", 0.1, "--json", "-o", "result.h5")


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with private_slurm(tmp_path_factory.mktemp("slurm"), ENVIRONMENT) as cluster:
        yield cluster


class User:
    """Works in one folder, with the site's settings pointing at the environment of the tests."""

    def __init__(self, slurm, folder):
        self.slurm = slurm
        self.folder = folder
        self.site = "RUN=()\n"

    def submit(self, *words):
        site = self.folder / "site.sh"
        site.write_text(self.site)
        return self.slurm.submit(
            JOBS / "submit", *words, cwd=self.folder, HPC_FLOQUET_SITE=str(site)
        )

    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("slurm-*.out")))

    def finish(self, job, state="COMPLETED"):
        records = self.slurm.finish(job)
        assert {record["JobState"] for record in records} == {state}, self.log()
        return records

    def wait_for_checkpoint(self):
        def holds_work():  # At N = 400 a vector takes 1.3 MB.
            return any(path.stat().st_size > 4e6 for path in self.folder.rglob("*.checkpoint"))

        wait_for(holds_work, "a checkpoint", 120)


@pytest.fixture
def user(slurm, tmp_path):
    folder = tmp_path / "my work"
    folder.mkdir()
    yield User(slurm, folder)
    slurm.cancel_all()


def assert_reference(answer, size):
    reference = json.loads((Path(__file__).parents[1] / f"reference/paper-{size}.json").read_text())
    for key in KEYS:
        assert float(answer[key]) == pytest.approx(reference[key], rel=1e-8, abs=0), key


def test_every_script_has_a_test_here():
    assert {path.stem for path in JOBS.glob("*.sbatch")} == {
        "solve",
        "sweep",
        "scaling",
        "reproduce",
    }


def test_plain_sbatch_with_the_default_settings_solves(slurm, user):
    name = "$(touch oops); a b.h5"
    command = ("sbatch", "--ntasks=2", JOBS / "solve.sbatch", "-N", 50, "-o", name)
    user.finish(slurm.submit(*command, cwd=user.folder))
    result = hf.load(user.folder / name)
    assert result.ranks == 2
    assert_reference(result.values, 50)
    assert [path.name for path in user.folder.iterdir() if path.suffix != ".out"] == [name]


def test_a_warned_job_requeues_itself_and_resumes(slurm, user):
    job = user.submit("--ntasks=2", *LONG_SOLVE)
    user.wait_for_checkpoint()
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    (record,) = user.finish(job)
    assert record["Restarts"] == "1", user.log()
    assert "requeueing" in user.log()
    assert "Resuming" in user.log()
    assert_reference(hf.load(user.folder / "result.h5").values, 400)
    assert not any(user.folder.glob("*.checkpoint"))


def test_a_cancelled_job_stays_cancelled_and_keeps_its_checkpoint(slurm, user):
    job = user.submit("--ntasks=2", *LONG_SOLVE)
    user.wait_for_checkpoint()
    slurm.run("scancel", job)
    (record,) = user.finish(job, "CANCELLED")
    assert record["Restarts"] == "0"
    assert any(user.folder.glob("*.checkpoint"))


def test_requeueing_ends_at_the_site_s_limit(slurm, user):
    user.site += "MAX_REQUEUES=0\n"
    job = user.submit("--ntasks=2", *LONG_SOLVE)
    user.wait_for_checkpoint()
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    (record,) = user.finish(job, "FAILED")
    assert (record["ExitCode"], record["Restarts"]) == ("75:0", "0")


def test_the_site_s_settings_apply_and_bad_input_is_not_requeued(user):
    user.site += "SBATCH_OPTIONS=(--partition=other)\n"
    user.site += 'prepare_environment() { echo "modules for $SLURM_JOB_ID"; }\n'
    user.site += "LAUNCHER=(env 'NOTE=two words' mpirun)\n"
    job = user.submit("--ntasks=2", "solve", "-N", 1)
    (record,) = user.finish(job, "FAILED")
    assert (record["Partition"], record["ExitCode"], record["Restarts"]) == ("other", "2:0", "0")
    assert f"modules for {job}" in user.log()
    assert user.log().count("error: ") == 1


def test_srun_without_mpi_is_stopped_but_a_serial_command_is_not(slurm, user):
    user.site += "LAUNCHER=(srun --mpi=none)\n"
    user.finish(user.submit("--ntasks=2", "solve", "-N", 10), "FAILED")
    assert "srun started 2 separate one-rank jobs" in user.log()
    assert not any(user.folder.glob("*.h5"))

    serial = shlex.join(["hpc-floquet", "solve", "-N", "10", "-o", "serial.h5"])
    user.finish(
        slurm.submit("sbatch", "--ntasks=2", "--array=0", f"--wrap={serial}", cwd=user.folder)
    )
    assert_reference(hf.load(user.folder / "serial.h5").values, 10)


def test_array_tasks_share_a_sweep(user):
    sizes = [3, 10, 50, 100]
    vary = "N=" + ",".join(map(str, sizes))
    job = user.submit("--array=0-1", "--ntasks=1", "sweep", "--vary", vary, "-o", "study")
    assert len(user.finish(job)) == 2
    with (user.folder / "study/summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["N"]) for row in rows] == sizes
    for row in rows:
        assert_reference(row, row["N"])


def test_a_warned_array_task_requeues_itself_alone(slurm, user):
    sweep = ("sweep", "-N", 400, "--vary", "f=0.5,0.4", "--checkpoint-interval", 0.1, "-o", "study")
    job = user.submit("--array=0-1", "--ntasks=1", *sweep)
    user.wait_for_checkpoint()
    # The last task is the one whose job number is also that of the whole array.
    slurm.run("scancel", "--batch", "--signal=USR1", f"{job}_1")
    restarts = {record["ArrayTaskId"]: record["Restarts"] for record in user.finish(job)}
    assert restarts == {"0": "0", "1": "1"}
    table = hf.load(user.folder / "study").to_pandas()
    assert table.converged.tolist() == [True, True]
    assert_reference(table.iloc[0], 400)


def test_the_scaling_benchmarks_run_on_the_job_s_ranks(user):
    user.finish(user.submit("--ntasks=2", "scaling", "--quick", "-o", "scaling"))
    with (user.folder / "scaling/scaling.csv").open() as file:
        assert {row["ranks"] for row in csv.DictReader(file)} == {"1", "2"}


def test_the_figures_are_reproduced(user):
    user.finish(user.submit("--ntasks=2", "reproduce", "--quick", "-o", "figures"))
    assert any((user.folder / "figures").glob("*.png"))
