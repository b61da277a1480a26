"""Columns of numbers that are no measurements: quality codes, identifiers, places and times."""

import re

import numpy as np
import pandas as pd

from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import plain_name, texts
from jaxtremes.io.stamps import YEARS, as_floats

_FLAG = re.compile(
    r"(.*_)?([mqs]?flags?|cd|qc|qf|qa|qn|quality|qual|qualifiers?|status|statut|grade|symbole?|sym|codes?|attributes|ind"
    r"|qualit(é|e|ä|ae)t?|qualification|kwaliteit|kvalitet|calidad|approval|validity|completeness|interpolation_type)"
    r"(_.*|\d+)?|nivel_consistencia"
)
_SOURCE = re.compile(
    r"(sou|sta|stn|loc|source_?|ele)id|lat(itude)?(_.*)?|lon(g|gitude)?(_.*)?|alti(tude)?|elev(ation)?"
)
# How well, or over how long, another column was measured.
_ABOUT = re.compile(r"sigma|uncertainty|std_?(dev|err)|n_?obs|period_over_.*|days_of_accumulation.*")
_TIME = re.compile(r"(.*_)?(year|yr|date|time|mjd|jd)(_.*)?")
_RANK = re.compile(r"rank|rang|rango|plotting_position|(empirical_)?(return_period|recurrence_interval)(_.*)?")
_MOST_CODES, _FEWEST_VALUES = 25, 10


def is_flag_name(name: str) -> bool:
    return bool(_FLAG.fullmatch(plain_name(name)))


def named_flags(cells: pd.DataFrame, names: list[str]) -> list[str]:
    """Those of ``names`` that are called a flag, or after another column as Q_RR is after RR, and hold a few codes.

    So are rows of bits, and a column that describes another.
    """
    plain = set(map(plain_name, cells))

    def is_flag(name: str) -> bool:
        own = plain_name(name)
        stems = {re.sub(r"^q_?", "", own), re.sub(r"_q$", "", own)} - {own, ""}
        if _ABOUT.fullmatch(own) or all(re.fullmatch("[01]{4,}", str(cell)) for cell in cells[name].to_numpy()):
            return True
        if not (is_flag_name(name) or stems & plain):
            return False
        codes = texts(cells[name]).drop_duplicates()
        most = _MOST_CODES if is_flag_name(name) else min(6, len(cells) / 2)
        return len(codes) <= most and not codes.str.fullmatch(r"-?\d*\.\d*[1-9]\d*|-?\d+,\d\d+").any()

    return list(filter(is_flag, names))


def counts_days(values: np.ndarray) -> bool:
    """Whether whole numbers rise as a spreadsheet's dates do: by a fixed step, or with one peak a year."""
    steps = np.diff(values)
    if len(values) < 10 or values[0] < 3000 or values[-1] > 80_000 or (steps <= 0).any() or (values % 1).any():
        return False
    return bool(np.isin(steps, [1, 7, 28, 29, 30, 31]).mean() > 0.7 or 300 < np.median(steps) < 430)


def is_time(name: str, values: np.ndarray) -> bool:
    """Years or a spreadsheet's days that run on, under any name; or numbers that do, under a name for time."""
    known = values[~np.isnan(values)]
    if not len(known):
        return False
    if counts_days(known):
        return True
    is_years = YEARS[0] <= known.min() and known.max() <= YEARS[1]
    steps = np.diff(known)
    is_running = len(known) >= 10 and (steps >= 0).all() and known[-1] > known[0]
    if _TIME.fullmatch(plain_name(name)):
        return bool(is_years or is_running)
    return bool(is_years and is_running and np.isclose(steps, np.median(steps), rtol=0.15).mean() > 0.7)


def _is_code(name: str, values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    if _SOURCE.fullmatch(plain_name(name)):
        return len(np.unique(known)) <= len(known) / 3
    if len(known) < 30 or (known != np.round(known)).any():
        return False
    if (np.diff(known) == 1).all():  # the rows' own numbers
        return True
    codes, counts = np.unique(known, return_counts=True)
    if len(codes) <= 3:
        return len(codes) > 1
    if len(codes) > 10:
        # A scale may coarsen upwards, but does not keep turning fine again after a gap between common values.
        gaps, is_common = np.diff(codes), counts >= 5
        turns = (gaps[:-1] >= 4 * gaps[1:]) & is_common[:-2] & is_common[1:-1] & is_common[2:]
        return bool(turns.sum() >= max(3, len(codes) / 20))
    # Counts and coarse readings fill a scale of equal steps, and thin out at its end. Codes like 40, 80, 200 do not.
    steps = np.diff(codes) / np.diff(codes).min()
    is_uneven = steps.mean() > 2 or (steps.max() > 2 and abs(steps - steps.round()).max() > 0.2)
    return bool(is_uneven and np.median(counts) >= 10 and (counts == 1).sum() <= 1)


def _is_calendar(values: np.ndarray, index: pd.Index | None) -> bool:
    """The month or the day of the rows' own dates, from any start; or a count that goes round with the years."""
    if index is None or len(values) < 12 or not ((values % 1 == 0) & (values >= 0) & (values <= 366)).all():
        return False
    if isinstance(index, pd.DatetimeIndex):
        if index.month.nunique() > 2 and values.max() <= 12 and len(np.unique((values - index.month) % 12)) == 1:
            return True
        if np.ptp(values) > 10 and (values == index.day).all():
            return True
    steps = np.diff(values)
    return bool((steps == 1).mean() > 0.9 and values[1:][steps < 0].max(initial=0) <= 1 and (steps < 0).any())


def _is_rank(name: str, numbers: dict[str, np.ndarray]) -> bool:
    """The places of another column's values by size; or, under a name that says so, what follows from those."""
    values = numbers[name]
    own = values[known := ~np.isnan(values)]
    is_named = bool(_RANK.fullmatch(plain_name(name)))
    if len(own) < (3 if is_named else 10):
        return False
    if not is_named and (np.sort(own) == np.arange(1, len(own) + 1)).mean() < 0.6:
        return False
    # Ties may be ranked in any order.
    for other in (other[known] for key, other in numbers.items() if key != name):
        for sign in 1, -1:
            if np.ptp(other) > 0 and (np.diff(own[np.lexsort([own, sign * other])]) >= 0).all():
                return True
    return False


def stacking_column(cells: pd.DataFrame, names: list[str], index: pd.Index) -> list[str]:
    """A column of whole numbers that tells repeated dates apart, as a station's number does."""
    if index.duplicated(keep=False).mean() <= 0.5:
        return []
    for name in names:
        if 1 < cells[name].nunique() <= len(cells) / 5 and (as_floats(texts(cells[name])) % 1 == 0).all():
            pairs = pd.MultiIndex.from_arrays([index, cells[name]])
            if pairs.is_unique and len(pairs) > 0.5 * index.nunique() * cells[name].nunique():
                return [name]
    return []


def pick_measurements(
    numbers: dict[str, np.ndarray], flags: list[str], index: pd.Index | None, request: Request
) -> dict[str, np.ndarray]:
    """Leave the other columns out if the reader chooses; or else say how to."""
    counts = {name: int((~np.isnan(values)).sum()) for name, values in numbers.items()}
    # Those that are empty or constant get a note of their own.
    varying = [name for name, own in numbers.items() if counts[name] and np.nanmin(own) < np.nanmax(own)]
    times = [name for name in numbers if is_time(name, numbers[name]) or _is_calendar(numbers[name], index)]
    ranks = [name for name in varying if _is_rank(name, numbers)]
    others = [name for name in numbers if name in times + flags + ranks or _is_code(name, numbers[name])]
    what = "flags, codes, ranks or times" if ranks else "flags, codes or times"
    kept = [name for name in numbers if name not in others and counts[name]]
    if not set(kept) & set(varying):
        return numbers
    if not request.chooses:
        if others := [name for name in others if name in varying or 0 < counts[name] < _FEWEST_VALUES]:
            kept = [name for name in kept if name in varying]
            cure = option("columns", kept) if len(kept) <= 6 else option("columns")
            request.notes.append(f"{what} seem to be in {listed(others)}; {cure} leaves them out")
        return numbers
    longest = max(counts[name] for name in kept)
    sparse = [name for name in kept if counts[name] < min(_FEWEST_VALUES, longest / 3)]
    for left, why in (flags + others, what), (sparse, "they have too few values"):
        if left:
            request.decisions.append(f"left out, as {why}: {listed(dict.fromkeys(left), 50)}")
    if flags or others or sparse:
        picked = listed(name for name in kept if name not in sparse)
        request.decisions.append(f"the measurements are {picked}; {option('columns')} chooses others")
    return {name: values for name, values in numbers.items() if name not in others + sparse}
