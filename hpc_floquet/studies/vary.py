"""Reading `vary`: which parameters take which values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import islice
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Parameter, Process
from hpc_floquet.results.sweep_points import MOST_POINTS, Axes, Value
from hpc_floquet.runtime.errors import InputError

Vary = Mapping[str, Any] | Iterable[str] | str

_FORMS = "NAME=1,2,5 or NAME=first:last:count or NAME=first:last:count:log"


def read_vary(vary: Vary, case: Process) -> Axes:
    """The values of each parameter, without repeats, in the forms that `case.replace` takes.

    `vary` is texts such as "f=0:0.9:10", or a mapping from names to values or to such ranges.
    """
    axes: Axes = {}
    pairs = list(_pairs(vary))
    for parameter, (_, given) in zip(case.parameters([n for n, _ in pairs]), pairs, strict=True):
        name = parameter.name
        if name in axes:
            raise InputError(f"{name} is varied twice. Give all its values in one list.")
        axes[name] = list(dict.fromkeys(_values(parameter, given)))
        if not axes[name]:
            raise InputError(f"{name} is given no values. Write {_FORMS}.")
        if math.prod(map(len, axes.values())) > MOST_POINTS:
            raise _too_many()
    if not axes:
        raise InputError(f"Nothing is varied. Give `vary` {_FORMS}.")
    return axes


def _pairs(vary: Vary) -> Iterable[tuple[Any, Any]]:
    if isinstance(vary, Mapping):
        yield from vary.items()
        return
    for text in vary if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary]:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"Cannot vary {values.shown(text)}. Write {_FORMS}.")
        name, _, given = text.partition("=")
        yield name.strip(), given


def _values(parameter: Parameter, given: Any) -> Iterable[Value]:
    name = parameter.name
    if isinstance(given, str):
        if ":" in given:
            return _range(parameter, given)
        given = [item.strip() for item in given.split(",")] if given.strip() else []
    try:
        items = list(islice(given, MOST_POINTS + 1))
    except TypeError:
        items = [given]
    if len(items) > MOST_POINTS:
        raise _too_many()
    if parameter.choices:
        return [values.choice(item, f"The {name}", parameter.choices) for item in items]
    if parameter.kind is str:
        return [values.label(item, f"Each value of {name}") for item in items]
    return [_plain(parameter, values.exact(item, f"Each value of {name}")) for item in items]


def _range(parameter: Parameter, text: str) -> Iterable[Value]:
    name = parameter.name
    parts = [part.strip() for part in text.split(":")]
    if parameter.kind is str or len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"Cannot read {values.shown(text)} as values of {name}. Write {_FORMS}.")
    first, last = (values.exact(part, f"Each end of the range of {name}") for part in parts[:2])
    what = f"The number of values in {name}=first:last:count"
    count = values.whole(values.exact(parts[2], what), what, 1 if first == last else 2, MOST_POINTS)
    if parts[3:]:
        if first * last <= 0:
            raise InputError(
                f"A logarithmic range of {name} cannot reach or cross 0. "
                "Give two ends of one sign, or list the values."
            )
        inner = _geometric_steps(first, last, count - 1)
    else:
        inner = [first + (last - first) * step / (count - 1) for step in range(1, count - 1)]
    if parameter.kind is int:
        inner = [Fraction(math.floor(value + Fraction(1, 2))) for value in inner]
    return [_plain(parameter, value) for value in (first, *inner, last)]


def _geometric_steps(first: Fraction, last: Fraction, steps: int) -> list[Fraction]:
    """The values between the ends, to 15 digits: a step that is a round number comes out round."""
    with localcontext(prec=40):
        start, end = (Decimal(value.numerator) / value.denominator for value in (first, last))
        factor = (end / start) ** (Decimal(1) / max(steps, 1))
        return [Fraction(f"{start * factor**step:.14e}") for step in range(1, steps)]


def _plain(parameter: Parameter, value: Fraction) -> Value:
    if parameter.kind is int:
        if value.denominator != 1:
            raise InputError(f"{parameter.name} takes whole numbers, not {float(value):.15g}.")
        return int(value)
    if parameter.kind is Fraction:
        return values.stored(value)
    return float(value) + 0.0


def _too_many() -> InputError:
    return InputError(
        f"A sweep may have at most {MOST_POINTS:,} points, and every combination of the values "
        "is one. Vary fewer values."
    )
