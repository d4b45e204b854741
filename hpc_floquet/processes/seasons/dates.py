"""What the months or dates beside a table's rows say of their order and of their lengths."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import groupby, pairwise

from hpc_floquet.processes.values import shown
from hpc_floquet.runtime.errors import InputError

# These stand in for a year that is not given.
_YEAR, _LEAP_YEAR = 2001, 2004
_DAY = timedelta(days=1)
# Steps within this ratio count as even: the 1st and the 15th of each month are 14 to 17 days apart.
_EVEN = 1.3
_MONTHS = [
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
]
_SEASONS = {"winter": 1, "spring": 4, "summer": 7, "autumn": 10, "fall": 10}
_SEASONS |= {f"q{k + 1}": 3 * k + 1 for k in range(4)}
# In these, a month's name has become M and its number, and each separator a space.
_FORMATS = (
    *("M%m", "M%m %Y", "%Y M%m", "%Y %m", "%m %Y", "%d M%m", "M%m %d", "M%m %y"),
    *("%d M%m %Y", "M%m %d %Y", "%Y M%m %d", "%Y %m %d", "%d %m %Y", "%m %d %Y"),
    *("%d M%m %y", "%d %m %y", "%m %d %y"),
)


@dataclass(frozen=True)
class Dates:
    """The moment at which each row starts. `unit` is "month", "date" or "season"."""

    labels: Sequence[str]
    moments: Sequence[datetime]
    unit: str

    @cached_property
    def _cycle(self) -> timedelta:
        """The whole years that hold the moments, or one day if that does."""
        first, last = min(self.moments), max(self.moments)
        if last - first < _DAY:
            return _DAY
        years = last.year - first.year
        years += _years_on(first, years) <= last
        return _years_on(first, years) - first

    @cached_property
    def steps(self) -> list[timedelta]:
        """From each row to the next, and from the last to the first."""
        return [(b - a) % self._cycle for a, b in pairwise([*self.moments, self.moments[0]])]

    @cached_property
    def disorder(self) -> str | None:
        """The words for the first row that is out of order, if the rows go round too often."""
        if sum(self.steps, timedelta()) <= self._cycle * max(Counter(self.moments).values()):
            return None
        at = next(k for k, (a, b) in enumerate(pairwise(self.moments)) if b < a)
        folded = [label.casefold() for label in self.labels]
        alphabetical = ", perhaps sorted alphabetically" * (folded == sorted(folded))
        return f"its {self.unit}s are out of order{alphabetical}: {self._step(at)}"

    @cached_property
    def repeat(self) -> str | None:
        first, last = self.moments[0], self.moments[-1]
        returns = len(self.moments) > 2 and last == _years_on(first, last.year - first.year)
        if returns and self.steps[0] and self.steps[-2] and self._cycle > _DAY:
            return f"its last row, {shown(self.labels[-1])}, repeats the first one's {self.unit}"
        return None

    @cached_property
    def gap(self) -> str | None:
        """The words for the longest step, if the steps are uneven."""
        if self.unit == "season":
            return None
        runs = [len(list(run)) for _, run in groupby(self.moments)]
        if min(runs) < max(runs):
            twice = self.labels[self.steps.index(timedelta())]
            return f"its {self.unit}s are uneven: {shown(twice)} has more rows than another"
        steps = self.steps
        inner = [step for step in steps[:-1] if step]
        if not inner:
            return None
        # A table of less than half the year, as of a breeding season, is taken to mean it.
        closes = steps[-1] > 1.75 * max(inner) and steps[-1] <= 0.5 * self._cycle
        if max(inner) <= _EVEN * min(inner) and not closes:
            return None
        at = len(steps) - 1 if closes else steps.index(max(inner))
        unit, name = (_DAY, "days") if min(inner) >= _DAY else (_DAY / 24, "hours")
        if self.unit == "month":
            regular = round(min(inner) / _DAY / 30.4)
            missing = _MONTHS[(self.moments[at].month - 1 + regular) % 12]
            return f"a month is missing ({missing}), so the steps are uneven: {self._step(at)}"
        return (
            f"its dates are in uneven steps, of {min(inner) / unit:g} to {steps[at] / unit:g}"
            f" {name}: {self._step(at)}"
        )

    def _step(self, at: int) -> str:
        following = self.labels[(at + 1) % len(self.labels)]
        return f"{shown(self.labels[at])} is followed by {shown(following)}"


def caution(heading: str, labels: Sequence[str], spaced: bool) -> str | None:
    """How the labels contradict the rows' order or, unless they are `spaced`, their even steps."""
    cautions = []
    for dates in _readings(heading, labels):
        if dates.disorder:
            cautions.append(
                f"{dates.disorder}. The rows are played in the order given: sort them by time."
            )
        elif not spaced and dates.repeat:
            cautions.append(f"{dates.repeat}, which is then played twice. Delete that row.")
        elif not spaced and dates.gap:
            cautions.append(
                f'{dates.gap}. All rows are played equally long. Give the season spacing = "dates"'
                ' or a column duration for their true lengths, or spacing = "even" to keep this.'
            )
        else:
            return None
    return min(cautions, key=lambda text: "out of order" in text, default=None)


def durations(heading: str, labels: Sequence[str]) -> list[float]:
    """The length of each row: until the next one's date, and the last until the first's returns."""
    readings = [dates for dates in _readings(heading, labels) if dates.unit != "season"]
    if not readings:
        start = f", not {shown(list(labels))}" if labels else ""
        raise InputError(
            'spacing = "dates" needs a month or a date in every row, such as May or 2019-05-31,'
            f" in a column named date or month{start}. Or give a column duration instead."
        )
    in_order = {tuple(dates.steps): dates for dates in readings if not dates.disorder}
    if not in_order:
        raise InputError(f"{readings[0].disorder}. Sort the rows by time.")
    if len(in_order) > 1:
        raise InputError(
            f"its dates, such as {shown(labels[-1])}, can be read in two ways. Write them as"
            " year-month-day, as in 2019-05-31."
        )
    ((steps, dates),) = in_order.items()
    if dates.repeat:
        raise InputError(f"{dates.repeat}. Delete it: the period closes by itself.")
    if len(steps) > 1 and not all(steps):
        twice = labels[steps.index(timedelta())]
        raise InputError(f"two rows have the {dates.unit} {shown(twice)}. Give each its own date.")
    unit = timedelta(seconds=1) if any(step % _DAY for step in steps) else _DAY
    return [step / unit or 1.0 for step in steps]


def _readings(heading: str, labels: Sequence[str]) -> Iterator[Dates]:
    """Every way in which all the labels are moments: 03/04/2019 has two."""
    readers: list[tuple[Callable[[str], datetime], str]] = [
        (lambda label: datetime(_YEAR, _SEASONS[label.casefold()], 1), "season")
    ]
    if heading == "month":
        readers.append((lambda label: datetime(_YEAR, int(label), 1), "month"))
    if days := {"day": 1, "week": 7}.get(heading):
        readers.append((lambda label: datetime(_YEAR, 1, 1) + int(label) * days * _DAY, "date"))
    if heading == "date" and all(re.fullmatch(r"[2-6]\d{4}", label) for label in labels):
        # A spreadsheet counts days.
        readers.append((lambda label: datetime(1899, 12, 30) + int(label) * _DAY, "date"))
    readers.append((_time_of_day, "date"))
    year = _LEAP_YEAR if any(re.search(r"(?i)29\W*feb|feb\w*\W*29", x) for x in labels) else _YEAR
    for form in _FORMATS:
        readers.append((partial(_read, form, year), "date" if "%d" in form else "month"))
    for read, unit in readers if labels else ():
        with suppress(ValueError, KeyError, OverflowError):
            moments = list(map(read, labels))
            # Dates that all fall on the first of a month are months.
            monthly = unit == "date" and all(each.timetuple()[2:5] == (1, 0, 0) for each in moments)
            if 1000 < min(moments).year <= max(moments).year < 9000:
                yield Dates(labels, moments, "month" if monthly else unit)


def _time_of_day(label: str) -> datetime:
    hour, minute, second = (*map(int, label.split(":")), 0)[:3]
    return datetime(_YEAR, 1, 1) + timedelta(hours=hour, minutes=minute, seconds=second)


def _read(form: str, year: int, label: str) -> datetime:
    day, *time = re.split(r"[ T](\d\d?:\d\d(?::\d\d)?)(?:Z|[+-]\d\d:\d\d)?$", label)
    text = " ".join(map(_month_as_number, re.findall(r"[^\W\d]+|\d+", day)))
    if "%y" not in form.lower():
        text, form = f"{text} {year}", f"{form} %Y"
    moment = datetime.strptime(text, form)
    return moment + (_time_of_day(time[0]) - datetime(_YEAR, 1, 1)) if time else moment


def _month_as_number(word: str) -> str:
    found = (k for k, name in enumerate(_MONTHS, 1) if name.startswith(word.capitalize()))
    return f"M{next(found, 0)}" if len(word) >= 3 and word.isalpha() else word


def _years_on(moment: datetime, years: int) -> datetime:
    year = moment.year + years
    return moment.replace(year, day=min(moment.day, calendar.monthrange(year, moment.month)[1]))
