"""A real one-node SLURM on the loopback address, with all its state in one folder."""

import ipaddress
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
MinJobAge=3600
KillWait=20
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
"""
FINAL_STATES = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"}


def wait_for(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


class Slurm:
    """The client's side. Only commands started through it see the private cluster."""

    def __init__(self, environment):
        self.environment = environment

    def run(self, *command, cwd=None, check=True, **variables):
        done = subprocess.run(
            [str(word) for word in command],
            cwd=cwd,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    def submit(self, *command, cwd, **variables):
        """Run a command that ends in sbatch, and return the job's number."""
        return self.run(*command, cwd=cwd, **variables).stdout.split()[-1]

    def records(self, job):
        """SLURM's fields for a job, or for each task of an array."""
        lines = self.run("scontrol", "--oneliner", "show", "job", job).stdout.splitlines()
        return [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]

    def finish(self, job):
        """Wait until a job has ended, and return its records."""
        wait_for(
            lambda: all(record["JobState"] in FINAL_STATES for record in self.records(job)),
            f"the end of job {job}",
        )
        return self.records(job)

    def cancel_all(self):
        self.run("scancel", "--user=root")
        wait_for(lambda: not self.run("squeue", "--noheader").stdout, "an empty queue", 60)


def _free_ports():
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@contextmanager
def _daemon(command, folder, environment):
    with (folder / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def private_slurm(folder, environment):
    """Start munged, slurmctld and slurmd, and end them and their jobs afterwards."""
    assert os.geteuid() == 0, "the SLURM tests need root"
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        assert shutil.which(program), f"{program} is missing: see docs/development.md"
    host = socket.gethostname()
    # The daemons listen on the address of the host's name.
    assert ipaddress.ip_address(socket.gethostbyname(host)).is_loopback, (
        f"/etc/hosts must give {host} a loopback address"
    )

    configuration = folder / "slurm.conf"
    configuration.write_text(
        CONFIGURATION.format(host=host.split(".")[0], ports=_free_ports(), folder=folder)
    )
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket"]
    munged += [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    inherited = ("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_")
    environment = {k: v for k, v in environment.items() if not k.startswith(inherited)}
    slurm = Slurm(environment | {"SLURM_CONF": str(configuration)})

    with ExitStack() as stack:
        stack.enter_context(_daemon(munged, folder, slurm.environment))
        wait_for((folder / "munge.socket").exists, "munged", 30)
        for name in ("slurmctld", "slurmd"):
            stack.enter_context(_daemon([name, "-D"], folder, slurm.environment))
        wait_for(lambda: "idle" in slurm.run("sinfo", check=False).stdout, "an idle node", 60)
        stack.callback(slurm.cancel_all)
        yield slurm
