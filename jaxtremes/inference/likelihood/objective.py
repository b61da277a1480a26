"""A censored likelihood with its derivatives, computed group by group in each group's own few parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import by_precision, map_in_chunks
from jaxtremes.inference.likelihood.interpolation import COSTLY, costly_jet
from jaxtremes.inference.likelihood.terms import (
    Groups,
    Layout,
    Places,
    Terms,
    copula_of,
    gather_terms,
    log_copula_term,
    log_sided_terms,
    place_terms,
)
from jaxtremes.models.base import DependenceModel
from jaxtremes.numerics.jets import Jet, term_jet, unpacked
from jaxtremes.numerics.logarithm import shape_derivative


class KnownLevel(eqx.Module):
    """A column whose exponential levels were found beforehand."""

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        return level, jnp.zeros_like(level)


class TailLevel(eqx.Module):
    """A column whose ``value`` is an excess, or 0, over a threshold at the given level."""

    scale: Array
    shape: Array

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        beyond = shape_derivative(0, value * (1 / self.scale), self.shape)
        log_density = -level - jnp.log(self.scale) - (1 + self.shape) * beyond
        return level + jnp.where(self.shape >= -1, beyond, jnp.nan), jnp.where(value > 0, log_density, 0)


class ModelLevel(eqx.Module):
    """A column whose ``value`` is on the model's own scale."""

    margin: Any

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        level, log_density = self.margin.level_and_log_density(value)
        return jnp.maximum(level, by_precision(1e-12, 1e-30)), log_density


class Local(eqx.Module):
    """What one group depends on. Each margin gives a cell's exponential level and log density."""

    copula: Any
    margins: Any

    def for_search(self) -> "Local":
        """Of one group: a model's constructor refuses stacked parameters."""
        return Local(self.copula._for_search(), self.margins)


def localize(layout: Layout, groups: Groups, model: DependenceModel, margin: Callable[[Array], Any]) -> Local:
    """Each group's parameters, stacked."""
    return jax.vmap(lambda columns: Local(copula_of(layout, model, columns), jax.vmap(margin)(columns)))(groups.columns)


class Inputs(NamedTuple):
    """A group's data: counts (m,), and the rest (w, m)."""

    counts: Array
    levels: Array
    values: Array
    exact: Array
    seen: Array


class Derivatives(NamedTuple):
    """In a group's k parameters: its terms' values (m,), its gradient (k,) and its Hessian (k, k).

    A search needs no more, so each term's derivatives stay in pieces. The copula has s parameters, and each of the w
    margins has p.
    """

    values: Array
    gradient: Array
    hessian: Array
    copula_scores: Float[Array, "s m"]
    margin_scores: Float[Array, "w p m"]
    level_slopes: Float[Array, "w p m"]
    level_curvatures: Float[Array, "s+w w m"]

    def scores(self) -> Float[Array, "k m"]:
        return jnp.concatenate([self.copula_scores, self.margin_scores.reshape(-1, len(self.values))])

    def cross(self) -> Float[Array, "k w m"]:
        """The gradient's derivative in each cell's level."""
        shared, curvatures = len(self.copula_scores), self.level_curvatures
        through = curvatures[shared:, None] * self.level_slopes[:, :, None]
        return jnp.concatenate([curvatures[:shared], through.reshape(-1, *curvatures.shape[1:])])


class Objective(eqx.Module):
    layout: Layout = eqx.field(static=True)
    groups: Groups
    terms: Terms
    inputs: Inputs

    @classmethod
    def of(
        cls,
        layout: Layout,
        groups: Groups,
        x: Array,
        thresholds: Array,
        levels: Array,
        values: Array,
        places: Places | None = None,
    ) -> "Objective":
        """``levels`` and ``values`` (n + 1, d) are what the margins take; their last row is for the thresholds."""
        data = jax.lax.stop_gradient((x, thresholds))
        terms = gather_terms(layout, groups, *data, places or place_terms(layout, groups, *data))
        cells = terms.cells, groups.columns[:, :, None]
        return cls(
            layout, groups, terms, Inputs(terms.counts, levels[cells], values[cells], terms.cells < len(x), terms.seen)
        )

    def localize(self, model: DependenceModel, margin: Callable[[Array], Any]) -> Local:
        return localize(self.layout, self.groups, model, margin)

    def _over_groups(self, function: Callable[..., Any], local: Local) -> Any:
        return map_in_chunks(lambda group: function(*group), (local, self.inputs), self.layout.chunk)

    def _copula_terms(self, copula: Any, levels: Array, inputs: Inputs, order: int) -> Jet:
        jets = []
        for kind, part in self.layout.slices():
            # Two levels go separately, so that every operation runs along the terms.
            arguments = tuple(levels[:, part]) if self.layout.kinds[0] == "density" else levels[:, part].T
            flags = inputs.exact[:, part].T, inputs.seen[:, part].T
            if order and self.layout.cost >= COSTLY and part.stop - part.start > 1:
                jets.append(costly_jet(kind, copula, arguments, flags, inputs.counts[part], self.layout.cost))
            else:
                together = log_sided_terms if kind == "sided" else None
                jet = partial(term_jet, partial(log_copula_term, kind), copula, arguments, flags, order, together)
                # Only the first slice of the rows counts the fully censored ones.
                spared = kind == "censored" and len(self.groups.columns) > self.layout.chunk == 1
                jets.append(_zeros_unless(inputs.counts[-1] > 0, jet) if spared else jet())
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *jets)

    def log_likelihood(self, local: Local, for_search: bool = False) -> Array:
        """Differentiable to any order, in bounded memory."""

        def of_group(local: Local, inputs: Inputs) -> Array:
            local = local.for_search() if for_search else local
            levels, marginal = _margin_jets(local.margins, inputs, 0)
            return inputs.counts @ (
                self._copula_terms(local.copula, levels.value, inputs, 0).value + marginal.value.sum(axis=0)
            )

        several = len(self.groups.columns) > self.layout.chunk
        return self._over_groups(jax.checkpoint(of_group) if several else of_group, local).sum()

    def derivatives(self, local: Local) -> tuple[Array, Derivatives]:
        """The log likelihood, and each group's derivatives."""

        def of_group(local: Local, inputs: Inputs) -> Derivatives:
            levels, marginal = _margin_jets(local.margins, inputs, 2)
            local = local.for_search()
            copula = self._copula_terms(local.copula, levels.value, inputs, 2)
            return _compose(local, copula, levels, marginal, inputs.counts)

        found = self._over_groups(of_group, local)
        return (self.inputs.counts * found.values).sum(), found


def _zeros_unless(wanted: Array, jet: Callable[[], Jet]) -> Jet:
    traced = jax.jit(jet)
    return jax.lax.cond(wanted, traced, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(traced)))


def _margin_jets(margins: Any, inputs: Inputs, order: int) -> tuple[Jet, Jet]:
    """Each cell's level and log density, (w, ..., m), with derivatives in its column's own parameters."""

    def of_column(margin: Any, levels: Array, values: Array, exact: Array) -> tuple[Jet, Jet]:
        def cell(margin: Any, _: tuple[()], level: Array, value: Array, exact: Array) -> tuple[Array, Array]:
            level, log_density = margin(level, value)
            return level, jnp.where(exact, log_density, 0)

        both = term_jet(cell, margin, (), (levels, values, exact), order)
        return Jet(*(None if part is None else part[0] for part in both)), Jet(
            *(None if part is None else part[1] for part in both)
        )

    return jax.vmap(of_column)(margins, inputs.levels, inputs.values, inputs.exact)


def _compose(local: Local, copula: Any, levels: Any, marginal: Any, counts: Array) -> Derivatives:
    """The chain rule from (copula's parameters, levels) to (copula's parameters, margins' parameters)."""
    width, own, _ = levels.first.shape
    shared = len(copula.first) - width
    values, slopes = copula.value + marginal.value.sum(axis=0), copula.first[shared:, None]
    scores = copula.first[:shared], slopes * levels.first + marginal.first
    hessian = partial(unpacked, shared=local.copula, size=shared + width)
    curvatures = hessian(copula.second, columns=slice(shared, None)) * counts
    mixed = _through_levels(curvatures[:shared], levels.first).reshape(shared, width * own)
    margins = _through_levels(curvatures[shared:, None] * levels.first[:, :, None], levels.first)
    bending = (slopes * levels.second + marginal.second) @ counts
    bending = jax.vmap(partial(unpacked, size=own))(bending, local.margins)
    margins += bending[:, :, None] * jnp.eye(width)[:, None, :, None]
    corner = hessian(copula.second @ counts)[:shared, :shared]
    whole = jnp.block([[corner, mixed], [mixed.T, margins.reshape(width * own, width * own)]])
    gradient = jnp.concatenate([(score @ counts).ravel() for score in scores])
    return Derivatives(values, gradient, whole, *scores, levels.first, curvatures)


def _through_levels(terms: Float[Array, "*k w m"], slopes: Float[Array, "w p m"]) -> Float[Array, "*k w p"]:
    """The sum of their products over the terms. On a CPU, one loop with p sums beats so thin a matrix product."""
    products = [terms * slope for slope in jnp.unstack(slopes, axis=1)]
    if not products:
        return jnp.zeros((*terms.shape[:-1], 0))
    zeros = [jnp.zeros((), product.dtype) for product in products]
    return jnp.stack(jax.lax.reduce(products, zeros, lambda a, b: list(map(jnp.add, a, b)), (terms.ndim - 1,)), -1)


def flatten(local: Local) -> Array:
    """The floating-point leaves of stacked groups, as (G, k)."""
    copula, margins = (
        jax.tree.leaves(eqx.filter(part, eqx.is_inexact_array)) for part in (local.copula, local.margins)
    )
    by_column = [jnp.concatenate([leaf.reshape(*leaf.shape[:2], -1) for leaf in margins], axis=2)] if margins else []
    return jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in copula + by_column], axis=1)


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


def pull_back(jacobian: Array, matrices: Any) -> Array:
    """Σ_g J_gᵀ M_g J_g."""
    return jnp.einsum("gkp,gkq->pq", jacobian, jnp.einsum("gkl,glq->gkq", matrices, jacobian))
