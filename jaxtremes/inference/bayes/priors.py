"""A user's priors: which parameter each is for, and whether it can be."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from jaxtremes.inference.solution import RATE_PATH
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.coordinates import Bijected, Cone, HalfLine, Interval
from jaxtremes.parameters.declared import Path, get, parameters
from jaxtremes.parameters.matrix_coordinates import Correlation, Variogram
from jaxtremes.parameters.partial_coordinates import ColumnShares

POOL_MEAN, POOL_SPREAD = ("pool", "mean"), ("pool", "spread")


def name_of(path: Path) -> str:
    return ".".join(path[1:] if path[0] == "model" else path)


def elementwise(support: constraints.Constraint) -> constraints.Constraint:
    return elementwise(support.base_constraint) if isinstance(support, constraints.independent) else support


def _bounds(constraint: Any) -> tuple[Any, Any]:
    return np.asarray(getattr(constraint, "lower_bound", -math.inf)), np.asarray(
        getattr(constraint, "upper_bound", math.inf)
    )


def _allowed(chart: Chart, path: Path) -> tuple[Any, Any]:
    if path in (POOL_MEAN, POOL_SPREAD, RATE_PATH):
        return {POOL_MEAN: (-math.inf, math.inf), POOL_SPREAD: (0, math.inf), RATE_PATH: (0, 1)}[path]
    coordinate = chart.free[path]
    if isinstance(coordinate, Interval) and not isinstance(coordinate, HalfLine):
        return coordinate.lower, coordinate.upper
    if isinstance(coordinate, Variogram):
        return 0, math.inf
    return _bounds(next(declared.constraint for declared in parameters(chart.template) if declared.path == path))


def _is_narrower(chart: Chart, path: Path, prior: Any) -> bool:
    """Whether a prior leaves out values that the parameter could take. Raise if it allows any that it cannot."""
    name, coordinate = name_of(path), chart.free.get(path)
    if not isinstance(prior, dist.Distribution):
        raise TypeError(f"the prior for {name!r} must be a NumPyro distribution; got {prior!r}")
    if isinstance(coordinate, ColumnShares):
        raise ValueError(f"{name!r} has a structure of zeros and sums, and takes only its default prior")
    if isinstance(coordinate, Correlation | Bijected):
        wanted = constraints.corr_matrix if isinstance(coordinate, Correlation) else coordinate.constraint
        if type(prior.support) is not type(wanted) or prior.event_shape != get(chart.template, path).shape:
            raise ValueError(f"the prior for {name!r} has the wrong support or shape: it must be on {wanted}")
        return False
    support, (low, high) = elementwise(prior.support), _allowed(chart, path)
    lower, upper = _bounds(support)
    if support.is_discrete or support.event_dim or (lower < low).any() or (upper > high).any():
        raise ValueError(
            f"the prior for {name!r} has the wrong support: {support}, where the values lie in ({low}, {high})"
        )
    size = 1 if coordinate is None else coordinate.size(get(chart.template, path).shape)
    if prior.shape() not in ((), (size,)):
        raise ValueError(
            f"the prior for {name!r} must be for one value or for its {size} free ones; got {prior.shape()}"
        )
    narrower = bool((lower > low).any() or (upper < high).any())
    if narrower and isinstance(coordinate, Variogram | Cone):
        raise ValueError(f"the entries of {name!r} constrain each other, so its prior must allow every positive value")
    return narrower


def resolve(chart: Chart, priors: Mapping[str, Any] | None, pooled: bool) -> tuple[dict[Path, Any], tuple[Path, ...]]:
    """The priors by path, and the paths whose prior is narrower than their constraint."""
    paths = [*chart.free, *[POOL_MEAN, POOL_SPREAD] * pooled]
    found: dict[Path, Any] = {}
    for name, prior in (priors or {}).items():
        parts = tuple(str(name).split("."))
        path = next((path for path in paths if path[-len(parts) :] == parts), None)
        if path is None:
            known = ", ".join(map(name_of, paths))
            raise ValueError(f"priors names {name!r}, which is no estimated parameter; those are {known}")
        if path in found:
            raise ValueError(f"priors names {name_of(path)!r} twice")
        found[path] = prior
    return found, tuple(path for path, prior in found.items() if _is_narrower(chart, path, prior))
