"""The `run` script, in a copy of the checkout, with a stand-in for conda that logs its calls."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAMS = "bash sh cat chmod cksum cut dirname flock grep head ln mkdir mv readlink rm sed sleep"
PROGRAMS += " sort uname"
CONDA = """#!/bin/bash
echo "$*" >>"$HOME/calls"
echo "chatter on standard output"
cat >/dev/null
prefix=$5
mkdir -p "$prefix/bin" "$prefix/conda-meta"
printf '#!/bin/sh\\nexec "%s" "$@"\\n' "$PYTHON" >"$prefix/bin/python"
chmod +x "$prefix/bin/python"
: >"$prefix/conda-meta/some-name-1.2.3-h0_4.json"
: >"$HOME/half built"
echo '{"depends": ["libfabric", "ucx >=1"]}' >"$prefix/conda-meta/mpich-5.0-h0_0.json"
eval "${THEN:-}"
"""


class Checkout:
    def __init__(self, home):
        self.home = home
        self.root = home / "my checkout"
        self.programs = home / "bin"
        self.programs.mkdir()
        for name in PROGRAMS.split():
            (self.programs / name).symlink_to(shutil.which(name))
        (self.programs / "conda").write_text(CONDA)
        (self.programs / "conda").chmod(0o755)
        (self.root / "hpc_floquet").mkdir(parents=True)
        (self.root / "hpc_floquet/__init__.py").touch()
        (self.root / "hpc_floquet/__main__.py").write_text("print(__file__)")
        for name in ("run", "environment.yml", "environment.lock.yml"):
            shutil.copy(ROOT / name, self.root)
        (home / "link").symlink_to("my checkout/run")

    def start(self, *command, **variables):
        variables |= {"PATH": str(self.programs), "HOME": str(self.home), "PYTHON": sys.executable}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(
            ["./link", *command],
            cwd=self.home,
            env=variables,
            text=True,
            start_new_session=True,
            **pipes,
        )

    def run(self, *command, text="", **variables):
        process = self.start(*command, **variables)
        stdout, stderr = process.communicate(text, timeout=60)
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    def calls(self):
        return [line.split() for line in (self.home / "calls").read_text().splitlines()]


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


def test_the_command_takes_the_place_of_run(checkout):
    process = checkout.start("sh", "-c", 'echo "$$|$PWD|$1|$(cat)"; exit 75', "sh", "a  $b")
    stdout, stderr = process.communicate("typed", timeout=60)
    assert stdout == f"{process.pid}|{checkout.home}|a  $b|typed\n"
    assert process.returncode == 75
    assert "chatter" in stderr


def test_a_built_environment_is_entered_silently_and_runs_this_checkout(checkout):
    checkout.run("hpc-floquet")
    (checkout.home / "hpc_floquet.py").write_text("print('an impostor')")
    done = checkout.run("hpc-floquet")
    assert (done.stdout, done.stderr) == (f"{checkout.root}/hpc_floquet/__main__.py\n", "")
    assert len(checkout.calls()) == 1


def test_the_lock_is_used_until_the_packages_change(checkout):
    assert checkout.run("--renew-lock").returncode == 0
    assert "petsc=*=real_*" in checkout.calls()[-1]
    assert checkout.run("hpc-floquet").stderr == ""

    with (checkout.root / "environment.yml").open("a") as recipe:
        print("# A remark", file=recipe, flush=True)
        checkout.run("hpc-floquet")
        assert checkout.calls()[-1][-3:] == [
            "conda-forge",
            "mpich=5.0=h0_0",
            "some-name=1.2.3=h0_4",
        ]
        print('  - "sympy>=1"  # Wanted', file=recipe, flush=True)
        assert "--renew-lock" in checkout.run("hpc-floquet").stderr
        assert checkout.calls()[-1][-1] == "sympy>=1"
    assert len(checkout.calls()) == 3


def test_a_lock_that_cannot_be_installed_gives_way_with_a_warning(checkout):
    checkout.run("--renew-lock", HPC_FLOQUET_ENV="elsewhere")
    done = checkout.run("hpc-floquet", THEN="[[ $* != *some-name* ]]")
    assert done.returncode == 0
    assert "warning: the locked versions" in done.stderr


def test_a_failed_build_is_not_used(checkout):
    done = checkout.run("hpc-floquet", THEN="exit 1")
    assert (done.returncode, done.stdout) == (1, "")
    assert "the build failed" in done.stderr
    assert not list(checkout.root.glob(".env/env-*"))


def test_a_killed_build_is_done_again_and_cleared_away(checkout):
    process = checkout.start("hpc-floquet", THEN="sleep 60")
    while not (checkout.home / "half built").exists():
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert checkout.run("hpc-floquet").returncode == 0
    assert len(checkout.calls()) == 2
    assert len(list(checkout.root.glob(".env/env-*.*"))) == 1


def test_simultaneous_calls_build_once(checkout):
    processes = [checkout.start("hpc-floquet", THEN="sleep 0.2") for _ in range(4)]
    for process in processes:
        assert process.communicate(timeout=60)[0].endswith("__main__.py\n")
    assert len(checkout.calls()) == 1


def test_the_folder_can_be_chosen_and_keeps_what_it_held(checkout):
    (checkout.home / "software").mkdir()
    (checkout.home / "software/thesis.tex").touch()
    done = checkout.run("sh", "-c", "command -v python", HPC_FLOQUET_ENV="software")
    assert done.stdout.startswith(f"{checkout.home}/software/")
    assert (checkout.home / "software/thesis.tex").exists()
    assert not (checkout.root / ".env").exists()


def test_a_moved_checkout_is_built_again(checkout):
    checkout.run("hpc-floquet")
    moved = checkout.root.rename(checkout.home / "moved")
    (checkout.home / "link").unlink()
    (checkout.home / "link").symlink_to(moved / "run")
    assert checkout.run("hpc-floquet").stdout.startswith(str(moved))
    assert len(checkout.calls()) == 2


def test_the_environment_s_packages_come_before_a_foreign_pythonpath(checkout):
    python = Path(sys.executable).resolve()
    then = f'ln -sf {python} "$prefix/bin/python"; ln -s {sys.prefix}/lib "$prefix/lib"'
    site = checkout.home / "site"
    site.mkdir()
    (site / "psutil.py").write_text("raise ImportError('another psutil')")
    (site / "my_model.py").write_text("print('mine')")
    done = checkout.run("python", "-c", "import psutil, my_model", THEN=then, PYTHONPATH=str(site))
    assert (done.returncode, done.stdout) == (0, "mine\n"), done.stderr


def test_mpi_gets_defaults_that_yield_to_the_user_s_settings(checkout):
    show = ("sh", "-c", "echo $MPIR_CVAR_CH4_NETMOD,$MPIR_CVAR_PMI_VERSION,$UCX_DEBUG_SIGNO")
    assert checkout.run(*show).stdout == "ofi,1,0\n"
    own = {"MPICH_CH4_NETMOD": "ucx", "MPIR_CVAR_PMI_VERSION": "2", "UCX_DEBUG_SIGNO": "12"}
    assert checkout.run(*show, **own).stdout == ",2,12\n"
    for record in checkout.root.glob(".env/*/conda-meta/mpich-*"):
        record.write_text('{"depends": []}')  # The site's own MPICH.
    assert checkout.run(*show).stdout == ",,0\n"


def test_what_is_missing_is_named(checkout):
    assert checkout.run().returncode == 2
    assert "HPC_FLOQUET_ENV" in checkout.run("python", HPC_FLOQUET_ENV="link/inside").stderr
    (checkout.programs / "conda").unlink()
    assert "none of micromamba, mamba, conda and python3" in checkout.run("python").stderr
