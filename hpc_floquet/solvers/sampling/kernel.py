"""The compiled rounds of a set of walkers.

`counts[0]` and `counts[1]` hold the walkers' i and j. Each walker owns a xoroshiro128++ generator,
a column of `streams`, so its draws depend neither on its rank nor on the order of the work.
`rule` is (divides, gain, mutation). `weights_a[r]` holds A's c₁ and c₂ in round r for j = 0, then
for j = 1, and so on.

Chances are worked out in single precision, which doubles the speed. That changes each by a few
parts in 1e7, and the 31-bit draws by 5e-10: no sample that can be taken would show either.
"""

from typing import Any

import numpy as np

from hpc_floquet.runtime.compiled import compiled, inlined

# Walkers whose looked-up weights fit the first-level cache together.
BATCH = 256


@inlined
def _rotate(bits: Any, by: int) -> Any:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@inlined
def _draw(low: Any, high: Any, walker: int) -> Any:
    """64 random bits from one walker's generator."""
    first, second = low[walker], high[walker]
    bits = _rotate(first + second, 17) + first
    second ^= first
    low[walker] = _rotate(first, 49) ^ second ^ (second << np.uint64(21))
    high[walker] = _rotate(second, 28)
    return bits


@inlined
def _stepped(count: Any, size: int, first: Any, second: Any, rule: Any, word: Any) -> Any:
    """A count after one round. This is `Rule.steps` multiplied through by the total weight."""
    divides, gain, mutation = rule
    own = np.float32(count)
    rest = np.float32(size) - own
    total = own * first + rest * second if divides else np.float32(size)
    mixing = np.float32(gain / size) * own * rest
    leak = np.float32(mutation / size) * total
    up = leak * rest + mixing * first
    down = leak * own + mixing * second
    # One draw, measured from either end of its range, so that small chances keep their digits.
    unit = total * np.float32(2.0**-31)
    from_below = (np.float32(np.int32(word & 0x7FFFFFFF)) + np.float32(0.5)) * unit
    from_above = (np.float32(np.int32(~word & 0x7FFFFFFF)) + np.float32(0.5)) * unit
    return np.int32(count + np.int32(from_below < up) - np.int32(from_above < down))


@inlined
def _move(counts: Any, size: int, rule: Any, weights: Any, words: Any) -> Any:
    """Step one population of a batch. Returns its smallest distance from an edge."""
    nearest = np.int32(size)
    for walker in range(len(counts)):
        first, second = weights[2 * walker], weights[2 * walker + 1]
        count = _stepped(counts[walker], size, first, second, rule, words[walker])
        counts[walker] = count
        nearest = min(nearest, min(count, np.int32(size - count)))
    return nearest


@inlined
def _play_round(
    i: Any, j: Any, low: Any, high: Any, pairs_a: Any, pairs_b: Any, rule: Any, work: Any
) -> Any:
    """Move at most BATCH walkers. Returns whether any of them is now on an edge."""
    found_a, found_b, bits, weights_a, weights_b, words = work
    # The look-ups get a loop of their own so that the compiler vectorises the others.
    for walker in range(len(i)):
        found_a[walker] = pairs_a[np.uint32(j[walker])]
        found_b[walker] = pairs_b[np.uint32(i[walker])]
    for walker in range(len(i)):
        bits[walker] = _draw(low, high, walker)
    nearest_a = _move(i, len(pairs_b) - 1, rule, weights_a, words)
    nearest_b = _move(j, len(pairs_a) - 1, rule, weights_b, words[len(i) :])
    return min(nearest_a, nearest_b) == 0


@inlined
def _list_lost(i: Any, j: Any, begin: int, end: int, sizes: Any, lost: Any, losses: int) -> int:
    """Append the walkers from `begin` to `end` that are on an edge. Returns the list's length."""
    for walker in range(np.uint32(begin), np.uint32(end)):
        if np.uint32(i[walker] - 1) >= sizes[0] - 1 or np.uint32(j[walker] - 1) >= sizes[1] - 1:
            lost[losses] = walker
            losses += 1
    return losses


@inlined
def _copy_survivors(i: Any, j: Any, low: Any, high: Any, lost: Any, sizes: Any) -> None:
    """Put each lost walker on a survivor of the same round, chosen uniformly."""
    for walker in lost:
        while True:
            donor = int((_draw(low, high, walker) >> np.uint64(11)) * 2.0**-53 * len(i))
            if 0 < i[donor] < sizes[0] and 0 < j[donor] < sizes[1]:
                break
        # Negative until all have chosen: a copy must not serve as a donor.
        i[walker], j[walker] = -i[donor], j[donor]
    for walker in lost:
        i[walker] = -i[walker]


@compiled
def play_island(
    counts: Any,
    streams: Any,
    alive: int,
    log_survival: float,
    weights_a: Any,
    weights_b: Any,
    rule: Any,
    absorbing: bool,
    resample: bool,
) -> tuple[int, int, float]:
    """Play the first `alive` walkers through the rounds of the tables.

    A walker on an absorbing edge is replaced by a copy of another (`resample`) or dropped.
    Returns the number alive, the number absorbed, and `log_survival` brought up to date.
    """
    i, j, low, high = counts[0], counts[1], streams[0], streams[1]
    sizes = (weights_b.shape[1] // 2 - 1, weights_a.shape[1] // 2 - 1)
    # Both weights of a state are fetched as one 64-bit word.
    pairs_a, pairs_b = weights_a.view(np.uint64), weights_b.view(np.uint64)
    a, b, bits = np.empty(BATCH, np.uint64), np.empty(BATCH, np.uint64), np.empty(BATCH, np.uint64)
    work = (a, b, bits, a.view(np.float32), b.view(np.float32), bits.view(np.int32))
    lost = np.empty(alive, np.int64)
    absorbed = 0
    for r in range(len(weights_a)):
        losses = 0
        for begin in range(0, alive, BATCH):
            end = min(begin + BATCH, alive)
            on_edge = _play_round(
                i[begin:end],
                j[begin:end],
                low[begin:end],
                high[begin:end],
                pairs_a[r],
                pairs_b[r],
                rule,
                work,
            )
            if on_edge and absorbing:
                losses = _list_lost(i, j, begin, end, sizes, lost, losses)
        if losses == 0:
            continue
        absorbed += losses
        if losses == alive:
            return 0, absorbed, -np.inf
        log_survival += np.log1p(-losses / alive)
        if resample:
            _copy_survivors(i[:alive], j[:alive], low, high, lost[:losses], sizes)
        else:
            for walker in lost[:losses][::-1]:
                alive -= 1
                i[walker], j[walker] = i[alive], j[alive]
    return alive, absorbed, log_survival


@compiled
def power_sums(counts: Any, alive: int) -> tuple[int, int, int, int, int]:
    """The exact sums of i, j, i², j² and ij over the first `alive` walkers."""
    sum_i = sum_j = sum_ii = sum_jj = sum_ij = 0
    for walker in range(alive):
        i, j = counts[0, walker], counts[1, walker]  # Numba multiplies them in 64 bits.
        sum_i, sum_j = sum_i + i, sum_j + j
        sum_ii, sum_jj, sum_ij = sum_ii + i * i, sum_jj + j * j, sum_ij + i * j
    return sum_i, sum_j, sum_ii, sum_jj, sum_ij


@compiled
def play_paths(
    counts: Any,
    streams: Any,
    weights_a: Any,
    weights_b: Any,
    rule: Any,
    elapsed: int,
    marks: Any,
    paths: Any,
    events: Any,
) -> None:
    """Play independent walkers on the full grid, `elapsed` rounds after their start.

    `paths[walker, k]` receives the state at the time `marks[k]`. `events[walker]` receives the time
    and the state of the first visit to an edge, then the time of the first visit to a corner;
    it holds −1 until then.
    """
    low, high = streams[0], streams[1]
    size_a, size_b = weights_b.shape[1] // 2 - 1, weights_a.shape[1] // 2 - 1
    mutates = rule[2] > 0
    first_mark = np.searchsorted(marks, elapsed + 1)
    for walker in range(counts.shape[1]):
        i, j, mark = counts[0, walker], counts[1, walker], first_mark
        for r in range(len(weights_a)):
            if events[walker, 3] >= 0 and not mutates:
                break
            bits = _draw(low, high, walker)
            word_a, word_b = np.int32(bits), np.int32(bits >> np.uint64(32))
            i, j = (
                _stepped(i, size_a, weights_a[r, 2 * j], weights_a[r, 2 * j + 1], rule, word_a),
                _stepped(j, size_b, weights_b[r, 2 * i], weights_b[r, 2 * i + 1], rule, word_b),
            )
            now = elapsed + r + 1
            if mark < len(marks) and marks[mark] == now:
                paths[walker, mark, 0], paths[walker, mark, 1] = i, j
                mark += 1
            fixed_a, fixed_b = i == 0 or i == size_a, j == 0 or j == size_b
            if (fixed_a or fixed_b) and events[walker, 0] < 0:
                events[walker, 0], events[walker, 1], events[walker, 2] = now, i, j
            if fixed_a and fixed_b and events[walker, 3] < 0:
                events[walker, 3] = now
        counts[0, walker], counts[1, walker] = i, j
