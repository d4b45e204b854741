"""Ways to run the command line and scripts: in this process, in a new one, and under mpirun."""

import json
import os
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
# All ranks are on this machine.
os.environ.setdefault("UCX_TLS", "self,sm")
os.environ.setdefault("FI_SOCKETS_IFACE", "lo")
os.environ.setdefault("FI_TCP_IFACE", "lo")

TESTS = Path(__file__).parent
# A script under mpirun may import any test module.
_FOLDERS = [*sorted({path.parent for path in TESTS.rglob("*.py")}), TESTS.parent / "docs/tools"]
# Copied before MPI starts here: Open MPI then sets variables that would break a child's mpirun.
ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join(map(str, [TESTS.parent, *_FOLDERS])),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,sm",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """A whole suite runs on two cores, unless `-n` says otherwise.

    Chosen files start sooner on one, and there is only one private SLURM.
    """
    option = config.option
    whole = not (option.file_or_dir or option.keyword or option.usepdb)
    has_slurm = "slurm" in option.markexpr.replace("not slurm", "") or not option.markexpr
    unset = getattr(option, "numprocesses", 0) is None and not hasattr(config, "workerinput")
    if whole and unset and not has_slurm:
        # By file, so that a module's fixtures are computed once.
        option.numprocesses, option.dist = 2, "loadfile"
    return (yield)


def pytest_configure(config):
    """Each worker keeps to one core, with its ranks.

    A waiting rank yields its core. Beside another worker, each message would cost a time slice.
    """
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores, worker = sorted(os.sched_getaffinity(0)), int(config.workerinput["workerid"][2:])
        os.sched_setaffinity(0, cores[worker % len(cores) :: config.workerinput["workercount"]])


@dataclass
class Outcome:
    returncode: int
    stdout: str
    stderr: str

    @property
    def json(self):
        """Standard output, which must be one strict JSON value and nothing else."""
        return json.loads(self.stdout, parse_constant=lambda word: pytest.fail(f"JSON has {word}"))


class Launcher:
    """Starts processes in `folder`, under mpirun if ranks > 1, and ends those that overstay."""

    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def start(self, *python_arguments, ranks=1, env=None):
        """Start Python with these arguments, and return the Popen."""
        prefix = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        process = subprocess.Popen(
            [*prefix, sys.executable, *map(str, python_arguments)],
            cwd=self.folder,
            env=ENVIRONMENT | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.started.append(process)
        return process

    def finish(self, process, timeout=300):
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self.end(process)
            pytest.fail(f"{process.args} did not end: {process.communicate()}")
        return Outcome(process.returncode, stdout, stderr)

    def command(self, *words, ranks=1, timeout=300, env=None):
        """Run `hpc-floquet WORDS…`."""
        return self.finish(self.start("-m", "hpc_floquet", *words, ranks=ranks, env=env), timeout)

    def script(self, source, *words, ranks=1, timeout=300, env=None, check=True):
        """Run Python source. With `check`, a failure on any rank ends all and fails the test."""
        path = self.folder / f"script_{len(self.started)}.py"
        path.write_text(textwrap.dedent(source))
        # Imported late, so that a script can tell what it has loaded itself.
        hook = "__import__('importlib').import_module('hpc_floquet.cli.ending').report_crash"
        prelude = f"import sys; sys.excepthook = lambda *error: {hook}(*error); "
        run = "import runpy; del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
        runner = ["-c", prelude + run] if check else []
        outcome = self.finish(self.start(*runner, path, *words, ranks=ranks, env=env), timeout)
        if check:
            assert outcome.returncode == 0, outcome.stdout + outcome.stderr
        return outcome

    def end(self, process):
        # mpirun takes its ranks with it on SIGTERM; they are not always in its process group.
        for number in signal.SIGTERM, signal.SIGKILL:
            if process.poll() is None:
                with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(process.pid, number)
                    process.wait(timeout=5)


@pytest.fixture
def launch(tmp_path):
    """A Launcher that works in the test's own folder."""
    launcher = Launcher(tmp_path)
    yield launcher
    for process in launcher.started:
        launcher.end(process)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """`cli("solve", "-N", 10)` runs a command in this process, in the test's own folder."""
    from hpc_floquet.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    return run
