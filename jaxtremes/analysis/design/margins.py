"""A column's value at each level, for tails from the lightest to the heaviest that the record allows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.analysis.ensemble.tails import Tail

# The levels are even on the logistic scale. A whole number of steps makes 1, as a mean's far tail wants.
_FIRST, _STEP, _NODES = -9.0, 1 / 8, 560
_LEVELS = np.logaddexp(0, _FIRST + _STEP * np.arange(_NODES))
# The record's own errors are followed this far; beyond it a tail has one error as a whole.
_BODY = np.expm1(_LEVELS[np.exp(-_LEVELS) > 0.1])


def _wandering(errors: Float[np.ndarray, " size"], rng: np.random.Generator) -> Float[np.ndarray, "size body"]:
    """What a record's errors of level add to those that all have the given standard scores, in units of n^(−½).

    They are a Brownian motion in the odds. One score for all would cancel from any question about a range of values.
    """
    paths = np.cumsum(rng.normal(size=(len(errors), len(_BODY))) * np.sqrt(np.diff(_BODY, prepend=0)), axis=1)
    paths += _BODY / _BODY[-1] * (errors[:, None] * np.sqrt(_BODY[-1]) - paths[:, -1:])
    paths -= errors[:, None] * np.sqrt(_BODY)
    paths[0] = 0
    return paths


class Margins(NamedTuple):
    """For each of a stack of laws, one column's values at ``_LEVELS``."""

    values: Float[np.ndarray, "size nodes"]

    @classmethod
    def of(cls, tail: Tail, errors: Float[np.ndarray, " size"], rng: np.random.Generator) -> "Margins":
        """The first law is the median."""
        values, body = tail.values(_LEVELS, errors), slice(len(_BODY))
        moved = _LEVELS[body] + _wandering(errors, rng) * np.sqrt(tail.inflation / len(tail.ordered))
        values[:, body] = cls(values).at(moved)
        return cls(np.maximum.accumulate(values, axis=1))

    def at(self, levels: Float[np.ndarray, "size m"]) -> Float[np.ndarray, "size m"]:
        levels = np.clip(levels, _LEVELS[0], _LEVELS[-1])
        places = (levels + np.log(-np.expm1(-levels)) - _FIRST) / _STEP
        below = np.clip(np.nan_to_num(places).astype(int), 0, _NODES - 2)
        cells = below + _NODES * np.arange(len(self.values))[:, None]
        low, high = self.values.take(cells), self.values.take(cells + 1)
        return low + (places - below) * (high - low)

    def levels(self, x: float) -> Float[np.ndarray, " size"]:
        """Of passing x strictly."""
        return np.array([np.interp(x, own, _LEVELS, left=0, right=np.inf) for own in self.values])
