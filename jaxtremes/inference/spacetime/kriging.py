"""A smooth surface through estimates at some sites, whose errors are known. In NumPy."""

from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, special
from scipy.spatial.distance import cdist

# In units of the sites' spread and of the estimates', and as the share of variance that is a site's own.
_RANGES, _SPREADS, _NUGGETS = np.geomspace(0.15, 5, 6), np.geomspace(0.1, 4, 8), (0.02, 0.15, 0.5)


class Kriged(NamedTuple):
    """The ``weights`` of the estimates for each new site, and the ``covariance`` by which the surface would miss even
    if they had no errors."""

    weights: Float[np.ndarray, "m d"]
    covariance: Float[np.ndarray, "m m"]


def krige(
    values: Float[np.ndarray, " d"],
    errors: Float[np.ndarray, "d d"],
    places: Float[np.ndarray, "d+m p"],
    trend: Float[np.ndarray, "d+m q"],
) -> Kriged:
    """Universal kriging with a Matérn 3/2 covariance, from the first d ``places`` to the others.

    Its range, spread and nugget are averaged over a grid by their restricted likelihood. One best value would often be
    a spread of 0, and claim that a place with no gauge is known as well as the whole region's mean.
    """
    d, distances = len(values), cdist(places, places) / np.sqrt(places[: len(values)].var(axis=0).sum())
    known, size = trend[:d], max(values.var(), np.diagonal(errors).mean(), np.finfo(float).tiny ** 0.5)
    scores, weights, covariances = [], [], []
    for reach, spread, nugget in product(_RANGES, _SPREADS, _NUGGETS):
        far = np.sqrt(3) * distances / reach
        prior = size * spread**2 * ((1 - nugget) * (1 + far) * np.exp(-far) + nugget * np.eye(len(far)))
        factor = linalg.cho_factor(prior[:d, :d] + errors)
        on_trend, simple = linalg.cho_solve(factor, known), linalg.cho_solve(factor, prior[:d, d:]).T
        fitting = np.linalg.solve(information := known.T @ on_trend, on_trend.T)
        left = values - known @ fitting @ values
        misfit = left @ linalg.cho_solve(factor, left) + np.linalg.slogdet(information)[1]
        scores.append(-misfit / 2 - np.log(np.diagonal(factor[0])).sum())
        weights.append(simple + (trend[d:] - simple @ known) @ fitting)
        contrast = np.hstack([-weights[-1], np.eye(len(far) - d)])
        covariances.append(contrast @ prior @ contrast.T)
    shares = special.softmax(scores)
    mean = np.tensordot(shares, weights, 1)
    gaps = (np.array(weights) - mean) @ values
    return Kriged(mean, np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps)
