"""Conditional extremes through the public doors, on simulated records with known probabilities."""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxtremes as jx
from jaxtremes.models.conditional.regression import fit_pair
from studies import conditional, worlds

KEY, ROWS = jax.random.key(0), 4000
LOADINGS = np.array([0.9, 0.8, -0.5])
SAVED = Path(__file__).parents[1] / "inference/saved/v1_conditional.jx"
SAVED_ANSWER = [0.0024812648829851073, 0.0005730733846940224, 0.00816022757892999]
study = pytest.mark.study


def record(seed=0):
    return pd.DataFrame(worlds.gaussian(LOADINGS).draw(np.random.default_rng(seed), ROWS), columns=list("ABC"))


def chance(**levels):
    """Of columns on exponential margins; a negative level is one to stay below."""
    signs, places = np.sign(list(levels.values())), ["ABC".index(name) for name in levels]
    return worlds._factor_survival(signs * worlds.normal(np.abs(list(levels.values()))), signs * LOADINGS[places])


def assert_holds(found, truth, widest):
    assert found.lower < truth < found.upper
    assert found.upper / found.lower < widest


@pytest.fixture(scope="module")
def fit():
    return jx.fit(jx.ConditionalExtremes, record(), quantile=0.9)


@pytest.fixture(scope="module")
def saved():
    return jx.load(SAVED)


def test_parameters_have_a_row_for_each_given_column(fit):
    assert_array_equal(np.diagonal(fit.model.a), 1)
    assert_array_equal(np.diagonal(fit.model.b), 0)
    assert_array_equal(np.sign(fit.model.a), np.sign(np.outer(LOADINGS, LOADINGS)))
    assert fit.summary().loc["a[B, A]", "estimate"] == fit.model.a[1, 0]
    assert "ConditionalExtremes" in str(fit)


def test_return_levels_are_the_margins(fit):
    assert_allclose(fit.return_level(200).value, np.log(200), rtol=0.1)


def test_all_from_the_body_to_far_beyond_the_record(fit):
    assert_holds(fit.probability("A>1,B>1,C>0.2"), chance(A=1, B=1, C=0.2), 1.3)
    assert_holds(fit.probability("A>5,B>4,C>0.2"), chance(A=5, B=4, C=0.2), 8)
    unseen = fit.probability("A>5,B>5,C>5")
    assert 0 < unseen.lower < unseen.value < unseen.upper < 1e-4


def test_at_least_in_both_directions(fit):
    pairs = chance(A=5, B=5) + chance(A=5, C=-0.01) + chance(B=5, C=-0.01)
    assert_holds(fit.probability("A>5,B>5,C<0.01", 2), pairs - 2 * chance(A=5, B=5, C=-0.01), 3)


@study
def test_dry_days_are_not_taken_for_a_point_that_the_column_closes_in_on(request):
    """C is 0 on two days in three, and opposed to A."""
    found = []
    for table in map(record, range(6)):
        dry = jx.fit(jx.ConditionalExtremes, table.assign(C=np.maximum(table.C - 1.1, 0)), quantile=0.9)
        assert dry.model.b[0, 2] > -1
        found.append(dry.probability("A>6,B>0.2,C>0").value)
    ratios = np.array(found) / chance(A=6, B=0.2, C=1.1)
    assert 1 / 2 < np.median(ratios) < 2
    reason = "one record's answer is 9 times too low, and only 1.6 times without its dry days"
    request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert ((ratios > 1 / 4) & (ratios < 4)).all()


def test_a_saved_fit_opens_with_its_answers(saved, tmp_path):
    saved.save(tmp_path / "again.jx")
    assert_allclose(jx.load(tmp_path / "again.jx").probability("A>5,B>4"), SAVED_ANSWER, rtol=1e-6)


def test_what_one_given_column_cannot_answer_is_refused(saved):
    for ask in (
        lambda: saved.probability(4, "any"),
        lambda: saved.probability("A>1,B>6"),
        lambda: saved.sample(KEY, 10),
        lambda: saved.conditional("B>4"),
        lambda: saved.conditional("A>1"),
        lambda: saved.return_curve(100, 365),
    ):
        with pytest.raises(ValueError, match=r"given=\['A'\]; fit it with given=None"):
            ask()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"quantile": 0.3}, "starts above the median"),
        ({"quantile": None}, "give one of threshold"),
        ({"method": "full"}, "method and censoring do not apply"),
        ({"margins": "joint"}, 'takes margins="gpd" or "ranks"'),
        ({"pairs": [(0, 1)]}, "pairs and weights do not apply"),
        ({"fixed": ["a"]}, "fixed does not apply"),
        ({"covariates": {"dependence": np.arange(ROWS)}}, "covariates in its margins"),
        ({"model": jx.ConditionalExtremes("D")}, "given names the unknown column 'D'"),
        ({"model": jx.SpatialConditionalExtremes}, "the sites need their places"),
        ({"data": record().assign(B=lambda t: t.B.where(t.A < 1))}, "'B' is seen in only 0 of the rows"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        jx.fit(**{"model": jx.ConditionalExtremes(), "data": record(), "quantile": 0.9} | options)


def test_doors_that_do_not_apply(fit):
    with pytest.raises(TypeError, match="no posterior"):
        jx.posterior(KEY, jx.ConditionalExtremes(), record(), quantile=0.9)
    with pytest.raises(ValueError, match="no likelihood"):
        jx.compare([fit, fit])
    with pytest.raises(ValueError, match="MaxLinear"):
        fit.failure_probability("sum", 10)


def test_plots_show_the_fitted_rows(fit):
    plt.switch_backend("agg")
    x, y = jx.plot.conditional_quantiles(fit, "B", "A").lines[0].get_data()
    rows = np.asarray(jx.standardize(record().to_numpy(), "laplace", margins="gpd", quantile=0.9))
    assert_allclose(np.transpose([y, x]), rows[np.argsort(-rows[:, 1])[:400], :2], atol=1e-6)
    z = jx.plot.conditional_residuals(fit, "B", "A").lines[0].get_ydata()
    assert_allclose(fit.model.a[1, 0] * x + x ** fit.model.b[1, 0] * z, y, atol=1e-9)
    plt.close("all")


@study
def test_simulated_rows_have_the_fitted_probabilities(fit):
    rows = np.asarray(fit.sample(KEY, 400_000))
    assert_allclose((rows > np.asarray(fit.return_level(200).value)).mean(axis=0), 1 / 200, rtol=0.2)
    assert_allclose((rows > 5).any(axis=1).mean(), fit.probability(5, "any").value, rtol=0.1)
    assert (rows.max(axis=0) > record().max()).all()


@study
def test_design_values(fit):
    z, rho = stats.norm.isf(np.exp(-5) * (np.arange(400) + 0.5) / 400)[:, None], LOADINGS[0] * LOADINGS[1]
    expected = -special.log_ndtr(-(rho * z + np.sqrt(1 - rho**2) * stats.norm.ppf((np.arange(400) + 0.5) / 400))).mean()
    given = fit.conditional("A>5")
    assert_holds(jx.Estimate(*(end["B"] for end in given.mean())), expected, 1.6)
    assert_allclose(given.sample(KEY, 20_000).mean(axis=0), given.mean().value, rtol=0.05)
    curve = fit.return_curve(1000, 1, columns=["A", "B"])
    a, b = curve.iloc[len(curve) // 2][["A", "B"]]
    assert_allclose(fit.probability({"A": a, "B": b}).value, 1e-3, rtol=0.03)
    plain = worlds.gaussian(LOADINGS).draw(np.random.default_rng(1), 10**6)
    assert_holds(fit.probability("A+B>12"), (plain[:, :2].sum(axis=1) > 12).mean(), 8)


@study
def test_gaps_in_a_batch_and_a_table_that_fails(fit):
    whole = record().to_numpy()
    gaps = np.where(np.random.default_rng(1).random(whole.shape) < 0.25, np.nan, whole)
    fits = jx.fit_batch(jx.ConditionalExtremes, [whole, gaps, 0 * whole], quantile=0.9)
    assert_array_equal(fits.status, [0, 0, jx.Status.CONSTANT])
    assert_allclose(fits.model.a[0], fit.model.a, atol=1e-9)
    found = fits.probability([4, 3, 0.1])
    assert np.isnan([end[2] for end in found]).all()
    assert_holds(jx.Estimate(*(end[1] for end in found)), chance(A=4, B=3, C=0.1), 3)


@study
def test_covariates_in_the_margins():
    """A common trend in two independent columns would pass for dependence."""
    time = np.linspace(-1, 1, ROWS)
    table = np.random.default_rng(0).exponential(size=(ROWS, 2)) * np.exp(time)[:, None]

    def at(time):
        """A threshold is linear in its covariates, and a scale's logarithm is."""
        return {"growth": np.exp(time), "time": time}

    trend = {"threshold": {"growth": np.exp(time)}, "scale": {"time": time}}
    fit = jx.fit(jx.ConditionalExtremes, table, quantile=0.9, covariates=trend)
    assert "margins.log_scale[time, 0]" in str(fit)
    assert (np.abs(fit.model.base.a - np.eye(2)) <= 3 * fit.stderr.base.a).all()
    assert_holds(fit.at(at(0.5)).probability(5), np.exp(-10 / np.exp(0.5)), 4)
    points = np.linspace(-1, 1, 9)
    assert_holds(fit.over(at(points)).probability(8), np.exp(-16 / np.exp(points)).mean(), 20)
    assert_allclose(np.mean(fit.over(at(points)).sample(KEY, 20_000)), np.exp(points).mean(), rtol=0.08)


@pytest.fixture(scope="module")
def field():
    """The field is outside the model, which only approximates it."""
    rng, sites = np.random.default_rng(0), np.stack(np.divmod(np.arange(9.0), 3), axis=1)
    correlation = np.exp(-np.linalg.norm(sites[:, None] - sites, axis=-1) / 3)
    rows = -special.log_ndtr(-rng.multivariate_normal(np.zeros(9), correlation, 10**6))
    return jx.fit(jx.SpatialConditionalExtremes(sites), rows[:ROWS], quantile=0.95, replicates=20), rows


@study
def test_a_spatial_fit_of_a_gaussian_field(field):
    fit, rows = field
    assert fit.converged
    counts = (rows > 4.5).sum(axis=1)
    for least in (1, 4):
        found = fit.probability(4.5, least)
        assert_allclose(found.value, (counts >= least).mean(), rtol=0.3)


@study
def test_a_spatial_fit_simulates_its_own_probabilities(field):
    fit, found = field[0], field[0].probability(4.5, 4)
    assert_allclose(((fit.sample(KEY, 100_000) > 4.5).sum(axis=1) >= 4).mean(), found.value, rtol=0.2)


@study
def test_intervals_cover():
    found = conditional.score(conditional.WORLDS["Gaussian pair"], 20)
    assert found.too_low + found.too_high <= 0.15
    assert found.error < 3


@study
def test_repeated_days_in_blocks_are_worth_their_distinct_days(monkeypatch):
    found = conditional.score(conditional.WORLDS["Gaussian pair"], 20, 4)
    assert found.too_low + found.too_high <= 0.15
    monkeypatch.setattr(conditional, "ROWS", conditional.ROWS // 4)
    assert_allclose(found.error, conditional.score(conditional.WORLDS["Gaussian pair"], 20).error, rtol=0.05)


@study
def test_the_stability_plot():
    plt.switch_backend("agg")
    ax = jx.plot.conditional_stability(record(), "A", "B", quantiles=[0.4, 0.8, 0.9])
    rows = np.asarray(jx.standardize(record().to_numpy(), "laplace"))
    x, y = rows[np.argsort(-rows[:, 0])[:400], :2].T
    assert np.isnan(ax.lines[0].get_ydata()[0])
    assert_allclose(ax.lines[0].get_ydata()[2], fit_pair(x, y, np.ones(400), True).a, atol=1e-6)
    plt.close("all")
