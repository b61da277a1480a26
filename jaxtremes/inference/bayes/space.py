"""All of a posterior's parameters as one unconstrained vector, with their prior density there."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from jaxtremes.inference.bayes import blocks, tails
from jaxtremes.inference.bayes.priors import POOL_MEAN, POOL_SPREAD, elementwise
from jaxtremes.inference.solution import RATE_PATH, Fitted
from jaxtremes.margins.distributions import Univariate
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.coordinates import Coordinate
from jaxtremes.parameters.declared import Path, get, replace

_TAIL_SHAPE_SPREAD, _POOL_SCALE = 0.5, 0.2


class Point(NamedTuple):
    """What a vector stands for, and its log prior density. ``pool`` holds the pooled shapes' mean and spread."""

    fitted: Fitted
    log_prior: Array
    pool: Array


class Space(eqx.Module):
    """``template`` holds first estimates, and what is not sampled. ``lowest`` and ``highest`` are each tail's extreme
    observations. ``narrowed`` lists the parameters that are mapped onto their prior's support instead of their own."""

    template: Fitted
    lowest: Array | None
    highest: Array | None
    paths: tuple[Path, ...] = eqx.field(static=True)
    priors: dict[Path, Any] = eqx.field(default_factory=dict)
    narrowed: tuple[Path, ...] = eqx.field(static=True, default=())
    pooled: bool = eqx.field(static=True, default=False)

    def _tail(self, name: str) -> Path:
        return ("model" if isinstance(self.template.model, Univariate) else "margins", name)

    def _by_levels(self) -> list[Path]:
        """A tail's scale and location, if both are free to follow its shape."""
        paths = [self._tail(name) for name in ("scale", "loc")[: 1 + (self.lowest is not None)]]
        return paths if all(path in self.paths and path not in self.narrowed for path in paths) else []

    def _prior(self, path: Path) -> Any:
        """The prior of a value, or None for the default of its block."""
        if path in self.priors:
            return self.priors[path]
        if path in (POOL_MEAN, self._tail("shape")):
            return dist.Normal(0, _TAIL_SHAPE_SPREAD)
        if path == self._tail("scale"):
            return dist.LogNormal(jnp.log(get(self.template, path)), blocks.SCALE_SPREAD)
        if path == self._tail("loc"):
            return dist.Normal(get(self.template, path), 10 * get(self.template, self._tail("scale")))
        return dist.HalfNormal(_POOL_SCALE) if path == POOL_SPREAD else None

    def _chart(self) -> Chart:
        """The parameters that keep the model's own coordinates."""
        special = [*self.narrowed, RATE_PATH, *map(self._tail, ("loc", "scale", "shape"))]
        return Chart.of(self.template, [path for path in self.paths if path not in special])

    def _blocks(self, chart: Chart) -> dict[Path, blocks.Block]:
        every = Chart.of(self.template, self.paths)
        found = {path: blocks.block_for(coordinate, value) for path, coordinate, value in chart.relative(self.template)}
        for path in (*self.paths, *[POOL_MEAN, POOL_SPREAD] * self.pooled):
            like = jnp.zeros(()) if path[0] == "pool" else get(self.template, path)
            if path == RATE_PATH and path not in self.narrowed:
                found[path] = blocks.proportions(like)
            elif path not in found and path not in self._by_levels():
                standard = self.pooled and path == self._tail("shape")
                support = constraints.real if standard else elementwise(self._prior(path).support)
                found[path] = blocks.transformed(support, every.free.get(path, Coordinate()), like)
        return found

    def places(self) -> dict[Path, range]:
        """Each parameter's part of the vector, unless it is sampled by a tail's levels."""
        found = self._blocks(self._chart())
        ends = np.cumsum([block.size for block in found.values()])
        return {path: range(end - block.size, end) for (path, block), end in zip(found.items(), ends, strict=True)}

    def build(self, u: Array) -> Point:
        chart, shape = self._chart(), self._tail("shape")
        every = self._blocks(chart)
        *parts, levels = jnp.split(u, np.cumsum([block.size for block in every.values()], dtype=int))
        built = {path: block.build(part) for (path, block), part in zip(every.items(), parts, strict=True)}
        values, total, pool = {path: one.value for path, one in built.items()}, jnp.zeros(()), jnp.zeros(0)
        if self.pooled:
            # Each shape is sampled in units of the spread, which has no funnel when the sites are alike.
            pool = jnp.stack([values.pop(POOL_MEAN), values.pop(POOL_SPREAD)])
            values[shape], total = pool[0] + pool[1] * values[shape], -(built.pop(shape).value ** 2).sum() / 2
        direct = replace(self.template, {path: value for path, value in values.items() if path not in chart.free})
        fitted = Chart(direct, chart.free).absolute({path: values[path] for path in chart.free})
        for path, one in built.items():
            if (prior := self._prior(path)) is None:
                total += one.log_default
            else:
                ratio, log_slope = chart.stretch(fitted, path, one.value) if path in chart.free else (1, 0)
                total += prior.log_prob(one.entries * ratio).sum() + one.log_slope + log_slope
        if self._by_levels():
            assert self.highest is not None
            found, log_slope = tails.from_levels(levels, get(fitted, shape), self.lowest, self.highest)
            fitted = replace(fitted, {self._tail(name): value for name, value in found.items()})
            total += log_slope + sum(
                self._prior(self._tail(name)).log_prob(value).sum() for name, value in found.items()
            )
        return Point(fitted, total, pool)

    def locate(self, fitted: Fitted) -> Array:
        """The vector of a fitted model; not finite where this space cannot reach it."""
        chart, values = self._chart(), {path: get(fitted, path) for path in self.paths}
        values |= {path: value for path, _, value in chart.relative(fitted)}
        shape = get(fitted, self._tail("shape")) if self.highest is not None else jnp.zeros(())
        if self.pooled:
            spread = shape.std() + 0.02
            values |= {
                POOL_MEAN: shape.mean(),
                POOL_SPREAD: spread,
                self._tail("shape"): (shape - shape.mean()) / spread,
            }
        parts = [block.locate(values[path]) for path, block in self._blocks(chart).items()]
        if self._by_levels():
            assert self.highest is not None
            loc, scale = values.get(self._tail("loc")), values[self._tail("scale")]
            parts.append(tails.to_levels(loc, scale, shape, self.lowest, self.highest))
        return jnp.concatenate(parts)

    def start(self, fitted: Fitted) -> Array:
        """A vector near a fitted model, which may lie on a boundary or outside a prior's support."""
        chart = Chart.of(fitted, list(self._chart().free))
        u = self.locate(chart.from_search(chart.to_search(fitted)) if chart.free else fitted)
        return jnp.where(jnp.isfinite(u), u, 0)
