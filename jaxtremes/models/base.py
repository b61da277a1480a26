"""What every dependence model offers."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray, PyTree, Real

from jaxtremes.core.arrays import as_float, by_precision, map_in_chunks, shape_of
from jaxtremes.core.data import as_points, check_count, check_positive, check_probability, column_positions
from jaxtremes.core.runtime.compiling import compiled, compiled_with
from jaxtremes.core.runtime.memory import check_draws
from jaxtremes.core.types import EventKind, Integers, Points
from jaxtremes.models.advice import Advice
from jaxtremes.models.events import TOLERATED_ERROR, log_signed_sum, mixed_expansion, required_count
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.special import log1mexp
from jaxtremes.parameters.declared import parameters
from jaxtremes.parameters.validity import Guarded

# Exponential levels are kept in this range: beyond it a probability is 1 or 0 to rounding.
_HIGHEST_LEVEL = 2e3


class DependenceModel(Guarded):
    """A distribution of d columns. Points are (d,) or (..., d), on the model's own scale; ``dim`` is d."""

    # The contract of a family. Its hooks start with an underscore because they are not for users, and may change.
    # They meet the shared code on unit exponential margins, where a column's level is −log P(X_j > x_j). No parameter
    # value can overflow that scale, and every family's likelihood is comparable on it.
    #
    # It must supply: ``dim``, its declared parameters, and the seven abstract methods below. ``LatentModel`` and
    #   ``MaxStableModel`` derive all seven from one formula.
    # It may supply, to be fitted: ``_prototype``, ``_started``, ``_started_margins``, ``_coordinates`` and ``_advice``.
    #   To refuse or warn: ``_check_density``, ``_check_sampler`` and ``_caveats``.
    #   Where its parameters constrain each other: ``_conditions`` and ``_free_coordinates``.
    #   For speed: ``_cost``, ``_row_cost``, ``_event_chunk``, ``_for_search``, ``_log_cdf``, ``_log_all_censored``
    #   and ``_sample``.
    #   For events in both directions: ``_log_mixed`` with no cancellation.
    # The rest is shared code, which no family overrides.

    if TYPE_CHECKING:  # a field or a property, and no argument of the constructor

        @property
        def dim(self) -> int: ...

    else:
        dim: eqx.AbstractVar[int]
    # Roughly how many elementary functions one term of the likelihood costs; it sizes the chunks.
    _cost: ClassVar[int] = 1

    def __check_init__(self) -> None:
        check_count("dim", self.dim, 1)

    @abc.abstractmethod
    def _margin(self, column: Array) -> Any:
        """One column's distribution, with ``_to_exponential``, ``_from_exponential`` and ``level_and_log_density``."""

    @abc.abstractmethod
    def _pair(self, first: Array, second: Array) -> Pair:
        """The copula of two columns."""

    @abc.abstractmethod
    def _subset(self, columns: tuple[int, ...]) -> "DependenceModel":
        """The model of some columns."""

    @abc.abstractmethod
    def _log_event(self, levels: Array, count: int) -> Array:
        """log P(at least ``count`` columns pass their exponential ``levels``), for d ≥ 3."""

    @abc.abstractmethod
    def _log_censored(self, levels: Array, exact: Array, seen: Array) -> Array:
        """The log copula, differentiated in the ``exact`` columns, with those not ``seen`` integrated out."""

    @abc.abstractmethod
    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        """The log of the tail copula at x (d,), and the limit of η for all columns together."""

    @abc.abstractmethod
    def _sample_levels(self, key: Array, n: int) -> Array:
        """Draws (n, d) on exponential margins."""

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        """An instance with the structure that a fit of the bare class has: here, scalar parameters."""
        arguments: dict[str, Any] = {}
        for field in dataclasses.fields(cls):
            if field.name == "dim":
                arguments["dim"] = dim
            elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
                constraint = field.metadata.get("constraint")
                if constraint is None or constraint.event_dim > 0:
                    raise ValueError(f"{cls.__name__} cannot guess {field.name}; pass an instance to start from")
                arguments[field.name] = constraint.feasible_like(np.zeros(()))
        return cls(**arguments)

    def _started(self, chi: Array, level: Array) -> Self:
        """A start for a fit, from the empirical χ (d, d) at an exponential level."""
        return self

    def _started_margins(self, thresholds: Array, levels: Array, shapes: Array) -> Self:
        """A start under ``margins="model"``, from each threshold's exponential level and GPD shape."""
        return self

    def _advice(self) -> Advice:
        """How the family is best fitted."""
        return Advice()

    def _check_density(self) -> None:
        """Raise if the model has no joint density."""

    def _caveats(self) -> list[str]:
        """What a user should know about these concrete parameter values."""
        return []

    def _by_margin(self, method: str, values: Array) -> Array:
        def apply(column: Array, values: Array) -> Array:
            return jax.vmap(getattr(self._margin(column), method))(values.ravel()).reshape(values.shape)

        return jax.vmap(apply, (0, -1), -1)(jnp.arange(self.dim), values)

    def _to_exponential(self, x: Array) -> Array:
        return self._by_margin("_to_exponential", x)

    def _from_exponential(self, levels: Array) -> Array:
        return self._by_margin("_from_exponential", levels)

    def _log_at_least(self, levels: Array, count: int) -> Array:
        """``_log_event`` in any dimension, for levels from 0 to ∞."""
        missing = jnp.isnan(levels).any()
        impossible = (levels < jnp.inf).sum() < count
        levels = bounded_levels(levels)
        if self.dim == 1:
            value = -levels[0]
        elif self.dim == 2:
            value = self._pair(jnp.array(0), jnp.array(1)).log_survival(*levels)
            if count == 1:
                either = jnp.logaddexp(*-levels)
                value = either + jnp.log1p(-jnp.exp(value - either))
        else:
            value = self._log_event(levels, count)
        # The Fréchet bound: rounding or simulation must not make an event likelier than its columns allow.
        bound = -levels.max() if count == self.dim else 0.0
        return jnp.where(missing, jnp.nan, jnp.where(impossible, -jnp.inf, jnp.where(value > bound, bound, value)))

    def _log_cdf(self, levels: Array) -> Array:
        return log1mexp(-self._log_at_least(levels, 1))

    def _log_mixed(self, levels: Array, below: tuple[bool, ...], count: int) -> Array:
        """log P(at least ``count`` columns are on their side of ``levels``): under it where ``below``, else over it.

        It is NaN where cancellation leaves too few digits.
        """
        impossible = jnp.where(np.array(below), levels > 0, levels < jnp.inf).sum() < count
        inside = bounded_levels(levels)
        if not any(below):
            value = self._log_at_least(levels, count)
        elif self.dim == 1:
            value = log1mexp(inside[0])
        elif all(below) and count == self.dim:
            # Most families take this as a difference from 1.
            value = self._log_cdf(inside)
            value = jnp.where(TOLERATED_ERROR * jnp.exp(value) > self._survival_error(2, value), value, jnp.nan)
        else:
            masks, weights = mixed_expansion(below, count)
            sizes = np.minimum(masks.sum(axis=1), 3)
            terms = {int(size): self._log_survivals(inside, masks[sizes == size]) for size in np.unique(sizes)}
            errors = jnp.concatenate([self._survival_error(size, part) for size, part in terms.items()])
            weights = weights[np.argsort(sizes, kind="stable")]
            value = log_signed_sum(jnp.concatenate(list(terms.values())), weights, errors)
        return jnp.where(jnp.isnan(levels).any(), jnp.nan, jnp.where(impossible, -jnp.inf, jnp.minimum(value, 0)))

    def _log_survivals(self, levels: Array, masks: np.ndarray) -> Array:
        """log P(all masked columns exceed), for masks (m, d) that all hold 0, 1, 2, or 3 and more columns."""
        size = masks[0].sum()
        if size <= 1:
            return -jnp.where(masks, levels, 0).sum(axis=1)
        if size == 2:
            pairs = jnp.asarray(np.nonzero(masks)[1].reshape(-1, 2))
            return map_in_chunks(lambda pair: self._pair(*pair).log_survival(*levels[pair]), pairs, 4096 // self._cost)
        points = jnp.where(masks, levels, 0)
        return map_in_chunks(lambda point: self._log_at_least(point, self.dim), points, self._event_chunk(self.dim))

    def _survival_error(self, size: int, log_survival: Array) -> Array:
        """The relative error to expect of P(all of ``size`` columns exceed), in the less exact of the families.

        A costly pair is an integral. Past four columns, or far out, a family may simulate.
        """
        if size <= 2:
            return jnp.full_like(log_survival, by_precision(1e-5, 1e-11 if size <= 1 or self._cost <= 4 else 1e-7))
        error = by_precision(1e-5, 1e-7) + by_precision(1e-6, 1e-9) * jnp.exp(-jax.lax.stop_gradient(log_survival))
        return jnp.clip(error, 1e-3 * (self.dim > 4), 1e-3)

    def _event_chunk(self, count: int) -> int:
        """How many points' probabilities to compute at once: many if they have a closed form."""
        return 4096 // self._cost if self.dim <= 2 else 1

    def _for_search(self) -> "DependenceModel":
        """The same model, with any quadrature thinned to the accuracy that an optimiser needs."""
        return self

    def _log_all_censored(self, levels: Array) -> Array:
        """The full likelihood's term for all the rows in which nothing is exact or missing."""
        return self._log_censored(levels, jnp.zeros(self.dim, bool), jnp.ones(self.dim, bool))

    def _row_cost(self) -> int:
        """Like ``_cost``, for a term of the full likelihood."""
        return self._cost * 4 ** min(self.dim, 6)

    def _points(self, x: Points, argument: str = "x") -> Array:
        return as_points(x, self.dim, argument)

    def survival(self, x: Points) -> Float[Array, "*batch"]:
        """P(X_j > x_j for every j)."""
        return over_points(_survival, self, self._points(x), self._event_chunk(self.dim))

    def cdf(self, x: Points) -> Float[Array, "*batch"]:
        """P(X_j ≤ x_j for every j)."""
        return over_points(_cdf, self, self._points(x), self._event_chunk(1))

    def copula(self, u: Points) -> Float[Array, "*batch"]:
        """C(u) = P(U_j ≤ u_j for every j) on uniform margins; for a max-stable model, the extreme-value copula."""
        check_probability("u", u, closed=True)
        return over_points(_copula, self, self._points(u, "u"), self._event_chunk(1))

    def log_prob(self, x: Points) -> Float[Array, "*batch"]:
        """The log of the joint density; −∞ outside the support."""
        self._check_density()
        return over_points(log_density, self, self._points(x), max(2**16 // self._row_cost(), 1))

    def exceedance_probability(self, p: float | Points, event: EventKind = "all") -> Float[Array, "*batch"]:
        """The probability that "all", "any" or at least ``event`` columns pass their 1 − p_j quantiles.

        ``p`` is one probability for every column, or (..., d).
        """
        check_probability("p", p, closed=True)
        points = self._points(as_float(p) * jnp.ones(self.dim) if not shape_of(p) else p, "p")
        count = required_count(event, self.dim)
        return over_points(_exceedance, self, points, self._event_chunk(count), count)

    def chi(self, u: Real[ArrayLike, ""] | None = None) -> Float[Array, "d d"]:
        """χ(u) = P(U_i > u | U_j > u) for each pair, (d, d); without ``u``, its limit at 1."""
        return _coefficients(self, _level(u))[0]

    def eta(self, u: Real[ArrayLike, ""] | None = None) -> Float[Array, "d d"]:
        """η(u) = log(1 − u) / log P(U_i > u, U_j > u) for each pair, (d, d); without ``u``, its limit at 1."""
        return _coefficients(self, _level(u))[1]

    def chi_bar(self, u: Real[ArrayLike, ""] | None = None) -> Float[Array, "d d"]:
        """χ̄(u) = 2η(u) − 1 for each pair, (d, d): 0 under independence, and 1 in the limit where χ > 0."""
        return 2 * self.eta(u) - 1

    def joint_chi(self, u: Real[ArrayLike, ""] | None = None, columns: Sequence[int] | None = None) -> Float[Array, ""]:
        """χ_D(u) = P(U_j > u for every j in ``columns``)/(1 − u); by default all columns, and the limit."""
        return _joint_coefficients(self if columns is None else self.subset(columns), _level(u))[0]

    def joint_eta(self, u: Real[ArrayLike, ""] | None = None, columns: Sequence[int] | None = None) -> Float[Array, ""]:
        """η_D(u) = log(1 − u) / log P(U_j > u for every j in ``columns``), which is 1/D under independence."""
        return _joint_coefficients(self if columns is None else self.subset(columns), _level(u))[1]

    def tail_copula(self, x: Points) -> Float[Array, "*batch"]:
        """lim t·P(X*_j > t x_j for every j) on standard Pareto margins X*, for x > 0 (Bacro et al., eq. 30)."""
        check_positive("x", x)
        return over_points(_tail_copula, self, self._points(x), 1)

    def conditional_survival(self, x: Points, given: int) -> Float[Array, "*batch"]:
        """P(X_j > x_j for every j | X_given > x_given) (Bacro et al., eq. 15 and 25)."""
        check_count("given", given, 0, self.dim - 1)
        return over_points(_conditional_survival, self, self._points(x), self._event_chunk(self.dim), int(given))

    def marginal_survival(self, x: Points) -> Float[Array, "*batch d"]:
        """P(X_j > x_j) for each column, (..., d)."""
        return jnp.exp(-compiled(type(self)._to_exponential, _few_values)(self, self._points(x)))

    def marginal_quantile(self, p: float | Points) -> Float[Array, "*batch d"]:
        """Each column's quantile, (..., d), for one probability or (..., d)."""
        check_probability("p", p, closed=True)
        points = self._points(as_float(p) * jnp.ones(self.dim) if not shape_of(p) else p, "p")
        return compiled(type(self)._from_exponential, _few_values)(self, -jnp.log1p(-points))

    def subset(self, columns: Sequence[int]) -> "DependenceModel":
        """The model of the given columns, in that order."""
        positions = column_positions(list(columns), None, self.dim, "columns")
        return self if positions == tuple(range(self.dim)) else self._subset(positions)

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, "n d"]:
        """n exact draws, (n, d)."""
        check_draws(n, self.dim)
        self._check_sampler()
        return _sample(self, key, int(n))

    def _check_sampler(self) -> None:
        """Raise if these parameter values cannot be sampled."""

    def _sample(self, key: Array, n: int) -> Array:
        return self._from_exponential(self._sample_levels(key, n))

    def _check_columns(self, *names: str) -> None:
        for declared in parameters(self):
            if declared.path[0] in names and declared.value.shape not in ((), (self.dim,)):
                raise ValueError(
                    f"{declared.path[0]} must be a number or one for each of the {self.dim} columns; "
                    f"got shape {declared.value.shape}"
                )


def bounded_levels(levels: Array) -> Array:
    return jnp.clip(jnp.where(jnp.isnan(levels), 1, levels), by_precision(1e-12, 1e-30), _HIGHEST_LEVEL)


def mean_of_pairs(matrix: Array) -> Array:
    """The mean of the entries off the diagonal."""
    return (matrix.sum() - jnp.trace(matrix)) / (len(matrix) * (len(matrix) - 1))


def limiting_chi(chi: Array, level: Array) -> Array:
    """A start for a max-stable χ from the empirical one: at a finite level, independent storms add about p(1 − χ)²."""
    return jnp.clip(chi - jnp.exp(-level) * (1 - chi) ** 2, 0.02, 0.98)


def of_columns(value: Array, columns: Integers) -> Array:
    """A per-column parameter at some columns; a shared scalar stays one."""
    return value if value.ndim == 0 else value[jnp.asarray(columns)]


def _few_values(model: DependenceModel, values: Array) -> bool:
    return values.size <= 64


@compiled_with(brief=lambda function, model, points, *_: model.dim <= 4 and points.size <= 64)
def over_points(function: Callable[..., Array], model: Any, points: Array, chunk: int, *arguments: Any) -> Array:
    """``function(model, point, *arguments)`` for each point of (..., d)."""
    values = map_in_chunks(lambda point: function(model, point, *arguments), points.reshape(-1, model.dim), chunk)
    return values.reshape(points.shape[:-1])


def _survival(model: DependenceModel, x: Array) -> Array:
    return jnp.exp(model._log_at_least(model._to_exponential(x), model.dim))


def _conditional_survival(model: DependenceModel, x: Array, given: int) -> Array:
    levels = model._to_exponential(x)
    return jnp.exp(model._log_at_least(levels, model.dim) + levels[given])


def _tail_copula(model: DependenceModel, x: Array) -> Array:
    return jnp.exp(model._tail(jnp.log(x))[0])


@compiled_with(brief=lambda model, level: model.dim <= 4)
def _joint_coefficients(model: DependenceModel, level: Array | None) -> tuple[Array, Array]:
    if level is None:
        log_chi, eta = model._tail(jnp.zeros(model.dim))
        return jnp.exp(log_chi), eta
    joint = model._log_at_least(jnp.full(model.dim, level), model.dim)
    return jnp.exp(joint + level), -level / joint


def _cdf(model: DependenceModel, x: Array) -> Array:
    return jnp.where(jnp.isnan(x).any(), jnp.nan, _below(model, model._to_exponential(x)))


def _copula(model: DependenceModel, u: Array) -> Array:
    levels = jnp.where(u == 1, jnp.inf, -jnp.log1p(-jnp.where(u == 1, 0, u)))
    return jnp.where(jnp.isnan(u).any(), jnp.nan, _below(model, levels))


def _below(model: DependenceModel, levels: Array) -> Array:
    return jnp.where((levels == 0).any(), 0, jnp.exp(model._log_cdf(bounded_levels(levels))))


def log_density(model: DependenceModel, x: Array, seen: Array | None = None) -> Array:
    """At one point; of its ``seen`` columns alone, if those are given."""
    inside = (x >= 0) & (x < jnp.inf)
    safe = jnp.where(inside, x, 1)
    levels, log_densities = jax.vmap(lambda j, x: model._margin(j).level_and_log_density(x))(
        jnp.arange(model.dim), safe
    )
    levels, seen = bounded_levels(levels), jnp.ones(model.dim, bool) if seen is None else seen
    if model.dim == 2:
        copula = model._pair(jnp.array(0), jnp.array(1)).log_density(*levels)
    else:
        exact = seen | ~seen.any()
        copula = model._log_censored(levels, exact, exact)
    value = jnp.where(seen.sum() > 1, copula, 0) + jnp.where(seen, log_densities, 0).sum()
    return jnp.where((jnp.isnan(x) & seen).any(), jnp.nan, jnp.where((inside | ~seen).all(), value, -jnp.inf))


def _exceedance(model: DependenceModel, p: Array, count: int) -> Array:
    return jnp.exp(model._log_at_least(jnp.where(p == 0, jnp.inf, -jnp.log(jnp.where(p == 0, 1, p))), count))


@compiled_with(brief=lambda model, key, n: n * model.dim <= 512)
def _sample(model: DependenceModel, key: Array, n: int) -> Array:
    return model._sample(key, n)


def _level(u: ArrayLike | None) -> Array | None:
    if u is None:
        return None
    check_probability("u", u)
    if np.ndim(u) != 0:
        raise ValueError("u must be one probability; use jax.vmap for several")
    return -jnp.log1p(-as_float(u))


def over_pairs(model: DependenceModel, function: Callable[[Any], PyTree]) -> PyTree:
    """Symmetric (d, d) matrices with a unit diagonal, from a function of each pair."""
    rows, columns = map(jnp.asarray, np.triu_indices(model.dim, 1))
    values = map_in_chunks(lambda pair: function(model._pair(*pair)), (rows, columns), 4096 // model._cost)
    return jax.tree.map(lambda v: jnp.eye(model.dim).at[rows, columns].set(v).at[columns, rows].set(v), values)


@compiled_with(brief=lambda model, level: model.dim <= 8)
def _coefficients(model: DependenceModel, level: Array | None) -> tuple[Array, Array]:
    def of_pair(pair: Pair) -> tuple[Array, Array]:
        if level is None:
            return pair.limits()
        joint = pair.log_survival(level, level)
        return jnp.exp(joint + level), -level / joint

    return over_pairs(model, of_pair)
