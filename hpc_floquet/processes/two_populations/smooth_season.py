"""The season in continuous time, as pieces within which the payoffs are smooth."""

from __future__ import annotations

import numpy as np

from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

_MOST_CYCLES = 10_000
# A cycle of fewer rounds is felt as its steps: two rounds of a cosine make a square wave.
_FEWEST_SMOOTH_ROUNDS = 32


class SmoothSeason:
    """`edges` run from phase 0 to 1. `cycles` counts the fastest wave's cycles in a period."""

    def __init__(self, case: GameChain) -> None:
        season = case.season
        first = case.payoffs([0])[0]
        self.constant = all((part == first[..., None]).all() for _, part in case.payoff_chunks())
        self._base = np.array([payoff or 0.0 for payoff in case.game.payoffs])
        self._waves = [wave for wave in season.waves if wave.amplitude and not self.constant]
        self.cycles = max((wave.harmonic for wave in self._waves), default=1)
        if self.cycles > _MOST_CYCLES:
            raise InputError(
                f"The mean field follows harmonics up to {_MOST_CYCLES:,}, not {self.cycles:,}."
                " Leave that wave out, or shorten the period to match it."
            )
        self._rows: Floats | None = None
        self._places = list(range(len(PAYOFF_NAMES)))
        self._linear = False
        coarse = case.rounds < max(_FEWEST_SMOOTH_ROUNDS * self.cycles, len(season.table or ()))
        if self.constant:
            self._base = first.ravel()
        elif coarse and season.period is None:
            # M was given, and stays as N grows: the limit keeps each round's own payoffs.
            self._rows, self._waves = case.payoffs(np.arange(case.rounds)).reshape(-1, 8), []
        elif season.table is not None:
            self._rows, self._linear = season.table.columns.T, season.interpolate == "linear"
            self._places = [PAYOFF_NAMES.index(name) for name in season.table.names]
        self._amplitudes = [
            wave.amplitude * np.isin(PAYOFF_NAMES, wave.payoffs) for wave in self._waves
        ]
        self._shifts = [float(wave.phase % 1) for wave in self._waves]

        edges = [np.array([0.0, 1.0])]
        if self._rows is not None:
            self._slopes = np.roll(self._rows, -1, axis=0) - self._rows
            changing = self._slopes if self._linear else self._rows
            changes = (changing != np.roll(changing, 1, axis=0)).any(axis=1)
            edges.append(np.flatnonzero(changes) / len(self._rows))
        for wave, shift in zip(self._waves, self._shifts, strict=True):
            if wave.shape == "square":
                edges.append((np.arange(2 * wave.harmonic) / 2 - shift) / wave.harmonic % 1)
        merged = np.unique(np.concatenate(edges))
        # Two edges that differ by rounding alone are one.
        self.edges = np.append(merged[:-1][np.diff(merged) > 1e-14], 1.0)
        self.edges[0] = 0.0

    def at(self, phases: Floats, within: Floats) -> Floats:
        """The payoffs [n, population, own, other], each on the piece that holds `within`.

        On an edge, that decides which side counts.
        """
        payoffs = np.empty((len(phases), len(PAYOFF_NAMES)))
        payoffs[:] = self._base
        if self._rows is not None:
            row = (within * len(self._rows)).astype(np.int64) % len(self._rows)
            entries = self._rows[row]
            if self._linear:
                entries += self._slopes[row] * (phases * len(self._rows) - row)[:, None]
            payoffs[:, self._places] = entries
        for wave, amplitudes, shift in zip(
            self._waves, self._amplitudes, self._shifts, strict=True
        ):
            if wave.shape == "square":
                shape = np.where((wave.harmonic * within + shift) % 1 < 0.5, 1.0, -1.0)
            else:
                angle = 2 * np.pi * (wave.harmonic * phases + shift)
                shape = np.cos(angle) if wave.shape == "cos" else np.sin(angle)
            payoffs += shape[:, None] * amplitudes
        return payoffs.reshape(-1, 2, 2, 2)
