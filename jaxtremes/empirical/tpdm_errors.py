"""The sampling error of the empirical TPDM."""

from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray
from scipy.special import ndtri

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.blocks import resample_rows
from jaxtremes.core.data import Table, check_choice, check_count, check_probability, checked_table
from jaxtremes.core.runtime.threads import on_all_cores
from jaxtremes.core.types import AnyArray, Blocks, ByPair, HeavyStandardizing, Mass, TableLike
from jaxtremes.empirical.angles import complete_rows, extremes, heavy_tailed
from jaxtremes.empirical.pairs import pair_means
from jaxtremes.empirical.tpdm import scaled_tpdm

_MAX_COVARIANCE_DIM = 100


class TPDMInterval(eqx.Module):
    """Matrices (d, d), and if asked for the ``covariance`` of the entries above the diagonal, row by row."""

    value: ByPair
    stderr: ByPair
    lower: ByPair
    upper: ByPair
    covariance: Float[Array, "pairs pairs"] | None


def _square_product(a: AnyArray, b: AnyArray, total: AnyArray) -> AnyArray:
    return a * b / total**2


def _asymptotic(
    scaled: AnyArray, value: AnyArray, options: dict[str, Any], whole: bool
) -> tuple[AnyArray, AnyArray | None]:
    """ν²/k and V/k (Pawley, Prop. 2.6 and 2.7). An estimated mass adds its own, independent, error of 1/√k."""
    xp, alpha, estimated = backend(scaled), options["alpha"], isinstance(options["mass"], str)
    if options["method"] == "pairwise":
        squares, cuts, counts, sizes = pair_means(
            scaled**alpha, None, options["k"], options["quantile"], _square_product
        )
        mass = cuts * counts / sizes if estimated else 2
        return (mass**2 * squares - (not estimated) * value**2) / counts, None
    found, mass = extremes(scaled, options["k"], options["quantile"], alpha), xp.trace(value)
    powers = found.angles**alpha
    variance = (mass**2 * (powers.T * found.weights) @ powers - (not estimated) * value**2) / found.k
    if not whole:
        return variance, None
    rows, columns = np.triu_indices(len(value), 1)
    products, upper = mass * xp.sqrt(powers[:, rows] * powers[:, columns]), value[rows, columns]
    return variance, ((products.T * found.weights) @ products - (not estimated) * xp.outer(upper, upper)) / found.k


def _resampled(
    key: Array,
    table: Table,
    scale: Callable[[Table], AnyArray],
    options: dict[str, Any],
    block: Blocks | None,
    replicates: int,
    whole: bool,
) -> tuple[AnyArray, AnyArray | None]:
    values = table.values
    if block is None:
        values = values[np.lexsort(values.T)]
        values = values[~np.isnan(values).all(axis=1)]
    padded = np.vstack([values, np.full((1, values.shape[1]), np.nan, values.dtype)])

    def replicate(rows: np.ndarray) -> np.ndarray:
        return np.asarray(scaled_tpdm(scale(table._replace(values=padded[rows])), **options))

    draws = np.stack(on_all_cores(replicate, resample_rows(key, len(values), replicates, block)))
    upper = draws[:, *np.triu_indices(values.shape[1], 1)]
    return draws.var(axis=0, ddof=1), np.atleast_2d(np.cov(upper, rowvar=False)) if whole else None


def tpdm_interval(
    x: TableLike,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    alpha: float = 2.0,
    method: Literal["joint", "pairwise"] = "joint",
    margins: HeavyStandardizing = "ranks",
    mass: Mass = None,
    center: bool = False,
    confidence: float = 0.95,
    covariance: bool = False,
    block: Blocks | None = None,
    replicates: int = 200,
    key: PRNGKeyArray | None = None,
) -> TPDMInterval:
    """``tpdm`` with standard errors and Wald intervals. They describe its sampling error, and not its bias.

    With ``margins=None`` they are asymptotic, and cost one more matrix product. Estimated margins change the error, so
    the rows are then resampled ``replicates`` times and standardised again, from a fixed ``key`` unless one is given;
    so too with ``block``, which is as in ``bootstrap``. ``covariance=True`` adds the matrix of all pairs of pairs.
    """
    check_choice("method", method, ["joint", "pairwise"])
    check_probability("confidence", confidence)
    check_count("replicates", replicates, 2)
    table = checked_table(x, "x", min_columns=2)
    table = complete_rows(table) if method == "joint" else table
    if covariance and table.values.shape[1] > _MAX_COVARIANCE_DIM:
        raise ValueError(f"covariance grows as d⁴, and is limited to {_MAX_COVARIANCE_DIM} columns; stderr is not")

    def scale(table: Table) -> AnyArray:
        return heavy_tailed(table, alpha, margins, k, quantile, center)

    options: dict[str, Any] = {"k": k, "quantile": quantile, "alpha": alpha, "method": method, "mass": mass}
    value = scaled_tpdm(scaled := scale(table), **options)
    if margins is None and block is None and not center and not (covariance and method == "pairwise"):
        variance, whole = _asymptotic(scaled, value, options, covariance)
    elif is_concrete(table.values, key):
        key = jax.random.key(0) if key is None else key
        variance, whole = _resampled(key, table, scale, options, block, replicates, covariance)
    else:
        raise TypeError("resampling needs concrete data; under jit, use margins=None and no block")
    xp = backend(variance)
    stderr = xp.sqrt(xp.maximum(variance, 0))
    reach = ndtri((1 + confidence) / 2) * stderr
    matrices = value, stderr, xp.maximum(value - reach, 0), value + reach
    return TPDMInterval(*map(table.like_pairs, matrices), None if whole is None else as_float(whole))  # type: ignore[call-arg]
