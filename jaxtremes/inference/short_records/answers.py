"""Where the result of a fit to a short record differs from others, which pass through."""

import numpy as np

from jaxtremes.core.arrays import is_concrete
from jaxtremes.core.data import Table
from jaxtremes.inference.methods.base import Method
from jaxtremes.inference.methods.series import SeriesLikelihood
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.short_records.likelihoods import METHODS


def _method(settings: Settings) -> Method:
    """Any other method answers these questions as a plain series' does."""
    return METHODS.get(settings.method, SeriesLikelihood())


def as_series(settings: Settings, table: Table) -> Table:
    return _method(settings).as_series(table)


def counts_years(settings: Settings) -> bool:
    return _method(settings).counts_years


def check_per_year(settings: Settings, per_year: float) -> None:
    if counts_years(settings) and is_concrete(per_year) and np.any(per_year != 1):
        raise ValueError(f"this GEV is already that of the annual maximum, so leave out per_year; got {per_year}")


def check_no_data(settings: Settings) -> None:
    if _method(settings).keeps_evidence:
        raise ValueError('a fit with historical=, "r_largest" or "point_process" holds its own data; leave out data=')


def plotted_maxima(settings: Settings, table: Table, rows: int, per_year: float) -> Table:
    """The annual maxima in a plot's data, which have ``per_year`` rows a year by their dates, or 0 without any."""
    if counts_years(settings) and abs(per_year - 1) > 0.01 and (per_year != 0 or len(table.values) >= rows):
        raise ValueError("a point-process fit is drawn against annual maxima; give jx.block_maxima(data).maxima")
    return as_series(settings, table)
