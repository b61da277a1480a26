"""The innovations algorithm on a tail pairwise dependence function, and forecasts from it (Mhatre and Cooley 2023)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.data import check_count, check_positive, check_probability, checked_series
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.types import SeriesLike, Standardizing
from jaxtremes.numerics.special import log_expm1, softplus
from jaxtremes.structure.arma import checked_tpdf
from jaxtremes.structure.prediction import (
    DEFAULT_BANDWIDTH,
    conditional_ratios,
    from_shifted,
    prediction_cone,
    shifted_table,
)


class Innovations(NamedTuple):
    """Row m of ``coefficients`` (order + 1, order) holds θ_m1, …, θ_mm, the MA(m) approximation; ``scales`` holds the
    ν_m, the scale of the error of a forecast from m steps."""

    coefficients: Float[Array, "order+1 order"]
    scales: Float[Array, " order+1"]


def _root(tpdf: SeriesLike, size: int) -> Array:
    """The Cholesky factor of the TPDM of ``size`` steps, which is all that the innovations recursion computes."""
    matrix = as_float(tpdf)[np.abs(np.arange(size)[:, None] - np.arange(size))]
    root = jnp.linalg.cholesky(matrix)
    if is_concrete(root) and not np.isfinite(root).all():
        lag = next(m for m in range(1, size) if not np.isfinite(jnp.linalg.cholesky(matrix[: m + 1, : m + 1])).all())
        raise ValueError(f"tpdf is not positive definite up to the lag {lag}; use fewer lags, or a fitted model's tpdf")
    return root


@entry_point
def innovations(tpdf: SeriesLike, order: int | None = None) -> Innovations:
    """The classical innovations algorithm with σ(h) in place of the autocovariance, to ``order`` or the last lag."""
    values = checked_tpdf(tpdf)
    order = len(values) - 1 if order is None else order
    check_count("order", order, 1, len(values) - 1)
    root = _root(values, order + 1)
    rows = np.arange(order + 1)[:, None]
    earlier = rows - np.arange(1, order + 1)
    return Innovations(jnp.where(earlier >= 0, (root / jnp.diagonal(root))[rows, earlier], 0), jnp.diagonal(root) ** 2)


@compiled
def _ratios(explained: Array, scale: Array, bandwidth: Array, confidence: Array) -> Float[Array, "steps 3"]:
    """Each step's forecast and the ends of its interval, as multiples of the forecast."""

    def of_step(explained: Array) -> Array:
        return jnp.append(1, conditional_ratios(prediction_cone(explained, scale), bandwidth, confidence))

    return jax.lax.map(of_step, explained)


@entry_point
def forecast(
    x: SeriesLike,
    tpdf: SeriesLike,
    steps: int = 1,
    *,
    margins: Standardizing = "ranks",
    confidence: float = 0.95,
    bandwidth: float = DEFAULT_BANDWIDTH,
) -> Estimate[Float[Array, " steps"]]:
    """The next ``steps`` values of the series x (n,), in its units, from as many of its last values as ``tpdf`` allows.

    The margins and the intervals are those of ``linear_predictor``: an approximation for large forecasts.
    """
    table, values = checked_series(x), checked_tpdf(tpdf)
    check_count("steps", steps, 1, len(values) - 1)
    check_probability("confidence", confidence)
    check_positive("bandwidth", bandwidth)
    standardizer, standard = shifted_table(table, margins)
    used = min(len(values) - steps, len(standard))
    if is_concrete(standard) and not (np.asarray(standard[-used:]) > 0).all():
        raise ValueError(f"the last {used} values of x must be seen, and positive for margins=None; give fewer lags")
    root = _root(values, used + steps)
    loadings = root[used:, :used]
    predicted = softplus(loadings @ solve_triangular(root[:used, :used], log_expm1(standard[-used:, 0]), lower=True))
    ends = _ratios((loadings**2).sum(axis=1), *map(as_float, (values[0], bandwidth, confidence))).T * predicted
    return Estimate(*from_shifted(standardizer, ends.reshape(-1, 1)).reshape(3, -1))
