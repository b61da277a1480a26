"""A censored likelihood with its derivatives, computed group by group in each group's own few parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxtremes.inference.terms import Block, Groups, Layout, copula_of, gather_blocks, log_copula_term, take_cells
from jaxtremes.models.base import DependenceModel, bounded_levels
from jaxtremes.numerics.arrays import map_in_chunks
from jaxtremes.numerics.special import generalized_log


class KnownLevel(eqx.Module):
    """A column whose exponential levels were found beforehand."""

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        return level, jnp.zeros_like(level)


class TailLevel(eqx.Module):
    """A column whose ``value`` is an excess, or 0, over a threshold at the given level."""

    scale: Array
    shape: Array

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        beyond = generalized_log(value / self.scale, self.shape)
        log_density = -level - jnp.log(self.scale) - (1 + self.shape) * beyond
        return level + jnp.where(self.shape >= -1, beyond, jnp.nan), jnp.where(value > 0, log_density, 0)


class ModelLevel(eqx.Module):
    """A column whose ``value`` is on the model's own scale."""

    margin: Any

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        return bounded_levels(self.margin._to_exponential(value)), self.margin.log_prob(value)


class Local(eqx.Module):
    """What one group depends on. Each margin gives a cell's exponential level and log density."""

    copula: Any
    margins: Any


class Inputs(NamedTuple):
    """A block's data, with the terms along the last axis."""

    counts: Array
    levels: Array
    values: Array
    exact: Array
    seen: Array


class Derivatives(NamedTuple):
    """In a group's k parameters: the gradient (k,) and Hessian (k, k), and for each block its terms' values (m,),
    their scores (k, m), and the derivative of the gradient in each cell's level (k, w, m)."""

    gradient: Array
    hessian: Array
    values: tuple[Array, ...]
    scores: tuple[Array, ...]
    cross: tuple[Array, ...]


@dataclass(frozen=True)
class Objective:
    layout: Layout
    groups: Groups
    blocks: tuple[Block, ...]
    inputs: tuple[Inputs, ...]

    @classmethod
    def of(cls, layout: Layout, groups: Groups, x: Array, thresholds: Array, levels: Array, values: Array) -> "Objective":
        """``levels`` and ``values`` (n + 1, d) are what the margins take; their last row is for the thresholds."""
        blocks = gather_blocks(layout, groups, *jax.lax.stop_gradient((x, thresholds)))
        inputs = tuple(
            Inputs(
                block.counts,
                take_cells(levels, block, groups.columns),
                take_cells(values, block, groups.columns),
                jnp.swapaxes(block.cells < len(x), 1, 2),
                jnp.swapaxes(block.seen, 1, 2),
            )
            for block in blocks
        )
        return cls(layout, groups, blocks, inputs)

    def localize(self, model: DependenceModel, margin: Callable[[Array], Any]) -> Local:
        """Each group's parameters, stacked."""

        def of_group(columns: Array) -> Local:
            margins = tuple(map(margin, columns)) if len(columns) == 2 else jax.vmap(margin)(columns)
            return Local(copula_of(self.layout, model, columns), margins)

        return jax.vmap(of_group)(self.groups.columns)

    def _terms(self, local: Local, inputs: tuple[Inputs, ...]) -> list[Array]:
        def of_block(kind: Any, block: Inputs) -> Array:
            def term(levels: Array, values: Array, exact: Array, seen: Array) -> Array:
                if isinstance(local.margins, tuple):
                    levels, log_densities = zip(*(m(levels[j], values[j]) for j, m in enumerate(local.margins)), strict=True)  # type: ignore[assignment]
                    marginal = jnp.where(exact[0], log_densities[0], 0) + jnp.where(exact[1], log_densities[1], 0)
                else:
                    levels, log_density = jax.vmap(lambda m, *cell: m(*cell))(local.margins, levels, values)
                    marginal = jnp.where(exact, log_density, 0).sum()
                return log_copula_term(kind, local.copula, levels, exact, seen) + marginal

            return jax.vmap(term, 1)(block.levels, block.values, block.exact, block.seen)

        return [of_block(kind, block) for kind, block in zip(self.layout.kinds, inputs, strict=True)]

    def _total(self, local: Local, inputs: tuple[Inputs, ...]) -> Array:
        terms = self._terms(local, inputs)
        return sum((block.counts * term).sum() for block, term in zip(inputs, terms, strict=True))  # type: ignore[return-value]

    def _over_groups(self, function: Callable[..., Any], local: Local) -> Any:
        return map_in_chunks(lambda group: function(*group), (local, self.inputs), self.layout.chunk)

    def log_likelihood(self, local: Local) -> Array:
        """Differentiable to any order, in bounded memory."""
        several = len(self.groups.columns) > self.layout.chunk
        return self._over_groups(jax.checkpoint(self._total) if several else self._total, local).sum()

    def linearized(self, local: Local) -> Array:
        """The same value and first derivative, with each group's gradient taken while its data are in the cache."""
        frozen = jax.lax.stop_gradient(local)
        values, gradients = self._over_groups(eqx.filter_value_and_grad(self._total), frozen)
        return values.sum() + (flatten(gradients) * (flatten(local) - flatten(frozen))).sum()

    def derivatives(self, local: Local) -> tuple[Array, Derivatives]:
        def of_group(local: Local, inputs: tuple[Inputs, ...]) -> Derivatives:
            numbers, structure = eqx.partition(local, eqx.is_inexact_array)
            vector, unravel = ravel_pytree(numbers)

            def total(vector: Array, levels: list[Array]) -> tuple[Array, list[Array]]:
                moved = tuple(block._replace(levels=level) for block, level in zip(inputs, levels, strict=True))
                terms = self._terms(eqx.combine(unravel(vector), structure), moved)
                return sum((block.counts * term).sum() for block, term in zip(inputs, terms, strict=True)), terms  # type: ignore[return-value]

            def first_order(vector: Array) -> Any:
                return jax.grad(total, (0, 1), has_aux=True)(vector, [block.levels for block in inputs])

            def along(direction: Array) -> Any:
                return jax.jvp(first_order, (vector,), (direction,))

            ((gradient, _), values), ((hessian, cross), scores) = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(vector)))
            return Derivatives(gradient, hessian, tuple(values), tuple(scores), tuple(cross))

        found = self._over_groups(of_group, local)
        return sum((block.counts * values).sum() for block, values in zip(self.inputs, found.values, strict=True)), found  # type: ignore[return-value]


def flatten(local: Any) -> Array:
    """The floating-point leaves of stacked groups, as (G, k)."""
    leaves = jax.tree.leaves(eqx.filter(local, eqx.is_inexact_array))
    return jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in leaves], axis=1)


def chain_rule(localize: Callable[[Array], Local], point: Array, found: Derivatives) -> tuple[Array, Array, Array]:
    """The Jacobian (G, k, p) of the groups' parameters in a chart, and the gradient and Hessian there."""

    def gradient_with_jacobian(point: Array) -> tuple[Array, Array]:
        flat, pullback = jax.vjp(lambda t: flatten(localize(t)), point)
        return pullback(found.gradient)[0], flat

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(gradient_with_jacobian, (point,), (direction,))[1]

    bending, jacobian = map_in_chunks(along, jnp.eye(len(point)), max(2**18 // found.gradient.size, 1))
    jacobian = jnp.moveaxis(jacobian, 0, -1)
    hessian = bending + pull_back(jacobian, found.hessian)
    return jacobian, jnp.einsum("gk,gkp->p", found.gradient, jacobian), (hessian + hessian.T) / 2


def pull_back(jacobian: Array, matrices: Array) -> Array:
    """Σ_g J_gᵀ M_g J_g."""
    return jnp.einsum("gkp,gkq->pq", jacobian, jnp.einsum("gkl,glq->gkq", matrices, jacobian))
