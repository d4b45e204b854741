"""One population and random seasons, written plainly from their definitions, and random cases.

It reads the sections of a case file, and uses nothing of the package. Seasons are cosine waves.
"""

import math
from functools import cached_property
from itertools import product

import numpy as np

RULES = ("moran", "moran-exp", "fermi", "local")


class DenseGame:
    """A state is (counts, environment). One population's counts are those of all strategies."""

    def __init__(self, sections):
        self.population, self.game = sections["population"], sections["game"]
        self.season = sections.get("season", {"rounds": 1})
        self.environments = sections.get("environment", [{"name": "only", "to": {}}])
        self.single, self.size = self.population.get("single"), self.population["size"]
        self.rule, self.rounds = self.population.get("rule", "moran"), self.season["rounds"]
        if self.single:
            counts = product(range(self.size + 1), repeat=len(self.game["a"]))
            counts = [n for n in counts if sum(n) == self.size]
        else:
            counts = product(*(range(size + 1) for size in self.size))
        self.states = list(product(counts, range(len(self.environments))))
        self.place = {state: k for k, state in enumerate(self.states)}
        seasons = list(product(range(self.rounds), range(len(self.environments))))
        self.gap = max(np.ptp(a, axis=0).max() for each in seasons for a in self.numbers(*each)[0])
        self.mutates = any(self.numbers(*each)[2] for each in seasons)
        held = [self.held(n) for n, _ in self.states]
        self.live = np.array([self.mutates or all(map(all, each)) for each in held])
        self.fixed = np.array([all(np.count_nonzero(n) == 1 for n in each) for each in held])

    @cached_property
    def matrices(self):
        return [self.round_matrix(m) for m in range(self.rounds)]

    def held(self, n):
        """For each population, the players of each strategy."""
        return [n] if self.single else [(k, size - k) for k, size in zip(n, self.size, strict=True)]

    def numbers(self, m, e):
        """The matrices, w and μ."""
        letters, count = "a" if self.single else "ab", len(self.game["a"])
        cells = list(product(letters, range(count), range(count)))
        found = {f"{x}{s + 1}{t + 1}": self.game[x][s][t] for x, s, t in cells}
        found |= {"w": self.population["selection"], "mutation": self.population.get("mutation", 0)}
        found |= self.environments[e]
        for wave in self.season.get("wave", ()):
            for name in wave.get("payoffs") or wave["parameters"]:
                angle = 2 * math.pi * (m / self.rounds + wave.get("phase", 0))
                found[name] += wave["amplitude"] * math.cos(angle)
        matrices = np.reshape(list(found.values())[: len(cells)], (-1, count, count))
        return matrices, found["w"], found["mutation"]

    def switch(self, n, earned, w, mu, partners, t, s):
        """The chance that a player of t turns into one of s."""
        others = len(n) - 1
        if self.rule in ("moran", "moran-exp"):
            fitness = 1 - w + w * earned if self.rule == "moran" else np.exp(w * earned)
            becomes = [1 - mu if r == s else mu / others for r in range(len(n))]
            return n[t] / sum(n) * (n * fitness) @ becomes / (n @ fitness)
        lead = earned[s] - earned[t]
        imitates = (
            1 / (1 + math.exp(-w * lead)) if self.rule == "fermi" else 0.5 + w * lead / 2 / self.gap
        )
        return n[t] / sum(n) * ((1 - mu) * n[s] / partners * imitates + mu / others)

    def steps(self, counts, matrices, w, mu):
        """For each population, the chance of each next row of `held`."""
        held = [np.array(n) for n in self.held(counts)]
        for side, (n, a) in enumerate(zip(held, matrices, strict=True)):
            if not self.single:
                earned, partners = a @ held[1 - side] / sum(held[1 - side]), sum(n)
            elif self.population.get("self_play"):
                earned, partners = a @ n / self.size, self.size
            else:
                earned, partners = (a @ n - np.diag(a)) / (self.size - 1), self.size - 1
            found = {}
            for t, s in product(range(len(n)), repeat=2):
                if s != t and n[t]:
                    after = tuple(k + (r == s) - (r == t) for r, k in enumerate(n))
                    found[after] = self.switch(n, earned, w, mu, partners, t, s)
            yield [*found.items(), (tuple(n), 1 - sum(found.values()))]

    @property
    def switches(self):
        """[to, from] in a round."""
        rates = [
            [e["to"].get(goal["name"], 0) for e in self.environments] for goal in self.environments
        ]
        chances = np.array(rates) / np.max(self.size)
        return chances + np.diag(1 - chances.sum(axis=0))

    def round_matrix(self, m):
        matrix, switches = np.zeros((len(self.states),) * 2), self.switches
        numbers = [self.numbers(m, e) for e in range(len(switches))]
        for source, (counts, e) in enumerate(self.states):
            for steps in product(*self.steps(counts, *numbers[e])):
                after = steps[0][0] if self.single else tuple(n[0] for n, _ in steps)
                first = self.place[after, 0]
                chance = math.prod(chance for _, chance in steps)
                matrix[first : first + len(switches), source] += chance * switches[:, e]
        return matrix

    def period(self, kept):
        """Over the `kept` states: the period's matrix, the chance [state] of leaving them for each
        other state within it, and the mean rounds spent in them."""
        carried, left, spent = np.eye(kept.sum()), 0, 0
        for matrix in self.matrices:
            spent = spent + carried.sum(axis=0)
            left = left + matrix[np.ix_(~kept, kept)] @ carried
            carried = matrix[np.ix_(kept, kept)] @ carried
        return carried, left, spent

    def floquet(self):
        """The lifetime, or None, and the mean of each count."""
        period, left, _ = self.period(self.live)
        # Squaring takes only positive terms, and so keeps the tails.
        power = period
        for _ in range(60):
            power = power @ power
            power /= power.max()
        density = power.sum(axis=1) / power.sum()
        means = density @ np.array([n for n, _ in self.states])[self.live]
        if self.mutates:
            return None, means
        lost, kept = (left @ density).sum(), (period @ density).sum()
        decay = math.log1p(-lost) if lost < kept else math.log(kept)
        return -1 / math.expm1(decay / self.rounds), means

    def fixation(self, counts):
        """The chance of each fixed state's counts, and the mean time, in a drawn environment."""
        period, left, spent = self.period(~self.fixed)
        start, first = np.zeros(len(self.states)), self.place[tuple(counts), 0]
        values, vectors = np.linalg.eig(self.switches)
        shares = vectors[:, values.real.argmax()].real
        start[first : first + len(shares)] = shares / shares.sum()
        visits = np.linalg.solve(np.eye(len(period)) - period, start[~self.fixed])
        chances = {}
        for place, chance in zip(np.flatnonzero(self.fixed), left @ visits, strict=True):
            chances[self.states[place][0]] = chances.get(self.states[place][0], 0) + chance
        return chances, spent @ visits


def drawn(seed, environments):
    """The sections of a small valid case: of one population, or with environments of one or two."""
    rng = np.random.default_rng([seed, environments])
    single, rule = not environments or rng.random() < 0.6, str(rng.choice(RULES))
    count = int(rng.integers(2, 4)) if single else 2
    largest = (30 if count == 2 else 12) // (1 + environments) if single else 6
    size = rng.integers(count, largest + 1, 1 if single else 2).tolist()
    strongest = {"moran": 0.25, "local": 0.45}.get(rule, float(rng.choice([0.3, 1.0])))
    population = {
        "size": size[0] if single else size,
        "selection": strongest * rng.uniform(0.3, 1),
        "rule": rule,
        "mutation": float(10 ** rng.uniform(-4, -0.5)) * (rng.random() < 0.25),
    }
    if single:
        population |= {"single": True, "self_play": bool(rng.random() < 0.4)}
    game = {x: rng.uniform(-1, 2, (count, count)).tolist() for x in ("a" if single else "ab")}
    names = [f"{x}{s + 1}{t + 1}" for x in game for s in range(count) for t in range(count)]
    waves = [
        {"payoffs": rng.choice(names, 2, replace=False).tolist(), "amplitude": rng.uniform(0, 1)},
        {"parameters": ["w"], "amplitude": strongest / 10},
        {"parameters": ["mutation"], "amplitude": population["mutation"] / 2},
    ]
    waves = [w | {"phase": int(rng.integers(8)) / 8} for w in waves if rng.random() < 0.5]
    season = {"rounds": int(rng.integers(2, 25)), "wave": waves} if waves else {"rounds": 1}
    sections = {"population": population, "game": game, "season": season}
    if environments:
        kinds = int(rng.integers(2, 5))
        sections["environment"] = [
            _drawn_environment(rng, e, kinds, names, strongest) for e in range(kinds)
        ]
    return sections


def _drawn_environment(rng, own, count, names, strongest):
    goals = {(own + 1) % count, int(rng.integers(count))} - {own}
    section = {
        "name": f"e{own}",
        "to": {f"e{e}": float(10 ** rng.uniform(-2.5, -0.01)) for e in goals},
    }
    section |= {str(name): rng.uniform(-1, 2) for name in rng.choice(names, rng.integers(3))}
    return section | ({"w": strongest * rng.uniform(0.3, 1)} if rng.random() < 0.3 else {})
