"""Weights that make draws of three or more columns agree with exact joint probabilities.

Where extremes drift apart, the other columns' dependence given one keeps fading beyond the plain rows that it is taken
from. So the draws are raked (Deming and Stephan 1940) to the probabilities that all columns pass points on some rays.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.inference.design.seam import Columns, Source

# The rays times the columns, since each column makes an exact probability dearer.
_RAY_CELLS, _FEWEST_RAYS, _STEPS, _SWEEPS = 144, 16, 14, 6


def _rays(dim: int) -> Float[np.ndarray, "rays dim"]:
    """Points spread evenly over the unit cube's far faces, and last its diagonal."""
    from scipy.stats import qmc  # slow to import

    turns = np.arange(max(_RAY_CELLS // dim, _FEWEST_RAYS))
    face = np.column_stack([np.ones(_FEWEST_RAYS), qmc.Sobol(dim - 1, rng=0).random(_FEWEST_RAYS)])
    return np.vstack([*(np.roll(face[turn // dim], turn) for turn in turns), np.ones(dim)])


class Calibration(NamedTuple):
    """Points in the data's units, and the probability that all columns pass each."""

    corners: Float[np.ndarray, "rays steps k"]
    probabilities: Float[np.ndarray, "rays steps"]

    @classmethod
    def of(cls, source: Source, columns: Columns, reach: float, least: np.ndarray) -> "Calibration | None":
        """Up to a level of ``reach``, among the rows above the ``least`` values. The last ray is the diagonal."""
        levels = _rays(len(columns))[:, None] * np.linspace(0, reach, _STEPS + 1)[1:, None]
        corners = np.maximum(source.estimate.from_exponential(levels.reshape(1, -1, len(columns)), columns)[0], least)
        if (found := source.log_all_pass(corners, columns)) is None:
            return None
        # A family may have no digits left for its rarest events.
        probabilities = np.minimum.accumulate(np.nan_to_num(np.exp(found)).reshape(-1, _STEPS), axis=1)
        return cls(corners.reshape(levels.shape), probabilities)

    def raked(self, values: Float[np.ndarray, "n k"], weights: Float[np.ndarray, " n"]) -> np.ndarray:
        """Each column's own law was right already, and is held as it is."""
        # One search a column serves every ray: a value passes the corners that lie under the next mark.
        marks = np.sort(np.vstack([*self.corners, np.full(values.shape[1], np.inf)]), axis=0).T
        places = [np.searchsorted(own[:-1], column) for own, column in zip(marks, values.T, strict=True)]

        def steps_passed(ray: np.ndarray) -> np.ndarray:
            tables = (np.searchsorted(*pair).astype(np.uint8) for pair in zip(ray.T, marks, strict=True))
            return np.array([table.take(place) for table, place in zip(tables, places, strict=True)])

        classes = [steps_passed(ray).min(axis=0) for ray in self.corners]
        masses = list(np.maximum(-np.diff(self.probabilities, prepend=weights.sum(), append=0), 0))
        for alone in steps_passed(self.corners[-1]):
            classes.append(alone)
            masses.append(np.bincount(alone, weights, _STEPS + 1))
        for members, wanted in [*zip(classes, masses, strict=True)] * _SWEEPS:
            held = np.bincount(members, weights, _STEPS + 1)
            factors = np.divide(wanted, held, out=np.ones_like(held), where=(held > 0) & (wanted > 0))
            weights = weights * factors.take(members)
        return weights
