"""Which columns are large together more often than by chance.

At a finite threshold a TPDM, or an angle, shows some dependence even among independent columns. Counts do not.
"""

import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Bool, Float, Int

from jaxtremes.core.arrays import backend
from jaxtremes.core.types import AnyArray
from jaxtremes.core.warn import warn
from jaxtremes.margins.ranks import rank_survival

LARGE = 0.1
_HIGH, _FALSE_LINKS = 0.2, 0.02
# With fewer rows, a χ of 0.15 would often pass for independence.
FEWEST_TO_SEPARATE = 1000
# Dependence that lasts keeps this share of its χ between the large values and the extreme ones.
_LEAST_KEPT = 0.75


def top(survival: Float[AnyArray, "n d"], share: float) -> Float[AnyArray, "n d"]:
    """1 in the cells among this share of their column's largest, or tied for its record, and 0 elsewhere."""
    xp = backend(survival)
    return (survival <= xp.maximum(share, xp.nanmin(survival, axis=0))).astype(survival.dtype)


def _beyond_chance(survival: Float[AnyArray, "n d"], given: float, share: float) -> Bool[AnyArray, "d d"]:
    """A binomial test for each pair, Bonferroni's way: among the rows in one's top ``given``, is the other too often
    in its top ``share``?"""
    xp, dim = backend(survival), survival.shape[1]
    first, second, seen = top(survival, given), top(survival, share), (survival == survival).astype(survival.dtype)
    hits, trials, chance = first.T @ second, first.T @ seen, seen.T @ second / xp.maximum(seen.T @ seen, 1)
    betainc = scipy.special.betainc if xp is np else jax.scipy.special.betainc
    found = (hits > 0) & (betainc(xp.maximum(hits, 1), trials - hits + 1, chance) < _FALSE_LINKS / (dim * (dim - 1)))
    return found | found.T | np.eye(dim, dtype=bool)


def tail_links(survival: Float[AnyArray, "n d"]) -> Bool[AnyArray, "d d"]:
    """The pairs in which one column is large too often when the other is among its √n largest."""
    return _beyond_chance(survival, len(survival) ** -0.5, LARGE)


def links(values: Float[AnyArray, "n d"]) -> Bool[AnyArray, "d d"]:
    """The pairs that show dependence in their extremes, or in their upper fifths."""
    survival = rank_survival(values)
    return tail_links(survival) | _beyond_chance(survival, _HIGH, _HIGH)


def independent_groups(values: Float[AnyArray, "n d"]) -> Int[AnyArray, " d"]:
    """For each column, the first that a chain of links joins it to. A pair with a short record counts as linked."""
    seen = (values == values).astype(values.dtype)
    joined = links(values) | (seen.T @ seen < FEWEST_TO_SEPARATE)
    for _ in range(values.shape[1].bit_length()):
        joined = joined.astype(values.dtype) @ joined.astype(values.dtype) > 0
    return joined.argmax(axis=1)


def extreme_cells(survival: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
    return np.asarray(top(survival, min(len(survival) ** -0.5, LARGE / 4)))


def fading(survival: Float[np.ndarray, "n d"], together: Bool[np.ndarray, "d d"]) -> str | None:
    """In words, how the mean χ of these pairs falls as the level rises, if it does."""
    pairs = together & ~np.eye(len(together), dtype=bool)
    if not pairs.any():
        return None
    high, low = ((c.T @ c / c.sum(axis=0))[pairs].mean() for c in (extreme_cells(survival), top(survival, LARGE)))
    return f"chi falls from {low:.2f} to {high:.2f} as the level rises" if high < _LEAST_KEPT * low else None


def warn_if_fading(values: Float[np.ndarray, "n d"], together: Bool[np.ndarray, "d d"]) -> None:
    """For a method that takes these pairs to stay dependent however far out. A short record cannot tell."""
    if len(values) >= FEWEST_TO_SEPARATE and (fall := fading(rank_survival(values), together)):
        warn(f"in the record {fall}, but here it stays, so rare joint events are overstated; see jx.chi and jx.eta")
