"""Drawn cases of one population and of random seasons, against their dense reference."""

import numpy as np
from dense_games import DenseGame, drawn

import hpc_floquet as hf


def errors(seed, environments):
    """By command, the worst error of an answer, or None where it says that it did not converge.

    Errors are relative, but those of mean counts are shares of the size.
    """
    sections = drawn(seed, environments)
    case, dense = hf.Case.from_dict(sections), DenseGame(sections)
    found = {}
    for name, compare in {"solve": _of_solve, "fixation": _of_fixation}.items():
        if name == "solve" or not dense.mutates:
            try:
                found[name] = float(np.abs(compare(case, dense, seed)).max())
            except hf.NotConvergedError:
                found[name] = None
    return found


def _of_solve(case, dense, seed):
    result, (lifetime, means) = hf.solve(case, snapshots=1), dense.floquet()
    of_means = (np.array(list(result.means.values())) - means) / dense.size
    return [*of_means, result.lifetime / lifetime - 1 if lifetime else result.lambda_T - 1]


def _of_fixation(case, dense, seed):
    starts = [n for (n, _), fixed in zip(dense.states, dense.fixed, strict=True) if not fixed]
    start = starts[np.random.default_rng(seed).integers(len(starts))]
    result, (chances, time) = hf.fixation(case, start=start), dense.fixation(start)
    found = [result.time_to_end / time - 1]
    for counts, chance in chances.items():
        end = "".join("N" if n else "0" for n in counts)
        if dense.single:
            end = f"s{np.argmax(counts) + 1}"
        found.append((result.end_probabilities[end] - chance) / (chance or 1))
    return found
