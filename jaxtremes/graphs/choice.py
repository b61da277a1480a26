"""Choosing among the graphs that a falling penalty gives."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxtremes.models.graphical.edges import Adjacency

# A search down a path of penalties ends after so many new graphs that are no better.
PATIENCE = 4


class Candidate(NamedTuple):
    penalty: float | None
    adjacency: Adjacency


def best_candidate(
    candidates: Iterable[Candidate], log_determinant: Callable[[Adjacency], float], rows: float, patience: float
) -> Candidate:
    """The least extended BIC, −n log det Θ + edges·(log n + 2 log d), for n ``rows`` (Foygel and Drton 2010).

    Θ is fitted again on each graph with no penalty.
    """
    best, least, worse, seen = None, math.inf, 0, set()
    for candidate in candidates:
        if (key := np.packbits(candidate.adjacency).tobytes()) in seen:
            continue
        seen.add(key)
        cost = candidate.adjacency.sum() / 2 * math.log(rows * len(candidate.adjacency) ** 2)
        score = cost - rows * log_determinant(candidate.adjacency)
        if best is None or score < least:
            best, least, worse = candidate, score, 0
        elif (worse := worse + 1) >= patience:
            break
    assert best is not None
    return best
