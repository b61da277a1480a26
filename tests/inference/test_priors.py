"""The prior density of the unconstrained vector, against the Jacobian that JAX finds."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxtremes as jx
from jaxtremes.inference.bayes.priors import resolve
from jaxtremes.inference.bayes.ridge import Ridge
from jaxtremes.inference.bayes.space import Space
from jaxtremes.inference.solution import Fitted
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import parameters
from tests.support import quick_jit

GAMMA, NORMAL, PAIRS = dist.Gamma(2.0, 1.5), dist.Normal(0.2, 0.7), np.triu_indices(3, 1)
CORRELATION = [[1, 0.8, 0.5], [0.8, 1, 0.6], [0.5, 0.6, 1]]
CASES = {
    "one factor": (jx.OneFactorGamma(1.0, np.ones(3), np.ones(3)), dict.fromkeys(["common", "own", "scale"], GAMMA)),
    "narrowed": (jx.Logistic(0.5, 3), {"dependence": dist.Uniform(0.2, 0.7)}),
    "variogram": (jx.HuslerReiss(1 - np.eye(3)), {"variogram": GAMMA}),
    "correlation": (jx.ExtremalT(CORRELATION, 3.0), {"correlation": dist.LKJ(3, 2.0), "df": GAMMA}),
    "GPD": (jx.GPD(1.0, 0.1), {"scale": GAMMA, "shape": NORMAL}),
    "GEV": (jx.GEV(0.0, 1.0, 0.1), {"loc": NORMAL, "scale": GAMMA, "shape": NORMAL}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_users_prior_is_the_one_sampled(name):
    model, priors = CASES[name]
    fitted = Fitted(model, None)
    paths = tuple(one.path for one in parameters(fitted) if one.path[-1] in priors)
    lowest, highest = {"GPD": (None, jnp.array(3.0)), "GEV": (jnp.array(-1.0), jnp.array(3.0))}.get(name, (None, None))
    space = Space(fitted, lowest, highest, paths, *resolve(Chart.of(fitted, paths), priors, False))

    def entries(u):
        values = [getattr(space.build(u).fitted.model, field) for field in priors]
        return jnp.hstack([value[PAIRS] if value.ndim == 2 else value for value in values])

    @jax.jit
    def gap(u):
        point, density = space.build(u), 0
        for field, prior in priors.items():
            value = getattr(point.fitted.model, field)
            density += prior.log_prob(value[PAIRS] if field == "variogram" else value).sum()
        return point.log_prior - density - jnp.linalg.slogdet(jax.jacfwd(entries)(u))[1], space.locate(point.fitted)

    start = jax.jit(Space.start)(space, fitted)
    points = start + 0.4 * np.random.default_rng(0).normal(size=(5, len(start)))
    gaps, back = zip(*map(gap, points), strict=True)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-8, equal_nan=False)
    np.testing.assert_allclose(back, points, atol=1e-8)


def test_straightening_a_beta_scaled_ridge_leaves_the_density_as_it_is():
    margins = Margins(jnp.ones(3), jnp.full(3, 0.2), ordered=jnp.ones((5, 3)))
    fitted = Fitted(jx.BetaScaled(jx.OneFactorGamma(1.0, 1.0, dim=3), 0.3, [0, 2]), margins)
    space = Space(fitted, None, None, (("model", "base", "common"), ("model", "base", "own"), ("model", "index")))
    ridge = Ridge.of(space)
    start = quick_jit(ridge.start)

    @quick_jit
    def bend(z):
        (u, log_slope), pullback = jax.vjp(lambda z: ridge.bend(space, z), z)
        return u, log_slope, pullback((0 * u, 1.0))[0]

    # The last point is near where the index reaches the base's shape.
    for z in np.array([[0, 0, -1.5], [6, -2, -2], [-4, -1, -0.8], [-4, -7, -1.3]]):
        u, log_slope, gradient = bend(z)
        np.testing.assert_allclose(start(space, u)[2], z[2], atol=1e-6)
        moves = [(bend(z + axis), bend(z - axis)) for axis in 1e-4 * np.eye(3)]
        jacobian, differences = ([(high[i] - low[i]) / 2e-4 for high, low in moves] for i in range(2))
        np.testing.assert_allclose(log_slope, np.log(np.linalg.det(jacobian)), atol=1e-3)
        np.testing.assert_allclose(gradient, differences, rtol=1e-2, atol=1e-3)
