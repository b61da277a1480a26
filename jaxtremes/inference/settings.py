"""The options of a fit, checked and put in one form."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtremes.core.data import column_positions
from jaxtremes.parameters.declared import Parametric, Path, parameters


class Settings(NamedTuple):
    """What a fit was asked to do. ``free`` holds the paths of the model's estimated parameters.

    Beside the public options, ``censoring`` is "none" for block maxima, and "outside" for rows known to leave a box.
    """

    method: str
    margins: str
    censoring: str
    free: tuple[Path, ...]
    find_start: bool

    def has_likelihood(self) -> bool:
        return self.method not in ("hyperplane", "score", "tpdm", "lmoments", "conditional")


def free_parameters(model: Parametric, fixed: str | Sequence[str], with_marginal: bool) -> tuple[Path, ...]:
    """The parameters to estimate. A nested one is named "base.common" or just "common"; "base" holds them all."""
    declared = list(parameters(model))
    held: set[Path] = set()
    for name in [fixed] if isinstance(fixed, str) else fixed:
        parts = tuple(str(name).split("."))
        matches = {p.path for p in declared if parts in (p.path[: len(parts)], p.path[-len(parts) :])}
        if not matches:
            known = ", ".join(".".join(p.path) for p in declared)
            raise ValueError(f"fixed names the unknown parameter {name!r}; {type(model).__name__} has {known}")
        held |= matches
    return tuple(p.path for p in declared if p.path not in held and (with_marginal or not p.marginal))


def pair_weights(pairs: Any, weights: Any, names: Sequence[Any] | None, dim: int) -> np.ndarray | None:
    """A symmetric (d, d) matrix of each pair's weight, or None for all pairs alike."""
    if pairs is None and weights is None:
        return None
    matrix = np.ones((dim, dim)) if weights is None else np.array(weights, float)
    if matrix.shape != (dim, dim):
        raise ValueError(f"weights must be a ({dim}, {dim}) matrix, with an entry a pair; got shape {matrix.shape}")
    np.fill_diagonal(matrix, 0)
    if not (np.isfinite(matrix).all() and (matrix >= 0).all() and np.allclose(matrix, matrix.T)):
        raise ValueError("weights must be symmetric, finite and not negative")
    if pairs is not None:
        chosen = np.zeros((dim, dim), bool)
        for pair in pairs:
            if np.shape(pair) != (2,):
                raise ValueError(f"pairs must list pairs of columns, such as [(0, 1), (1, 2)]; got {pair!r}")
            numbered = names is not None and all(isinstance(c, int | np.integer) and c not in names for c in pair)
            chosen[column_positions(list(pair), None if numbered else names, dim, "pairs")] = True
        matrix *= chosen | chosen.T
    if not matrix.any():
        raise ValueError("pairs and weights leave no pair in the likelihood")
    return matrix
