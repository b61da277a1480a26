"""The families that every analysis uses, fitted to the pairs' counts by looking up a table."""

from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.special import logsumexp

from jaxtremes.analysis.ensemble.gaussian_mixtures import GAUSSIAN, SCALE_MIXTURE, STUDENT
from jaxtremes.analysis.ensemble.logistics import INVERTED_LOGISTIC, LOGISTIC
from jaxtremes.analysis.ensemble.members import Member, Variant
from jaxtremes.analysis.ensemble.pair_counts import PairCounts
from jaxtremes.analysis.ensemble.regimes import Regimes

_MOST_VARIANTS, _LEAST_LOG_WEIGHT = 4, -4.0


class QuickFamily(Protocol):
    """Each pair has a strength of its own, and all share a shape. Both lie on grids."""

    @property
    def name(self) -> str: ...

    @property
    def shapes(self) -> tuple[Any, ...]: ...

    @property
    def strengths(self) -> np.ndarray: ...

    @property
    def nodes(self) -> int:
        """About how many points its quadrature has."""

    @property
    def pair_survival(self) -> np.ndarray:
        """P(both pass), (shapes, strengths, cuts, cuts)."""

    def reduced(self, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The few parameters that come nearest to the pairs' strengths (d, d), and the strengths that they imply."""

    def survival(self, shape: Any, parameters: np.ndarray, levels: np.ndarray, count: int, /) -> np.ndarray: ...


QUICK_FAMILIES: tuple[QuickFamily, ...] = (GAUSSIAN, STUDENT, SCALE_MIXTURE, LOGISTIC, INVERTED_LOGISTIC, Regimes())


def _parabola(likelihood: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Through the three strengths nearest to each pair's place: the middle one, and the value, slope and bend there."""
    middle = np.clip(np.round(places).astype(int), 1, likelihood.shape[-2] - 2)
    before, at, after = (np.take_along_axis(likelihood, middle[..., None, :] + k, -2)[..., 0, :] for k in (-1, 0, 1))
    return middle, at, (after - before) / 2, after - 2 * at + before


def _between(likelihood: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A long record tells strengths apart that the grid does not."""
    middle, at, slope, bend = _parabola(likelihood, places)
    return at + (places - middle) * (slope + (places - middle) * bend / 2)


def fit_quickly(family: QuickFamily, columns: np.ndarray, pairs: PairCounts) -> Member:
    """A shape's evidence lets each pair have its own strength, so that it judges only how dependence fades."""
    cells = pairs.log_cells(family.pair_survival)
    likelihood = cells @ pairs.counts.T
    grid = np.arange(len(family.strengths))
    middle, _, slope, bend = _parabola(likelihood, likelihood.argmax(axis=1))
    places = middle + np.clip(-slope / np.minimum(bend, -1e-9), -1, 1)
    strengths, evidence = (
        np.interp(places, grid, family.strengths),
        _between(likelihood, places).sum(axis=1) / pairs.repeats,
    )
    order = np.argsort(-evidence)[:_MOST_VARIANTS]
    order = order[evidence[order] - logsumexp(evidence) > _LEAST_LOG_WEIGHT]
    reduced = [family.reduced(pairs.as_matrix(strengths[k])) for k in order]
    variants = [
        Variant(evidence[k] - np.log(len(evidence)), partial(family.survival, family.shapes[k], parameters))
        for k, (parameters, _) in zip(order, reduced, strict=True)
    ]
    parameters, implied = reduced[0][0], reduced[0][1][pairs.first, pairs.second]
    size = min(np.size(parameters), len(implied)) + (len(evidence) > 1)
    clic = 2 * (size * pairs.repeats - _between(likelihood[order[0]], np.interp(implied, family.strengths, grid)).sum())
    misfit = np.sqrt(np.mean((strengths[order[0]] - implied) ** 2)) / (1.1 - np.mean(implied))
    dispersion = pairs.dispersion(_between(cells[order[0]].T[:, :, None], places[order[0]][None]).T)
    return Member(family.name, variants, float(clic), float(misfit), dispersion)
