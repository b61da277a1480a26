"""Data that are never negative: no level of theirs is, and their zeros are of another kind than their other values."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.results import Estimate
from jaxtremes.core.types import AnyArray
from jaxtremes.core.warn import warn
from jaxtremes.inference.options import is_a
from jaxtremes.margins.distributions import GEV

POINT_MASS = "maxima of exactly 0"


def never_negative(x: Float[AnyArray, "*batch n d"]) -> Bool[AnyArray, "*batch d"]:
    # Along contiguous rows, or NumPy would loop over a row's few cells.
    return backend(x).logical_not((x < 0).swapaxes(-1, -2).copy().any(axis=-1))


def at_least_zero(levels: Estimate, is_bounded: Bool[AnyArray, "*batch d"] | None) -> Estimate:
    """Levels (*batch, *periods) or (*batch, *periods, d), raised to 0 in the columns that are bounded there."""
    if is_bounded is None:
        return levels
    xp, (*batch, dim) = backend(levels, is_bounded), is_bounded.shape
    columns = [dim] * (dim > 1)
    bounded = xp.asarray(is_bounded).reshape([*batch, *[1] * (np.ndim(levels.value) - len(batch + columns)), *columns])
    return jax.tree.map(lambda end: as_float(xp.where(bounded, xp.maximum(xp.asarray(end), 0), end)), levels)


def warn_of_zeros(model: object, x: Float[AnyArray, "*batch n d"]) -> None:
    """Repeated zeros at either end of a record are dry years, among floods or among negated low flows."""
    if not (is_a(model, GEV) and is_concrete(x)) or not (is_zero := x == 0).any():
        return
    zeros, is_one_sided = is_zero.sum(axis=-2), never_negative(x) != never_negative(-x)
    if (dry := (zeros > 1) & is_one_sided).any():
        where = f"{zeros.sum()} {POINT_MASS}" if dry.size == 1 else f"{POINT_MASS} in {dry.sum():,} series"
        warn(
            f"the data have {where}, which are a point mass that no GEV describes, but are fitted like the others; "
            "jx.analyze sets them apart, for low flows with lower=True, and so does jx.fit_grid for floods"
        )
