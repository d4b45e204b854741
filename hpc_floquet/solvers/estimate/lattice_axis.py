"""The nodes of a graded lattice along one count, and the differences between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.estimate.anchor import angle
from hpc_floquet.solvers.estimate.lattice_kernel import ABOVE, BELOW, DAMPING, REACH


@dataclass(frozen=True)
class LatticeAxis:
    """Nodes at `counts` that need not be whole, each of which stands for `widths` counts.

    `stencils[BELOW]` and `[ABOVE]` give φ(n ∓ 1) − φ(n) from a polynomial in the angle. With
    `[DAMPING]` times the speed added, they are upwind differences of fifth order.
    """

    counts: Floats
    widths: Floats
    stencils: Floats

    @classmethod
    def absent(cls) -> LatticeAxis:
        """The only row of a process with one count."""
        return cls(np.ones(1), np.ones(1), np.zeros((3, 2 * REACH + 1, 1)))

    @classmethod
    def graded(cls, size: int, cells: float, grading: float) -> LatticeAxis:
        """Steps of π/`cells` in the angle, but at most `grading` times the distance to an edge."""
        counts = _nodes(size, cells, grading)
        places = np.arange(len(counts))
        widths = CubicSpline(places, counts)(places, 1)
        widths[[0, -1]] = 1
        return cls(counts, widths, _stencils(counts, size))


def _nodes(size: int, cells: float, grading: float) -> Floats:
    """The three counts next to an edge are all nodes, since the loss is decided there."""
    if size < 16:
        return np.arange(1.0, size)
    counts = np.geomspace(3, size / 2, 2000)
    steps = np.minimum(grading * counts, np.pi / cells * np.sqrt(counts * (size - counts)))
    places = cumulative_trapezoid(1 / np.maximum(steps, 1), counts, initial=0)
    even = np.linspace(0, 2 * places[-1], int(2 * places[-1] + 1e-6) + 1)
    from_edge = np.interp(np.minimum(even, even[::-1]), places, counts)
    inner = np.where(even > places[-1], size - from_edge, from_edge)
    return np.concatenate([[1, 2], inner, [size - 2, size - 1]])


def _stencils(counts: Floats, size: int) -> Floats:
    stencils, angles = np.zeros((3, 2 * REACH + 1, len(counts))), angle(counts / size)
    for node, count in enumerate(counts):
        reach = max(1, min(REACH, node, len(counts) - 1 - node))
        used = np.arange(max(0, node - reach), min(len(counts), node + reach + 1))
        nodes, offsets = angles[used], used - node + REACH
        neighbours = angle(np.clip([count - 1, count + 1], 1, size - 1) / size)
        # Lagrange's polynomials. Their leading coefficients give the highest divided difference.
        others = ~np.eye(len(used), dtype=bool)
        leading = 1 / np.prod(nodes[:, None] - nodes, axis=1, where=others)
        for side, at in zip((BELOW, ABOVE), neighbours, strict=True):
            factors = np.broadcast_to(at - nodes, others.shape)
            weights = leading * np.prod(factors, axis=1, where=others)
            stencils[side, offsets, node] = weights - (used == node)
        if reach == REACH:
            low, high = np.prod(neighbours[:, None] - nodes[1:-1], axis=1)
            stencils[DAMPING, offsets, node] = leading * abs(high - low) * np.ptp(nodes) / 4
    return stencils
