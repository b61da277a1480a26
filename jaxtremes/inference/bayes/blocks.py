"""One parameter as unconstrained numbers u, with its default prior."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from jaxtremes.numerics.linalg import variogram_of
from jaxtremes.parameters.coordinates import Bijected, Cone, Coordinate, HalfLine, Interval, Logarithm
from jaxtremes.parameters.matrix_coordinates import Correlation, Variogram
from jaxtremes.parameters.partial_coordinates import ColumnShares, Masked

# The spreads of the default priors on the logarithm of a shape, and on that of a scale about its first estimate.
SHAPE_SPREAD, SCALE_SPREAD = 2.0, 3.0


class Built(NamedTuple):
    """A value, the ``entries`` that a user's prior is for, log |∂entries/∂u|, and u's default log prior."""

    value: Array
    entries: Array
    log_slope: Array
    log_default: Array


class Block(NamedTuple):
    size: int
    build: Callable[[Array], Built]
    locate: Callable[[Array], Array]


def _normal(u: Array, centre: Any, spread: Any) -> Array:
    return -(((u - centre) / spread) ** 2).sum() / 2


def _logistic(u: Array) -> Array:
    return (jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u)).sum()


def transformed(support: constraints.Constraint, coordinate: Coordinate, like: Array) -> Block:
    """The free entries, each mapped onto a prior's own support."""
    transform = biject_to(support)

    def build(u: Array) -> Built:
        entries = transform(u)
        return Built(
            coordinate.fill(entries, like), entries, transform.log_abs_det_jacobian(u, entries).sum(), jnp.zeros(())
        )

    return Block(len(coordinate.positions(like.shape)), build, lambda value: transform.inv(coordinate.entries(value)))


def proportions(like: Array) -> Block:
    def build(u: Array) -> Built:
        return Built(jax.nn.sigmoid(u).reshape(like.shape), jax.nn.sigmoid(u), _logistic(u), _logistic(u))

    return Block(like.size, build, lambda value: logit(value).ravel())


def _variogram(like: Array) -> Block:
    """By the Cholesky factor of the covariance about the first column. The default is uniform in every χ."""
    size, coordinate = len(like) - 1, Variogram()
    lower, powers = np.tril_indices(size), 2 * (size - np.arange(size))

    def build(u: Array) -> Built:
        triangle = jnp.zeros((size, size)).at[lower].set(u)
        # Each column is in units of its diagonal entry, so that strong and weak dependence are alike.
        factor = jnp.pad((jnp.tril(triangle, -1) + jnp.eye(size)) * jnp.exp(jnp.diagonal(triangle)), ((1, 0), (0, 0)))
        value, log_slope = variogram_of(factor @ factor.T), powers @ jnp.diagonal(triangle)
        entries = coordinate.entries(value)
        return Built(value, entries, log_slope, log_slope - (entries / 8 + jnp.log(entries) / 2).sum())

    def locate(value: Array) -> Array:
        factor = jnp.linalg.cholesky(coordinate.gram(value)[0])
        return (jnp.tril(factor / jnp.diagonal(factor), -1) + jnp.diag(jnp.log(jnp.diagonal(factor))))[lower]

    return Block(len(lower[0]), build, locate)


def _bijected(constraint: constraints.Constraint, like: Array) -> Block:
    transform = biject_to(constraint)
    shape = transform.inverse_shape(like.shape)

    def build(u: Array) -> Built:
        value = transform(u.reshape(shape))
        log_slope = transform.log_abs_det_jacobian(u.reshape(shape), value).sum()
        return Built(value, value, log_slope, _normal(u, 0, SHAPE_SPREAD))

    return Block(int(np.prod(shape)), build, lambda value: transform.inv(value).ravel())


def _correlation(like: Array) -> Block:
    """The default is uniform over the valid matrices."""
    factors = biject_to(constraints.corr_cholesky)

    def build(u: Array) -> Built:
        factor = factors(u)
        log_slope = factors.log_abs_det_jacobian(u, factor) + np.arange(len(like))[::-1] @ jnp.log(jnp.diagonal(factor))
        return Built(factor @ factor.T, factor @ factor.T, log_slope, log_slope)

    return Block(len(like) * (len(like) - 1) // 2, build, lambda value: factors.inv(jnp.linalg.cholesky(value)))


def block_for(coordinate: Coordinate, like: Array) -> Block:
    """``like`` is the first estimate, about which the default prior of a value in the data's units is centred."""
    if isinstance(coordinate, Variogram):
        return _variogram(like)
    if isinstance(coordinate, Correlation):
        return _correlation(like)
    if isinstance(coordinate, Bijected):
        return _bijected(coordinate.constraint, like)
    inner = coordinate.inner if isinstance(coordinate, Masked) else coordinate
    boxed, positive = isinstance(inner, Interval | Cone | ColumnShares), isinstance(inner, HalfLine | Cone)

    def value_of(u: Array) -> Array:
        return coordinate.from_regular(jax.nn.sigmoid(u) if boxed else u, like.shape)

    def locate(value: Array) -> Array:
        return logit(coordinate.to_regular(value)) if boxed else coordinate.to_regular(value)

    def build(u: Array) -> Built:
        value = value_of(u)
        entries = jnp.exp(u) if isinstance(coordinate, Cone) else coordinate.entries(value)
        if positive:
            return Built(value, entries, u.sum(), _normal(u, 0, SHAPE_SPREAD))
        if boxed:
            return Built(value, entries, _logistic(u), _logistic(u))
        if isinstance(coordinate, Logarithm):
            return Built(value, entries, u.sum(), _normal(u, locate(like), SCALE_SPREAD))
        return Built(
            value, entries, jnp.zeros(()), _normal(u, locate(like), 10 * jnp.maximum(jnp.abs(locate(like)), 1))
        )

    return Block(coordinate.size(like.shape), build, locate)
