"""The log posterior density, its mode, and the curvature adjustment of a likelihood that is not exact."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from jaxtremes.core.arrays import as_float, by_precision, usable_devices
from jaxtremes.core.runtime.compiling import compiled, compiled_with
from jaxtremes.core.runtime.threads import on_all_cores
from jaxtremes.inference.bayes.ridge import Ridge
from jaxtremes.inference.bayes.space import Space
from jaxtremes.inference.results.region import regular_covariance
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Solution
from jaxtremes.numerics.linalg import pseudo_inverse

Slope = Callable[[np.ndarray], tuple[float, np.ndarray]]
# Moves a tree to the device of the work in hand.
Place = Callable[[Any], Any]
Result = TypeVar("Result")
# No direction counts as wider than 5 units, however flat the density is at its mode.
_LEAST_CURVATURE = 0.04
_BATCH, _COSTLY_NUMBERS = 200, 20_000


class Density(NamedTuple):
    """The likelihood ``target`` is read in the ``reference`` space, which has the default priors, at
    ``centre`` + ``matrix``·(u − ``centre``). Without a matrix it is not adjusted."""

    space: Space
    reference: Space
    target: Any
    centre: Array | None = None
    matrix: Array | None = None
    ridge: Ridge | None = None

    def in_space(self, u: Array) -> tuple[Array, Array]:
        return (u, jnp.zeros(())) if self.ridge is None else self.ridge.bend(self.space, u)

    def _prior_and_argument(self, u: Array) -> tuple[Array, Array]:
        u, log_slope = self.in_space(u)
        point = self.space.build(u)
        at = self.reference.locate(point.fitted) if self.space.narrowed or self.space.pooled else u
        if self.matrix is not None and self.centre is not None:
            at = self.centre + self.matrix @ (at - self.centre)
        return point.log_prior + log_slope, at

    def potential(self, u: Array) -> Array:
        log_prior, at = self._prior_and_argument(u)
        value = log_prior + self.target(self.reference.build(at).fitted)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    def slope(self, u: np.ndarray, weight: float = 1.0) -> tuple[float, np.ndarray]:
        """The potential and its gradient, with the likelihood times ``weight``. Its code is compiled just once."""
        light = self._replace(target=None)
        at = _prior_step(light, as_float(u), as_float(np.zeros(len(u) - 2 * self.space.pooled)))[1]
        value, gradient = _likelihood_slope(self.reference, self.target, at) if weight else (0, 0 * at)
        log_prior, _, pulled = _prior_step(light, as_float(u), gradient)
        total, slope = -float(log_prior + value), -np.asarray(pulled, float)
        return (total, slope) if np.isfinite(total) and np.isfinite(slope).all() else (np.inf, 0 * u)

    def straightened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``in_space`` of points (n, p). The ridge is slow to compile, so all that needs it shares this program."""
        if self.ridge is None:
            return points, np.zeros(len(points))
        return in_batches(_in_space, self._replace(target=None), points)

    def log_values(self, points: np.ndarray, advance: Callable[[int], None]) -> np.ndarray:
        """The log density at points (n, p)."""
        points, log_slopes = self.straightened(points)
        values = log_slopes - in_batches(_potentials, self._replace(ridge=None), points, advance)
        return np.where(np.isfinite(values), values, -np.inf)


def is_costly(target: Any) -> bool:
    """Whether a value takes about a millisecond or more."""
    return sum(map(np.size, jax.tree.leaves(target))) * getattr(target, "cost", 1) > _COSTLY_NUMBERS


def side_by_side(function: Callable[[int, Place], Result], count: int) -> list[Result]:
    """``function(number, place)`` for so many numbers, on the cores or devices at hand."""
    devices = usable_devices()

    def run(number: int) -> Result:
        put = partial(jax.device_put, device=devices[number % len(devices)])
        move = partial(jax.tree.map, lambda leaf: put(leaf) if isinstance(leaf, Array) else leaf)
        return function(number, move if len(devices) > 1 else lambda tree: tree)

    return on_all_cores(run, range(count), len(devices))


def in_batches(
    program: Callable[[Any, Array], Any], shared: Any, points: np.ndarray, advance: Callable[[int], None] | None = None
) -> Any:
    """``program(shared, points)``, through batches of one shape, which is compiled once."""
    batches = np.resize(points, (-(-len(points) // _BATCH), _BATCH, points.shape[1]))

    def of_batch(number: int, place: Place) -> Any:
        found = jax.device_get(program(*place((shared, as_float(batches[number])))))
        if advance is not None:
            advance(min(_BATCH, len(points) - number * _BATCH))
        return found

    parts = side_by_side(of_batch, len(batches))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, dtype=float)[: len(points)], *parts)


@compiled
def _in_space(density: Density, points: Array) -> tuple[Array, Array]:
    return jax.lax.map(density.in_space, points)


@compiled
def _potentials(density: Density, points: Array) -> Array:
    return jax.lax.map(density.potential, points)


@compiled_with(brief=lambda *arguments: True)
def _prior_step(density: Density, u: Array, cotangent: Array) -> tuple[Array, Array, Array]:
    (log_prior, at), pullback = jax.vjp(density._prior_and_argument, u)
    return log_prior, at, pullback((jnp.ones_like(log_prior), cotangent))[0]


@compiled_with(brief=lambda space, target, u: not is_costly(target))
def _likelihood_slope(space: Space, target: Any, u: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda u: target(space.build(u).fitted))(u)


def _hessian(slope: Slope, u: np.ndarray) -> np.ndarray:
    """By differences of the gradient, which spares compiling second derivatives."""
    step = by_precision(3e-3, 1e-5)
    hessian = np.array([slope(u + axis)[1] - slope(u - axis)[1] for axis in step * np.eye(len(u))]) / (2 * step)
    return (hessian + hessian.T) / 2


def matrix_power(matrix: np.ndarray, power: float, floor: float = 1e-12) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(np.abs(values), floor) ** power @ vectors.T


def find_mode(density: Density, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's mode, and a square root of the covariance of Laplace's approximation there."""
    ceiling = density.slope(start)[0]
    if not np.isfinite(ceiling):
        raise ValueError(
            "the posterior has no finite density at the start: the priors, the fixed values or the model instance put "
            "the data outside the support. Widen the priors, or pass an instance nearer to the data"
        )
    mode, root = start, 0.1 * np.eye(len(start))
    for _ in range(3):

        def whitened(w: np.ndarray, mode: np.ndarray = mode, root: np.ndarray = root) -> tuple[float, np.ndarray]:
            value, gradient = density.slope(mode + root @ w)
            return min(value, ceiling + 1e3), gradient @ root

        found = optimize.minimize(
            whitened, 0 * mode, jac=True, method="L-BFGS-B", options={"gtol": 1e-3, "ftol": 1e-12}
        )
        first, mode = mode is start, mode + root @ found.x
        if not first and np.abs(found.x).max() < 0.3:
            break
        root = matrix_power(_hessian(density.slope, mode), -0.5, _LEAST_CURVATURE)
    return mode, root


@compiled_with(brief=lambda *arguments: True)
def _sandwich_precision(space: Space, solution: Solution, settings: Settings, u: Array) -> Array:
    """The inverse of a fit's covariance, carried to this space at u."""
    covariance = regular_covariance(solution.fitted.chart(settings), solution.covariance)
    chart = space.build(u).fitted.chart(settings)
    jacobian = jax.jacfwd(lambda regular: space.locate(chart.from_regular(regular)))(chart.to_regular(chart.template))
    return pseudo_inverse(jacobian @ covariance @ jacobian.T)[0]


def adjusted(density: Density, solution: Solution, settings: Settings, start: np.ndarray) -> Density:
    """Stretch the likelihood about its maximum until its curvature is the inverse of the sandwich covariance (Chandler
    and Bate 2007; Ribatet, Cooley and Davison 2012). The default priors keep that maximum off the boundaries."""
    plain = density._replace(space=density.reference)
    centre, root = find_mode(plain, start)
    wanted = np.asarray(_sandwich_precision(density.reference, solution, settings, as_float(centre)))
    wanted = wanted + matrix_power(_hessian(lambda u: plain.slope(u, 0), centre), 1, _LEAST_CURVATURE)
    matrix = root @ matrix_power(root @ wanted @ root, 0.5) @ np.linalg.inv(root)
    return density._replace(centre=as_float(centre), matrix=as_float(matrix))
