"""A case: everything that determines the dynamics."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from hpc_floquet.processes import values
from hpc_floquet.processes.game_case import layout, strengths
from hpc_floquet.processes.game_case.overrides import warning_about
from hpc_floquet.processes.mean_field import MeanField
from hpc_floquet.processes.process import Parameter, RoundTable
from hpc_floquet.processes.seasons.season import Season
from hpc_floquet.processes.seasons.section import read_case_file
from hpc_floquet.processes.two_populations import extremes, words
from hpc_floquet.processes.two_populations.boundary import CORNERS
from hpc_floquet.processes.two_populations.chain import VOCABULARY, GameChain
from hpc_floquet.processes.two_populations.derivatives import PayoffDerivatives
from hpc_floquet.processes.two_populations.game import GAME_KEYS, Game
from hpc_floquet.processes.two_populations.overrides import PairOverrides
from hpc_floquet.processes.two_populations.rules import RULES, Rule
from hpc_floquet.runtime.errors import InputError


class Case(GameChain):
    """Two populations, their game, its season and the update rule. Checked, and immutable.

    The keywords are the keys of a case file:

    size        N, or (N_A, N_B).
    selection   w.
    a, b        The payoff matrices, each indexed by its owner's strategy first.
    game        In place of a and b: "paper", "dawkins", "hawk-dove" or "coordination", or a
                [game] section such as {"name": "dawkins", "benefit": 12}.
    rule        "moran", "moran-exp", "fermi" or "local".
    period      The season's length in generations of the larger population; or give `rounds`.
    table       Payoffs that replace the game's: a CSV file, columns by name, an array of shape
                (K, 8) or (K, 2, 2, 2), or a function from a phase in [0, 1) to payoffs by name.
    interpolate "step" or "linear", between the table's rows.
    waves       A list of sections such as {"payoffs": ["a11"], "amplitude": 0.5}.
    """

    family = "two-populations"

    def __init__(
        self,
        size: int | Sequence[int],
        selection: float,
        *,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        game: str | Mapping[str, Any] | None = None,
        rule: str = "moran",
        mutation: float = 0.0,
        period: float | str | None = None,
        rounds: int | None = None,
        table: Any = None,
        interpolate: str = "step",
        waves: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self._build(
            size,
            selection,
            _game_section(game, a, b),
            rule,
            mutation,
            period=period,
            rounds=rounds,
            table=table,
            interpolate=interpolate,
            waves=waves,
        )
        self.require_positive_fitness(full_grid=self.mutation > 0)

    def _build(
        self,
        size: Any,
        selection: Any,
        game: Any,
        rule: Any = "moran",
        mutation: Any = 0.0,
        **season: Any,
    ) -> None:
        """Set the fields, with every check but that of the fitness."""
        size_a, size_b = values.sizes(size)
        rule = RULES[values.choice(rule, "The rule", list(RULES))]
        strongest = {name: each.strongest_selection for name, each in RULES.items()}
        selection = strengths.selection(selection, rule.name, strongest)
        mutation = strengths.mutation(mutation)
        vars(self).update(
            size_a=size_a,
            size_b=size_b,
            game=Game.from_dict(game),
            season=Season.make(VOCABULARY, (size_a, size_b), **season),
        )
        self._require_all_payoffs()
        gap = extremes.payoff_gap(self) if rule.needs_payoff_gap else 0.0
        vars(self).update(update_rule=rule(selection, mutation, gap))

    @classmethod
    def paper(
        cls,
        N: int | Sequence[int] = 100,
        f: float = 0.5,
        w: float = 0.3,
        *,
        M: int | None = None,
        period: float | str | None = None,
        rule: str = "moran",
        mutation: float = 0.0,
    ) -> Case:
        """The paper's modulated game, with period 10 unless `M` or `period` says otherwise."""
        return cls(
            N,
            w,
            game="paper",
            rule=rule,
            mutation=mutation,
            period=10 if M is None and period is None else period,
            rounds=M,
            waves=[{"payoffs": ["a11", "b22"], "amplitude": f}],
        )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> Case:
        """Read a TOML case file, and the table that it names.

        `changes` are those of `replace`. They apply before the fitness is checked.
        """
        sections = read_case_file(path)
        case = cls.__new__(cls)
        try:
            case._build(**_arguments(sections))
            if not changes:
                case.require_positive_fitness(full_grid=case.mutation > 0)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None
        return case._changed(changes) if changes else case

    @classmethod
    def from_dict(cls, sections: Mapping[str, Any]) -> Case:
        """The case for the sections of a case file, or for what `to_dict` gave."""
        return cls(**_arguments(sections))

    def to_dict(self) -> dict[str, Any]:
        """The sections of a case file with the table's values inside: plain data, fit for JSON."""
        return {
            "population": self._population,
            "game": self.game.to_dict(),
            "season": self.season.to_dict(),
        }

    def replace(self, /, **changes: Any) -> Case:
        """A copy with other values of N, N_A, N_B, w, f, M, period, mutation, rule, a11 … b22,
        or a wave's amplitude or phase (`wave1_phase=…`, or `**{"wave1.phase": …}`).

        M follows N where the case has a period. Otherwise it stays, with a warning.
        """
        return self._changed(changes)

    def parameters(self, names: Sequence[object]) -> list[Parameter]:
        return self._overrides.parameters(names)

    @property
    def short_name(self) -> str:
        sizes = "x".join(map(str, dict.fromkeys(self.sizes)))
        return f"N{sizes}-M{self.rounds}-w{self.selection:g}"

    @property
    def rounds_follow_size(self) -> bool:
        return self.season.period is not None

    def round_table(self) -> RoundTable:
        axes = {
            "population": (("A", "B"), "population that is paid"),
            "strategy": ((1, 2), "strategy of the player who is paid"),
            "opponent": ((1, 2), "strategy of the opponent"),
        }
        return RoundTable("game", "payoffs", "payoff in each round", axes, self.payoffs)

    @property
    def _overrides(self) -> PairOverrides:
        arguments = self._population | {"game": self.game.to_dict()}
        return PairOverrides(arguments, self.season, list(RULES))

    @property
    def _population(self) -> dict[str, Any]:
        return {
            "size": [self.size_a, self.size_b],
            "selection": self.selection,
            "rule": self.rule,
            "mutation": self.mutation,
        }

    def _changed(self, changes: Mapping[str, Any]) -> Case:
        case = Case(**self._overrides.changed(changes))
        if warning := warning_about(self.season, case.season, changes):
            warnings.warn(warning, stacklevel=3)
        return case

    def require_positive_fitness(self, full_grid: bool = True) -> None:
        """Raise InputError unless fitness is positive in every round, with or without the edges."""
        if self.update_rule.needs_positive_fitness:
            extremes.require_positive_fitness(self, full_grid)

    def check_boundary(self) -> None:
        self.require_positive_fitness(full_grid=True)

    def halved(self) -> Case | None:
        sizes, rounds = [size // 2 for size in self.sizes], max(1, self.rounds // 2)
        try:
            return Case(**self._overrides.changed({"N": sizes, "M": rounds}))
        except InputError:  # Its rounds fall on other phases, where a fitness may be negative.
            return None

    def derivatives(self) -> PayoffDerivatives | None:
        has_slopes = type(self.update_rule).slopes is not Rule.slopes
        return PayoffDerivatives(self) if has_slopes else None

    def mean_field(self) -> MeanField:
        # Imported here, because SciPy is slow to load.
        from hpc_floquet.processes.two_populations.replicator import Field

        return Field(self)

    @property
    def wording(self) -> words.GameWording:
        return words.GameWording(self)

    def describe(self) -> str:
        """The eight payoffs in words, one on each line."""
        return words.describe_payoffs(self)

    def describe_corner(self, corner: str) -> str:
        """Who plays what in the corner "00", "0N", "N0" or "NN"."""
        known = values.choice(corner, "The corner", CORNERS)
        return self.wording.describe_end(known)

    def fingerprint(self) -> str:
        """A hash of what determines the dynamics. Names, and how M was given, do not enter."""
        scalars = [self.size_a, self.size_b, self.rounds, self.rule, self.selection, self.mutation]
        return self.season.fingerprint(scalars, self.constant_payoffs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr__(self) -> str:
        return (
            f"<Case: sizes {self.size_a} and {self.size_b}, M = {self.rounds}, rule {self.rule},"
            f" w = {self.selection:g}, mutation {self.mutation:g}>"
        )

    def _require_all_payoffs(self) -> None:
        missing = [
            name
            for name, payoff in self.constant_payoffs.items()
            if payoff is None and name not in self.season.replaced
        ]
        if missing:
            raise InputError(
                f"The case lacks the payoffs {', '.join(missing)}. Give the game's matrices"
                " a and b, or its name, or a table with those columns."
            )


def _game_section(game: Any, a: Any, b: Any) -> Any:
    section = {"name": game} if isinstance(game, str) else {} if game is None else game
    matrices = {letter: matrix for letter, matrix in (("a", a), ("b", b)) if matrix is not None}
    if not isinstance(section, Mapping):
        return section
    if twice := matrices.keys() & section.keys():
        raise InputError(f"The matrix {min(twice)} is given in `game` too. Keep one of the two.")
    return {**section, **matrices}


def _arguments(sections: object) -> dict[str, Any]:
    return layout.constructor_arguments(sections, Case.family, layout.POPULATION_KEYS, GAME_KEYS)
