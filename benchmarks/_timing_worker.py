"""Times the jobs in a JSON file with whichever hpc_floquet is on the path, of any release."""

import json
import sys
from pathlib import Path

import hpc_floquet as hf

# A short job is repeated for this long, and its best time counts.
SECONDS = 1.0


def timed(function: str, case: dict, options: dict) -> dict:
    compute, case = getattr(hf, function), hf.Case.from_dict(case)
    # Starting up and compiling are no part of what is measured.
    small = hf.Case.paper(
        90 if function == "solve" else 9, rule=case.rule, mutation=case.mutation and 0.01
    )
    compute(small, **options | ({"start": (1, 1)} if "start" in options else {}))
    hf.solve(small.replace(N=9, M=1), left=True)
    runs = [compute(case, **options)]
    while sum(run.seconds for run in runs) < SECONDS:
        runs.append(compute(case, **options))
    return min(runs, key=lambda run: run.seconds).to_dict()


if __name__ == "__main__":
    found = [timed(*job) for job in json.loads(Path(sys.argv[1]).read_text())]
    if hf.solve(hf.Case.paper(N=3)).density is not None:
        print(json.dumps(found))
