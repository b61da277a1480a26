"""Likelihoods and NumPyro distributions whose parameters, thresholds and weights differ by row."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, init_to_median
from scipy import stats

import jaxtremes as jx
from tests.support import MODELS, ROOT, PlainLogistic, assert_frequency, quick_jit

KEY = jax.random.key(0)
RNG = np.random.default_rng(0)
ROWS = 24
X = 1 / RNG.exponential(size=(ROWS, 3))
X[::5, 0], X[7] = np.nan, np.nan
THRESHOLDS, DEPENDENCE = RNG.uniform(1, 3, (ROWS, 3)), RNG.uniform(0.3, 0.9, ROWS)
PAIR_WEIGHTS = np.array([[0, 1, 2], [1, 0, 0.5], [2, 0.5, 0]])
AT_THE_WALL = pytest.mark.xfail(
    reason="some steps diverge where a bounded support ends on the largest value", strict=True
)


def logistics(dependence, dim=3):
    return jax.vmap(lambda one: jx.Logistic(one, dim))(dependence)


def logistic_pair(z, exact, alpha):
    """exp(−V), differentiated by hand in its exact arguments."""
    total = (z ** (-1 / alpha)).sum()
    slopes = total ** (alpha - 1) * z ** (-1 / alpha - 1)
    mixed = (1 / alpha - 1) * total ** (alpha - 2) * (z ** (-1 / alpha - 1)).prod()
    return np.log(slopes[exact].prod() + mixed * exact.all()) - total**alpha


def by_hand(censoring):
    terms = np.zeros((ROWS, 3, 3))
    for row, pair in itertools.product(range(ROWS), map(list, itertools.combinations(range(3), 2))):
        x, u = X[row, pair], THRESHOLDS[row, pair]
        exact = x > u if censoring == "partial" else np.full(2, (x > u).any())
        if not np.isnan(x).any():
            terms[row, *pair] = logistic_pair(np.where(exact, x, u), exact, DEPENDENCE[row])
    return terms


@pytest.mark.parametrize("censoring", ["partial", pytest.param("joint", marks=pytest.mark.study)])
def test_pairwise_terms_by_row_and_their_traced_weights(censoring):
    def likelihood(weights, x, dependence):
        return jx.pairwise_log_likelihood(logistics(dependence), x, THRESHOLDS, censoring, weights=weights)

    terms = by_hand(censoring)
    # The derivatives in the weights are the terms themselves.
    by_row = quick_jit(jax.grad(lambda weights: likelihood(weights, X, DEPENDENCE)))(np.ones(ROWS))
    assert_allclose(by_row, terms.sum(axis=(1, 2)), atol=1e-10)
    traced = quick_jit(jax.value_and_grad(likelihood, (0, 2)))
    value, (by_pair, slopes) = traced(PAIR_WEIGHTS, X, DEPENDENCE)
    assert_allclose(value, (terms * PAIR_WEIGHTS).sum())
    assert_allclose(by_pair, (terms.sum(axis=0) + terms.sum(axis=0).T) / 2)
    up, down = (traced(PAIR_WEIGHTS, X, DEPENDENCE + step * np.cos(np.arange(ROWS)))[0] for step in (1e-6, -1e-6))
    assert_allclose(slopes @ np.cos(np.arange(ROWS)), (up - down) / 2e-6, rtol=1e-6)
    assert np.isnan(traced(-PAIR_WEIGHTS, X, DEPENDENCE)[0])
    assert np.isnan(traced(PAIR_WEIGHTS, X, np.r_[1.01, DEPENDENCE[1:]])[0])


@pytest.mark.study
def test_traced_weights_in_the_collapsed_likelihood():
    def likelihood(weights):
        return jx.pairwise_log_likelihood(jx.Logistic(0.6, 3), X, 2.0, pairs=[(0, 1), (1, 2)], weights=weights)

    assert_allclose(quick_jit(likelihood)(PAIR_WEIGHTS), likelihood(PAIR_WEIGHTS))


KINDS = {
    "pairwise": jx.pairwise_log_likelihood,
    "full": jx.full_log_likelihood,
    "limit": lambda model, x, threshold: jx.full_log_likelihood(jx.Pareto(model), x, threshold),
}
FAMILIES = MODELS | {
    "own": lambda: PlainLogistic(0.6, 3),
    "cycle": lambda: jx.HuslerReissGraph([(0, 1), (1, 2), (0, 2)], [2.0, 1.0, -0.3]),
}


@pytest.mark.study
@pytest.mark.parametrize(
    ("kind", "name"),
    [("pairwise", name) for name in ("one factor", "Brown–Resnick", "Gaussian copula", "cycle", "own", "hybrid")]
    + [("full", "logistic"), ("full", "one factor"), ("limit", "logistic"), ("limit", "Hüsler–Reiss")],
)
def test_two_regimes_sum_to_their_collapsed_likelihoods(kind, name):
    free, build = jx.unconstrain(FAMILIES[name]())
    x = np.where(np.isnan(X), 0.5, X) + np.eye(3)[0] if kind == "limit" else X
    late, levels = np.arange(ROWS) >= ROWS // 2, np.array([[1.5, 2, 1.2], [2.5, 1.1, 3]])

    def by_row(free):
        return KINDS[kind](jax.vmap(build)(free + 0.4 * late[:, None]), x, levels[late * 1])

    value, gradient = quick_jit(jax.value_and_grad(by_row))(free)

    def in_regime(regime, shift):
        rows = np.where((late == regime)[:, None], x, np.nan)
        return KINDS[kind](build(free + 0.4 * regime + shift), rows, levels[regime])

    middle, up, down = (in_regime(0, shift) + in_regime(1, shift) for shift in (0, 1e-5, -1e-5))
    assert_allclose(value, middle, rtol=1e-9)
    assert_allclose(gradient.sum(), (up - down) / 2e-5, rtol=1e-5)


def test_a_frame_of_thresholds_is_matched_by_name():
    x, thresholds = (pd.DataFrame(values, columns=list("abc")) for values in (X, THRESHOLDS))
    found = jx.pairwise_log_likelihood(logistics(DEPENDENCE), x, thresholds[list("cab")])
    assert_allclose(found, by_hand("partial").sum())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": lambda: logistics(DEPENDENCE[:5])}, "one for each of the 24 rows"),
        ({"threshold": np.ones(ROWS)}, r"\(24, 1\) to vary by row"),
        ({"threshold": np.full((ROWS, 1), np.nan)}, "threshold is NaN in row 0, where column 1"),
        ({"weights": -np.ones(ROWS)}, "not negative"),
    ],
)
def test_refusals(arguments, words):
    given = {"threshold": 2.0} | arguments | {"model": arguments.get("model", MODELS["logistic"])()}
    with pytest.raises(ValueError, match=words):
        jx.pairwise_log_likelihood(x=X, **given)


def in_plate(distribution, size=ROWS):
    def model():
        with numpyro.plate("rows", size):
            numpyro.sample("x", distribution)

    return numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()["x"]


def test_a_gev_by_row_in_a_plate():
    loc, x = np.linspace(0, 1, ROWS), X[:, 0]
    law = stats.genextreme(-0.1, loc, 2.0)
    site = in_plate(jx.as_distribution(jx.GEV(loc, 2.0, 0.1), THRESHOLDS[:, 0]))
    wanted = np.where(x > THRESHOLDS[:, 0], law.logpdf(x), law.logcdf(THRESHOLDS[:, 0]))
    assert_allclose(site["fn"].log_prob(x), np.where(np.isnan(x), 0, wanted))
    assert_allclose(site["fn"].cdf(x), law.cdf(x))
    assert_allclose(site["fn"].icdf(0.9), law.ppf(0.9))
    slopes = quick_jit(jax.grad(lambda loc: jx.as_distribution(jx.GEV(loc, 2.0, 0.1)).log_prob(x).sum()))(loc)
    assert ((slopes == 0) == np.isnan(x)).all()
    assert np.isfinite(slopes).all()
    assert len(np.unique(in_plate(jx.as_distribution(jx.GEV(0.0, 2.0, 0.1)))["value"])) == ROWS


def test_dependence_by_row_in_a_plate():
    x, stack = X[:, :2], logistics(DEPENDENCE, 2)
    site = in_plate(jx.as_distribution(stack))
    assert site["value"].shape == (ROWS, 2)
    both = [logistic_pair(row, np.ones(2, bool), alpha) for row, alpha in zip(x, DEPENDENCE, strict=True)]
    alone = np.nan_to_num(stats.invweibull(1).logpdf(x[:, 1]))
    assert_allclose(site["fn"].log_prob(x), np.where(np.isnan(x[:, 0]), alone, both))
    assert_allclose(site["fn"].cdf(x), np.exp(-((x ** (-1 / DEPENDENCE[:, None])).sum(axis=1) ** DEPENDENCE)))


@pytest.mark.study
def test_draws_follow_their_own_rows_parameters_and_censoring_matches():
    draws = np.asarray(jx.as_distribution(logistics(np.array([0.2, 0.9]), 2)).expand((5, 2)).sample(KEY, (4000,)))
    for row, alpha in enumerate([0.2, 0.9]):
        assert_frequency((draws[:, :, row] <= 1).all(axis=-1).ravel(), np.exp(-(2**alpha)))
    found = in_plate(jx.as_distribution(logistics(DEPENDENCE, 2), THRESHOLDS[:, :2]))["fn"].log_prob(X[:, :2])
    complete = ~np.isnan(X[:, 0])
    assert_allclose(found[complete], by_hand("partial")[complete, 0, 1])
    model = jx.Logistic(0.6, 3)
    wanted = np.where(complete, model.log_prob(X), np.nan_to_num(model.subset([1, 2]).log_prob(X[:, 1:])))
    assert_allclose(jx.as_distribution(model).log_prob(X), wanted)


@pytest.mark.study
@pytest.mark.parametrize(
    "make",
    [lambda: jx.Pareto(jx.Logistic(0.5, 2)), lambda: jx.HuslerReissPareto([[1, -1], [-1, 1]], [-1, -0.5], [1, 2])],
)
def test_a_limit_has_a_cdf_and_takes_empty_rows(make):
    law, points = jx.as_distribution(make()), np.array([[3.0, 4.0], [0.7, 5.0], [np.inf, 3.0]])
    draws = np.asarray(in_plate(law, 20_000)["value"])
    for point, probability in zip(points, law.cdf(points), strict=True):
        assert_frequency((draws <= point).all(axis=1), probability)
    assert_allclose(law.log_prob([[3.0, 4.0], [np.nan, np.nan]]), [make().log_prob([3.0, 4.0]), 0])
    with pytest.raises(ValueError, match="only some values"):
        law.log_prob([3.0, np.nan])


@pytest.mark.parametrize("make", [lambda shape: jx.GEV(100.0, 5.0, shape), lambda shape: jx.GPD(5.0, shape)])
def test_the_support_is_declared(make):
    shapes, free = np.array([-0.25, 0, 0.25]), np.array([-2.0, 0.3, 2.0])

    @quick_jit
    def facts(shapes):
        support = jx.as_distribution(make(shapes)).support
        onto = dist.biject_to(support)
        x, slopes = jax.jvp(onto, (free,), (np.ones(3),))
        ends = support.lower_bound, support.upper_bound
        return ends, support(x), onto.inv(x), onto.log_abs_det_jacobian(free, x) - jnp.log(slopes)

    ends, inside, back, error = facts(shapes)
    law = stats.genextreme(-shapes, 100, 5) if isinstance(make(0.0), jx.GEV) else stats.genpareto(shapes, 0, 5)
    assert_allclose(ends, law.support())
    assert inside.all()
    assert_allclose(back, free)
    assert_allclose(error, 0, atol=1e-12)


def test_a_scale_prior_declares_the_scales_that_hold_the_data():
    x, shapes = np.array([[96.0], [np.nan], [120.0]]), np.array([-0.2, 0, 0.5])
    prior, free = dist.LogNormal(1, 2), np.array([-3.0, 0.3, 2.0])

    @quick_jit
    def facts(shapes):
        law = jx.scale_prior(prior, x, loc=100.0, shape=shapes)
        onto = dist.biject_to(law.support)
        scales, slopes = jax.jvp(onto, (free,), (np.ones(3),))
        errors = onto.inv(scales) - free, onto.log_abs_det_jacobian(free, scales) - jnp.log(slopes)
        return law.support.lower_bound, scales, law.log_prob(scales), errors

    least, scales, log_prior, errors = facts(shapes)
    assert_allclose(least, [4, 0, 2])
    assert (stats.genextreme.pdf(x[::2], -shapes, 100, scales) > 0).all()
    assert_allclose(log_prior, stats.lognorm.logpdf(scales, 2, scale=np.e))
    assert_allclose(errors, 0, atol=1e-10)
    with pytest.raises(TypeError, match="on all positive numbers"):
        jx.scale_prior(dist.Uniform(0, 9), x, shape=0.1)


def run(model, **options):
    mcmc = MCMC(NUTS(model, **options), num_warmup=500, num_samples=2000, progress_bar=False)
    mcmc.run(KEY)
    assert not mcmc.get_extra_fields()["diverging"].any()
    return mcmc.get_samples()


@pytest.mark.study
def test_nuts_draws_a_gev_at_100_from_its_default_start():
    def model():
        loc = numpyro.sample("loc", dist.Normal(100, 1))
        numpyro.sample("x", jx.as_distribution(jx.GEV(loc, 2.0, np.array([-0.3, 0.0, 0.3]))))

    draws = run(model)
    uniforms = stats.genextreme.cdf(draws["x"], [0.3, 0, -0.3], draws["loc"][:, None], 2.0)
    assert stats.kstest(uniforms[::5].ravel(), "uniform").pvalue > 1e-3


@pytest.mark.study
@pytest.mark.parametrize(
    ("shape", "is_bounded"), [(-0.2, True), (0.2, True), (0.2, False), pytest.param(-0.2, False, marks=AT_THE_WALL)]
)
def test_nuts_fits_a_gev_at_100(shape, is_bounded):
    """From the default start if the scale's prior declares its bound, and otherwise from the priors' medians."""
    maxima = stats.genextreme(-shape, 100, 5).rvs(100, random_state=0)
    maxima[::10] = np.nan

    def model():
        priors = {"loc": dist.Normal(100, 50), "shape": dist.Normal(0, 0.3)}
        drawn, prior = {name: numpyro.sample(name, prior) for name, prior in priors.items()}, dist.LogNormal(1, 2)
        scale = numpyro.sample("scale", jx.scale_prior(prior, maxima, **drawn) if is_bounded else prior)
        with numpyro.plate("years", len(maxima)):
            numpyro.sample("maxima", jx.as_distribution(jx.GEV(scale=scale, **drawn)), obs=maxima)

    draws = run(model) if is_bounded else run(model, init_strategy=init_to_median)
    for name, truth, spread in [("loc", 100, 1.0), ("scale", 5, 1.0), ("shape", shape, 0.15)]:
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std() < 4 * spread


@pytest.mark.study
def test_the_manuals_loops_find_their_truths():
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/gradients.md").read_text("utf-8"), re.S)), names)
    assert_allclose([names["field"].range, names["field"].smoothness], [2.0, 1.2], rtol=0.2)
    assert names["error"] < 0.04 < names["truth"].std() / 4
    slope = names["mcmc"].get_samples()["slope"]
    assert abs(slope.mean() - 1) < 3 * slope.std() < 0.75
    assert not any(names[name].get_extra_fields()["diverging"].any() for name in ("mcmc", "chain"))
