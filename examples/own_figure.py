"""Put several pictures, and a curve of your own, in one figure.

The Floquet state d is the leading eigenvector of U = Q^(M−1) ⋯ Q^0, the product of one period's
round matrices. As N grows, its mean approaches the periodic orbit of the replicator equations,
which is drawn here on top of the state. Writes own_figure.png.

    python examples/own_figure.py        # about 6 s
"""

from matplotlib import pyplot as plt

import hpc_floquet as hf

case = hf.Case.paper(N=60, period=9)
state = hf.solve(case, modes=5)
field = hf.meanfield(case)

figure, axes = plt.subplots(1, 3, figsize=(15, 5), layout="constrained")
ax = hf.plot(state, "current", ax=axes[0])
ax.plot(field.orbit_x, field.orbit_y, color="black", linewidth=2)
hf.plot(state, "escape", ax=axes[1])
hf.plot(state, "multipliers", ax=axes[2])
figure.savefig("own_figure.png", dpi=150)
