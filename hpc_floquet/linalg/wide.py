"""Numbers with a double's digits and an exponent that cannot overflow.

A *wide* number m·2^(512·e) is held as the complex number m + e·i, so that NumPy arrays and compiled
code can carry it as one value. Only the functions here may do arithmetic on it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

Wide = NDArray[np.complex128]

_BITS = 512
_BASE, _LARGEST, _SMALLEST = 2.0**_BITS, 2.0 ** (_BITS // 2), 2.0 ** -(_BITS // 2)
ZERO, ONE = complex(0.0, -1e15), complex(1.0, 0.0)


@inlined
def number(mantissa: float, exponent: float) -> complex:
    if _SMALLEST <= abs(mantissa) <= _LARGEST:
        return complex(mantissa, exponent)
    if mantissa == 0:
        return ZERO
    while abs(mantissa) < _SMALLEST:
        mantissa, exponent = mantissa * _BASE, exponent - 1
    while _LARGEST < abs(mantissa) < math.inf:
        mantissa, exponent = mantissa / _BASE, exponent + 1
    return complex(mantissa, exponent)


@inlined
def plus(a: complex, b: complex) -> complex:
    if a.imag < b.imag:
        a, b = b, a
    if a.imag - b.imag > 1:
        return a
    return number(a.real + (b.real if a.imag == b.imag else b.real / _BASE), a.imag)


@inlined
def times(a: complex, b: complex) -> complex:
    return number(a.real * b.real, a.imag + b.imag)


@inlined
def over(a: complex, b: complex) -> complex:
    return number(a.real / b.real, a.imag - b.imag)


@compiled
def widened(values: Floats) -> Wide:
    found = np.empty(len(values), np.complex128)
    for k in range(len(values)):
        found[k] = number(values[k], 0.0)
    return found


@compiled
def weighted_sum(weights: Floats, values: Wide) -> Wide:
    """As an array of one number."""
    found = np.full(1, ZERO)
    for k in range(len(values)):
        found[0] = plus(found[0], times(number(weights[k], 0.0), values[k]))
    return found


@compiled
def column_sums(rows: Wide) -> Wide:
    found = rows[0].copy()
    for row in range(1, len(rows)):
        for k in range(len(found)):
            found[k] = plus(found[k], rows[row, k])
    return found


def scaled(value: complex, factor: float) -> complex:
    return complex(weighted_sum(np.array([factor]), np.array([value]))[0])


def divided(factor: float, value: complex) -> complex:
    return scaled(complex(1 / value.real, -value.imag), factor)


def quotients(a: Wide, b: Wide | complex) -> Floats:
    """a/b as doubles, with 0 and inf beyond their range, and NaN for 0/0."""
    exponents = np.clip(_BITS * (a.imag - b.imag), -4 * _BITS, 4 * _BITS).astype(np.int32)
    with np.errstate(all="ignore"):
        return np.ldexp(a.real / b.real, exponents)


def logarithms(values: Wide) -> Floats:
    """The natural ones, with −inf for 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values.real) + values.imag * (_BITS * math.log(2)))
