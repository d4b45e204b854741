"""The result of `solve`, and how it reads."""

import math
import sys
from typing import TypeGuard

import numpy as np

from hpc_floquet.results import text
from hpc_floquet.results.observed import correlation_rows, path_rows
from hpc_floquet.results.result import Result
from hpc_floquet.results.sensitivity import sensitivity_rows
from hpc_floquet.results.text import Row

_UNCERTAIN_TAILS = (
    "the far tails of the density are uncertain (see density_error), because a nearly empty "
    "region lasts as long as the main one. The numbers above are not affected."
)


class FloquetResult(Result):
    """The Floquet state of a case, with λ_T, the lifetime and the course of one period."""

    kind = "solve"

    def _heading(self) -> str:
        state = "Floquet state" if self.case.absorbs else "Periodic stationary state"
        return state + ("" if self.converged else ": NOT CONVERGED")

    def _summary_rows(self) -> list[Row]:
        rows = [*self._decay_rows(), *self._mean_rows(), *self._exit_rows()]
        if self.values.get("multipliers") is not None:
            rows += self._spectrum_rows()
        if "sensitivity_error" in self.values:
            rows += sensitivity_rows(self)
        return [*rows, *path_rows(self), *correlation_rows(self), *self._check_rows()]

    def _decay_rows(self) -> list[Row]:
        if not self.case.absorbs:
            return [
                ("λ_T", f"1 exactly: {self.case.wording.never_exits}"),
                ("Lifetime", "unlimited"),
            ]
        return [("λ_T", self._survival()), ("Lifetime", self._lifetime())]

    def _survival(self) -> str:
        value, error, loss = self.lambda_T, self.lambda_T_error, self.absorbed_per_period
        if _known(self.log_lambda_T) and self.log_lambda_T <= math.log(sys.float_info.min):
            shown = text.power_of_ten(self.log_lambda_T / math.log(10), error)
        elif not _known(value):
            return "unknown"
        elif value > 0.9999 and (loss or _known(self.log10_lifetime)):
            # So near 1, the loss has all the digits, and they are as good as the lifetime's.
            if loss and loss >= sys.float_info.min:
                shown = f"1 − {text.with_relative_error(loss, self.lifetime_error)}"
            else:
                log10_loss = math.log10(self.case.rounds) - self.log10_lifetime
                shown = f"1 − {text.power_of_ten(log10_loss, self.lifetime_error)}"
        else:
            shown = text.with_relative_error(value, error)
        return f"{shown}   (chance to survive one period)"

    def _lifetime(self) -> str:
        if not _known(self.log10_lifetime):
            return "unknown"
        error = self.lifetime_error

        def in_units_of(rounds: int, error: float | None) -> str:
            if _known(self.lifetime):
                return text.with_relative_error(self.lifetime / rounds, error)
            return text.power_of_ten(self.log10_lifetime - math.log10(rounds), error)

        exact = f"{in_units_of(1, error)} rounds"
        units = [(self.case.rounds, "periods")] * (self.case.rounds > 1)
        units += self.case.wording.time_units()
        if not (units and text.supported_digits(error)):
            return exact
        rough = (f"{in_units_of(rounds, max(error, 5e-5))} {name}" for rounds, name in units)
        return f"{exact}\n≈ {', '.join(rough)}"

    def _mean_rows(self) -> list[Row]:
        means = {a.share: getattr(self, f"mean_{a.share}") for a in self.case.count_axes}
        if not all(map(_known, means.values())):
            return [("Means", "unknown")]
        shown = (f"{z} = {text.with_absolute_error(m, self.mean_error)}" for z, m in means.items())
        return [("Means", f"{', '.join(shown)}   ({self.case.wording.shares}, at phase 0)")]

    def _exit_rows(self) -> list[Row]:
        by_exit = self.values.get("absorbed_by_exit")
        # The split between the exits is no better known than their total.
        digits = min(3, text.supported_digits(self.lifetime_error))
        if not by_exit or digits < 2 or not all(map(_known, by_exit.values())):
            return []
        total = sum(by_exit.values())
        if total < sys.float_info.min:
            return []
        groups = self.case.wording.exit_groups()
        parts = {group.words: sum(by_exit[name] for name in group.exits) for group in groups}
        lines = [
            f"{_percent(mass / total, digits - 2):>6}  {words}"
            for words, mass in sorted(parts.items(), key=lambda part: -round(part[1] / total, 6))
        ]
        return [("How it ends", "\n".join(lines)), *self._season_rows()]

    def _season_rows(self) -> list[Row]:
        rate = self.escape_rate.sum(axis=1)
        mean = rate.mean()
        if len(rate) == 1 or not mean > 0:
            return []
        peak = int(np.argmax(rate))
        if rate[peak] - rate.min() <= max(self.lifetime_error, 1e-6) * mean:
            return [("Highest escape", "the same all through the period")]
        when = f"round {peak} (phase {peak / len(rate):.3f})"
        ratio = rate[peak] / mean
        height = f"at {ratio:.3g} times" if ratio > 1.5 else f"{100 * (ratio - 1):.2g}% above"
        return [("Highest escape", f"{when}, {height} the mean rate")]

    def _spectrum_rows(self) -> list[Row]:
        error = self.values.get("multiplier_error")
        pairs, notes = self.multipliers, []
        smallest = min((abs(complex(re or 0, im or 0)) for re, im in pairs), default=1.0)
        if smallest < sys.float_info.min and "relative_multiplier_real" in self.arrays:
            pairs = zip(self.relative_multiplier_real, self.relative_multiplier_imag, strict=True)
            notes = ["(each divided by λ_T)"]
        multipliers = [complex(*pair) for pair in pairs]
        lines = [
            _multiplier(value, error)
            for value in multipliers
            if value.imag >= 0 or value.conjugate() not in multipliers
        ]
        rows = [("Multipliers", "\n".join(lines + notes) or "none found")]
        mixing = self.values.get("mixing_time")
        if _known(mixing):
            error = self._mixing_time_error()
            shown = text.with_relative_error(mixing, max(error, 5e-5) if _known(error) else None)
            rows.append(("Mixing time", f"{shown} rounds"))
            rows.append(("Metastable", self._window(mixing)))
        elif len(multipliers) > 1:
            rows.append(("Mixing time", "unknown: the two leading multipliers are too close"))
        doubles = self.values.get("period_doubles")
        if doubles is not None:
            sentence = (
                "yes: the slowest transient changes sign each period, and repeats after two"
                if doubles
                else "no: the slowest transient does not alternate from period to period"
            )
            rows.append(("Period doubling", sentence))
        return rows

    def _mixing_time_error(self) -> float | None:
        error: float | None = self.values.get("mixing_time_error")
        of_multipliers = self.values.get("multiplier_error")
        if error is None and _known(of_multipliers):
            # Older files lack it. The mixing time is M over the gap between two logarithms.
            error = 2 * of_multipliers * self.mixing_time / self.case.rounds
        return error

    def _window(self, mixing: float) -> str:
        if not self.case.absorbs:
            return f"from {_rounded(mixing)} rounds on, without end"
        if not _known(self.log10_lifetime):
            return "unknown"
        if mixing > 0 and math.log10(mixing) >= self.log10_lifetime:
            return f"never: {self.case.wording.usually_exited} before the start is forgotten"
        if _known(self.lifetime):
            return f"from {_rounded(mixing)} to {_rounded(self.lifetime)} rounds"
        return f"from {_rounded(mixing)} to {text.power_of_ten(self.log10_lifetime, 5e-3)} rounds"

    def _check_rows(self) -> list[Row]:
        estimates = {"λ_T": self.lambda_T_error, "lifetime": self.lifetime_error}
        errors = f"means {text.estimate(self.mean_error)} (absolute)"
        if self.case.absorbs:
            relative = ", ".join(f"{name} {text.estimate(e)}" for name, e in estimates.items())
            errors = f"{relative} (relative); {errors}"
        of_spectrum = {"modes": "mode_error", "mixing time": "mixing_time_error"}
        if more := [
            f"{name} {text.estimate(self.values[key])}"
            for name, key in of_spectrum.items()
            if self.values.get(key) is not None
        ]:
            errors += f"\n{', '.join(more)} (relative)"
        rows = self._verdict_rows(errors)
        if self.converged and has_uncertain_tails(self):
            rows.append(("Caution", text.wrapped(_UNCERTAIN_TAILS)))
        return rows


def has_uncertain_tails(result: FloquetResult) -> bool:
    """Whether some entries of the density are much less certain than the tolerance suggests."""
    error = result.values.get("density_error", 0.0)
    return not (_known(error) and error <= 1000 * result.settings["tol"])


def _known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def _percent(share: float, decimals: int) -> str:
    least = 10.0**-decimals
    return f"<{least:g}%" if 100 * share < least else f"{100 * share:.{decimals}f}%"


def _rounded(rounds: float) -> str:
    return f"{float(f'{rounds:.2g}'):g}"


def _multiplier(value: complex, error: float | None) -> str:
    """A multiplier, or a conjugate pair, to six digits or to three past the nines."""
    nines = text.supported_digits(1 - abs(value)) if abs(value) < 1 else 0
    digits = min(max(6, nines + 3), text.supported_digits(error))
    if not value:
        return " 0"
    decimals = max(digits, 1) - 1 - math.floor(math.log10(abs(value)))
    if abs(value) >= 1e-4:
        real, imaginary = f"{value.real: .{decimals}f}", f"{abs(value.imag):.{decimals}f}"
    else:
        places = max(digits - 1, 0)
        real, imaginary = f"{value.real: .{places}e}", f"{abs(value.imag):.{places}e}"
    magnitude = text.significant(abs(value), max(digits, 1))
    shown = f"{real} ± {imaginary}i   (magnitude {magnitude})" if value.imag else real
    return shown if digits else f"roughly {shown}"
