"""``fit`` under jit, vmap and grad."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import quick_jit

KEY = jax.random.key(0)
PAIR = jx.HuslerReiss([[0, 1.0], [1, 0]])
LIMIT = jx.HuslerReissPareto([[1.0, -1], [-1, 1]], [-0.6, -0.7])


def table(model, n=300):
    return np.log1p(model.sample(KEY, n))


def leaves(fit):
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(fit.model)])


def mixed(values):
    return values @ np.cos(np.arange(len(values)))


def of_maxima(x):
    fit = jx.fit(jx.GEV(0.0, 1.0, 0.0), x)
    return jnp.append(leaves(fit), jnp.stack([fit.log_likelihood, fit.return_level(100).value]))


def of_excesses(x):
    fit = jx.fit(jx.GPD(1.0, 0.0), x, quantile=0.7)
    return jnp.append(leaves(fit), fit.log_likelihood)


def of_dependence(model, **options):
    def estimates(x):
        fit = jx.fit(model, x, **options)
        return jnp.append(leaves(fit), fit.log_likelihood) if "method" not in options else leaves(fit)

    return estimates


CASES = {
    "GEV": (of_maxima, lambda: jx.GEV(10.0, 2.0, 0.1).sample(KEY, 60)),
    "GPD": (of_excesses, lambda: jx.GPD(2.0, 0.1).sample(KEY, 300)),
    "two stages": (of_dependence(jx.Logistic(0.7, 2), quantile=0.8), lambda: table(jx.Logistic(0.5, 2))),
    "Pareto": (of_dependence(LIMIT), lambda: LIMIT.sample(KEY, 200)),
    "TPDM": (
        of_dependence(
            jx.BrownResnick([[0, 0], [1, 0]], 1.0, 1.0),
            fixed=["smoothness"],
            quantile=0.8,
            margins="model",
            method="tpdm",
            replicates=10,
        ),
        lambda: jx.Logistic(0.5, 2).sample(KEY, 300),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_gradients_in_the_data_match_refitting(case):
    estimates, x = CASES[case][0], np.asarray(CASES[case][1]())
    direction = x * np.random.default_rng(0).normal(size=x.shape)
    run = quick_jit(jax.value_and_grad(lambda x: mixed(estimates(x))))
    differences = (run(x + 1e-6 * direction)[0] - run(x - 1e-6 * direction)[0]) / 2e-6
    assert abs(differences) > 1e-3
    assert_allclose((run(x)[1] * direction).sum(), differences, rtol=1e-4)


def test_second_derivatives_and_those_in_a_held_parameter():
    x = jx.GPD(2.0, 0.1).sample(KEY, 100)

    def scale(shape):
        return jx.fit(jx.GPD(1.0, shape), x, fixed=["shape"]).model.scale

    run = quick_jit(lambda shape: (scale(shape), *jax.value_and_grad(jax.grad(scale))(shape)))
    low, middle, high = (np.array(run(np.array(0.2 + step))) for step in (-1e-4, 0, 1e-4))
    assert_allclose(middle[1:], (high - low)[:2] / 2e-4, rtol=1e-5)


def test_jit_of_vmap_is_the_batch():
    x, start = np.asarray(table(PAIR, 900)).reshape(3, 300, 2), jx.HuslerReiss([[0, 2.0], [2, 0]])
    traced = quick_jit(jax.vmap(lambda one: jx.fit(start, one, quantile=0.8, margins="joint")))(x)
    batch = jx.fit_batch(start, x, quantile=0.8, margins="joint")
    assert batch.converged.all()
    chex.assert_trees_all_close(
        *((fit.model, fit.covariance, fit.margins.scale, fit.clic) for fit in (traced, batch)), rtol=1e-7
    )


@pytest.mark.parametrize("kind", ["partial", "joint", "full"])
def test_a_likelihood_of_traced_data_is_that_of_the_same_data_known(kind):
    """Traced data go in blocks. Here several are full, one is partly so, and the rest are skipped."""
    model = jx.OneFactorGamma(1.2, [0.3, 1.0], [1.0, 2.0])
    x = np.array(model.sample(KEY, 700))
    x[::9, 0], thresholds = np.nan, np.array([0.5, 2.5])

    def likelihood(model, x):
        if kind == "full":
            return jx.full_log_likelihood(model, x, thresholds)
        return jx.pairwise_log_likelihood(model, x, thresholds, kind)

    wanted = quick_jit(jax.value_and_grad(lambda model: likelihood(model, x)))(model)
    value, (slope, in_data) = quick_jit(jax.value_and_grad(likelihood, (0, 1)))(model, x)
    chex.assert_trees_all_close((value, slope), wanted, rtol=1e-10)
    # Stretching a column's exact values is one direction in the data.
    step = 1e-6 * np.where(x > thresholds, x, 0)
    assert_allclose(2 * (in_data * step).sum(), likelihood(model, x + step) - likelihood(model, x - step), rtol=1e-6)
