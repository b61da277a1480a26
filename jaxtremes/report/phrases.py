"""An event, a record and how often, in words."""

import math

from jaxtremes.analysis.change.covariates import YEAR_NAME, Setting
from jaxtremes.analysis.change.findings import Change, Finding
from jaxtremes.analysis.change.settings import written
from jaxtremes.analysis.event import Event
from jaxtremes.analysis.record import Record
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.wording import listing, number, option, rounded

# A return period from here on is not written as a number.
NEVER = 1e9


def long_period(period: float) -> str:
    """A return period's length, to two digits."""
    return "over a billion" if period >= NEVER else rounded(period)


def once_in(period: float, unit: str) -> str:
    if period >= NEVER:
        return f"less than once in a billion {unit}s"
    return f"once in {(length := rounded(period))} {unit}{'s' * (length != '1')}"


def once_between(shortest: float, longest: float, unit: str) -> str:
    """The interval of a return period."""
    if math.isnan(shortest):
        return "unknown"
    if longest < NEVER and rounded(longest)[-1].isalpha():  # "2 to 3 million" would read as two million
        return f"{once_in(shortest, unit)} to {once_in(longest, unit)}"
    if longest < NEVER:
        return f"once in {rounded(shortest)} to {rounded(longest)} {unit}s"
    return "at most " * bool(shortest < NEVER) + once_in(shortest, unit)


def rough_chance(p: float) -> str:
    """A small probability as "1 in 7,600", which leaves no zeros to count."""
    return f"1 in {rounded(1 / p)}" if 1e-300 < p < 0.1 else number(p, 2 if p < 0.99 else 3)


def who(event: Event) -> str:
    size = len(event.levels)
    if event.count == size:
        return "the column" if size == 1 else "both columns" if size == 2 else f"all {size} columns"
    return f"at least {event.count} of {size} columns"


def described(event: Event) -> str:
    sides, values = (
        {name: "below" if name in event.low else "above" for name in event.levels},
        set(event.levels.values()),
    )
    if len(set(sides.values())) > 1 and len(sides) > 4:
        return f"{who(event)} beyond their levels"
    if len(set(sides.values())) == 1 and len(sides) > (2 if len(values) == 1 or event.default else 4):
        own = "their 1-in-100 levels" if event.default else "their levels"
        return (
            f"{who(event)} {'below' if event.lower else 'above'} {number(values.pop(), 8) if len(values) == 1 else own}"
        )
    digits = 4 if event.default else 8
    conditions = [f"{name} {sides[name]} {number(level, digits)}" for name, level in event.levels.items()]
    if event.count in (1, len(conditions)):
        return (" and " if event.count == len(conditions) else " or ").join(conditions)
    return f"at least {event.count} of: {', '.join(conditions)}"


def level_name(analysis: LevelAnalysis) -> str:
    return f"{number(analysis.period)}-{analysis.record.time_unit} level"


def when(setting: Setting) -> str:
    if list(setting) == [YEAR_NAME]:
        return f"in {'year ' * (setting[YEAR_NAME] < 1000)}{written(setting[YEAR_NAME])}"
    return "at " + ", ".join(f"{name} = {written(value)}" for name, value in setting.items())


def expect(change: Change | None) -> str:
    """How the answer's sentence starts."""
    if change is None or not change.asked:
        return "Expect"
    setting = when(change.asked[0].setting)
    return f"{setting[0].upper()}{setting[1:]}, expect"


def what_changes(finding: Finding) -> str:
    margins = [f"the extremes of {listing(finding.columns)}"] if finding.columns else []
    return ", and in ".join(margins + ["the dependence between the columns"] * finding.dependence)


def source_name(record: Record) -> str:
    return "the data" if record.path is None else record.path.name


def year_note(record: Record) -> str:
    """How many rows make a year, and how that is known."""
    if record.per_year is None:
        why = "The rows have no dates"
        if record.date_fault:
            why = f"The dates do not tell the time observed, since {record.date_fault}"
        return f"{why}, so periods are counted in rows; for years give {option('per_year')} (1 for annual maxima)."
    if record.unit == "event":
        return (
            f"The rows are taken as a complete list of events, {record.rows:,} in {number(record.years, 2)} years; if "
            f"some of that time was not observed, give {option('per_year')}."
        )
    basis = {"dates": "the dates", "years": "the column of years", "given": option("per_year")}[record.basis]
    rows = "one row" if record.per_year == 1 else f"{record.per_year:.5g} {record.unit}s"
    return f"By {basis}, a year has {rows}{', all in one season' * record.seasonal}."
