"""A GEV or GPD for each of a piece of a grid's cells."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, bucket
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.status import Status
from jaxtremes.grid.covariates import Trend
from jaxtremes.grid.dataset import ENDS, EXTREMAL_INDEX, RECORD, STATUS, Axes, Coordinate, Output, count
from jaxtremes.grid.rows import ByCell, Rows, Series, rounding
from jaxtremes.inference.covariates.asking import at_again
from jaxtremes.inference.fitting import fit_batch
from jaxtremes.inference.options import is_a
from jaxtremes.inference.results.fit import Fit
from jaxtremes.inference.settings import MethodName
from jaxtremes.margins.covariates.regression import LINKS
from jaxtremes.margins.distributions import GEV, GPD
from jaxtremes.margins.thresholds import resolve_thresholds

# Each names a parameter, and a covariate that it follows.
Terms = Sequence[tuple[str, str]]
_PIECE_VALUES, _FEWEST_CELLS, _MOST_CELLS = 2**22, 32, 4096
_LEVELS, _PERIODS = ([name + end for end in ENDS] for name in ("return_level", "return_period"))
# On these scales 0 is no bound, though a mild cell may never have passed it.
_DEGREES = re.compile(r"(deg(rees?)?|°)?[ _]?(C|F|celsius|fahrenheit)", re.I)
_GEV_LEVEL = "Exceeded by a block's maximum with probability 1/(period * blocks a year); a block is a year by default."
_GPD_LEVEL = (
    "Exceeded by one row a period, on average. Peaks are not declustered: an event that lasts several rows counts "
    "several times, so separate events above this level are rarer than one a period."
)
_DECLUSTERED_LEVEL = "Exceeded by one separate event a period, on average."
_LOW_LEVEL = " These are low extremes: read 'below' for 'above' and 'exceeded', and 'minimum' for 'maximum'."


class SeriesPlan(NamedTuple):
    """``min_coverage`` asks for annual maxima, and ``has_value`` for the return period of the second field; the first
    is the threshold. With ``lower``, ``model`` is that of the negated data."""

    model: GEV | GPD | type[GEV] | type[GPD]
    method: MethodName | None
    fixed: tuple[str, ...]
    quantile: float | None
    rows: Rows
    min_coverage: float | None
    trend: Trend | None
    lower: bool
    zeros: bool | None
    periods: np.ndarray
    confidence: float
    has_value: bool
    units: str | None = None

    def piece_size(self, cells: int, rows: int) -> int:
        """One size for every chunk, so that the code compiles once. A batch has one spare row more."""
        most = min(1 << max(_PIECE_VALUES // rows, 2).bit_length() - 1, _MOST_CELLS)
        return min(max(1 << cells.bit_length(), _FEWEST_CELLS), most) - 1

    def outputs(self, piece: int, rows: int) -> tuple[list[Output], Axes]:
        axes = {"period": Coordinate(("period",), self.periods, {"long_name": "return period", "units": "year"})}
        axes = (self.trend.axes() if self.trend else {}) | axes
        return list(self._outputs(self._rehearsed_terms(piece, rows))), axes

    def _outputs(self, terms: Terms) -> Iterator[Output]:
        at, units, is_gev = self.trend.dims() if self.trend else (), self.units, is_a(self.model, GEV)
        parameters = [("loc", "location", units)] * is_gev + [("scale", "scale", units), ("shape", "shape", "1")]
        for name, word, own in parameters:
            yield Output(name, word + ", positive for a heavy tail" * (name == "shape"), own, at)
        for name, word, own in parameters:
            yield Output(f"{name}_stderr", f"standard error of the {word}", own, at)
        for name, (target, covariate) in zip(_slope_names(terms), terms, strict=True):
            change = f"change in {LINKS.get(target, target)} for each unit of {covariate}"
            yield from (Output(name, change, None), Output(f"{name}_stderr", f"standard error of the {change}", None))
        yield STATUS
        if not is_gev:
            yield Output("threshold", "threshold", units, at if self._moves_threshold() else ())
            fitted = "are the peaks of events" if self.rows.runs else "exceed the threshold"
            yield Output("rate", f"share of the observed values that {fitted}", dims=at)
        if not (is_gev or self._moves_threshold()):
            yield count("exceedances", f"values {'below' if self.lower else 'above'} the threshold")
        if self.rows.runs:
            yield from (count("events", "separate events, whose peaks were fitted"), EXTREMAL_INDEX)
        if self.min_coverage is not None:
            yield count("years", f"annual {'minima' if self.lower else 'maxima'} fitted")
            yield count("incomplete_years", "years left out as incomplete")
        if is_gev:
            yield count("zeros", "extremes of 0, which are a point mass beside the fitted law")
        yield Output("log_likelihood", "maximum of the log likelihood")
        yield from (*RECORD, Output("mean", "mean of the observed values", units))
        meaning = _GEV_LEVEL if is_gev else _DECLUSTERED_LEVEL if self.rows.runs else _GPD_LEVEL
        level = Output("return_level", "return level", units, (*at, "period"), None, meaning + _LOW_LEVEL * self.lower)
        yield from level.with_interval()
        if self.has_value:
            yield Output("value", "the value whose return period is given", units)
            yield from Output("return_period", "return period", "year", at).with_interval()

    def _rehearsed_terms(self, piece: int, rows: int) -> Terms:
        """Fit one made-up series now, so that a lazy result does not keep its refusals for later. The compiled code
        is that which the cells will use."""
        if self.trend is None and self.method is None:
            return ()
        rows = self.rows.years.span() if self.rows.years and self.min_coverage is not None else rows
        x = np.random.default_rng(0).gumbel(size=(1, rows))
        fits = self._fit_batch(x, np.quantile(x, [self.quantile or 0.95]), piece)
        if self.trend is None:
            return ()
        for point in self.trend.points():
            fits.at(point)
        return fits.model.terms

    def _fit_batch(self, x: Series, threshold: ByCell, piece: int) -> Fit:
        # Covariates have a value for each row, so those rows are not padded.
        batch = np.full((piece + 1, x.shape[1] if self.trend else bucket(x.shape[1])), np.nan)
        batch[: len(x), : x.shape[1]] = x
        is_moving = self._moves_threshold()
        return fit_batch(
            self.model if isinstance(self.model, type) else jax.tree.map(as_float, self.model),
            batch,
            threshold=None if is_a(self.model, GEV) or is_moving else _with_spare_row(batch, threshold),
            quantile=self.quantile if is_moving else None,
            method=self.method,
            fixed=self.fixed,
            block=None if self.rows.block is None else np.pad(self.rows.block, (0, batch.shape[1] - x.shape[1])),
            covariates=self.trend.covariates if self.trend else None,
            zeros=False if self.zeros is None and self._is_in_degrees() else self.zeros,
            progress=False,
        )

    def _moves_threshold(self) -> bool:
        return self.trend is not None and self.trend.moves_threshold

    def _is_in_degrees(self) -> bool:
        return bool(_DEGREES.fullmatch(str(self.units)))

    def fit(self, series: Sequence[Series], fields: Sequence[ByCell], piece: int) -> dict[str, np.ndarray]:
        x, coded = self.rows.measured(series[0])
        seen, sign = ~np.isnan(x), -1 if self.lower else 1
        observed, per_year = seen.sum(axis=1), self.rows.in_a_year(seen)
        found = {"observed": observed, "missing": x.shape[1] - observed, "coded": coded, "rows_per_year": per_year}
        found |= {"mean": x.sum(axis=1, where=seen) / observed, "value": fields[1]}
        floor = np.where((np.fmin.reduce(x, axis=1) >= 0) & (not self._is_in_degrees()), 0, -np.inf)
        x *= sign
        threshold, value = (sign * field for field in fields)
        if self.rows.years and self.min_coverage is not None:
            x, per_year = self.rows.years.maxima(x, self.min_coverage * np.floor(per_year + 1e-6)), np.ones(len(x))
        if not (is_a(self.model, GEV) or self._moves_threshold()):
            found |= self._keep_peaks(x, threshold, series[0].dtype)
        fits = self._fit_batch(x, found.get("threshold", threshold), piece)
        # A threshold that was given keeps its own digits.
        found = self._answers(fits, per_year, value) | found
        years = np.asarray(fits.observed)[: len(x), 0]
        share = 0 if fits.zero_share is None else np.asarray(fits.zero_share)[: len(x)]
        found |= {"years": years, "incomplete_years": x.shape[1] - years, "zeros": np.round(share * years)}
        found["status"] = np.where((found["status"] == Status.EMPTY) & (observed > 0), Status.TOO_FEW, found["status"])
        return _turned_back(found, floor) if self.lower else found

    def _keep_peaks(self, x: Series, threshold: ByCell, stored: np.dtype) -> dict[str, np.ndarray]:
        """The thresholds and counts. In ``x``, whatever is not to be fitted comes down to its threshold."""
        if self.quantile is not None:
            threshold = resolve_thresholds(x[..., None], None, None, self.quantile)[:, 0]
        else:
            np.copyto(
                x, threshold[:, None], where=np.abs(x - threshold[:, None]) < rounding(stored, threshold)[:, None]
            )
        threshold = np.where(np.isfinite(threshold), threshold, np.nan)
        above = x > threshold[:, None]
        found = {"threshold": threshold, "exceedances": above.sum(axis=1)}
        if self.rows.runs:
            peaks = self.rows.runs.peaks(x, above)
            np.copyto(x, threshold[:, None], where=above & ~peaks)
            found["events"] = peaks.sum(axis=1)
            found["extremal_index"] = found["events"] / found["exceedances"]
        return found

    def _answers(self, fits: Fit, per_year: ByCell, value: ByCell) -> dict[str, np.ndarray]:
        cells, size = len(per_year), len(fits)
        asked = as_float(_padded(per_year, size)), as_float(_padded(value, size)) if self.has_value else None
        each = [
            _answers(fit, *asked, as_float(self.periods), as_float(self.confidence))
            for fit in ([at_again(fits, point) for point in self.trend.points()] if self.trend else [fits])
        ]
        found = {name: np.stack([one[name] for one in each], axis=1)[:cells] for name in each[0]}
        status = found.pop("status").max(axis=1)
        found["log_likelihood"] = np.asarray(fits.log_likelihood)[:cells]
        if self.trend:
            for suffix, model in (("", fits.model), ("_stderr", fits.stderr)):
                names = (name + suffix for name in _slope_names(model.terms))
                found |= dict(zip(names, np.asarray(model.slopes)[:cells].T, strict=True))
        # Where a search failed, the point at which it stopped is no estimate, and would pass for one on a map.
        failed = np.where(status >= Status.NOT_CONVERGED, np.nan, 0)
        return {name: (values.T + failed).T for name, values in found.items()} | {"status": status}


def _slope_names(terms: Terms) -> list[str]:
    return [f"{target}_{covariate}_slope" for target, covariate in terms]


def _turned_back(found: dict[str, np.ndarray], floor: ByCell) -> dict[str, np.ndarray]:
    """From the negated data's results to the data's own, in which nothing lies below each cell's ``floor``."""
    places = [name for name in found if re.fullmatch(r"loc|threshold|loc_.*_slope", name, re.S)]
    value, upper, lower = (np.maximum(0 - found[name].T, floor).T for name in _LEVELS)
    turned = {name: 0 - found[name] for name in places} | dict(zip(_LEVELS, (value, lower, upper), strict=True))
    never = np.where(found["value"] <= floor, np.inf, 0)[:, None]
    return found | turned | {name: found[name] + never for name in _PERIODS if name in found}


def _padded(values: ByCell, size: int) -> ByCell:
    return np.append(values, np.full(size - len(values), np.nan))


def _with_spare_row(batch: Series, threshold: ByCell) -> ByCell:
    """The batch's thresholds. A batch compiles for its largest count of exceedances, so its last row is filled to round
    that up, to one that most chunks share."""
    most, room = (batch[: len(threshold)] > threshold[:, None]).sum(axis=1).max(), max(batch.shape[1] // 16, 1)
    while room < most:
        room *= 4
    batch[-1, :room] = 1
    return np.append(_padded(threshold, len(batch) - 1), 0)


@compiled
def _answers(fits: Fit, per_year: Array, values: Array | None, periods: Array, confidence: Array) -> dict[str, Array]:
    def of_cell(cell: tuple[Fit, Array, Array | None]) -> dict[str, Array]:
        fit, rows, value = cell
        found = dict(zip(_LEVELS, fit.return_level(periods, rows, confidence=confidence), strict=True))  # type: ignore[arg-type]
        if value is not None:
            chance, least, most = fit.probability(value, confidence=confidence)  # type: ignore[arg-type]
            found |= {name: 1 / (p * rows) for name, p in zip(_PERIODS, (chance, most, least), strict=True)}
        for name in ("loc", "scale", "shape") if isinstance(fit.model, GEV) else ("scale", "shape"):
            found |= {name: getattr(fit.model, name), f"{name}_stderr": getattr(fit.stderr, name)}
        own = {"rate": fit.margins.rate, "threshold": fit.margins.threshold} if fit.margins else {}
        return found | own | {"status": jnp.asarray(fit.status)}

    return jax.lax.map(of_cell, (fits, per_year, values))
