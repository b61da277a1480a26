"""Huser and Wadsworth's scale mixture, which spans both tail classes."""

from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, by_precision, float_info
from jaxtremes.core.types import Numbers
from jaxtremes.models.advice import Advice
from jaxtremes.models.copulas.base import (
    FINAL,
    Conditioned,
    CorrelationCopula,
    Effort,
    normal_eta,
    prototype_correlation,
)
from jaxtremes.models.copulas.forms import ByCoordinates, ByFactors, factor_fields, site_fields
from jaxtremes.models.copulas.margin import normal_score
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.distributions.bivariate_normal import bivariate_log_cdf
from jaxtremes.numerics.distributions.normal_counts import normal_log_at_least
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.roots import newton_root
from jaxtremes.numerics.special import generalized_exp, log_ndtr, safe_log, softplus
from jaxtremes.numerics.zooming import zoomed_log_integral
from jaxtremes.parameters.declared import parameter, parameters

_NODES, _NODE_POINTS = 16, 512
# The density has a cusp wherever two columns have the same level. A search sees it rounded over this gap in W.
# The cusp is what tells δ from ρ, so a wider gap biases both.
_CUSP = 0.002


class ScaleMixture(CorrelationCopula):
    """The dependence of δR + (1 − δ)W_j, on unit exponential margins (Huser and Wadsworth 2019).

    R is one unit exponential variable for all columns, and W is a ``GaussianCopula``. Above δ = ½ extremes stay
    together, with χ > 0. Below it they part ways, with η = max(δ/(1 − δ), (1 + ρ)/2). The likelihood is smooth
    through δ = ½, so a fit can weigh the two classes.

    Args:
        correlation: The correlation matrix behind W, (d, d). Entries may be negative.
        delta: δ, from 0, the Gaussian copula, to 1, complete dependence.

    Example:
        >>> jx.ScaleMixture([[1, 0.4], [0.4, 1]], 0.45).eta()
    """

    delta: Float[Array, ""] = parameter(constraints.unit_interval)
    _cost = 32

    def __check_init__(self) -> None:
        self._check_scalars("delta")

    @staticmethod
    def from_factors(loadings: Numbers, delta: ArrayLike) -> "ScaleMixture":
        """The model with ρ_ij = Σ_m L_im L_jm. A fit estimates the ``loadings`` in place of the matrix.

        Args:
            loadings: L, (d,) or (d, k), of any signs. The squares in each row sum to less than 1.
            delta: The weight of the shared variable, from 0 to 1.

        Returns:
            A model that has ``loadings`` as well as ``correlation``.

        Example:
            >>> jx.ScaleMixture.from_factors([0.9, 0.7, -0.5], delta=0.4).correlation
        """
        return FactorScaleMixture(**factor_fields(loadings), delta=as_float(delta))

    @staticmethod
    def from_coordinates(
        coordinates: Numbers, range: ArrayLike, smoothness: ArrayLike, delta: ArrayLike
    ) -> "ScaleMixture":
        """The model with ρ = exp(−(h/``range``)^``smoothness``) at distance h. A fit estimates those two.

        Args:
            coordinates: Each column's place, (d,) or (d, p).
            range: The distance at which the correlation has fallen to 1/e.
            smoothness: Above 0 and at most 2.
            delta: The weight of the shared variable, from 0 to 1.

        Returns:
            A model that has ``coordinates``, ``range`` and ``smoothness`` as well as ``correlation``.

        Example:
            >>> jx.ScaleMixture.from_coordinates([[0, 0], [3, 4], [9, 1]], 10.0, 1.0, delta=0.4).correlation
        """
        return SpatialScaleMixture(**site_fields(coordinates, range, smoothness), delta=as_float(delta))

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(prototype_correlation(dim), as_float(0.35))

    def _advice(self) -> Advice:
        note = (
            "delta and the correlations trade off along a bent ridge; probabilities are far better determined than "
            "they are, and fixed=['delta'] gives the correlations their errors"
        )
        ridge = tuple(each.path for each in parameters(self) if each.path != ("range",))
        return Advice(notes=(note,), ridge=ridge, straight_within=0.02)

    def _pair_with(self, rho: Array) -> "ScaleMixturePair":
        return ScaleMixturePair(rho, self.delta)

    def _log_sided(self, levels: Array, signs: np.ndarray, count: int) -> Array:
        total, correlation = _Sum.of(self.delta), self._signed(signs)
        y = total.quantile(levels)
        # A column passes for certain once R alone takes it there. So from some R on, the event is decided.
        happens = (signs > 0).sum() >= count
        decided = jnp.sort(y[signs > 0])[count - 1] if happens else jnp.sort(y[signs < 0])[self.dim - count]
        decided /= total.shared
        edges = jnp.stack([jnp.zeros(()), decided])
        if count < self.dim and len(set(signs)) == 2:
            # The columns that must stay below have their chance early, which may make a narrow peak of its own.
            edges = jnp.insert(edges, 1, jnp.minimum(y[signs < 0].max() / total.shared, 0.9 * decided))
        edges = jnp.log1p(jnp.minimum(edges, 700 + jnp.arange(len(edges))))
        # Where every column must pass, the integrand bends sharply as each becomes certain.
        nodes, points = (24, 256 if self.dim <= 16 else _NODE_POINTS) if count == self.dim else (_NODES, _NODE_POINTS)

        def log_integrand(start: Array, span: Array, share: Array) -> Array:
            """In log(1 + R)."""
            r = jnp.expm1(start + span * share)
            limits = signs * _score((y - total.shared * r[:, None]) / total.own)
            return normal_log_at_least(limits, correlation, count, points) - r + jnp.log1p(r) + jnp.log(span)

        def of_piece(piece: tuple[Array, Array]) -> Array:
            return zoomed_log_integral(partial(log_integrand, *piece), nodes, 12 if self.dim <= 3 else 8)

        value = logsumexp(jax.lax.map(of_piece, (edges[:-1], jnp.diff(edges))))
        return jnp.logaddexp(value, -decided) if happens else value

    def _log_censored(self, levels: Array, exact: Array, seen: Array, effort: Effort = FINAL) -> Array:
        total, given = _Sum.of(self.delta), Conditioned.of(self.correlation, exact, seen)
        y = total.quantile(levels)
        nodes, reach = (7, 14) if effort.partial else (12, 25)
        w, log_weights = total.rule(jnp.where(seen, y, y.max() + 1), nodes, 1e-2, reach)
        if effort.partial:
            # Fading out the least values of W rounds the cusp. What is lost at one W, a little above makes up.
            square = (jnp.where(exact[:, None], w, 1) / _CUSP) ** 2
            log_weights += jnp.log1p((square - 1) / (1 + square) ** 2 + 1e-12).sum(axis=0)
        effort = effort._replace(points=max(effort.points // 8, 64))

        def at_node(w: Array) -> Array:
            z = _score(w)
            form, gaps = given.at(z)
            below = given.log_below(gaps, None, effort)
            return below + jnp.where(exact, z**2 / 2 - w, 0).sum() - form / 2

        values = jax.vmap(at_node)(w.T) if effort.partial else jax.lax.map(at_node, w.T)
        margins = jnp.where(exact, total.log_density(y) + jnp.log(total.own), 0).sum()
        return logsumexp(log_weights + values) - given.log_spread() - margins

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        if self.dim == 1:
            return -log_x[0], jnp.ones(())
        correlation = self.correlation
        return _limits(self.delta, log_x, correlation, normal_eta(correlation))

    def _sample_levels(self, key: Array, n: int) -> Array:
        normal_key, shared_key = jax.random.split(key)
        total, w = _Sum.of(self.delta), -log_ndtr(self._normals(normal_key, n))
        return jnp.maximum(
            total.level(total.shared * jax.random.exponential(shared_key, (n, 1)) + total.own * w), float_info().tiny
        )


class FactorScaleMixture(ByFactors, ScaleMixture):
    """What ``ScaleMixture.from_factors`` returns."""


class SpatialScaleMixture(ByCoordinates, ScaleMixture):
    """What ``ScaleMixture.from_coordinates`` returns."""


class _Sum(NamedTuple):
    """The law of Y = δR + (1 − δ)W for one column. It is symmetric in the two weights."""

    shared: Array
    own: Array

    @classmethod
    def of(cls, delta: Array) -> "_Sum":
        edge = by_precision(1e-6, 1e-10)
        delta += jax.lax.stop_gradient(jnp.clip(delta, edge, 1 - edge) - delta)
        return cls(delta, 1 - delta)

    def parts(self, y: Array) -> tuple[Array, Array, Array]:
        """The larger and smaller weights m and n, and (1 − exp(−ky))/k for k = 1/n − 1/m, which is y at δ = ½."""
        larger = jnp.where(self.shared > 0.5, self.shared, self.own)
        smaller = jnp.where(self.shared > 0.5, self.own, self.shared)
        return larger, smaller, generalized_exp(y, 1 / larger - 1 / smaller)

    def level(self, y: Array) -> Array:
        return _level_and_hazard(y, self.shared)[0]

    def log_density(self, y: Array) -> Array:
        larger, smaller, rise = self.parts(y)
        return safe_log(rise / (larger * smaller)) - y / larger

    def quantile(self, level: Array) -> Array:
        """The start is right to first order at both ends."""
        level = jnp.maximum(level, by_precision(1e-9, 1e-18))
        start = jnp.maximum(self.shared, self.own) * level + jnp.sqrt(2 * level * self.shared * self.own)
        return newton_root(_level_and_hazard, level, self.shared, jax.lax.stop_gradient(start))

    def rule(self, y: Array, nodes: int, finest: float, reach: float) -> tuple[Array, Array]:
        """For E f(W) at Y = y (d,), over the R that leave every W positive: W (d, m), and log weights (m,).

        The variable is the logit of R's share of that range. f changes where R is about 1, and where the least W
        is about 1 or about its gap to the next, down to ``finest``. The rule ends ``reach`` beyond that.
        """
        least = jnp.where(y[0] <= y[1], y[0], y[1]) if len(y) == 2 else y[jnp.argmin(y)]
        top, room, gaps = least / self.shared, least / self.own, (y - least) / self.own
        last = jnp.log1p(room / jnp.clip(gaps.sum() if len(y) == 2 else jnp.sort(gaps)[1], finest, 1))
        centres = jnp.stack([-jnp.log1p(top), jnp.log1p(room), last + 1])
        s, log_weights = graded_rule(centres, jnp.ones(3), centres[0] - 20, last + reach, nodes)
        log_share, log_rest = -softplus(-s), -softplus(s)
        log_weights += jnp.log(top) + log_share + log_rest - top * jnp.exp(log_share)
        return room * jnp.exp(log_rest) + gaps[:, None], log_weights


def _level_and_hazard(y: Array, delta: Array) -> tuple[Array, Array]:
    larger, smaller, rise = _Sum(delta, 1 - delta).parts(y)
    return y / larger - jnp.log1p(rise / larger), rise / (smaller * (larger + rise))


def _score(w: Array) -> Array:
    """W's normal score; a W below 0 is as good as 0."""
    return normal_score(jnp.clip(w, by_precision(1e-18, 1e-150), 2e3))


def _limits(delta: Array, log_x: Array, correlation: Array, normal: Array) -> tuple[Array, Array]:
    """The log tail copula, E min_j(exp(aW_j)/x_j) / E exp(aW) for a = (1 − δ)/δ < 1; and η, from W's ``normal`` one."""
    total, dependent = _Sum.of(delta), delta > 0.5
    power = jnp.where(dependent, total.own / total.shared, 0.5)
    offsets = (log_x.max() - log_x) / power
    centres = jnp.append(0, offsets.max())
    w, log_weights = graded_rule(centres, jnp.full(2, 0.2), centres[0], centres[1] + 25 / (1 / normal - power), 20)
    survival = normal_log_at_least(_score(w[:, None] - offsets), correlation, len(log_x), _NODE_POINTS)
    log_mean = softplus(jnp.log(power) + logsumexp(log_weights + power * w + survival))
    eta = jnp.clip(total.shared / total.own, normal, 1)
    return jnp.where(dependent, log_mean + jnp.log1p(-power) - log_x.max(), -jnp.inf), eta


class ScaleMixturePair(Pair):
    """Each term is an integral over R of the Gaussian pair's."""

    correlation: Array
    delta: Array
    search: bool = eqx.field(static=True, default=False)

    def _quantiles(self, a: Array, b: Array) -> tuple[_Sum, Array]:
        total = _Sum.of(self.delta)
        return total, total.quantile(jnp.stack([a, b]))

    def _standardized(self, w: Array) -> tuple[Array, Array, Array]:
        """Both normal scores (2, m), each given the other, and the spread that it leaves."""
        # A loop, because XLA would otherwise compute the scores again for each of their uses.
        z, rho = jax.lax.map(_score, w), self.correlation
        spread = jnp.sqrt((1 - rho) * (1 + rho))
        return z, (z - rho * z[::-1]) / spread, spread

    def log_survival(self, a: Array, b: Array) -> Array:
        """By the R at which the last column passes: 0, or one at which either column does so, or one so large that
        the lower column passes whatever its W. That needs one bivariate probability, and not one for each node."""
        total, y = self._quantiles(a, b)
        # At a tie this order gives each level half of the gradient.
        y = jnp.stack([y.min(), y.max()])
        w, log_weights = total.rule(y, 12, 1e-3, 20)
        z, given, _ = self._standardized(jnp.column_stack([w, y / total.own]))
        either = log_weights + jax.lax.map(log_ndtr, -given[:, :-1]) - w[::-1] + jnp.log(total.shared / total.own)
        at_once = bivariate_log_cdf(*-z[:, -1], self.correlation)
        late = jnp.log(total.shared) + total.log_density(y[1] - y[0]) - y[0] / total.shared
        return logsumexp(jnp.append(either, jnp.stack([at_once, late])))

    def log_cdf(self, a: Array, b: Array) -> Array:
        total, y = self._quantiles(a, b)
        w, log_weights = total.rule(y, 16, 1e-2, 20)
        z = self._standardized(w)[0]
        return logsumexp(log_weights + jax.vmap(bivariate_log_cdf, (0, 0, None))(*z, self.correlation))

    def log_conditional(self, a: Array, b: Array) -> Array:
        total, y = self._quantiles(a, b)
        w, log_weights = total.rule(y, 7 if self.search else 16, 1e-2, 14 if self.search else 20)
        value = logsumexp(log_weights - w[0] + log_ndtr(self._standardized(w)[1][1]))
        return value - jnp.log(total.own) - total.log_density(y[0])

    def log_density(self, a: Array, b: Array) -> Array:
        total, y = self._quantiles(a, b)
        if self.search:
            gap = ((y[0] - y[1]) ** 4 + (_CUSP * jnp.minimum(total.own, y.min())) ** 4) ** 0.25
            w, log_weights = total.rule(y.mean() + jnp.stack([-gap, gap]) / 2, 7, 1e-3, 14)
        else:
            w, log_weights = total.rule(y, 20, by_precision(1e-8, 1e-100), by_precision(14, 30))
        z, given, spread = self._standardized(w)
        value = logsumexp(log_weights - w.sum(axis=0) + (z[1] - given[1]) * (z[1] + given[1]) / 2)
        return value - jnp.log(spread * total.own**2) - total.log_density(y).sum()

    def _for_search(self) -> "ScaleMixturePair":
        return ScaleMixturePair(self.correlation, self.delta, search=True)

    def swapped(self) -> "ScaleMixturePair":
        return self

    def limits(self) -> tuple[Array, Array]:
        matrix = jnp.where(np.eye(2, dtype=bool), 1, self.correlation)
        log_chi, eta = _limits(self.delta, jnp.zeros(2), matrix, (1 + self.correlation) / 2)
        return jnp.exp(log_chi), eta
