"""Seeded games for `estimate_coverage.py`. The seed alone decides the game and its size."""

from typing import Any

import numpy as np

import hpc_floquet as hf
from hpc_floquet.processes.process import Process

RULES = ("moran", "moran-exp", "fermi", "local")


def two_populations(rng: np.random.Generator) -> dict[str, Any]:
    """Mostly cyclic games under the Moran rule, the ones whose lifetime grows exponentially."""
    cycle = np.array([[1.0, -1.0], [-1.0, 1.0]])
    a, b = cycle + rng.uniform(-0.5, 0.5, (2, 2)), -cycle + rng.uniform(-0.5, 0.5, (2, 2))
    if rng.random() < 0.12:
        a, b = rng.uniform(-1.5, 1.5, (2, 2, 2))
    rule = str(rng.choice(RULES, p=[0.61, 0.13, 0.13, 0.13]))
    strongest = 0.3 if rule == "moran" else 0.9
    size = [800, int(rng.choice([800, 800, 800, 600]))]
    population = {"size": size, "selection": round(rng.uniform(0.12, strongest), 3), "rule": rule}
    game = {"a": a.round(2).tolist(), "b": b.round(2).tolist()}
    payoffs = [f"{owner}{s}{t}" for owner in "ab" for s in "12" for t in "12"]
    sections = {"population": population, "game": game}
    return sections if rng.random() < 0.2 else sections | {"season": season(rng, payoffs)}


def two_strategies(rng: np.random.Generator) -> dict[str, Any]:
    """Mostly games of coexistence, always with a season: without one there is a closed form."""
    a = np.array([[0.0, 0.4], [0.4, 0.0]]) + rng.uniform(-0.3, 0.3, (2, 2))
    if rng.random() < 0.15:
        a = rng.uniform(-0.5, 0.5, (2, 2))
    waves = season(rng, ["a11", "a12", "a21", "a22"]) | {"period": int(rng.integers(8, 13))}
    return one_population(rng, 1500, a, (0.03, 0.3)) | {"season": waves}


def three_strategies(rng: np.random.Generator) -> dict[str, Any]:
    """Constant games near rock-paper-scissors, where a win mostly outweighs a loss."""
    cycle = np.roll(np.eye(3), 1, axis=0)
    a = rng.uniform(0.9, 1.8) * cycle - cycle.T + rng.uniform(-0.2, 0.2, (3, 3))
    return one_population(rng, 800, a, (0.15, 0.45))


def one_population(
    rng: np.random.Generator, size: int, a: Any, selections: tuple[float, float]
) -> dict[str, Any]:
    selection, rule = round(rng.uniform(*selections), 3), str(rng.choice(RULES))
    population = {"size": size, "selection": selection, "rule": rule, "single": True}
    return {"population": population, "game": {"a": a.round(2).tolist()}}


def season(rng: np.random.Generator, payoffs: list[str]) -> dict[str, Any]:
    wave = {
        "payoffs": sorted(map(str, rng.choice(payoffs, 2, replace=False))),
        "amplitude": round(rng.uniform(0.1, 0.7), 2),
        "shape": str(rng.choice(["cos", "sin", "square"])),
    }
    return {"period": int(rng.integers(3, 13)), "wave": [wave]}


def game(seed: int) -> Process:
    place = seed % 40
    family = two_populations if place < 22 else two_strategies
    if place in (32, 33, 34):  # Few, since their exact answers cost the most.
        family = three_strategies
    case: Process = hf.Case.from_dict(family(np.random.default_rng(seed)))
    return case
