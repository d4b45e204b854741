"""The stencil engine's choices that trade memory and messages for speed. None affects a result."""

import math

# The weight tables of a whole period are kept if they fit; otherwise they are made in chunks.
WHOLE_TABLE_BYTES = 64 * 2**20
CHUNK_TABLE_BYTES = 2**20

# Rounds that share one pass over the block, and so one reading of it from memory.
ROUNDS_IN_FLIGHT = 4

# One halo exchange takes about as long as this many cell updates.
_CELLS_PER_EXCHANGE = 40_000
_SHALLOWEST_HALO = 2
_DEEPEST_HALO = 64


def halo_depth(rows: int, columns: int) -> int:
    """Rounds between messages. Each costs a round `depth` rows of repeated work, on average."""
    balanced = round(math.sqrt(_CELLS_PER_EXCHANGE / columns))
    # A tall block can afford more, which lets ranks drift apart without waiting.
    return min(max(balanced, rows // 50, _SHALLOWEST_HALO), _DEEPEST_HALO)
