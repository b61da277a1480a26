"""Why a single data set cannot be fitted, in words. In a batch, the solvers give the same reasons as a status."""

from typing import Any

import numpy as np

from jaxtremes.inference.options import Settings
from jaxtremes.margins.thresholds import MIN_SAMPLE, check_exceedances
from jaxtremes.numerics.arrays import is_concrete
from jaxtremes.numerics.data import Table, check_values


def check_sample(table: Table, thresholds: Any, settings: Settings) -> None:
    x = table.values
    if not is_concrete(x, thresholds):
        return
    check_values(table)
    seen = ~np.isnan(x)
    if thresholds is None:
        if seen.sum() < MIN_SAMPLE:
            raise ValueError(f"{table.column(0)} has too few values: {seen.sum()}, where a fit needs {MIN_SAMPLE}")
        return
    check_exceedances(table, thresholds, varied=settings.margins != "ranks")
    if x.shape[1] == 1:
        return
    shared = seen.T.astype(x.dtype) @ seen.astype(x.dtype) - np.diag(seen.sum(axis=0))
    for j in np.flatnonzero(~shared.any(axis=1)):
        raise ValueError(f"{table.column(j)} shares no row with any other column, so its dependence is unknown")
    if settings.margins == "model":
        lowest = np.fmin.reduce(x)
        impossible = ((lowest <= 0) & (thresholds <= 0)) | ((lowest < 0) & (settings.censoring == "joint"))
        for j in np.flatnonzero(impossible):
            raise ValueError(
                f"{table.column(j)} holds {lowest[j]:g} with the threshold {thresholds[j]:g}, but the model's own "
                'margins are positive; use margins="gpd"'
            )
