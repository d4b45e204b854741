"""A formula as a tree, and its value. A formula is data: nothing here runs it as Python."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from hpc_floquet.runtime.parallel import Floats

# A sum smaller than this share of its terms is rounding alone, and counts as 0. So
# 1 - S/N - I/N vanishes where S + I = N, and n >= 0.07 * 100 holds at n = 7.
ROUNDING = 2.0**-51


@dataclass(frozen=True)
class Formula:
    """A "number" with its `value`, a "name", or one of OPERATIONS on some `parts`.

    The comparisons "<", "<=" and "==" have one part, which they compare with 0.
    """

    operation: str
    parts: tuple[Formula, ...] = ()
    value: float = 0.0
    name: str = ""
    names: frozenset[str] = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        own = frozenset([self.name] if self.name else [])
        vars(self).update(
            names=own.union(*(part.names for part in self.parts)),
            size=1 + sum(part.size for part in self.parts),
            depth=1 + max((part.depth for part in self.parts), default=0),
        )

    def __call__(self, known: Mapping[str, Any]) -> Floats:
        """Its value, given numbers or arrays for its names. It may be infinite or NaN."""
        with np.errstate(all="ignore"):
            return self._value(known)

    def _value(self, known: Mapping[str, Any]) -> Floats:
        if not self.parts:
            return np.asarray(known[self.name] if self.name else self.value, float)
        return np.asarray(OPERATIONS[self.operation](*[part._value(known) for part in self.parts]))

    def substituted(self, formulas: Mapping[str, Formula]) -> Formula:
        """With each name in `formulas` written out."""
        if self.names.isdisjoint(formulas):
            return self
        if self.name:
            return formulas[self.name]
        return apply(self.operation, *[part.substituted(formulas) for part in self.parts])

    def walk(self) -> Iterator[Formula]:
        """Every part at every depth, the inner ones first, and then itself."""
        for part in self.parts:
            yield from part.walk()
        yield self


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def named(name: str) -> Formula:
    return Formula("name", name=name)


ZERO, ONE = number(0), number(1)


def apply(operation: str, *parts: Formula) -> Formula:
    """Sums within a sum are merged, so that ROUNDING is judged against all their terms."""
    if operation == "neg" and parts[0].operation == "+":
        return apply("+", *[apply("neg", part) for part in parts[0].parts])
    if operation == "+":
        groups = (part.parts if part.operation == "+" else (part,) for part in parts)
        parts = tuple(term for group in groups for term in group)
    return Formula(operation, parts)


def difference(left: Formula, right: Formula) -> Formula:
    return apply("+", left, apply("neg", right))


def product(left: Formula, right: Formula) -> Formula:
    """Without needless factors."""
    if ZERO in (left, right):
        return ZERO
    return right if left == ONE else left if right == ONE else apply("*", left, right)


def total(terms: list[Formula]) -> Formula:
    """Without needless terms."""
    terms = [term for term in terms if term != ZERO] or [ZERO]
    return apply("+", *terms) if len(terms) > 1 else terms[0]


def _sum(*terms: Floats) -> Floats:
    result, scale = reduce(np.add, terms), reduce(np.add, map(np.abs, terms))
    return np.where(np.abs(result) < ROUNDING * scale, 0.0, result)


def _comparison(compare: Callable[[Floats, float], Any]) -> Callable[[Floats], Floats]:
    return lambda value: np.where(np.isnan(value), np.nan, compare(value, 0.0))


def _where(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _sum,
    "neg": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "floor": lambda value: np.floor(value * (1 + ROUNDING * np.sign(value))),
    "where": _where,
}
COMPARISONS = ("<", "<=", "==")
