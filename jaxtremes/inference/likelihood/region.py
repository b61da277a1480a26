"""The confidence region for questions about the tail, which allows for how few values a tail is fitted to.

The plain ellipsoid gives intervals that are too low far out. A GPD's shape and scale come out low, and their
variances are estimated from heavy-tailed scores, which fall short in just the samples that lack a large value. The
count of exceedances has no such fault, so its variance says how much the record knows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float, Int

from jaxtremes.inference.solution import RATE_PATH, TAIL_PATHS, Solution
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import Path, get

# From k independent excesses, the 95% limits of log(σ(1 + ξ)) and log(1 + ξ) are too low by about 3 and 4 over k + 15,
# half from bias and half from skewness. Each unit by which runs inflate the variance adds 7 and 3. These constants are
# from simulation, for k from 30 to 400, shapes from −0.3 to 0.5 and extremal indices down to 0.3.
_SHORTFALLS, _SHORTFALL_OFFSET, _FEWEST_EXCESSES = ((3, 7), (4, 3)), 15, 5
# A tail that is fitted with the dependence borrows from the other columns, so its variance can be lower.
_BORROWING = 0.8
# A sandwich's variance is about as noisy as one with a degree of freedom for so many independent excesses.
_EXCESSES_A_DEGREE = 4
# Runs inflate a shape's variance a little less than a count's. Being unequal, they cost more degrees of freedom.
_SHAPE_POWER, _DEGREES_POWER = 0.85, 1.5


class Region(NamedTuple):
    """An ellipsoid in a chart's regular coordinates, whose centre is ``shift`` from the estimate. ``tails`` holds the
    places of each column's scale and shape, if the search is to allow for a ridge between the columns."""

    covariance: Float[Array, "p p"]
    radius: Float[Array, ""]
    shift: Float[Array, " p"]
    tails: Int[np.ndarray, "2 d"] | None = None


def regular_covariance(chart: Chart, covariance: Array) -> Array:
    """The covariance of a chart's entries, in its regular coordinates."""
    jacobian = jax.jacfwd(lambda entries: chart.to_regular(chart.fill(entries, chart.template)))(
        chart.entries(chart.template)
    )
    return jacobian @ covariance @ jacobian.T


def wald_region(chart: Chart, covariance: Array, confidence: Array) -> Region:
    covariance = regular_covariance(chart, covariance)
    return Region(covariance, ndtri((1 + confidence) / 2), jnp.zeros_like(covariance[0]))


def _student_quantile(z: Array, df: Array) -> Array:
    """Fisher's expansion about the normal quantile. At 95% it is 0.1% short for 4 degrees, and 0.8% for 2."""
    terms = ([1, 1], 4), ([5, 16, 3], 96), ([3, 19, 17, -15], 384), ([79, 776, 1482, -1920, -945], 92160)
    series = [sum(c * z ** (2 * i) for i, c in enumerate(reversed(top))) / bottom for top, bottom in terms]
    return z * (1 + sum(term / df ** (i + 1) for i, term in enumerate(series)))


def _places(chart: Chart, paths: tuple[Path, ...]) -> np.ndarray:
    """Where some parameters of one size lie among the regular coordinates, a row for each."""
    sizes = [coordinate.size(get(chart.template, path).shape) for path, coordinate in chart.free.items()]
    places = dict(zip(chart.free, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))
    return np.stack([places[path] for path in paths])


def tail_region(solution: Solution, chart: Chart, confidence: Array, *, borrowing: bool) -> Region:
    """For a fit by maximum likelihood or of a dependence model. Without GPD tails, only few blocks change anything."""
    covariance, z, shift, _ = wald_region(chart, solution.covariance, confidence)
    blocked, df = solution.signature[1] != 0, jnp.array(jnp.inf, z.dtype)
    if solution.block_log_likelihood is not None:
        df = jnp.where(blocked, (solution.block_log_likelihood != 0).sum(dtype=z.dtype) - 1, df)
    alone = solution.fitted.series_model() is not None
    paths = (*((("model", "scale"), ("model", "shape")) if alone else TAIL_PATHS), RATE_PATH)
    if not set(paths) <= set(chart.free):
        return Region(covariance, _student_quantile(z, jnp.maximum(df, 1)), shift)

    *tails, rates = _places(chart, paths)
    places, rate = np.concatenate(tails), get(solution.fitted, RATE_PATH)
    count, of_rates = rate * solution.observed, covariance[np.ix_(rates, rates)]
    # Runs of exceedances inflate the variance of a tail as they do that of its count. A rate of 1 tells nothing.
    spread = jnp.diagonal(of_rates)
    inflation = spread * count / (1 - rate) if solution.run_inflation is None else solution.run_inflation
    inflation = jnp.where(blocked & (rate < 1), jnp.maximum(inflation, 1), 1)

    # Whatever a variance lacks is added as an error of the whole tail, shared among columns as their counts' are.
    least = (_BORROWING if borrowing else 1) * jnp.concatenate([inflation / count, inflation**_SHAPE_POWER / count])
    lacking = jnp.sqrt(jnp.maximum(least - jnp.diagonal(covariance)[places], 0))
    shared = jnp.where(
        np.eye(len(rates), dtype=bool), 1, jnp.nan_to_num(of_rates / jnp.sqrt(jnp.outer(spread, spread)))
    )
    covariance = covariance.at[np.ix_(places, places)].add(jnp.outer(lacking, lacking) * jnp.tile(shared, (2, 2)))

    padded = count + _SHORTFALL_OFFSET
    runs = jnp.maximum(jnp.minimum(inflation, padded / (_FEWEST_EXCESSES + _SHORTFALL_OFFSET)) - 1, 0)
    shortfall = jnp.concatenate([(own + more * runs) / padded for own, more in _SHORTFALLS])
    shift = shift.at[places].set(shortfall * (1 + (jnp.minimum(z, 3) / 1.96) ** 2) / 2)
    degrees = jnp.maximum((count / inflation**_DEGREES_POWER).mean() / _EXCESSES_A_DEGREE, 3)
    df = jnp.minimum(df, jnp.where(blocked | (not alone), degrees, jnp.inf))
    return Region(covariance, _student_quantile(z, jnp.maximum(df, 1)), shift, np.stack(tails))
