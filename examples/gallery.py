"""Draw the gallery's four models, each from its case file beside this script.

Writes gallery-measles.png, gallery-breeder.png, gallery-predator-prey.png and gallery-gene.png.

    python examples/gallery.py          # towns of up to 1,000 people
    python examples/gallery.py 4000     # the manual's picture
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import hpc_floquet as hf

HERE, DPI = Path(__file__).parent, 100
largest_town = int(sys.argv[1]) if len(sys.argv) > 1 else 1000


def new_axes(title: str, xlabel: str, ylabel: str) -> plt.Axes:
    _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    return ax


measles = hf.Case.from_file(HERE / "measles.toml")
towns = [largest_town // share for share in (8, 4, 2, 1)]
ax = new_axes("Measles in a town", "inhabitants N", "mean time to fade-out (weeks)")
without_terms = measles.replace(beta="R0 * gamma")
for model, label in (without_terms, "no terms"), (measles, "school terms, from 1 January"):
    years = [hf.solve(model.replace(N=N), tol=1e-2).mean_lifetime for N in towns]
    ax.plot(towns, 52.18 * np.array(years), "o-", label=label)
ax.set_ylim(0)
ax.legend()
plt.savefig("gallery-measles.png", dpi=DPI)

breeder = hf.Case.from_file(HERE / "seasonal_breeder.toml")
capacities = [10, 30, 50, 70]
ax = new_axes("A seasonal breeder", "carrying capacity K", "lifetime (years)")
for f in 0, 0.5, 1:
    years = [hf.solve(breeder.replace(K=K, f=f), tol=1e-4).lifetime for K in capacities]
    ax.semilogy(capacities, years, "o-", label=f"f = {f}")
ax.legend()
plt.savefig("gallery-breeder.png", dpi=DPI)

hunt = hf.Case.from_file(HERE / "predator_prey.toml")
fates = hf.fixation(hunt, start={"prey": 10, "predators": 5}, tol=1e-4)
hf.plot(fates, "probability", output="gallery-predator-prey.png", dpi=DPI, force=True)

gene = hf.solve(hf.Case.from_file(HERE / "circadian_gene.toml"), snapshots=40)
hf.plot(gene, "snapshots", output="gallery-gene.png", dpi=DPI, force=True)
