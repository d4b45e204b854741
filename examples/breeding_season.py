"""Give the season as a function, and predict what a stronger one does to the lifetime.

In the paper's game, the payoff a11 gains a bump exp(8·(cos 2π(t − 1/4) − 1)) around the phase
t = 1/4. The sensitivity s(m) = ∂ ln(lifetime)/∂a11(m) predicts that making the bump higher by h
changes ln(lifetime) by h·Σ s(m)·bump(m). A central difference checks that.
Writes breeding_season.png.

    python examples/breeding_season.py        # about 5 s
"""

import numpy as np

import hpc_floquet as hf


def bump(phase):
    return np.exp(8 * (np.cos(2 * np.pi * (phase - 0.25)) - 1))


def case(height):
    return hf.Case(50, 0.3, game="paper", period=10, table=lambda t: {"a11": 1 + height * bump(t)})


result = hf.solve(case(1.0), sensitivity=True)
predicted = result.sensitivity[:, 0] @ bump(result.round / result.rounds_per_period)

step = 1e-3
higher, lower = (hf.solve(case(1.0 + change)).lifetime for change in (step, -step))
measured = np.log(higher / lower) / (2 * step)

print(f"d ln(lifetime)/d height: {predicted:.6f} predicted, {measured:.6f} by differences")
assert np.isclose(predicted, measured, rtol=1e-4)
hf.plot(result, "sensitivity-by-round", output="breeding_season.png", force=True)
