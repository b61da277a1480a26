"""What a family brings to the ensemble."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# P(at least so many columns pass their exponential levels (m, d)).
Survival = Callable[[np.ndarray, int], np.ndarray]


class Variant(NamedTuple):
    """One set of a family's parameters. ``log_weight`` is its prior and the evidence of the pairs for it."""

    log_weight: float
    survival: Survival


class Member(NamedTuple):
    """A family fitted to a group of columns, with its best variant first.

    ``misfit`` is how far its strengths of dependence are from the pairs' own, as a share of them. ``dispersion`` is
    about 1 if the pairs' counts could have come from it, and grows as they depart from it.
    """

    name: str
    variants: list[Variant]
    clic: float
    misfit: float
    dispersion: float


def at_least(chances: np.ndarray, count: int) -> np.ndarray:
    """P(at least ``count`` of independent events), for chances (d, ...)."""
    if count == len(chances):
        return chances.prod(axis=0)
    # Only the counts that can still reach the target are carried.
    reached = np.zeros((count + 1, *chances.shape[1:]))
    reached[0] = 1
    for done, chance in enumerate(chances, 1):
        low, high = max(count - len(chances) + done, 1), min(done, count) + 1
        reached[low:high] += chance * (reached[low - 1 : high - 1] - reached[low:high])
    return reached[count]
