"""Calls from scripts on several ranks. Each `check_…` runs on every rank of one mpirun."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dense
import numpy as np
import pytest

import hpc_floquet as hf
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import failing_together, on_root


def small(N=6, M=4, **changes):
    return hf.Case.paper(N=N, M=M, **changes)


def assert_right(result):
    assert result.lifetime == pytest.approx(dense.floquet(result.case).lifetime, rel=1e-8)


def run_checks(launch, *checks, ranks=3, prelude=""):
    lines = [prelude, "import test_collective_calls as checks", "from mpi4py import MPI"]
    lines += [f"checks.{check.__name__}(MPI.COMM_WORLD)" for check in checks]
    return launch.script("\n".join(lines), ranks=ranks)


def check_groups_work_while_others_do_nothing(world):
    if world.rank == 2:
        assert_right(hf.solve(small(8), comm=mpi().COMM_SELF))
    world.Barrier()
    if world.rank == 1:
        assert hf.plan(small(M=1, f=0), ranks=4).ranks == 4
    world.Barrier()
    pair = world.Split(0 if world.rank < 2 else mpi().UNDEFINED, -world.rank)
    if pair:
        assert_right(hf.solve(small(M=1, f=0), method="factorised", comm=pair))
        assert len(hf.sweep(small(), {"w": [0.1, 0.2]}, "pair", comm=pair).rows) == 2
    else:
        with pytest.raises(hf.InputError, match="COMM_NULL"):
            hf.solve(small(), comm=pair)
    world.Barrier()
    assert_right(hf.solve(small(6, M=2), engine="assembled"))
    from petsc4py import PETSc

    vector = PETSc.Vec().createMPI(6)
    assert PETSc.COMM_WORLD.size == vector.comm.size == world.size
    vector.destroy()


def check_disagreement_is_refused(world):
    def last(usual, odd):
        return odd if world.rank == world.size - 1 else usual

    case = small()
    calls = {
        "different case": lambda: hf.solve(small(w=last(0.3, 0.31))),
        "a different case": lambda: hf.period_operator(small(last(6, 7))),
        "the case: .* None on rank 2": lambda: hf.meanfield(last(case, None)),
        "the function": lambda: last(hf.solve, hf.sample)(case),
        "`tol`: 1e-08 on rank 0, and -1 on": lambda: hf.solve(case, tol=last(1e-8, -1)),
        "`snapshots`": lambda: hf.solve(case, snapshots=last(1, True)),
        "`gather`": lambda: hf.solve(case, gather=last(True, False)),
        "`checkpoint`": lambda: hf.solve(case, checkpoint=last("one", "two")),
        "'tolerance'": lambda: hf.solve(case, **last({}, {"tolerance": 1})),
        "`start`": lambda: hf.fixation(case, start=last((2, 3), (3, 2))),
        "`duration`": lambda: hf.evolve(case, start=(2, 3), duration=last(4, lambda: 4)),
        "`seed`": lambda: hf.sample(case, seed=world.rank),
        "`vary`": lambda: hf.sweep(case, {"w": last([0.1], [0.2])}),
        "the arguments": lambda: hf.sweep(case, last("w=0.1", "nonsense")),
        "`modes`": lambda: hf.sweep(case, "w=0.1", **last({}, {"modes": 2})),
        "`quick`": lambda: hf.reproduce(quick=last(True, False)),
    }
    for difference, call in calls.items():
        with pytest.raises(hf.InputError, match=f"{difference}.*comm=MPI.COMM_SELF") as refusal:
            call()
        assert len(set(world.allgather(str(refusal.value)))) == 1
    # A mistake that all ranks make is named as on one rank.
    with pytest.raises(hf.InputError, match=r"^(?!.*COMM_SELF)"):
        hf.solve(case, tol=float("nan"))
    with pytest.raises(TypeError, match="tolerance"):
        hf.solve(case, tolerance=1)


def check_spelling_does_not_matter(world):
    rank = world.rank
    start = [(2, 3), [2, 3], np.array([2, 3])][rank]
    options = [{}, {"snapshots": np.int64(5), "progress": True}, {"comm": world, "gather": 1}][rank]
    assert hf.evolve(small(), start=start, duration=3, **options).ranks == 3
    path = ["./work", Path("work"), os.path.abspath("work")][rank]
    assert_right(
        hf.solve(case=small(), checkpoint=path) if rank else hf.solve(small(), checkpoint=path)
    )
    vary = ["M=5,6", {"M": range(5, 7)}, {"M": iter([5, 6])}][rank]
    assert len(hf.sweep(small(), vary, **({"tol": 1e-9} if rank else {})).rows) == 2


def check_the_users_messages_arrive(world):
    others = [rank for rank in range(world.size) if rank != world.rank]
    sending = [world.isend(("mine", tag), rank, tag) for rank in others for tag in range(8)]
    for _ in "written", "resumed":
        result = hf.solve(small(11), checkpoint="messages.checkpoint", gather=False)
        result.save("messages.h5")
    assert_right(result)
    for rank in others:
        assert [world.recv(source=rank) for _ in range(8)] == [("mine", tag) for tag in range(8)]
    mpi().Request.waitall(sending)
    world.Barrier()
    assert not world.iprobe()


def check_results_outlive_the_users_communicator(world):
    own = world.Dup()
    results = [hf.solve(small(), comm=own, gather=gather) for gather in (True, False)]
    operator = hf.period_operator(small(), comm=own)
    own.Free()
    for number, result in enumerate(results):
        result.save(f"freed-{number}.h5")
        assert hf.load(f"freed-{number}.h5").density.sum() == pytest.approx(1)
    ones, survival = operator.petsc.createVecs()
    ones.set(1.0)
    operator.petsc.multTranspose(ones, survival)
    assert 0 < survival.min()[1] < survival.max()[1] < 1
    operator.close()


def check_communicators_are_not_used_up(world):
    from hpc_floquet.runtime.collective import collective

    handle = collective(lambda *, comm: comm)
    used = []
    for _ in range(20):
        own = world.Dup()
        used.append(handle(comm=own))
        own.Free()
    assert all(comm and comm == used[0] != world for comm in used)


def check_one_ranks_failure_is_shared(world):
    from hpc_floquet.runtime.collective import collective

    class Local(Exception):
        """Cannot be pickled."""

    with (
        pytest.raises(hf.FloquetError, match=r"absent\.txt .* No such file"),
        failing_together(world),
    ):
        if world.rank == 1:
            Path("absent.txt").read_text()
    with pytest.raises(ZeroDivisionError):
        on_root(world, lambda: 1 / 0)
    with pytest.raises(Exception, match="only here"), failing_together(world):
        if world.rank == 2:
            raise Local("only here")
    with pytest.raises(KeyError, match="1"):
        collective(lambda *, comm: {0: 0, 2: 0}[comm.rank])()
    assert_right(hf.solve(small()))


def check_save_waits_for_the_file(world):
    result = hf.solve(small(7))

    def alone_then_together(first, second, between=lambda: None):
        if world.rank == 0:
            try:
                result.save(first)
            except hf.InputError:
                assert first.startswith("later")
            between()
        world.Barrier()
        time.sleep(0.15 * (world.rank == 0))
        result.save(second)
        assert hf.load(second).lifetime == result.lifetime
        world.Barrier()

    alone_then_together("a.h5", "a.h5", lambda: os.rename("a.h5", "moved.h5"))
    alone_then_together("b.h5", "c.h5")
    alone_then_together("d.h5", "d.h5", lambda: Path("d.h5").write_text("junk"))
    alone_then_together("later/e.h5", "later/e.h5", lambda: os.mkdir("later"))
    # Now rank 0 is the first, by several saves.
    if world.rank:
        world.Barrier()
    for name in "f.h5", "g.h5", "f.h5":
        result.save(name)
        assert os.path.exists(name)
    with pytest.raises(hf.InputError, match="no folder"):
        result.save("nowhere/h.h5")
    if world.rank == 0:
        world.Barrier()


def check_save_under_another_name_does_not_hang(world):
    from hpc_floquet.storage import save_notice

    save_notice._WAIT_SECONDS = 0.05
    result = hf.solve(small(7))
    if world.rank == 0:
        result.save("rank-0.h5")
    else:
        with pytest.warns(UserWarning, match="saved this result as rank-0.h5"):
            result.save(f"rank-{world.rank}.h5")


def check_ctrl_c_on_one_rank_reaches_all(world):
    from hpc_floquet.linalg.krylov import ScaledTransform

    apply = ScaledTransform.__call__

    def pressing(*arguments):
        if world.rank == 1:
            ScaledTransform.__call__ = apply
            signal.raise_signal(signal.SIGINT)
        apply(*arguments)

    for call in hf.solve, lambda case: hf.sweep(case, "w=0.2,0.3", "pressed"):
        ScaledTransform.__call__ = pressing
        with pytest.raises(KeyboardInterrupt):
            call(small(14))
        ScaledTransform.__call__ = apply
        assert_right(hf.solve(small(14)))


@pytest.mark.slow
def test_on_three_ranks(launch):
    module = sys.modules[__name__]
    checks = [value for name, value in vars(module).items() if name.startswith("check_")]
    outcome = run_checks(launch, *checks)
    assert [line for line in outcome.stderr.splitlines() if not line.startswith("solve: ")] == []


@pytest.mark.slow
def test_groups_after_the_user_has_started_petsc(launch):
    prelude = "from petsc4py import PETSc"
    run_checks(launch, check_groups_work_while_others_do_nothing, prelude=prelude)


@pytest.mark.slow
def test_a_rank_that_never_starts_petsc_does_not_hold_up_the_exit(launch):
    source = """
        import sys, hpc_floquet as hf
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank == 1:
            print(hf.solve(hf.Case.paper(N=7), comm=MPI.COMM_SELF).ranks)
    """
    outcome = launch.script(source, ranks=2)
    assert (outcome.stdout.strip(), outcome.stderr) == ("1", "")


@pytest.mark.slow
def test_a_failure_that_the_others_cannot_learn_of_ends_the_job(launch):
    source = """
        import hpc_floquet as hf
        from hpc_floquet.linalg.krylov import ScaledTransform
        from hpc_floquet.runtime import collective
        from mpi4py import MPI
        collective._WAIT_SECONDS = 0.1
        if MPI.COMM_WORLD.rank == 1:
            ScaledTransform.__call__ = lambda *_: {}["odd"]
        hf.solve(hf.Case.paper(N=14))
    """
    outcome = launch.script(source, ranks=2, check=False)
    assert outcome.returncode == 1
    assert "KeyError: 'odd'\nRank 1 failed while others wait" in outcome.stderr


def solve_from_threads():
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(hf.solve, [small(N) for N in (7, 8, 10, 11, 13)]):
            assert_right(result)


def test_the_first_calls_may_come_from_threads_and_a_wrong_launcher_is_named(launch):
    source = """
        import os, pytest, hpc_floquet as hf
        from test_collective_calls import small, solve_from_threads
        solve_from_threads()
        os.environ["SLURM_STEP_NUM_TASKS"] = "6"
        with pytest.raises(hf.InputError, match="srun started 6 separate one-rank jobs"):
            hf.solve(small())
        from mpi4py import MPI
        assert hf.solve(small(), comm=MPI.COMM_SELF).converged
    """
    assert launch.script(source).stderr == ""


@pytest.mark.parametrize("comm", ["world", 0, False, [0, 1]])
def test_what_is_no_communicator_is_refused(comm):
    with pytest.raises(hf.InputError, match="`comm` must be an intracommunicator"):
        hf.sample(small(), comm=comm)
