"""The CRC-32 of consecutive pieces, from the CRC-32 and the length of each.

Appending n bytes multiplies a checksum by x^(8n) modulo the CRC's polynomial, and adds theirs.
Python's zlib does not offer this. The highest bit of a word is the coefficient of x^0.
"""

from collections.abc import Iterable
from functools import lru_cache

_POLYNOMIAL = 0xEDB88320
_ONE = 1 << 31


def combined_crc(pieces: Iterable[tuple[int, int]]) -> int:
    """`pieces` holds a checksum and a number of bytes for each piece, in order."""
    whole = 0
    for checksum, length in pieces:
        whole = _product(whole, _shift(length)) ^ checksum
    return whole


@lru_cache(maxsize=1024)
def _shift(length: int) -> int:
    """x^(8·length), by squaring."""
    if not length:
        return _ONE
    half = _shift(length // 2)
    return _product(_product(half, half), _ONE >> 8 * (length % 2))


def _product(first: int, second: int) -> int:
    product = 0
    for power in range(32):
        if first & (_ONE >> power):
            product ^= second
        second = (second >> 1) ^ (_POLYNOMIAL if second & 1 else 0)
    return product
