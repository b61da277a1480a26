import arviz
import chex
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import jaxtremes as jx
from jaxtremes.inference.bayes.diagnostics import diagnose
from jaxtremes.inference.bayes.samplers.base import Frame, Plan
from jaxtremes.inference.bayes.samplers.independence import Independence
from jaxtremes.inference.bayes.samplers.split import Split
from jaxtremes.inference.solution import Fitted
from tests.support import MODELS, assert_covers, quick_jit

KEY = jax.random.key(0)
EXCESSES = (np.random.default_rng(6).random(40) ** 0.3 - 1) / -0.3
PRIORS = {"scale": dist.LogNormal(0.0, 1.0), "shape": dist.Normal(0.0, 0.5)}
LOGISTIC = jx.Logistic(0.5, 3)
TABLE = pd.DataFrame(np.log(LOGISTIC.sample(KEY, 1000)), columns=["a", "b", "c"])


def posterior(*arguments, **options):
    return jx.posterior(KEY, *arguments, progress=False, **options)


def relative_error(ess):
    """Four Monte Carlo errors, in posterior standard deviations. Too few effective draws would let anything pass."""
    assert ess > 100
    return 4 / np.sqrt(ess)


def assert_matches_quadrature(draws, ess, grid, weight):
    mean = np.average(grid, weights=weight)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
    np.testing.assert_allclose([draws.mean(), draws.std()], [mean, spread], rtol=0, atol=relative_error(ess) * spread)


@pytest.fixture(scope="module")
def tail():
    return posterior(jx.GPD, EXCESSES, threshold=0.0, priors=PRIORS, draws=5000)


def test_a_bounded_tail_keeps_its_data_inside_the_support_and_its_priors(tail):
    scale, shape, found = tail.samples.scale, tail.samples.shape, tail.diagnostics
    assert (1 + shape * EXCESSES.max() / scale > 0).all()
    assert (found.divergences, tail.likelihood) == (0, "exact")
    # The references are by quadrature.
    error = relative_error(found.ess.min())
    assert abs(scale.mean() - 0.9531) < error * scale.std()
    assert abs(shape.mean() - -0.1987) < error * shape.std()
    np.testing.assert_allclose([scale.std(), shape.std()], [0.1943, 0.1653], rtol=error)


@pytest.mark.parametrize(
    ("refusing", "sampler"),
    [([Independence], "split"), pytest.param([Independence, Split], "NUTS", marks=pytest.mark.study)],
)
def test_each_sampler_takes_over_from_those_that_fail(tail, monkeypatch, refusing, sampler):
    for quick in refusing:
        monkeypatch.setattr(quick, "warmed", lambda *arguments: None)
    found = posterior(jx.GPD, EXCESSES, threshold=0.0, priors=PRIORS)
    assert "by independence" in str(tail)
    assert f"by {sampler}" in str(found)
    error, shape = relative_error(found.diagnostics.ess.min()), found.samples.shape
    np.testing.assert_allclose([shape.mean(), shape.std()], [-0.1987, 0.1653], atol=error * 0.1653)


class Banana:
    """A standard normal x, and y about ``bend``·x²."""

    def __init__(self, bend):
        self.bend = bend

    def log_values(self, points, advance):
        return -(points[:, 0] ** 2 + (points[:, 1] - self.bend * points[:, 0] ** 2) ** 2) / 2


def test_independent_proposals_follow_a_bent_posterior_or_give_up():
    start = Frame(np.zeros(2), np.eye(2)), Plan(4, 1000, 400, 0.9, False)
    chains = Independence.warmed(np.random.default_rng(0), Banana(0.5), *start)
    x, y = chains.run(20_000, None)[:, ::20].reshape(-1, 2).T
    assert min(stats.kstest(values, "norm").pvalue for values in (x, y - 0.5 * x**2)) > 1e-3
    assert Independence.warmed(np.random.default_rng(0), Banana(1e4), *start) is None


def test_answers_are_quantiles_over_the_draws(tail):
    scale, shape = np.asarray(tail.samples.scale), np.asarray(tail.samples.shape)
    levels = np.quantile(stats.genpareto.isf(0.01, shape, scale=scale), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(tail.return_level(100), levels, rtol=2e-3)
    chances = stats.genpareto.sf(2.0, shape, scale=scale)
    np.testing.assert_allclose(tail.probability(2.0), np.quantile(chances, [0.5, 0.025, 0.975]), rtol=2e-3)
    assert tail.estimate(lambda model: model.shape).value == pytest.approx(tail.summary().loc["shape", "median"], 2e-3)
    np.testing.assert_allclose((tail.sample(KEY, 100_000) > 2).mean(), chances.mean(), rtol=0.1)


def test_a_saved_posterior_comes_back_whole(tail, tmp_path):
    tail.save(tmp_path / "posterior.jx")
    loaded = jx.load(tmp_path / "posterior.jx")
    chex.assert_trees_all_equal(loaded, tail)
    assert str(loaded) == str(tail)


def test_arviz_gets_the_chains_and_each_rows_likelihood(tail):
    exported = tail.to_arviz()
    expected = stats.genpareto.logpdf(EXCESSES, tail.samples.shape[5000], scale=tail.samples.scale[5000])
    np.testing.assert_allclose(exported.log_likelihood["rows"][1, 0], expected, rtol=1e-9)
    assert set(exported.posterior) == {"scale", "shape"}
    summary = tail.summary()
    assert abs(summary.loc["shape", "r_hat"] - float(arviz.rhat(exported)["shape"])) < 1e-3
    np.testing.assert_allclose(summary.loc["shape", "ess"], float(arviz.ess(exported)["shape"]), rtol=0.1)


def test_a_narrow_prior_is_kept():
    priors = PRIORS | {"shape": dist.Uniform(0.0, 0.5)}
    found = posterior(jx.GPD, EXCESSES, threshold=0.0, priors=priors)
    shape, scale = np.meshgrid(np.linspace(0, 0.5, 301)[1::2], np.linspace(0.2, 2.5, 200))
    weight = stats.genpareto.pdf(EXCESSES[:, None, None], shape, scale=scale).prod(axis=0) * stats.lognorm.pdf(scale, 1)
    assert_matches_quadrature(found.samples.shape, found.diagnostics.ess.min(), shape, weight)


def test_default_priors_are_free_of_the_units():
    maxima = np.asarray(jx.GEV(10.0, 2.0, 0.1).sample(KEY, 60))
    one, other = (posterior(jx.GEV, x, approximation="laplace").samples for x in (maxima, 1000 * maxima - 70))
    np.testing.assert_allclose(other.shape, one.shape, atol=1e-3)
    np.testing.assert_allclose(other.loc, 1000 * one.loc - 70, rtol=1e-3)
    assert abs(one.shape.mean() - 0.1) < 3 * one.shape.std()
    # Near the Gumbel law, Fisher's information gives the shape a spread of 0.7/√n.
    assert one.shape.std() < 2 * 0.7 / np.sqrt(len(maxima))


@pytest.mark.study
def test_pooling_brings_like_sites_nearer_to_the_truth():
    maxima = np.asarray(jx.GEV(10.0, 2.0, 0.1).sample(KEY, 480)).reshape(40, 12)
    pooled, alone = posterior(jx.GEV, maxima, pooled=True), jx.fit_batch(jx.GEV, maxima.T)
    assert np.abs(pooled.samples.shape.mean(axis=0) - 0.1).mean() < np.abs(alone.model.shape - 0.1).mean() / 2
    assert pooled.summary().loc["pool.mean", "lower"] < 0.1 < pooled.summary().loc["pool.mean", "upper"]


@pytest.mark.study
def test_the_adjusted_posterior_is_as_wide_as_the_sandwich():
    found, fit = posterior(jx.Logistic, TABLE, quantile=0.9), jx.fit(jx.Logistic, TABLE, quantile=0.9, margins="joint")
    assert found.likelihood == "adjusted pairwise"
    assert "adjusted pairwise" in str(found)
    ratio = (found.summary()["sd"] / fit.summary()["stderr"]).dropna()
    assert len(ratio) >= 7
    np.testing.assert_allclose(ratio, 1, atol=0.2)
    answer = found.probability({"a": 5, "b": 5})
    assert_covers(answer, LOGISTIC.subset([0, 1]).survival(np.exp([5.0, 5.0])), len(TABLE))
    assert "log_likelihood" not in found.to_arviz()


@pytest.mark.study
def test_the_one_factor_posterior_matches_quadrature_of_the_exact_likelihood():
    truth = jx.OneFactorGamma(1.0, 1.0, dim=3)
    x = np.array(truth.sample(KEY, 120))
    x[::7, 1] = np.nan
    options = {"threshold": 1.0, "margins": "model", "fixed": ["own", "scale"], "priors": {"common": dist.Gamma(2, 1)}}
    found, grid = posterior(truth, x, **options), np.linspace(0.02, 3, 150)
    rows = jax.vmap(lambda a: jx.as_distribution(jx.OneFactorGamma(a, 1.0, dim=3), 1.0).log_prob(x))(grid)
    weight, draws = jax.nn.softmax(rows.sum(axis=1) + stats.gamma.logpdf(grid, 2)), found.samples.common
    assert found.likelihood == "exact"
    assert_matches_quadrature(draws, found.diagnostics.ess[0], grid, np.asarray(weight))
    filled = found.predict(KEY, x[:8], 50)
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(filled[3, 1:7], x[1:7])


def test_a_poor_run_warns_and_says_what_to_try():
    with pytest.warns(UserWarning, match="not reliable.*draws"):
        posterior(jx.GPD, EXCESSES, threshold=0.0, priors=PRIORS, draws=20)
    apart = np.random.default_rng(0).normal(size=(4, 500)) + np.arange(4)[:, None]
    assert diagnose(apart.reshape(-1, 1), np.zeros((4, 500), bool)).r_hat[0] > 1.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"sahpe": dist.Normal()}}, "'sahpe', which is no estimated parameter"),
        ({"priors": {"scale": dist.Normal()}}, "'scale' has the wrong support"),
        ({"priors": {"scale": dist.Poisson(1.0)}}, "'scale' has the wrong support"),
        ({"priors": {"scale": dist.Uniform(0.1, 0.2), "shape": dist.Uniform(-0.9, -0.8)}}, "no finite density"),
        ({"pooled": True}, "at least 3 columns"),
        ({"approximation": "svi"}, "approximation must be one of"),
        ({"chains": 0}, "chains"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        posterior(jx.GPD, EXCESSES, threshold=0.0, **options)


@pytest.mark.study
def test_gev_margins_are_sampled_jointly_with_the_dependence():
    x = jx.GEV(10.0, 2.0, 0.1).inverse_survival(LOGISTIC.marginal_survival(LOGISTIC.sample(KEY, 200)))[:, :2]
    found = posterior(jx.Logistic, x, margins="gev", method="full")

    def log_likelihood(values):
        alpha, (loc, scale, shape) = values[0], values[1:].reshape(3, 2)
        log_z = jnp.log1p(shape * (x - loc) / scale) / shape
        total = jnp.exp(-log_z / alpha).sum(axis=1)
        margins = (-(1 / alpha + shape) * log_z - jnp.log(scale)).sum(axis=1)
        return (margins - total**alpha + (alpha - 2) * jnp.log(total) + jnp.log(total**alpha + 1 / alpha - 1)).sum()

    summary = found.summary()
    centre = summary["median"].to_numpy()
    covariance = np.linalg.inv(-jax.jit(jax.hessian(log_likelihood))(centre))
    assert found.likelihood == "exact"
    np.testing.assert_allclose(summary["sd"], np.sqrt(np.diag(covariance)), rtol=0.1)
    np.testing.assert_array_less(np.abs(covariance @ jax.jit(jax.grad(log_likelihood))(centre)), summary["sd"] / 2)


@pytest.mark.parametrize(
    ("model", "data", "options", "likelihood"),
    [
        (jx.HuslerReiss, TABLE, {"quantile": 0.9, "margins": "ranks", "block": 10}, "adjusted pairwise"),
        (jx.GPD, TABLE["a"], {"quantile": 0.8, "block": 10}, "adjusted independence"),
    ],
    ids=["ranks and blocks", "one series in blocks"],
)
@pytest.mark.study
def test_with_much_data_the_approximate_posterior_agrees_with_the_fit(model, data, options, likelihood):
    found = posterior(model, data, approximation="laplace", **options)
    fit, summary = jx.fit(model, data, **options).summary(), found.summary()
    assert found.likelihood == likelihood
    np.testing.assert_array_less((summary["median"] - fit["estimate"]).abs() / fit["stderr"], 1)
    np.testing.assert_allclose(summary["sd"], fit["stderr"], rtol=0.3)


def test_a_hybrid_samples_its_exact_likelihood(monkeypatch):
    """Its chains take a minute, so this stops at the density that they would follow."""
    model = MODELS["hybrid"]()
    x = np.asarray(model.sample(KEY, 60))
    threshold = np.quantile(x, 0.7, axis=0)

    def stop(density, start):
        raise StopIteration(density.target)

    monkeypatch.setattr("jaxtremes.inference.bayes.running.find_mode", stop)
    with pytest.raises(StopIteration) as stopped:
        posterior(model, x, threshold=threshold, margins="model")
    found = quick_jit(lambda target: target(Fitted(model, None)))(stopped.value.value)
    np.testing.assert_allclose(found, jx.full_log_likelihood(model, x, threshold), atol=1e-3)
