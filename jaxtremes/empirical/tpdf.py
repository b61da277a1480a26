"""The tail pairwise dependence function of one series."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, backend
from jaxtremes.core.data import check_count, checked_series
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.types import HeavyStandardizing, Labels, SeriesLike
from jaxtremes.empirical.angles import heavy_tailed
from jaxtremes.empirical.tpdm import pairwise_tpdm


@entry_point
def tpdf(
    x: SeriesLike,
    lags: int = 50,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    margins: HeavyStandardizing = "ranks",
    center: bool = True,
    seasons: Labels | None = None,
) -> Float[Array, " lags+1"]:
    """σ(0), …, σ(``lags``): the pairwise TPDM entry of the series x (n,) with itself that many steps later.

    ``center`` subtracts the mean on the 2-Fréchet scale, which lessens the bias; values near 0.1 can still be bias
    alone. ``seasons`` labels each step, and no lag reaches across a change of label. NaN is a missing step.
    """
    table = checked_series(x)
    size = len(table.values)
    check_count("lags", lags, 1, size - 2)
    later = np.arange(size)[:, None] + np.arange(1, lags + 1)
    valid, later = later < size, np.minimum(later, size - 1)
    if seasons is not None:
        labels = np.asarray(seasons)
        if labels.shape != (size,):
            raise ValueError(f"seasons must label each of the {size} steps; got shape {labels.shape}")
        stretch = np.append(0, np.cumsum(labels[1:] != labels[:-1]))
        valid &= stretch[later] == stretch[:, None]
        if not valid[:, -1].any():
            raise ValueError(f"no season is longer than lags = {lags}; ask for fewer")
    scaled = heavy_tailed(table, 2.0, margins, k, quantile, center)
    lagged = backend(scaled).where(valid, scaled[later, 0], np.nan)
    return jnp.append(1, as_float(pairwise_tpdm(scaled, lagged, k, quantile, 2.0)[0]))
