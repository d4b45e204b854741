"""The compiled rounds of a set of walkers.

`counts[0]` and `counts[1]` hold the walkers' i and j. Each walker owns a xoroshiro128++ generator,
a column of `streams`, so its draws depend neither on its rank nor on the order of the work.
`rule` is (divides, gain, mutation). `weights_a[r]` holds A's c₁ and c₂ in round r for j = 0, then
for j = 1, and so on.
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
def _uniform(bits: Any) -> Any:
    """A number strictly between 0 and 1 from the low 32 bits."""
    return np.int32(bits) * 2.0**-32 + (0.5 + 2.0**-33)


@inlined
def _stepped(count: Any, size: int, first: float, second: float, rule: Any, chance: float) -> Any:
    """A count after one round. This is `Rule.steps` multiplied through by the total weight."""
    divides, gain, mutation = rule
    own = np.float64(count)
    rest = size - own
    total = own * first + rest * second if divides else np.float64(size)
    mixing = (gain / size) * own * rest
    leak = (mutation / size) * total
    up = leak * rest + mixing * first
    down = leak * own + mixing * second
    drawn = chance * total
    return np.int32(own + (1.0 if drawn < up else -1.0 if total - drawn < down else 0.0))


@inlined
def _move(counts: Any, size: int, rule: Any, work: Any) -> Any:
    """Step one population of a batch. Returns its smallest distance from an edge."""
    nearest = np.int32(size)
    for walker in range(len(counts)):
        first, second, chance = work[walker], work[BATCH + walker], work[2 * BATCH + walker]
        count = _stepped(counts[walker], size, first, second, rule, chance)
        counts[walker] = count
        nearest = min(nearest, min(count, np.int32(size - count)))
    return nearest


@inlined
def _play_round(
    i: Any, j: Any, low: Any, high: Any, table_a: Any, table_b: Any, rule: Any, work: Any
) -> Any:
    """Move at most BATCH walkers. Returns whether any of them is now on an edge."""
    size_a, size_b = len(table_b) // 2 - 1, len(table_a) // 2 - 1
    work_a, work_b = work[: 3 * BATCH], work[3 * BATCH :]
    # The look-ups get a loop of their own so that the compiler vectorises the others.
    for walker in range(len(i)):
        at_a, at_b = np.uint32(2 * j[walker]), np.uint32(2 * i[walker])
        work_a[walker], work_a[BATCH + walker] = table_a[at_a], table_a[at_a + 1]
        work_b[walker], work_b[BATCH + walker] = table_b[at_b], table_b[at_b + 1]
    for walker in range(len(i)):
        bits = _draw(low, high, walker)
        work_a[2 * BATCH + walker] = _uniform(bits)
        work_b[2 * BATCH + walker] = _uniform(bits >> np.uint64(32))
    return min(_move(i, size_a, rule, work_a), _move(j, size_b, rule, work_b)) == 0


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
    work = np.empty(6 * BATCH)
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
                weights_a[r],
                weights_b[r],
                rule,
                work,
            )
            if on_edge and absorbing:
                for walker in range(begin, end):
                    if not (0 < i[walker] < sizes[0] and 0 < j[walker] < sizes[1]):
                        lost[losses] = walker
                        losses += 1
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
            chance_a, chance_b = _uniform(bits), _uniform(bits >> np.uint64(32))
            i, j = (
                _stepped(i, size_a, weights_a[r, 2 * j], weights_a[r, 2 * j + 1], rule, chance_a),
                _stepped(j, size_b, weights_b[r, 2 * i], weights_b[r, 2 * i + 1], rule, chance_b),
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
