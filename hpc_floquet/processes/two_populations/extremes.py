"""What depends on the most extreme round of a period: Δ_max, and whether fitness is positive."""

from __future__ import annotations

import numpy as np

from hpc_floquet.processes.game_case.strengths import below, divisible
from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.runtime.errors import InputError

# A fitness this close to zero, relative to its terms, is zero but for rounding.
_ROUNDING = 1e-15


def payoff_gap(case: GameChain) -> float:
    """Δ_max. Δ is linear in the opponents' share, so it is largest at a share of 0 or 1."""
    gap = max(float(np.abs(part[:, 0] - part[:, 1]).max()) for _, part in case.payoff_chunks())
    return divisible(gap)


def require_positive_fitness(case: GameChain, full_grid: bool) -> None:
    """Refuse a Moran case in which 1 − w + w·π is not positive in some state and round."""
    is_uniform = case.is_uniform("w")
    # Payoffs are linear in the opponents' count, so the two outermost counts decide.
    counts = np.array([[0, n] if full_grid else [1, n - 1] for n in (case.size_b, case.size_a)])
    shares = (counts / [[case.size_b], [case.size_a]])[:, None, :, None]
    lowest_entry, lowest, w, worst, place = np.inf, np.inf, 0.0, np.inf, (0, 0, 0, 0)
    for first, part in case.payoff_chunks():
        lowest_entry = min(lowest_entry, float(part.min()))
        if is_uniform and part.min() > lowest:
            continue
        earned = part[:, :, :1] * shares + part[:, :, 1:] * (1 - shares)
        ws = case.by_population("w", first + np.arange(1 if is_uniform else part.shape[-1])).T
        ranks = earned if is_uniform else ws[:, None, None] * (earned - 1)
        side, strategy, end, m = at = tuple(map(int, np.unravel_index(ranks.argmin(), ranks.shape)))
        if ranks[at] < worst:
            worst, lowest, place = ranks[at], float(earned[at]), (side, strategy, end, first + m)
            w = float(ws[side, 0 if is_uniform else m])
    fitness = (1 - w) + w * lowest
    if fitness > _ROUNDING * (1 - w + w * abs(min(lowest_entry, 0.0))):
        return
    side, strategy, end, m = place
    state = f"{'ji'[side]} = {counts[side, end]} (and any {'ij'[side]})"
    edges = " on the grid with its edges" if full_grid else ""
    edges += "" if is_uniform else ", in that population and round,"
    raise InputError(
        f"Fitness must be positive, but with w = {w:.15g} it is {round(fitness, 14) + 0:.4g} for"
        f" strategy {strategy + 1} of population {'AB'[side]} in round {m}, in the states with"
        f" {state}, where the payoff is {lowest:.6g}. The largest w allowed at this size{edges} is"
        f" {below(1 / (1 - lowest), strictly=True)}; any w below"
        f" {below(1 / (1 - lowest_entry), strictly=False)} works at every size."
        ' Lower w, or use the rule "moran-exp", whose fitness is always positive.'
    )
