"""What depends on the most extreme round and state: Δ_max, and whether chances are negative."""

from itertools import combinations

import numpy as np

from hpc_floquet.processes.game_case.strengths import below, divisible
from hpc_floquet.processes.one_population.chain import PopulationChain
from hpc_floquet.runtime.errors import InputError

# A sum this close to zero, relative to its terms, is zero but for rounding.
_ROUNDING = 1e-15


def payoff_gap(chain: PopulationChain) -> float:
    """Δ_max: the largest difference within a column of the matrix."""
    return divisible(max(float(np.ptp(a, axis=1).max()) for _, a, _ in chain.chunks()))


def require_positive_fitness(chain: PopulationChain, boundary: bool) -> None:
    """Refuse a Moran case in which 1 − w + w·π is not positive for some player in some round."""
    meetings, count = chain.meetings, len(chain.strategies)
    # π is linear in the counts, so the outermost states decide: those of the fewest strategies.
    fewest = 1 if chain.mutates else 2 if boundary else count
    present = combinations(range(count), fewest)
    states = np.hstack([meetings.outermost(each, count) for each in present])
    lowest, refused = np.inf, None
    for first, a, rule in chain.chunks():
        earned, w = meetings.earned(a, states), np.asarray(rule.selection)
        lowest = min(lowest, earned[:, states > 0].min())
        fitness = np.where(states > 0, (1 - w) + w * earned, np.inf)
        margin = fitness - _ROUNDING * (1 - w + w * np.abs(earned.clip(max=0)))
        m, s, state = np.unravel_index(margin.argmin(), margin.shape)
        if margin[m, s, state] <= 0 and refused is None:
            refused = (
                f"with w = {w[m].item():.15g} it is {np.round(fitness[m, s, state], 14) + 0:.4g}"
                f" for {chain.strategies[s]} in round {first + m}, in the state"
                f" {_shown(chain, states[:, state])}, where the payoff is {earned[m, s, state]:.6g}"
            )
    if refused:
        raise InputError(
            f"Fitness must be positive, but {refused}. Any w up to"
            f" {below(1 / (1 - lowest), strictly=True)} works at this size. Lower w, or use the"
            ' rule "moran-exp", whose fitness is always positive.'
        )


def require_imitation_chances(chain: PopulationChain) -> None:
    """Refuse a local rule whose 1/2 + w·Δ/(2Δ_max) is negative for two players who can meet.

    Without self-play the two have different opponents, so Δ can pass Δ_max.
    """
    count, gap = len(chain.strategies), chain.update_rule.payoff_gap
    widest, refused = 0.0, None
    for first, a, rule in chain.chunks():
        for pair in combinations(range(count), 2):
            states = chain.meetings.outermost(pair, count)
            earned = chain.meetings.earned(a, states)
            gaps = np.abs(earned[:, pair[0]] - earned[:, pair[1]])
            widest, felt = max(widest, gaps.max()), np.asarray(rule.selection)[:, 0] * gaps
            m, state = np.unravel_index(felt.argmax(), felt.shape)
            if felt[m, state] > gap * (1 + 1e-13) and refused is None:
                refused = f"in round {first + m}, in the state {_shown(chain, states[:, state])}"
    if refused:
        raise InputError(
            f"The local rule gives a negative chance {refused}: no one plays himself, so two"
            f" payoffs can differ by {widest:.6g}, which is more than Δ_max = {gap:.6g}. The"
            f" largest w that works is {below(gap / widest, strictly=False)}. Lower w, set"
            ' self_play = true, or use the rule "fermi".'
        )


def _shown(chain: PopulationChain, counts: np.ndarray) -> str:
    return ", ".join(f"{s} = {n:.0f}" for s, n in zip(chain.strategies, counts, strict=True))
