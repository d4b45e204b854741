"""How the files in release-0.1.0/ were made. Never make them again with later code.

In an empty folder, with a checkout of commit c149658:

    CHECKOUT/run python make_release_files.py

It stops runs at a fixed round through that commit's private modules, as SIGTERM would.
"""

import json
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from hpc_floquet.propagator.propagator import Propagator

import hpc_floquet as hf
from hpc_floquet.cli.main import main
from hpc_floquet.runtime import stop

REFERENCE = Path(__file__).resolve().parents[1] / "reference"


@contextmanager
def stopping(periods, skipped_runs=0):
    """Ask for a stop once a run has computed `periods`. Yields what it had computed by then."""
    count, runs, done = Propagator._count, [], {}

    def counting(self, rounds):
        count(self, rounds)
        if self not in runs:
            runs.append(self)
        done["periods"] = self.rounds_computed / self.case.rounds
        if len(runs) > skipped_runs and done["periods"] >= periods:
            stop.request.set()

    Propagator._count = counting
    with suppress(hf.StoppedError):
        yield done
    Propagator._count = count
    assert done["periods"] >= periods
    stop.request.clear()


small = hf.Case.paper(N=(6, 8), M=12)
table = {"season": ["wet", "dry", "früh"], "b22": [-0.5, -1.5, -1.0]}
seasons = hf.Case((7, 5), 0.2, game="paper", rounds=12, table=table)
hf.solve(seasons, snapshots=3, modes=3, left=True, sensitivity=True).save("solve.h5")
hf.solve(small.replace(mutation=0.01, rule="fermi"), snapshots=2).save("mutation.h5")
try:
    hf.solve(small, snapshots=1, max_periods=2)
except hf.NotConvergedError as error:
    error.result.save("not-converged.h5")
hf.fixation(small, start=(2, 3), start_round=5).save("fixation.h5")
hf.evolve(small, start=(2, 3), duration=30, snapshots=2).save("evolve.h5")
hf.sample(small, walkers=400, seed=7, snapshots=2).save("sample.h5")
hf.sample(small, method="trajectories", walkers=3, duration=60).save("trajectories.h5")
hf.meanfield(small, generations=3).save("meanfield.h5")
hf.plan(small, ranks=2).save("plan.h5")
assert main(["solve", "-N", "3"]) == 0

kept = {}
with stopping(4.2) as kept["solve"]:
    hf.solve(hf.Case.paper(N=10), snapshots=2, checkpoint="solve.checkpoint")
with stopping(8.5) as kept["fixation"]:
    case = hf.Case.from_file(REFERENCE / "fixation-paper.toml")
    hf.fixation(case, start=(8, 12), checkpoint="fixation.checkpoint")
with stopping(5, skipped_runs=1) as kept["sweep"]:
    assert main(["sweep", "-N", "10", "--vary", "f=0.2,0.5,0.8"]) == 75
# Some periods of a fixation are never kept, so count what resuming saves that release itself.
with TemporaryDirectory() as folder:
    copy = shutil.copy("fixation.checkpoint", folder)
    fresh, resumed = (hf.fixation(case, start=(8, 12), checkpoint=path) for path in (None, copy))
    kept["fixation"]["periods"] = fresh.periods_applied - resumed.periods_applied
periods = {name: int(done["periods"]) for name, done in kept.items()}
Path("periods-kept.json").write_text(json.dumps(periods) + "\n")
