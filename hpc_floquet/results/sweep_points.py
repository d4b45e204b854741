"""The points of a sweep: every combination of the values along its axes."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator

# A string is a rule's name, or a ratio such as "1/3" that no decimal spells.
Value = int | float | str
Axes = dict[str, list[Value]]
Point = dict[str, Value]

MOST_POINTS = 100_000
_LONGEST_NAME = 120


def points_of(axes: Axes) -> Iterator[Point]:
    """The last axis runs fastest."""
    for combination in itertools.product(*axes.values()):
        yield dict(zip(axes, combination, strict=True))


def points_of_any(grids: Iterable[Axes]) -> Iterator[Point]:
    """The points of several grids over the same parameters, each point once."""
    earlier: list[dict[str, set[Value]]] = []
    for axes in grids:
        for point in points_of(axes):
            if not any(all(point[name] in grid[name] for name in point) for grid in earlier):
                yield point
        earlier.append({name: set(along) for name, along in axes.items()})


def point_label(point: Point) -> str:
    return ", ".join(f"{name}={value}" for name, value in point.items())


def point_name(point: Point) -> str:
    """The stem of a point's files, whatever the order of its parameters."""
    name = "_".join(f"{key}={point[key]}" for key in sorted(point)).replace("/", "over")
    if len(name) > _LONGEST_NAME:
        return f"{name[: _LONGEST_NAME - 33]}_{hashlib.sha256(name.encode()).hexdigest()[:32]}"
    return name
