"""Intervals from draws: replicates, resamples or a posterior's."""

from typing import Any, Literal

import jax

from jaxtremes.core.arrays import backend
from jaxtremes.core.results import Estimate

# Between two draws, an end is interpolated, takes the nearer one, or takes the outer one.
Rounding = Literal["linear", "nearest", "outward"]


def percentiles(draws: Any, confidence: Any, rounding: Rounding = "linear") -> Estimate:
    """The median and the central interval of each leaf, along its first axis.

    Rounding "outward" is for few replicates, of which those that failed are NaN and are left out.
    """
    xp, outward = backend(draws, confidence), rounding == "outward"
    quantile = xp.nanquantile if outward else xp.quantile

    def at(p: Any, outer: str) -> Any:
        method = outer if outward else rounding
        return jax.tree.map(lambda leaf: quantile(xp.asarray(leaf), p, axis=0, method=method), draws)

    return Estimate(at(0.5, "nearest"), at((1 - confidence) / 2, "lower"), at((1 + confidence) / 2, "higher"))
