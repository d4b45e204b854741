"""Random seasonal games near a 2:1 resonance, and where plain long runs of their mean field end."""

import numpy as np

import hpc_floquet as hf

CYCLE = np.array([[1.0, -1], [-1, 1]])


class Drawn:
    def __init__(self, seed):
        random = np.random.default_rng([2, seed])
        self.a, self.b = np.array([CYCLE, -CYCLE]) + random.uniform(-0.25, 0.25, (2, 2, 2))
        self.w, self.f = random.uniform(0.2, 0.3), random.uniform(0.2, 0.9)
        self.mutation = float(random.choice([0, 1e-3, 4e-3]))
        self.period = round(random.uniform(0.85, 1.6) * np.pi * (1 - self.w) / self.w, 1)
        wave = {"payoffs": ["a11", "b22"], "amplitude": self.f}
        game = {"a": self.a, "b": self.b, "mutation": self.mutation}
        self.case = hf.Case(100, self.w, period=self.period, waves=[wave], **game)

    def slope(self, t, z):
        """The Moran rule's T⁺ − T⁻, for shares [2, start]."""
        swing, found = self.f * np.cos(2 * np.pi * t / self.period), []
        games = self.a + np.diag([swing, 0]), self.b + np.diag([0, swing])
        for game, own, other in zip(games, z, z[::-1], strict=True):
            first, second = (1 - self.w + self.w * game @ [other, 1 - other]) * [own, 1 - own]
            born = (first * (1 - self.mutation) + second * self.mutation) / (first + second)
            found.append(born - own)
        return np.array(found)

    def after(self, z, periods, steps=24):
        """By the classical Runge–Kutta method."""
        h = self.period / steps
        for t in np.arange(periods * steps) * h:
            k1 = self.slope(t, z)
            k2 = self.slope(t + h / 2, z + h / 2 * k1)
            k3 = self.slope(t + h / 2, z + h / 2 * k2)
            z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.slope(t + h, z + h * k3))
        return z

    def alternating_ends(self, periods):
        """[end, 2]: where long runs have come to repeat after two periods, but not after one."""
        ends = self.after(np.random.default_rng(1).uniform(0.03, 0.97, (2, 40)), periods)
        once, twice = (abs(self.after(ends, k) - ends).max(axis=0) for k in (1, 2))
        return ends.T[(once > 0.02) & (twice < 1e-3 * once)]
