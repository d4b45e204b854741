"""A user's script for release 0.1.0 (commit c149658): it uses everything that was public there.

It must pass on that commit and on every later one. Run it in an empty folder.
"""

import contextlib
import io
import json
import pickle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import hpc_floquet as hf
from hpc_floquet.cli.main import main  # What `hpc-floquet` runs.

STORED = Path(__file__).parents[1] / "data/release-0.1.0"
EVERYWHERE = {"comm": MPI.COMM_SELF, "progress": False}
WITH_ARRAYS = EVERYWHERE | {"gather": True}
ENGINE = {"engine": "assembled", "memory_budget": 10**8}
CASE_FILE = """
[population]
size = [6, 8]
selection = 0.2
rule = "moran"
mutation = 0.0
[game]
a = [[1, -1], [-1, 1]]
b = [[-1, 1], [1, -1]]
[season]
period = 1.5
table = "seasons.csv"
interpolate = "linear"
[[season.wave]]
payoffs = ["a11"]
amplitude = 0.25
shape = "sin"
harmonic = 1
phase = 0.25
"""


def raised(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as error:
        return error
    raise AssertionError(f"{function.__name__} did not raise {kind.__name__}")


def use_cases():
    Path("case.toml").write_text(CASE_FILE)
    Path("seasons.csv").write_text("season,b22\nwet,-0.5\ndry,-1.5\n")
    wave = {"payoffs": ["a11"], "amplitude": 0.25, "shape": "sin", "harmonic": 1, "phase": 0.25}
    game = {"a": [[1, -1], [-1, 1]], "b": [[-1, 1], [1, -1]], "rule": "moran", "mutation": 0.0}
    season = {"period": 1.5, "table": "seasons.csv", "interpolate": "linear", "waves": [wave]}
    case = hf.Case(size=(6, 8), selection=0.2, **game, **season)
    assert case == hf.Case.from_file(path="case.toml") == hf.Case.from_dict(case.to_dict())
    assert hash(case) == hash(pickle.loads(pickle.dumps(case)))
    assert (case.size_a, case.size_b, case.rounds) == (6, 8, 12)
    assert (case.selection, case.mutation, case.rule) == (0.2, 0.0, "moran")
    assert case.payoffs(rounds=[0, 6])[:, 1, 1, 1].tolist() == [-0.5, -1.5]
    assert case.fingerprint() != hf.Case.from_file("case.toml", w=0.1).fingerprint()
    assert case.describe() and case.describe_corner("0N") and repr(case)
    case.require_positive_fitness(full_grid=True)
    changes = {"N": 7, "N_A": 5, "N_B": 9, "w": 0.1, "f": 0.1, "M": 5, "period": 2}
    changes |= {"mutation": 0.1, "rule": "fermi", "wave1_amplitude": 0.2, "wave1.phase": 0.5}
    changes |= dict.fromkeys(["a11", "a12", "a21", "a22", "b11", "b12", "b21", "wave1_phase"], 0.5)
    assert all(case.replace(**{name: value}) != case for name, value in changes.items())
    paper = hf.Case.paper(N=6, f=0.5, w=0.3, M=12, rule="moran", mutation=0.0)
    assert paper.replace(b22=0).payoffs(3)[1, 1, 1] < 1e-15
    assert paper.fingerprint() == hf.Case.paper(6, 0.5, 0.3, period=2).fingerprint()
    for name in "paper", "dawkins", "hawk-dove", "coordination":
        for rule in "moran", "moran-exp", "fermi", "local":
            assert hf.Case(6, 0.01, game=name, rule=rule).rounds == 1
    for table in np.ones((2, 8)), {"a11": [1, 2]}, lambda phase: {"a11": phase}:
        assert hf.Case(6, 0.1, game="paper", rounds=4, table=table).rounds == 4
    return case


def use_result(result, kind, like):
    """`like` names a stored result of the same request: each of its names must still be there."""
    stored = hf.load(path=STORED / like)
    assert type(result) is type(stored) is kind
    for name in *stored.values, *stored.arrays:
        getattr(result, name)
    assert stored.to_dict().keys() <= result.to_dict().keys()
    assert stored.settings.keys() <= result.settings.keys()
    assert json.loads(result.to_json()) == result.to_dict()
    data = result.to_xarray()
    for name, array in stored.to_xarray().variables.items():
        assert (data[name].dims, data[name].attrs["units"]) == (array.dims, array.attrs["units"])
    assert result.title and result.kind == stored.kind
    assert repr(result) == result.summary() != result.summary(payoffs=True)
    assert result.rows == range(result.case.size_a + 1)
    assert result.versions["hpc_floquet"] == hf.__version__
    result.save(path=like)
    assert hf.load(like).to_dict() == result.to_dict()


def use_functions(case):
    saving = {"checkpoint": "work.checkpoint", "checkpoint_interval": 10, "max_periods": 9000}
    extras = {"snapshots": 2, "modes": 3, "left": True, "sensitivity": True, "method": "auto"}
    stepped = hf.load(STORED / "solve.h5").case
    solved = hf.solve(case=stepped, tol=1e-8, **extras, **saving, **WITH_ARRAYS)
    use_result(solved, hf.FloquetResult, "solve.h5")
    again = hf.solve(solved.case, **solved.settings | ENGINE | {"sensitivity": False})
    assert abs(again.lifetime / solved.lifetime - 1) < 1e-7
    Path("work.checkpoint").unlink()
    start = {"start": (2, 3), "start_round": 1}
    fixed = hf.fixation(case=case, tol=1e-8, **start, **ENGINE, **saving, **WITH_ARRAYS)
    use_result(fixed, hf.FixationResult, "fixation.h5")
    assert abs(sum(fixed.corner_probabilities[c] for c in ("00", "0N", "N0", "NN")) - 1) < 1e-7
    evolved = hf.evolve(case=case, duration=9, snapshots=2, **start, **ENGINE, **WITH_ARRAYS)
    use_result(evolved, hf.EvolveResult, "evolve.h5")
    effort = {"walkers": 4000, "seed": 1, "burn_in": 120, "duration": 120, "snapshots": 2}
    sampled = hf.sample(case=case, method="fleming-viot", **effort, **WITH_ARRAYS)
    use_result(sampled, hf.SampleResult, "sample.h5")
    paths = hf.sample(case, method="trajectories", walkers=2, **start)
    use_result(paths, hf.SampleResult, "trajectories.h5")
    small = hf.load(STORED / "meanfield.h5").case
    flow = hf.meanfield(case=small, start=(0.6, 0.5), generations=2, **EVERYWHERE)
    use_result(flow, hf.MeanFieldResult, "meanfield.h5")
    Path("machine.json").write_text('{"seconds_per_cell": 1e-9}')
    planned = hf.plan(case=case, ranks=2, vary={"N": [6, 9]}, machine="machine.json", modes=2)
    use_result(planned, hf.PlanResult, "plan.h5")

    operator = hf.period_operator(case=case, engine="stencil", comm=MPI.COMM_SELF)
    product = np.eye(35)
    for m in range(case.rounds):
        product = hf.round_matrix(case=case, m=m) @ product
    assert np.allclose(operator.scipy @ np.eye(35), product)
    assert operator.petsc.getSize() == (35, 35)
    operator.close()

    assert isinstance(raised(hf.InputError, hf.solve, case, tol=2), ValueError)
    assert not raised(hf.NotConvergedError, hf.solve, case, max_periods=2).result.converged
    for kind in hf.InputError, hf.NotConvergedError, hf.StoppedError:
        assert issubclass(kind, hf.FloquetError)
    # A real run takes a minute, so this one is refused, after its keywords have been accepted.
    figures = {"quick": True, "beyond": False, "force": False}
    raised(hf.InputError, hf.reproduce, output="case.toml", **figures, **EVERYWHERE)
    return solved, paths


def use_sweeps(case):
    options = {"ranks_per_point": 1, "force": False, "checkpoint_interval": 10, "tol": 1e-8}
    vary = {"N": [4, 5], "f": "0:0.2:2"}
    swept = hf.sweep(case=case, vary=vary, output="study", job="solve", **options, **EVERYWHERE)
    assert isinstance(swept, hf.SweepResult)
    assert (swept.kind, swept.job, swept.case, swept.varied) == ("sweep", "solve", case, ("N", "f"))
    assert swept.folder == Path("study").absolute() and swept.run["points_computed"] == 4
    assert swept.counts() == {"converged": 4, "not converged": 0, "failed": 0, "pending": 0}
    assert json.loads(swept.to_json())["rows"] == swept.rows == hf.load("study").rows
    lifetime = swept.result(N=5, f=0.2).lifetime
    assert swept.to_xarray().lifetime.sel(N=5, f=0.2) == lifetime
    assert swept.to_pandas().lifetime.iloc[-1] == lifetime
    assert repr(swept) == swept.summary()
    return swept


def use_plots(solved, paths, swept):
    ax = Figure().subplots()
    assert hf.plot(result=solved, picture="density", ax=ax, log=True, phase=0.5) is ax
    hf.plot(paths, "trajectory", walker=1, ax=Figure().subplots())
    hf.plot(swept, column="mean_x", against="f", output="means.png", force=True, dpi=30)
    assert Path("means.png").stat().st_size


def run(line, code=0):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(line.split()) == code, line
    return printed.getvalue()


def use_commands():
    engine = "--engine stencil --memory-budget 50MB"
    solver = f"{engine} --tol 1e-8 --snapshots 2 --modes 0 --method matrix-free --max-periods 9000"
    solver += " --left --no-left --sensitivity --no-sensitivity"
    saving = "--checkpoint run.checkpoint --checkpoint-interval 10"
    start = "--start 2,3 --start-round 1"
    lines = {
        "solve": f"{solver} {saving}",
        "fixation": f"{start} {engine} --tol 1e-8 --max-periods 9000 {saving}",
        "evolve": f"{start} {engine} --duration 9 --snapshots 2",
        "sample": f"{start} --method trajectories --walkers 2 --seed 1 --duration 20",
        "meanfield": "--start 0.6,0.5 --generations 2",
    }
    for command, options in lines.items():
        case = "case.toml -N 5,6 -w 0.1 -f 0.2 -M 6"
        keys = run(f"{command} {case} {options} --output {command}.h5 --force --json --payoffs")
        keys = json.loads(keys)
        assert (keys["kind"], keys["size_b"], keys["rounds_per_period"]) == (command, 6, 6)
        assert json.loads(run(f"show {command}.h5 --json --payoffs")) == keys
    assert "again.h5" in run("solve solve.h5 --period 2 -o again.h5")
    run("sample -N 9 -M 3 --method preconditioned --walkers 9000 --burn-in 60 --snapshots 1")
    plan = f"plan -N 20 --ranks 2 --machine machine.json --vary N=9,20 {solver} --json --payoffs"
    assert json.loads(run(plan))["points"] == 2
    sweep = "sweep -N 4 -M 3 --vary wave1.phase=0:1/2:2 --ranks-per-point 1 --force --json -o scan"
    for job in solver, f"--job fixation {start} --checkpoint-interval 10":
        assert json.loads(run(f"{sweep} {job}"))["points_converged"] == 2
    picture = "--dpi 30 --force --json -o picture.png"
    for what in (
        "solve.h5 --picture density --log --no-log --phase 0.5",
        "sample.h5 --walker 1",
        "scan --column time_to_fixation --against wave1.phase",
    ):
        assert json.loads(run(f"plot {what} {picture}")) == {"kind": "plot", "file": "picture.png"}
    run("reproduce --quick --force --json -o case.toml", code=2)
    assert "--beyond" in run("reproduce --help") and "--json" in run("doctor --help")
    assert hf.__version__ in run("--version")
    run("solve -N 1", code=2)
    run("solve -N 9 --max-periods 2", code=3)


the_case = use_cases()
use_plots(*use_functions(the_case), use_sweeps(the_case))
use_commands()
print("The interface of release 0.1.0 works.")
