import re

import jax
import numpy as np
import pytest
from scipy import stats

import jaxtremes as jx
from jaxtremes.models.latent.chi_squared_rates import ChiSquaredRows
from jaxtremes.models.latent.conditional import Rows
from jaxtremes.models.missing_cells import completed_levels
from tests.support import ROOT

KEY, CHAINS = jax.random.key(0), 4000
LOADINGS = np.array([[1, 1, 0, 0], [1, 1, 1, 0], [1, 0, 0, 1]])


@pytest.mark.parametrize(
    ("shapes", "index"), [([1, 0.5, 2, 1], None), ([0.05, 0.2, 0.05, 0.1], None), ([1, 1, 1, 2], 0.4)]
)
@pytest.mark.study
def test_conditional_draws_match_importance_sampling_from_the_definition(shapes, index):
    loadings = LOADINGS if index is None else np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]])
    model = jx.GammaConvolution(loadings=loadings, shapes=np.array(shapes, float))
    model = model if index is None else jx.BetaScaled(model, index, [0, 1])
    rng, t = np.random.default_rng(0), np.array([4.0, 1.5, 1.0])
    factors = rng.gamma(shapes, size=(1_000_000, 4))
    beta = np.ones(len(factors)) if index is None else rng.beta(index, 2 - index, len(factors))
    rates = factors @ loadings.T * np.column_stack([beta, beta, np.ones_like(beta)])
    # The first column is seen, the second is censored, and the third is missing.
    weight = rates[:, 0] * np.exp(-rates[:, 0] * t[0]) * -np.expm1(-rates[:, 1] * t[1])
    cells = (np.tile(row, (CHAINS, 1)) for row in (np.log(t), [True, False, False], [True, True, False]))
    state = jax.jit(Rows(model, *cells).draw)(KEY)
    pairs = list(zip(state.log_factors.T, np.log(np.maximum(factors, 1e-300)).T, strict=True))
    for drawn, proposed in pairs + [(jax.nn.sigmoid(state.logit), beta)] * (index is not None):
        order = np.argsort(proposed)
        ranks = np.interp(drawn, proposed[order], np.cumsum(weight[order]) / weight.sum())
        assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def correlated(dim, correlation):
    return correlation + (1 - correlation) * np.eye(dim)


@pytest.mark.parametrize(
    ("shape", "correlation", "index"),
    [(0.2, correlated(2, 0.95), None), (0.5, correlated(5, 0.9), None), (1.3, correlated(3, 0.8), 0.4)],
    ids=["a pair with no Wishart law", "one Gaussian vector", "hybrid"],
)
@pytest.mark.study
def test_chi_squared_rates_given_a_row_are_like_those_that_made_it(shape, correlation, index):
    base, rng = jx.ChiSquared(shape, correlation), np.random.default_rng(0)
    model = base if index is None else jx.BetaScaled(base, index, [0, 1])
    log_rates, beta = np.asarray(jax.jit(lambda key: base._log_rates(key, CHAINS))(KEY)), np.ones(CHAINS)
    beta = beta if index is None else rng.beta(index, shape - index, CHAINS)
    log_x = -rng.gumbel(size=log_rates.shape) - log_rates - np.log(beta)[:, None] * (np.arange(base.dim) < 2)
    log_u, seen = np.quantile(log_x, 0.6, axis=0), rng.random(log_x.shape) < 0.8
    rows = ChiSquaredRows(model, np.maximum(log_x, log_u), seen & (log_x > log_u), seen)
    state = jax.jit(rows.draw)(jax.random.key(1))
    # The truth and an exact draw are exchangeable, so their difference is symmetric, whatever the row.
    changes = [*(state.log_factors - log_rates).T] + [jax.nn.sigmoid(state.logit) - beta] * (index is not None)
    for change in map(np.asarray, changes):
        for chosen in (rows.exact[:, 0], ~rows.exact[:, 0], ~seen[:, 0] & rows.exact[:, 1], rows.exact.all(axis=1)):
            assert stats.wilcoxon(change[chosen]).pvalue > 1e-4
    assert stats.ks_2samp(state.log_factors[:, 0], log_rates[:, 0]).pvalue > 1e-3
    assert np.corrcoef(state.log_factors[:, 0], log_rates[:, 0])[0, 1] < 0.95


def test_missing_cells_of_a_gaussian_copula_have_its_conditional_law():
    correlation = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    seen, levels = np.array([False, True, False]), np.full(3, -stats.norm.logsf(2.0))
    draw = jax.vmap(lambda key: completed_levels(key, jx.GaussianCopula(correlation), levels, seen, seen))
    scores = stats.norm.isf(np.exp(-jax.jit(draw)(jax.random.split(KEY, 1000))))
    np.testing.assert_allclose(scores[:, 1], 2)
    slopes = correlation[1, ~seen]
    factor = np.linalg.cholesky(correlation[~seen][:, ~seen] - np.outer(slopes, slopes))
    white = np.linalg.solve(factor, (scores[:, ~seen] - 2 * slopes).T)
    for values in (*white, white.sum(axis=0) / np.sqrt(2)):
        assert stats.kstest(values, "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (jx.ChiSquared(0.4, correlated(2, 0.98)), {"quantile": 0.7}),
        (jx.Logistic(0.4, 3), {"quantile": 0.7}),
        (jx.HuslerReiss(0.7 * (1 - np.eye(2))), {"margins": "gev"}),
    ],
    ids=["chi-squared", "logistic", "maxima"],
)
@pytest.mark.study
def test_other_families_predict_a_hidden_column(truth, options):
    x = -np.log(-np.log1p(-np.asarray(truth.marginal_survival(truth.sample(KEY, 2000)))))
    fit, x = jx.fit(type(truth), x[:1400], **options), x[1400:]
    draws = np.asarray(fit.predict(KEY, np.where(np.arange(truth.dim) == 0, np.nan, x), 19))
    lower, median, upper = np.sort(draws[..., 0], axis=0)[[0, 9, 18]]
    assert abs(np.mean((lower < x[:, 0]) & (x[:, 0] < upper)) - 0.9) < 0.04
    assert np.corrcoef(median, x[:, 0])[0, 1] > 0.3
    np.testing.assert_array_equal(draws[7, :, 1:], x[:, 1:])
    if isinstance(truth, jx.ChiSquared):
        np.testing.assert_allclose(fit.latent(KEY, x, 19).factors.mean(), fit.model.shape, rtol=0.2)


@pytest.mark.parametrize(
    ("name", "ask", "message"),
    [
        ("logistic", "latent", "latent variables are for.*this is Logistic"),
        ("max_linear", "predict", "density|likelihood"),
        ("gev", "predict", "no likelihood of whole rows"),
    ],
)
def test_a_family_without_the_law_is_refused(name, ask, message):
    with pytest.raises(ValueError, match=message):
        getattr(jx.load(ROOT / f"tests/inference/saved/v1_{name}.jx"), ask)(KEY, np.ones((2, 3)))


@pytest.fixture(scope="module")
def fitted():
    x = 10 * np.log1p(np.asarray(jx.OneFactorGamma(1.0, 0.3, dim=3).sample(KEY, 6000)))
    return jx.fit(jx.OneFactorGamma, x[:5000], quantile=0.8), x[5000:]


@pytest.mark.study
def test_predictions_of_a_hidden_column_cover_and_follow_the_others(fitted):
    fit, x = fitted
    draws = np.asarray(fit.predict(KEY, np.where([True, False, False], np.nan, x), 39))
    # Of 39 draws, the second from each end bound 90%.
    lower, median, upper = np.sort(draws[..., 0], axis=0)[[1, 19, 37]]
    assert abs(np.mean((lower < x[:, 0]) & (x[:, 0] < upper)) - 0.9) < 0.035
    assert np.corrcoef(median, x[:, 0])[0, 1] > 0.3
    np.testing.assert_array_equal(draws[7, :, 1:], x[:, 1:])
    latent = fit.latent(KEY, x, 39)
    assert (latent.factors.shape, latent.beta) == ((39, 1000, 4), None)
    np.testing.assert_allclose(latent.factors[..., 0].mean(), fit.model.common, rtol=0.1)


def test_rows_that_do_not_match_are_refused(fitted):
    with pytest.raises(ValueError, match="3 columns"):
        fitted[0].predict(KEY, np.ones((2, 4)))


@pytest.mark.parametrize("model", [jx.OneFactorGamma(1.0, [1.0, 0.5, 2.0]), jx.Logistic(0.5, 3)], ids=type)
def test_a_censored_distribution_has_the_full_likelihood(model):
    x = np.array(model.sample(KEY, 30))
    x[::4, 0] = np.nan
    found = jax.jit(lambda x: jx.as_distribution(model, 1.0).log_prob(x))(x)
    np.testing.assert_allclose(found.sum(), np.sum(jx.full_log_likelihood(model, x, 1.0)), rtol=1e-7)
    assert jx.as_distribution(model).sample(KEY, (2, 5)).shape == (2, 5, 3)


@pytest.mark.study
def test_the_manuals_own_hierarchy_finds_its_covariate_effect():
    names = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs/bayes.md").read_text(encoding="utf-8"), re.S)[-1], names)
    trend = names["mcmc"].get_samples()["trend"]
    assert abs(trend.mean() - 0.5) < 3 * trend.std() < 0.5
