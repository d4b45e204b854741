"""Check the solver against a closed form.

Without selection (w = 0) each count is an unbiased random walk. The quasi-stationary state is then
uniform, a round is survived with probability (1 − 2/N²)², and the lifetime is N⁴/(4N² − 4) rounds.

    python examples/neutral_drift.py        # about 3 s
"""

import math

import hpc_floquet as hf

print(f"{'N':>4} {'lifetime':>16} {'N⁴/(4N² − 4)':>16}")
for size in 10, 30, 100:
    lifetime = hf.solve(hf.Case.paper(N=size, f=0, w=0, M=1)).lifetime
    exact = size**4 / (4 * size**2 - 4)
    print(f"{size:4} {lifetime:16.9f} {exact:16.9f}")
    assert math.isclose(lifetime, exact, rel_tol=1e-9)
