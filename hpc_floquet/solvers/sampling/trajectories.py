"""Single trajectories on the full grid, followed until they reach a corner."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.results.result import Array
from hpc_floquet.runtime.grid import share_of
from hpc_floquet.runtime.parallel import max_over_ranks
from hpc_floquet.solvers.sampling.kernel import play_paths
from hpc_floquet.solvers.sampling.rounds import Rounds, random_words

_MOST_POINTS_EACH = 100_000
_MOST_POINTS = 2_000_000
_CORNERS = {"00": (0, 0), "0N": (0, 1), "N0": (1, 0), "NN": (1, 1)}


def bytes_needed(walkers: int) -> int:
    """On each rank, which ends up with all paths and strobes, as counts and as shares."""
    return walkers * (400 + 2 * 64 * (_points_each(walkers) + 1))


def _points_each(walkers: int) -> int:
    return max(2, min(_MOST_POINTS_EACH, _MOST_POINTS // walkers))


def follow(
    rounds: Rounds, walkers: int, seed: int, start: tuple[int, int], start_round: int, duration: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Collective. The values and the arrays of a result."""
    case, comm = rounds.case, rounds.comm
    points = _points_each(walkers)
    stride = math.ceil(duration / points)
    times = np.append(np.arange(0, duration, stride), duration)
    # An odd step between the periods that are kept leaves period doubling visible.
    step = math.ceil(duration / case.rounds / points) | 1
    strobes = np.arange(start_round > 0, (start_round + duration) // case.rounds + 1, step)
    strobe_times = strobes * case.rounds - start_round
    marks = np.union1d(times, strobe_times)

    own = share_of(range(walkers), comm.size, comm.rank)
    states, events = _play(rounds, random_words(seed, 1, own), start, marks)
    parts = comm.allgather((states, events))
    sizes = np.array([case.size_a, case.size_b])
    shares = np.concatenate([part[0] for part in parts]) / sizes
    events = np.concatenate([part[1] for part in parts])
    events = np.where(events < 0, np.nan, events)

    fixed = np.isfinite(events[:, 3]) & (case.mutation == 0)
    if fixed.all():
        times = times[: np.searchsorted(times, events[:, 3].max()) + 1]
        strobes, strobe_times = (v[strobe_times <= times[-1]] for v in (strobes, strobe_times))
    path, strobe = (shares[:, np.searchsorted(marks, at)] for at in (times, strobe_times))
    end = shares[:, -1]

    arrays = {
        "time": Array(times, ("time",), "rounds", "time since the start"),
        "strobe": Array(strobes, ("strobe",), "periods", "number of the period that begins"),
        "strobe_time": Array(strobe_times, ("strobe",), "rounds", "when that period begins"),
    }
    for name, values, axes, when in (
        ("path", path, ("walker", "time"), "along the path"),
        ("strobe", strobe, ("walker", "strobe"), "as a period begins"),
        ("boundary", events[:, 1:3] / sizes, ("walker",), "on first reaching an edge, or NaN"),
        ("end", end, ("walker",), "at the end"),
    ):
        for population, letter in enumerate("xy"):
            arrays[f"{name}_{letter}"] = Array(
                values[..., population], axes, "1", f"{letter} {when}"
            )
    for name, column, place in (("boundary", 0, "an edge"), ("fixation", 3, "a corner")):
        arrays[f"{name}_time"] = Array(
            events[:, column], ("walker",), "rounds", f"time of the first visit to {place}, or NaN"
        )
    ends = {name: int((end[fixed] == at).all(axis=1).sum()) for name, at in _CORNERS.items()}
    keys = {
        "duration": int(times[-1]),
        "survivors": int(np.isnan(events[:, 0]).sum()),
        "corner_counts": ends if case.mutation == 0 else None,
    }
    return keys, arrays


def _play(
    rounds: Rounds, streams: NDArray[np.uint64], start: tuple[int, int], marks: NDArray[np.int64]
) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The states [walker, mark, population] and the events, as `play_paths` defines them."""
    case, walkers = rounds.case, streams.shape[1]
    counts = np.repeat(np.array(start, dtype=np.int32)[:, None], walkers, axis=1)
    states = np.full((walkers, len(marks), 2), -1, dtype=np.int32)
    states[:, 0] = start
    events = np.full((walkers, 4), -1, dtype=np.int64)
    on_edge = (start[0] in (0, case.size_a), start[1] in (0, case.size_b))
    if any(on_edge):
        events[:] = (0, *start, 0 if all(on_edge) else -1)
    for weights_a, weights_b in rounds.until(int(marks[-1])):
        play_paths(
            counts,
            streams,
            weights_a,
            weights_b,
            rounds.rule,
            rounds.elapsed,
            marks,
            states,
            events,
        )
        if case.mutation == 0 and not max_over_ranks(rounds.comm, (events[:, 3] < 0).any()):
            break
    # A walker that has reached a corner is no longer played, and stays there.
    return np.where(states < 0, counts.T[:, None, :], states), events
