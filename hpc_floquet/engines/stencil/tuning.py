"""The stencil engine's choices that trade memory and messages for speed. None affects a result."""

import math

from hpc_floquet.engines.engine import RoundCost

# The weight tables of a whole period are kept if they fit; otherwise they are made in chunks.
WHOLE_TABLE_BYTES = 64 * 2**20
CHUNK_TABLE_BYTES = 2**20

# Rounds that share one pass over the block, and so one reading of it from memory.
ROUNDS_IN_FLIGHT = 4

# One halo exchange takes about as long as this many cell updates.
_CELLS_PER_EXCHANGE = 40_000
_SHALLOWEST_HALO = 2
_DEEPEST_HALO = 64
# A row costs this many cells more than it has, for its set-up and its two ends.
_CELLS_PER_ROW = 16


def halo_depth(rows: int, columns: int) -> int:
    """Rounds between messages. Each costs a round `depth` rows of repeated work, on average."""
    balanced = round(math.sqrt(_CELLS_PER_EXCHANGE / columns))
    # A tall block can afford more, which lets ranks drift apart without waiting.
    return min(max(balanced, rows // 50, _SHALLOWEST_HALO), _DEEPEST_HALO)


def whole_table_bytes(rows: int, columns: int, rounds: int) -> int:
    """The size of a period's weight tables for a block and its halo, or 0 if they are not kept."""
    size = 16 * (rows + 2 * halo_depth(rows, columns) + columns) * rounds
    return size if size <= WHOLE_TABLE_BYTES else 0


def round_work(rows: int, columns: int, ranks: int, depth: int | None = None) -> RoundCost:
    """The stencil's cell updates, halo exchanges and bytes received, per round and busiest rank."""
    depth = depth or halo_depth(rows, columns)
    sides = min(ranks - 1, 2)
    # Halo rows are played too, but fewer with every round since the last exchange.
    cells = (rows + sides * (depth + 1) / 2) * (columns + _CELLS_PER_ROW)
    return RoundCost(cells, min(sides, 1) / depth, 8.0 * columns * sides)
