"""The tail pairwise dependence matrix (Cooley and Thibaud 2019), and its relatives."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Union, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int, Real

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.data import Table, check_choice, check_count, check_positive, checked_table
from jaxtremes.core.types import (
    AnyArray,
    ByPair,
    Data,
    HeavyStandardizing,
    Integers,
    Mass,
    Numbers,
    Standardizing,
    TableLike,
)
from jaxtremes.empirical.angles import complete_rows, extremes, heavy_tailed, radii, top_weights, total_mass
from jaxtremes.empirical.pairs import pair_means

if TYPE_CHECKING:
    import pandas as pd


@overload
def tpdm(
    x: Real[ArrayLike, "n d"] | Sequence[Numbers],
    k: int | None = None,
    quantile: float = 0.95,
    alpha: float = 2.0,
    method: Literal["joint", "pairwise"] = "joint",
    margins: HeavyStandardizing = "ranks",
    *,
    mass: Mass = None,
    center: bool = False,
) -> Float[Array, "d d"]: ...
@overload
def tpdm(
    x: "pd.DataFrame",
    k: int | None = None,
    quantile: float = 0.95,
    alpha: float = 2.0,
    method: Literal["joint", "pairwise"] = "joint",
    margins: HeavyStandardizing = "ranks",
    *,
    mass: Mass = None,
    center: bool = False,
) -> "pd.DataFrame": ...


def tpdm(
    x: TableLike,
    k: int | None = None,
    quantile: float = 0.95,
    alpha: float = 2.0,
    method: Literal["joint", "pairwise"] = "joint",
    margins: HeavyStandardizing = "ranks",
    *,
    mass: Mass = None,
    center: bool = False,
) -> ByPair:
    """The tail pairwise dependence matrix of x (n, d): Σ = (m/k) Σ_l θ_l^(α/2) (θ_l^(α/2))ᵀ.

    The θ_l = x_l/‖x_l‖_α are the angles of the k rows of largest norm; without ``k``, of those above the ``quantile``
    of the norms.

    Args:
        method: "joint" uses the complete rows, warns of the others, and gives a completely positive matrix of trace
            m. "pairwise" treats each pair of columns as a table of its own, and need not be positive semidefinite.
        margins: "ranks" and "gpd" move the columns to α-Fréchet margins, and "hill" raises each to the power, and
            divides it by the scale, that its ``k`` or ``quantile`` implies. None takes them as they are.
        mass: m is the number of columns, as for unit scales, unless it is given or "estimated" as (k/n) r₀^α.
        center: Subtract each column's mean first, stopping at 0, which lessens the bias under weak dependence.
    """
    check_choice("method", method, ["joint", "pairwise"])
    table = checked_table(x, "x", min_columns=2)
    table = complete_rows(table) if method == "joint" else table
    scaled = heavy_tailed(table, alpha, margins, k, quantile, center)
    return table.like_pairs(scaled_tpdm(scaled, k, quantile, alpha, method, mass))


def weighted_tpdm(angles: AnyArray, weights: AnyArray, alpha: float) -> Any:
    """Σ w θ^(α/2) (θ^(α/2))ᵀ, for weights (..., m)."""
    roots = square_tailed(angles, alpha)
    matrix = (roots.T * weights[..., None, :]) @ roots
    return (matrix + matrix.mT) / 2


def scaled_tpdm(scaled: AnyArray, k: int | None, quantile: float, alpha: float, method: str, mass: Mass = None) -> Any:
    if method == "pairwise":
        return pairwise_tpdm(scaled, None, k, quantile, alpha, mass)
    found = extremes(scaled, k, quantile, alpha)
    total = total_mass(mass, scaled.shape[1], found.k / found.size, found.cut, alpha)
    return total * weighted_tpdm(found.angles, found.weights, alpha)


def _product(a: AnyArray, b: AnyArray, total: AnyArray) -> AnyArray:
    return a * b / total


def _largest(values: AnyArray) -> AnyArray:
    """A unit that keeps powers finite. No result depends on it, so it carries no derivative."""
    return np.nanmax(values) if is_concrete(values) else jnp.nanmax(jax.lax.stop_gradient(values))


def square_tailed(values: AnyArray, alpha: float) -> AnyArray:
    """x^(α/2), whose tail index is 2, with a finite derivative at 0 and at NaN."""
    if is_concrete(alpha) and alpha == 2:
        return values
    xp, positive = backend(values, alpha), values > 0
    return xp.where(positive, xp.where(positive, values, 1) ** (alpha / 2), values * (alpha == 2))


def pairwise_tpdm(
    first: AnyArray,
    second: AnyArray | None,
    k: int | None,
    quantile: float,
    alpha: float,
    mass: Mass = None,
    gap: int | None = None,
) -> Any:
    if not (mass is None or isinstance(mass, str)):
        raise ValueError('each pair has its own mass, so with method="pairwise" mass must be None or "estimated"')
    xp, unit = backend(first, second, alpha), _largest(first)
    roots = square_tailed(first / unit, alpha), None if second is None else square_tailed(second / unit, alpha)
    means, cuts, counts, sizes = pair_means(*roots, k, quantile, _product, gap, power=2)
    radius = unit * xp.maximum(cuts, 0) ** (1 / alpha)
    return means * total_mass(mass, 2, counts / xp.maximum(sizes, 1), radius, alpha)


def check_pairs_seen(matrix: AnyArray, table: Table, other: Table | None = None) -> None:
    """Refuse a pairwise estimate in which some pair has no value."""
    if is_concrete(matrix):
        for i, j in np.argwhere(np.isnan(np.asarray(matrix)))[:1]:
            raise ValueError(
                f"{table.column(i)} and {(other or table).column(j)} share no row, so their dependence is unknown; "
                "leave one out"
            )


def two_tables(x: TableLike, y: TableLike) -> tuple[Table, Table]:
    first, second = checked_table(x, "x"), checked_table(y, "y")
    labelled = first.row_labels is not None and second.row_labels is not None
    if len(first.values) != len(second.values) or (labelled and not first.row_labels.equals(second.row_labels)):
        raise ValueError(
            f"x and y must hold the same rows; got {len(first.values)} and {len(second.values)}, or other labels"
        )
    return first, second


def cross_tpdm(
    x: Data,
    y: Data,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    alpha: float = 2.0,
    margins: HeavyStandardizing = "ranks",
    run: int | None = None,
) -> Union[Float[Array, "p q"], "pd.DataFrame"]:
    """The pairwise TPDM entry of each column of x (n, p) with each of y (n, q), as (p, q) (Szemkus and Friederichs).

    With ``run``, a pair's extreme rows form one event, counted at its peak, until that many ordinary rows end it.
    """
    if run is not None:
        check_count("run", run, 1)
    gap = None if run is None else run + 1
    first, second = two_tables(x, y)
    scaled = [heavy_tailed(table, alpha, margins, k, quantile) for table in (first, second)]
    return first.like_pairs(pairwise_tpdm(scaled[0], scaled[1], k, quantile, alpha, None, gap), second)


def extremal_dependence_measure(
    x: TableLike,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    alpha: float = 2.0,
    margins: HeavyStandardizing = "ranks",
    norm: float = 2.0,
    form: Literal["product", "arc"] = "product",
) -> ByPair:
    """The extremal dependence measure of each pair of columns, (d, d), over the pair's own extreme angles θ.

    ``form="product"`` is the mean of θ_1 θ_2 (Larsson and Resnick), at most 2^(−2/``norm``). ``"arc"`` is Resnick's
    mean of (4/π)² φ (π/2 − φ) for the angle φ, at most 1. Both are 0 under asymptotic independence.
    """
    check_choice("form", form, ["product", "arc"])
    check_positive("norm", norm)

    def statistic(a: AnyArray, b: AnyArray, total: AnyArray) -> AnyArray:
        if form == "product":
            return a * b / total ** (2 / norm)
        arc = backend(a).arctan2(b, a) * (2 / np.pi)
        return 4 * arc * (1 - arc)

    table = checked_table(x, "x", min_columns=2)
    scaled = heavy_tailed(table, alpha, margins, k, quantile)
    return table.like_pairs(pair_means(scaled / _largest(scaled), None, k, quantile, statistic, power=norm)[0])


class Scan(NamedTuple):
    """The TPDM ``value`` (m, d, d) for each ``k`` (m,)."""

    k: Int[Array, " m"]
    value: Float[Array, "m d d"]


def tpdm_scan(
    x: TableLike, k: int | Integers | None = None, *, alpha: float = 2.0, margins: Standardizing = "ranks"
) -> Scan:
    """The joint TPDM for many ``k`` from one sort; by default 30 of them, up to a fifth of the rows.

    Choose a k below which the entries no longer drift.
    """
    check_choice("margins", margins, ["ranks", "gpd", None])
    table = complete_rows(checked_table(x, "x", min_columns=2))
    scaled = heavy_tailed(table, alpha, margins)
    size = int((scaled == scaled).all(axis=1).sum()) if is_concrete(scaled) else len(scaled)
    counts = (
        np.unique(np.geomspace(min(10, size), max(size // 5, min(10, size)), 30).astype(int))
        if k is None
        else np.ravel(k)
    )
    for count in counts if counts.size else [None]:
        check_count("k", count, 1, size)
    found = extremes(scaled, int(counts.max()), 0.5, alpha)
    weights = top_weights(radii(scaled, alpha)[found.rows], counts)
    return Scan(jnp.asarray(counts), as_float(scaled.shape[1] * weighted_tpdm(found.angles, weights, alpha)))
