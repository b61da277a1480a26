"""The extreme rows of a table, split into radius and angle. Every angular method starts here."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.data import Table, check_choice, check_positive, check_values, checked_table
from jaxtremes.core.runtime.jax_settings import PublicModule
from jaxtremes.core.types import AnyArray, HeavyStandardizing, Mass, TableLike
from jaxtremes.core.warn import warn
from jaxtremes.margins.hill import hill_fit, top_count
from jaxtremes.margins.standardize import to_scale
from jaxtremes.models.maxstable.max_linear import MaxLinear


class Extremes(NamedTuple):
    """Angles (m, d) of unit norm, largest radius first, with weights (m,) that sum to 1 and their row numbers; under
    jit every row stays, in place. ``k`` of the ``size`` complete rows lie above the radius ``cut``."""

    angles: Any
    weights: Any
    rows: Any
    cut: Any
    k: Any
    size: Any


def heavy_tailed(
    table: Table, alpha: float, margins: str | None, k: int | None = None, quantile: float = 0.95, center: bool = False
) -> Any:
    """The data with tail index α and unit scale. Hill's estimates use each column's ``k`` or ``quantile``."""
    check_choice("margins", margins, ["ranks", "gpd", "hill", None])
    check_positive("alpha", alpha)
    if margins in (None, "hill") and is_concrete(table.values):
        for row, j in np.argwhere(table.values < 0)[:1]:
            raise ValueError(
                f"{table.column(j)} is negative in row {row}, but margins={margins!r} takes the data as non-negative "
                'and heavy-tailed; use margins="ranks"'
            )
    if margins == "hill":
        index, scale = hill_fit(table, k, quantile)
        scaled = (table.values / scale) ** (index / alpha)
    else:
        scaled = to_scale(table, "frechet", alpha, margins)
    if not center:
        return scaled
    if is_concrete(alpha) and alpha <= 1:
        raise ValueError(f"center subtracts the mean, which is infinite for alpha = {alpha}; use an alpha above 1")
    return backend(scaled).maximum(scaled - backend(scaled).nanmean(scaled, axis=0), 0)


def complete_rows(table: Table) -> Table:
    """Blank the rows with a missing cell, which have no radius, so that they take no part in the ranking either."""
    complete = (table.values == table.values).all(axis=1)
    if is_concrete(complete):
        if complete.all():
            return table
        if complete.sum() < 2:
            raise ValueError('fewer than two rows are complete; leave out sparse columns, or use method="pairwise"')
        warn(
            f"{(~complete).sum()} of {len(complete)} rows have missing cells and are left out, since a radius needs "
            'every column; the TPDM with method="pairwise" uses them'
        )
    blanked = table._replace(values=backend(complete).where(complete[:, None], table.values, np.nan))
    check_values(blanked)
    return blanked


def top_weights(radius: AnyArray, count: Any, weights: Any = None) -> Any:
    """Weights that sum to 1 on the ``count`` largest positive radii, each of which counts once or ``weights`` times.

    Ties at the cut share what is left, so row order never matters. Without ``weights``, either the radii or the
    count may have leading axes.
    """
    xp = backend(radius, count, weights)
    radius, size = xp.where(radius > 0, radius, 0), radius.shape[-1]
    if weights is None:
        cut, weights = xp.sort(radius, axis=-1)[..., size - count][..., None], 1
    else:
        order = xp.argsort(-radius)
        cut = radius[order[xp.minimum(xp.searchsorted(xp.cumsum(weights[order]), count), size - 1)]]
    above, tied = weights * (radius > cut), weights * ((radius == cut) & (radius > 0))
    share = (count - above.sum(axis=-1)) / xp.where(tied.any(axis=-1), tied.sum(axis=-1), 1)
    chosen = above + tied * share[..., None]
    return (chosen / chosen.sum(axis=-1, keepdims=True)).astype(radius.dtype)


def radii(scaled: AnyArray, norm: float) -> Any:
    """The ``norm``-norm of each row (..., d); NaN if a cell is missing."""
    xp = backend(scaled, norm)
    if is_concrete(norm) and norm == np.inf:
        return xp.abs(scaled).max(axis=-1)
    # Dividing by the largest value keeps the powers finite in any units.
    largest = xp.nanmax(scaled)
    total = (xp.abs(scaled / largest) ** norm).sum(axis=-1)
    # The root has no derivative at a row of zeros.
    return xp.where(total == 0, 0, xp.where(total == 0, 1, total) ** (1 / norm)) * largest


def extremes(scaled: AnyArray, k: int | None, quantile: float, norm: float) -> Extremes:
    """The rows of ``scaled`` with the largest ``norm``-norm; rows that hold NaN do not count."""
    xp = backend(scaled, k, quantile, norm)
    complete = (scaled == scaled).all(axis=1)
    radius = radii(scaled if xp is np else xp.where(complete[:, None], scaled, 1), norm)
    radius = xp.where(complete, radius, 0)
    count = top_count(complete.sum(), k, quantile)
    weights, rows = top_weights(radius, count), xp.arange(len(radius))
    cut = xp.sort(radius)[len(radius) - xp.minimum(count + 1, complete.sum())]
    if xp is np:
        rows = rows[weights > 0]
        rows = rows[np.lexsort((*scaled[rows].T, -radius[rows]))]
    used = (weights[rows] > 0)[:, None]
    angles = xp.where(used, scaled[rows], 1) / xp.where(used, radius[rows, None], 1)
    return Extremes(angles, weights[rows], rows, cut, count, complete.sum())


def total_mass(mass: Mass, known: Any, share: Any, cut: Any, alpha: float) -> Any:
    """The angular measure's mass: ``known`` for unit scales, as given, or estimated as (k/n) r₀^α."""
    if mass is None:
        return known
    if isinstance(mass, str):
        check_choice("mass", mass, ["estimated"])
        return share * cut**alpha
    check_positive("mass", mass)
    return mass


class AngularMeasure(PublicModule):
    """Point masses ``weights`` (m,) at ``angles`` (m, d), from the ``rows`` whose radius passes ``threshold``."""

    angles: Float[Array, "m d"]
    weights: Float[Array, " m"]
    rows: Int[Array, " m"]
    threshold: Float[Array, ""]
    alpha: Float[Array, ""]

    @property
    def mass(self) -> Float[Array, ""]:
        """The sum of the weights."""
        return self.weights.sum()

    def integrate(self, function: Callable[[Float[Array, " d"]], Float[Array, "*shape"]]) -> Float[Array, "*shape"]:
        """∫ f(θ) dH(θ), for a function of one angle (d,)."""
        return jnp.tensordot(self.weights, as_float(jax.vmap(function)(self.angles)), 1)

    def max_linear(self) -> MaxLinear:
        """The max-linear model with this measure: one factor an angle."""
        return MaxLinear(self.angles.T * self.weights ** (1 / self.alpha), self.alpha)


def angular_measure(
    x: TableLike,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    alpha: float = 2.0,
    margins: HeavyStandardizing = "ranks",
    norm: float | None = None,
    mass: Mass = None,
) -> AngularMeasure:
    """The empirical angular measure of x (n, d): equal masses at θ = x/‖x‖ for the k largest rows (Pawley, Def. 2.13).

    The arguments are those of ``tpdm``. ``norm`` is the order of the norm, α by default and ∞ for the maximum. Under
    another norm than α, the mass for unit scales is the one that makes ∫ Σθ_j^α dH equal d.
    """
    table = complete_rows(checked_table(x, "x", min_columns=2))
    if norm is not None and not norm > 0:
        raise ValueError(f"norm must be positive; got {norm}")
    found = extremes(heavy_tailed(table, alpha, margins, k, quantile), k, quantile, alpha if norm is None else norm)
    known = found.angles.shape[1] / (found.weights @ (found.angles**alpha).sum(axis=1))
    weights = found.weights * total_mass(mass, known, found.k / found.size, found.cut, alpha)
    return AngularMeasure(
        as_float(found.angles), as_float(weights), jnp.asarray(found.rows), as_float(found.cut), as_float(alpha)
    )
