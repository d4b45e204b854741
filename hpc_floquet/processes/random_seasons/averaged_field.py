"""The mean field of random seasons: that of very fast switching.

At fixed rates a large population follows a different flow in each environment, so its path stays
random. Only as the switches grow frequent does it follow the mean of those flows.
"""

from collections.abc import Sequence

import numpy as np

from hpc_floquet.processes.mean_field import Conditions, MeanField
from hpc_floquet.runtime.parallel import Floats


class AveragedField(MeanField):
    """Its conditions are those of `fields`, side by side on a last axis."""

    def __init__(self, fields: Sequence[MeanField], shares: Floats) -> None:
        self._fields, self._shares, first = fields, shares, fields[0]
        self.period, self.probes = first.period, first.probes
        self.gentler, self.why_an_orbit_exists = first.gentler, first.why_an_orbit_exists
        self.constant = all(field.constant for field in fields)
        self.edges = np.unique(np.concatenate([field.edges for field in fields]))
        self.cycles = max(field.cycles for field in fields)
        self.rounding = max(field.rounding for field in fields)

    def conditions(self, phases: Floats, within: Floats) -> Conditions:
        return np.stack([field.conditions(phases, within) for field in self._fields], axis=-1)

    def rates(self, conditions: Conditions, points: Floats) -> Floats:
        each = [field.rates(conditions[..., e], points) for e, field in enumerate(self._fields)]
        return np.stack(each, axis=-1) @ self._shares

    def point(self, shares: Floats) -> Floats:
        return self._fields[0].point(shares)

    def shares(self, points: Floats) -> Floats:
        return self._fields[0].shares(points)
