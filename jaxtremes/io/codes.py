"""Missing-value codes such as −999, and real values that look like them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.numbers import number_in
from jaxtremes.io.options import Request, listed, option

_NINES = [float(f"{'9' * whole}.{'9' * decimals}") for whole in range(1, 10) for decimals in range(5)]
_FILLS = [32767, 1e20, 1e30, 1e36, 9.96921e36, 3.4028235e38]
_LOW = [*_NINES, *_FILLS, 777, 888, 7777, 8888, 9998, 32768, 2147483647, 2147483648]
_HIGH = [*(code for code in _NINES if code >= 99), *_FILLS, 65535]
_FEWEST_OTHERS = 10
_DECLARATION = re.compile(r"(?:missing|no.?data|fill.?value|fehlwert|manquant)(.*)", re.I)


def _forms(code: float) -> list[float]:
    """In single precision -99.99 is not quite -99.99; but 9999.9999 becomes 10000, which is no code."""
    with np.errstate(over="ignore"):
        single = float(np.float32(code))
    return [code, single] if single % 1 or abs(single) > 1e15 else [code]


_CODES = {
    form: int(code) if code % 1 == 0 and abs(code) < 1e15 else code
    for code in reversed([*(-code for code in _LOW), *_HIGH])
    for form in _forms(code)
}


def _declared(request: Request) -> list[float]:
    """The codes in a line such as "Missing data are indicated by -99.99 or -999"."""
    endings = " ".join(found[1] for line in request.preamble if (found := _DECLARATION.search(line)))
    return [code for code in map(float, re.findall(r"-?\d+(?:\.\d+)?", endings)) if code in _CODES]


Verdict = Literal["missing", "beyond", "odd", "ordinary"]


class Code(NamedTuple):
    """A ``value`` that may be a code, as the array holds it, and the ``columns`` in which it has that ``verdict``."""

    value: float
    verdict: Verdict
    columns: list[int]


def _verdict(code: float, count: int, others: np.ndarray) -> Verdict:
    """Whether a code is "missing", "beyond" the column's other values, "odd" among them, or "ordinary"."""
    sizes = np.sign(code) * others
    reach = sizes.max(initial=0)
    if abs(code) < 10 and (reach > 0 or count < 3):
        return "odd" if reach == 0 and len(others) >= _FEWEST_OTHERS else "ordinary"
    if abs(code) > reach:
        # A record flood of 999 or a loss of -99 may be real, so these need a wider margin than -999 does.
        margin = (1 if count >= 3 else 2) if code < -99 else (2 if count >= 3 else 4 if count == 2 else 10)
        if abs(code) > margin * reach:
            return "missing"
        return "ordinary" if code == 99 and count < 3 and code < 1.5 * reach else "beyond"
    if code == 99:
        return "ordinary"
    distinct, counts = np.unique(others, return_counts=True)
    at = np.searchsorted(distinct, code)
    is_spike = count > 2 + 3 * counts[max(at - 5, 0) : at + 5].max()
    return "odd" if is_spike or code < -99 or (sizes > abs(code)).sum() < (1 if 0 < code < 999 else 10) else "ordinary"


def _lone_negatives(values: np.ndarray) -> list[tuple[int, float]]:
    """The columns whose only negative value is one whole number, such as -1 among flows, each with that number."""
    lowest = np.fmin.reduce(values, axis=0, initial=0)
    count = (values == lowest).sum(axis=0)
    is_lone = (lowest < 0) & (lowest == np.round(lowest)) & (count == (values < 0).sum(axis=0))
    # Whole degrees that just dip below zero thin out on the way there.
    is_apart = (count > (values == -lowest).sum(axis=0)) & ((count >= 3) | ~(values == 0).any(axis=0))
    is_long = (values > 0).sum(axis=0) >= _FEWEST_OTHERS
    return [(int(column), float(lowest[column])) for column in np.flatnonzero(is_lone & is_apart & is_long)]


def find_codes(values: np.ndarray, keep: Sequence[float] = ()) -> list[Code]:
    """Judge what looks like a code in an array (n,) or (n, d) of floats, column by column. NaN is missing.

    A verdict is "missing" (safe to blank, with a warning), "odd" (a number, with a warning) or "ordinary".
    """
    values = values[:, None] if values.ndim == 1 else values
    suspect = np.isin(values, [form for form, code in _CODES.items() if code not in keep])
    plain = ~suspect & ~np.isnan(values)
    cases = [
        (int(column), float(form), _verdict(float(form), count, values[plain[:, column], column]))
        for column in np.flatnonzero(suspect.any(axis=0))
        for form, count in zip(*np.unique(values[suspect[:, column], column], return_counts=True), strict=True)
    ]
    lone = _lone_negatives(np.where(plain, values, np.nan))
    cases += [(column, value, "odd") for column, value in lone if value not in keep]
    in_use = {form for _, form, verdict in cases if verdict == "missing" and form < 0}
    groups = defaultdict(list)
    for column, form, verdict in cases:
        if verdict == "beyond":
            verdict = "missing" if form in in_use else "odd"
        groups[form, verdict].append(column)
    return [Code(form, verdict, columns) for (form, verdict), columns in groups.items()]


def is_code(value: float) -> bool:
    return value in _CODES


def blank_codes(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Make the codes NaN. Every code that is blanked on a guess, or could be an extreme, is a doubt."""
    values = table.to_numpy(float, copy=True)
    stated = {code: "as the file says" for code in _declared(request) if code not in request.keep}
    for code, why in (stated | {number_in(code): "as asked" for code in request.missing}).items():
        if (found := np.isin(values, _forms(code))).any():
            values[found] = np.nan
            request.decisions.append(f"{code:.10g} is read as missing, {why} ({counted(found.sum(), 'cell')})")

    for form, verdict, columns in find_codes(values, [*request.keep, *request.replace.values()]):
        found, code = values[:, columns] == form, _CODES.get(form) or int(form)
        where = f"{counted(found.sum(), 'cell')} of {listed(table.columns[columns])}"
        if verdict == "missing":
            values[:, columns] = np.where(found, np.nan, values[:, columns])
            request.doubts.append(
                f"{code} is read as missing in {where}; confirm it with {option('missing', [code])}, or give "
                f"{option('keep', [code])} if it is a real value"
            )
        elif verdict == "odd":
            request.doubts.append(
                f"{code} is read as a number in {where}; confirm it with {option('keep', [code])}, or give "
                f"{option('missing', [code])} if it is a missing-value code"
                + f", or {option('replace', {code: 0})} if it marks a trace"
                * (code == -1)
            )
        elif code >= 999 or code == -99:
            request.decisions.append(f"{code} is read as a number in {where}, since many values lie beyond it")
    return pd.DataFrame(values, table.index, table.columns)
