"""Two columns of a model: all that a pairwise likelihood needs."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import Array


class Pair(eqx.Module):
    """The copula of two columns, at scalar levels (a, b) of unit exponential margins (A, B).

    Its floating-point leaves are the pair's own few parameters, which is what keeps Hessians cheap at any d.
    """

    @abc.abstractmethod
    def log_survival(self, a: Array, b: Array) -> Array:
        """log P(A > a, B > b)."""

    @abc.abstractmethod
    def log_conditional(self, a: Array, b: Array) -> Array:
        """log P(B ≤ b | A = a)."""

    @abc.abstractmethod
    def log_density(self, a: Array, b: Array) -> Array:
        """The log copula density."""

    @abc.abstractmethod
    def swapped(self) -> "Pair":
        """The copula of (B, A)."""

    @abc.abstractmethod
    def limits(self) -> tuple[Array, Array]:
        """χ and η as the level rises."""

    def _for_search(self) -> "Pair":
        """The same copula, with any quadrature thinned to the accuracy that an optimiser needs."""
        return self

    def log_cdf(self, a: Array, b: Array) -> Array:
        """log P(A ≤ a, B ≤ b)."""
        return jnp.log1p(jnp.exp(self.log_survival(a, b)) - jnp.exp(-a) - jnp.exp(-b))
