"""A real SLURM of two nodes on this machine, with all its state in one folder.

Each node has its own network, host name and shared memory. They share the disks.
"""

import os
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

NODES = {"node1": "10.0.0.1", "node2": "10.0.0.2"}
NAMESPACES = ("--net", "--uts", "--ipc", "--mount")
# Jobs must do without the settings of an outer SLURM, of `run` and of the other tests.
NOT_INHERITED = ("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "MPIR_", "UCX_", "FI_", "OMPI_MCA_btl")
CONFIGURATION = """\
ClusterName=private
SlurmctldHost=node1
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
MpiDefault=pmix
TmpFS=/dev/shm
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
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
NodeName=node[1-2] CPUs=8 RealMemory=16000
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

    def __init__(self, on_login_node, environment):
        self.on_login_node = on_login_node
        self.environment = environment

    def run(self, *command, cwd="/", check=True, **variables):
        done = subprocess.run(
            [*self.on_login_node, "env", f"--chdir={cwd}", *map(str, command)],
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


@contextmanager
def _daemon(command, log, **options):
    """Its standard input closes if the tests die, and that ends the holder of a node."""
    with log.open("w") as file:
        process = subprocess.Popen(
            command, cwd=log.parent, stdin=subprocess.PIPE, stdout=file, stderr=file, **options
        )
    try:
        yield process
    finally:
        process.stdin.close()
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def _node(name, folder):
    """Give the number of a process that holds the node's namespaces. They vanish with it."""
    setup = (
        f"hostname {name} && mount --bind hosts /etc/hosts && mount -t tmpfs tmpfs /dev/shm "
        f"&& ip link set lo up && touch {name}.up && exec cat"
    )
    log = folder / f"{name}.log"
    with _daemon(["unshare", *NAMESPACES, "sh", "-c", setup], log) as holder:
        wait_for(lambda: (folder / f"{name}.up").exists() or holder.poll() is not None, name, 30)
        assert holder.poll() is None, log.read_text()
        yield holder.pid


def _on_node(holder):
    return ["nsenter", f"--target={holder}", *NAMESPACES]


def _connect(holders):
    """Join the two nodes by one virtual cable. They have no other route."""
    first, second = holders.values()
    cable = ["link", "add", "eth0", "type", "veth", "peer", "name", "eth0", "netns", str(second)]
    subprocess.run([*_on_node(first), "ip", *cable], check=True)
    for name, holder in holders.items():
        for change in f"address add {NODES[name]}/24 dev eth0", "link set eth0 up":
            subprocess.run([*_on_node(holder), "ip", *change.split()], check=True)


@contextmanager
def private_slurm(folder, environment):
    """Make the nodes and start their daemons; end them and their jobs afterwards."""
    assert os.geteuid() == 0, "the SLURM tests need root"
    for program in ("munged", "slurmctld", "slurmd", "sbatch", "ip", "unshare", "nsenter"):
        assert shutil.which(program), f"{program} is missing: see docs/reference/development.md"

    hosts = {"localhost": "127.0.0.1"} | NODES
    (folder / "hosts").write_text("".join(f"{hosts[name]} {name}\n" for name in hosts))
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket"]
    munged += [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    environment = {k: v for k, v in environment.items() if not k.startswith(NOT_INHERITED)}
    environment["SLURM_CONF"] = str(folder / "slurm.conf")

    with ExitStack() as stack:
        holders = {name: stack.enter_context(_node(name, folder)) for name in NODES}
        _connect(holders)

        def start(node, *command):
            log = folder / f"{node}-{command[0]}.log"
            stack.enter_context(_daemon([*_on_node(holders[node]), *command], log, env=environment))

        start("node1", *munged)
        wait_for((folder / "munge.socket").exists, "munged", 30)
        start("node1", "slurmctld", "-D")
        for node in NODES:
            start(node, "slurmd", "-D")
        slurm = Slurm(_on_node(holders["node1"]), environment)
        states = ("sinfo", "--noheader", "--partition=main", "--format=%D %t")
        wait_for(lambda: "2 idle\n" in slurm.run(*states, check=False).stdout, "idle nodes", 60)
        stack.callback(slurm.cancel_all)
        yield slurm
