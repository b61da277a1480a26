"""Fits of the space-time model."""

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtremes as jx
from jaxtremes.core.data import as_table
from jaxtremes.inference.methods.pairwise import Pairwise
from jaxtremes.inference.options import Request
from jaxtremes.inference.spacetime import clock
from jaxtremes.inference.spacetime.kriging import krige
from jaxtremes.inference.spacetime.resampling import spaced_rows
from jaxtremes.models.sites import check_site_order
from studies import spacetime
from tests.support import within_errors

SITES = pd.DataFrame([[0.0, 0.0], [7.0, 2.0], [3.0, -9.0], [16.0, 5.0], [-6.0, 8.0]], list("abcde"))
DAYS = pd.date_range("1960-01-01", periods=30_000)
QUANTILES = [0.9, 0.9, 0.85, 0.92, 0.9]


def truth(**options):
    return jx.SpaceTimeGamma(SITES, 14.0, 2.5, [5.0, -2.0], 0.4, **options)


def in_mm(draws):
    return 10 * np.expm1(0.04 * np.log1p(np.asarray(draws)))


@pytest.fixture(scope="module")
def summers():
    """Simulated Junes and Julys, with missing cells and missing days."""
    rng, table = np.random.default_rng(0), pd.DataFrame(in_mm(truth().sample(jax.random.key(0), len(DAYS))), DAYS)
    table = table[DAYS.month.isin([6, 7]) & (rng.random(len(DAYS)) < 0.9)].set_axis(SITES.index, axis=1)
    return table.mask(rng.random(table.shape) < 0.05)


def fitted(table, **options):
    return jx.fit(jx.SpaceTimeGamma(SITES, max_distance=20.0, max_lag=2), table, quantile=QUANTILES, **options)


@pytest.fixture(scope="module")
def fit(summers):
    return fitted(summers)


def log_likelihood(fit, table):
    """Term by term from the survival function's derivatives, on a full calendar."""
    model, margins, x = jax.device_get(fit.model), jax.device_get(fit.margins), table.asfreq("D").to_numpy()
    tail, excess = stats.genpareto(margins.shape, scale=margins.scale), np.maximum(x - margins.threshold, 0)
    t = (margins.rate * tail.sf(excess)) ** (-1 / model.shape) - 1
    slope, total = margins.rate * tail.pdf(excess) * (1 + t) ** (model.shape + 1) / model.shape, 0
    for lag, i, j in np.ndindex(3, 5, 5):
        offset = model.coordinates[j] - model.coordinates[i]
        if (lag or i < j) and np.hypot(*offset) <= 20:
            half = min(np.hypot(*(offset - lag * model.velocity)) / model.range / 2, 1)
            share = 2 / np.pi * (np.arccos(half) - half * np.sqrt(1 - half**2)) * max(1 - lag / model.duration, 0)
            one, two = np.s_[: len(x) - lag, i], np.s_[lag:, j]
            common, own, total_t = model.shape * share, model.shape * (1 - share), 1 + t[one] + t[two]
            both = total_t**-common * ((1 + t[one]) * (1 + t[two])) ** -own
            hazards = [common / total_t + own / (1 + t[cell]) for cell in (one, two)]
            alone = [model.shape * (1 + t[cell]) ** (-model.shape - 1) for cell in (one, two)]
            cases = [(excess[one] > 0) & (excess[two] > 0), excess[one] > 0, excess[two] > 0]
            terms = [
                both * (hazards[0] * hazards[1] + common / total_t**2) * slope[one] * slope[two],
                (alone[0] - both * hazards[0]) * slope[one],
                (alone[1] - both * hazards[1]) * slope[two],
            ]
            total += np.nansum(np.log(np.select(cases, terms, 1 - margins.rate[i] - margins.rate[j] + both)))
    return total


def test_the_likelihood_is_the_sum_over_neighbours_in_time(fit, summers):
    assert_allclose(fit.log_likelihood, log_likelihood(fit, summers), atol=0.05)
    assert fit.status == jx.Status.CONVERGED
    assert (np.abs(fit.model.velocity - truth().velocity) < 3).all()
    assert_allclose([fit.model.range, fit.model.duration, fit.model.shape], [14, 2.5, 0.4], rtol=0.2)


def test_it_is_saved_and_compared(fit, summers, tmp_path):
    fit.save(tmp_path / "fit.jx")
    loaded = jx.load(tmp_path / "fit.jx")
    assert jax.tree.structure(loaded.model) == jax.tree.structure(fit.model)
    assert jx.compare([fit, loaded]).delta.tolist() == [0, 0]
    with pytest.raises(ValueError, match="pairs or weights"):
        jx.compare([fit, fitted(summers, weights=np.full((5, 5), 2.0))])


def test_time_is_read_from_the_index(summers):
    def ticks(index):
        return clock.ticks_of(as_table(pd.Series(0.0, index))).tolist()

    assert ticks([10, 12, 14, 20]) == [0, 1, 2, 5]
    assert ticks(DAYS[[0, 1, 2, 9, 10]]) == [0, 1, 2, 9, 10]
    assert ticks(list("xyz")) == [0, 1, 2]
    batch = clock.padded_ticks([summers[:3], summers.to_numpy()[:2], pd.DataFrame(np.ones((3, 5)), [1, 2, 4])], 4)
    assert clock.rows_after(batch, [1])[1:, 0].tolist() == [[1, 2, 3, 4], [1, 4, 3, 4]]


def test_resamples_join_no_strangers(fit, summers):
    picks = spaced_rows(jax.random.key(0), fit._solution.fitted, as_table(summers), 5, None)
    days, rows = (summers.index - summers.index[0]).days.to_numpy(), len(summers)
    assert ((picks < rows).sum(axis=1) == rows).all()
    for lag in (1, 2):
        both = (picks[:, :-lag] < rows) & (picks[:, lag:] < rows)
        assert (days[picks[:, lag:][both]] - days[picks[:, :-lag][both]] == lag).all()
        assert both.sum() > 0.7 * 5 * rows


def test_kriging_covers_a_smooth_surface_and_a_flat_one():
    rng = np.random.default_rng(0)
    for height in (0.0, 1.0):
        misses, spreads = [], []
        for _ in range(10):
            places = rng.uniform(0, 1, (35, 2))
            surface = height * np.sin(places @ rng.normal(0, 3, 2))
            values, errors = surface[:25] + rng.normal(0, 0.2, 25), 0.04 * np.eye(25)
            weights, covariance = krige(values, errors, places, np.ones((35, 1)))
            spreads += [np.sqrt(np.diagonal(covariance + weights @ errors @ weights.T))]
            misses += [weights @ values - surface[25:]]
        assert np.mean(np.abs(misses) < 1.96 * np.array(spreads)) >= 0.9
        # Narrower than a gauge of its own would be where nothing varies, and than the surface's height where it does.
        assert np.mean(spreads) < max(0.2, height / 2)


def test_a_new_site_beside_a_gauge_has_margins_like_it(fit):
    new = jx.at_sites(fit, pd.DataFrame([[7.0, 2.5]], ["farm"]), gauges=["e", "b"])
    assert new.columns == ("farm", "e", "b")
    assert_allclose(new.model.coordinates, [[7, 2.5], [-6, 8], [7, 2]])
    margins, errors = jax.device_get((new.margins, np.diagonal(new._solution.covariance)))
    assert_allclose(margins.threshold[0], 10 * np.expm1(-0.1 * np.log(margins.rate[0])), rtol=0.05)
    assert_allclose([margins.scale[0], margins.shape[0]], [1 + 0.1 * margins.threshold[0], 0.1], atol=0.12)
    assert_allclose(
        np.mean(margins.ordered[:, 0] > margins.threshold[0]) * len(margins.ordered),
        margins.rate[0] * new.observed[0],
        atol=1,
    )
    assert_allclose(errors[[6, 7]], np.diagonal(fit._solution.covariance)[[9, 6]])


def test_covariates_go_by_their_labels(fit):
    heights, farm = pd.Series([1.0, 5, 2, 9, 4, 7], [*"abcde", "farm"]), pd.DataFrame([[7.0, 2.5]], ["farm"])
    by_position = jx.at_sites(fit, farm, covariates=([1, 5, 2, 9, 4], [7]))
    for given in [(heights[4::-1], heights[5:]), (heights, heights)]:
        assert_allclose(jx.at_sites(fit, farm, covariates=given).margins.scale, by_position.margins.scale)
    with pytest.raises(ValueError, match="no value for the site 'a'"):
        jx.at_sites(fit, farm, covariates=(heights[1:], [7]))


@pytest.mark.parametrize("headings", [("dec_lat_va", "dec_long_va"), ("StationLat", "StationLng"), ("north", "lon")])
def test_a_latitude_is_known_by_its_heading(headings):
    sites = pd.DataFrame([[50.0, 10.0], [51.0, 11.0]], columns=headings)
    assert_allclose(jx.SpaceTimeGamma(sites, geographic=True).coordinates, [[10, 50], [11, 51]])


def test_a_record_with_no_order_in_time_has_no_velocity(fit, summers):
    shuffled = summers.sample(frac=1, random_state=0).set_axis(summers.index)
    errors = fitted(shuffled).stderr
    assert np.isnan(errors.velocity).all()
    assert np.isfinite(errors.range)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda x, fit: fitted(x.iloc[:, :4]), "one site for each column"),
        (lambda x, fit: jx.fit(jx.BrownResnick(SITES, 1, 1), x.iloc[:, :4], quantile=0.9), "one site for each column"),
        (lambda x, fit: fitted(x[list("bacde")]), r"coordinates.loc\[data.columns\]"),
        (lambda x, fit: jx.fit(jx.BrownResnick(SITES[::-1], 1, 1), x, quantile=0.9), r"coordinates.loc\["),
        (lambda x, fit: jx.fit(jx.Pareto(jx.BrownResnick(SITES[::-1], 1, 1)), x, quantile=0.9), r"coordinates.loc\["),
        (lambda x, fit: fitted(x[::-1]), "in order of time"),
        (lambda x, fit: fitted(x.set_axis(x.index + pd.to_timedelta(np.arange(len(x)) ** 2, "min"))), "irregular"),
        (lambda x, fit: fitted(x, method="full"), "only method"),
        (lambda x, fit: fitted(x, margins="joint"), "takes margins"),
        (lambda x, fit: fitted(x, covariates={"scale": np.arange(len(x))}), "no covariates"),
        (lambda x, fit: jx.fit(jx.SpaceTimeGamma, x, quantile=0.9), "need their places"),
        (lambda x, fit: jx.fit(jx.SpaceTimeGamma(SITES, max_distance=1), x, quantile=0.9), "no pair of sites"),
        (lambda x, fit: jx.fit(jx.SpaceTimeGamma(SITES, max_lag=0), x, quantile=0.9), "nothing of a duration"),
        (lambda x, fit: jx.fit(jx.SpaceTimeGamma([[0, 0]]), x["a"], quantile=0.9), r"SpaceTimeGamma\(None\)"),
        (lambda x, fit: jx.lasting_probability(fit, "a>1,b<1", 2), 'no sum and no "<"'),
        (lambda x, fit: jx.at_sites(fit, [[7, 2]]), "'b' and 'new0' at one place"),
        (lambda x, fit: jx.at_sites(fit, [[1, 2]], covariates=([1, 2], [3])), "values at the 5 gauges"),
        (lambda x, fit: jx.at_sites(fit, [[1, 2]], covariates=(np.ones(5), [3])), "constant"),
    ],
)
def test_refusals(ask, words, summers, fit):
    with pytest.raises(ValueError, match=words):
        ask(summers, fit)


@pytest.mark.study
def test_it_answers_as_every_fit_does(fit, summers):
    level, chosen = 10 * np.expm1(-0.1 * np.log(0.05)), truth().subset([0, 1, 2])
    event = dict.fromkeys("abc", level)
    for found, exact in [
        (fit.probability(event), chosen.exceedance_probability(0.05)),
        (fit.probability(event, "any"), chosen.exceedance_probability(0.05, "any")),
        (jx.lasting_probability(fit, event, 3), chosen.lasting_probability(0.05, 3)),
        (jx.at_sites(fit, [[1.0, 1.0]]).return_level(1000, 1), 10 * np.expm1(0.1 * np.log(1000))),
    ]:
        assert np.all((found.lower < exact) & (exact < found.upper) & (found.upper < 10 * found.lower))
    alone = jx.fit(jx.GPD, summers["d"], quantile=QUANTILES[3]).return_level(1000, 1)
    assert_allclose(fit.return_level(1000, 1).value[3], alone.value, rtol=1e-6)
    new = jx.at_sites(fit, [[1.0, 1.0]], gauges=["a"])
    rows = np.asarray(new.sample(jax.random.key(0), 50_000))
    assert_allclose(new.conditional({"a": level}).mean().value["new0"], rows[rows[:, 1] > level, 0].mean(), rtol=0.05)
    assert "pairs within 20 and 2 steps" in str(fit)
    matplotlib.use("agg")
    lines = jx.plot.chi_by_distance(summers, fit, u=0.9).lines
    for expected, counted in zip(lines[2::3], lines[3::3], strict=True):
        assert_allclose(expected.get_ydata(), counted.get_ydata(), atol=0.07)


@pytest.mark.study
@pytest.mark.parametrize("margins", ["gpd", "ranks"])
def test_a_purely_spatial_fit_is_the_shared_pairwise_fit(summers, margins):
    x, model = summers.to_numpy()[:4096], jx.SpaceTimeGamma(SITES, duration=None)
    ours = jx.fit(model, x, quantile=QUANTILES, margins=margins, block=20)._solution
    request = Request(None, QUANTILES, margins, None, "partial", (), 20, None, None, None)
    start = jx.SpaceTimeGamma(SITES, 15.0, None, shape=0.5)
    shared = Pairwise().prepare(start, x, None, request, np.arange(4096, dtype=np.int32) // 20).solve_one()
    assert_allclose(
        [ours.fitted.model.range, ours.fitted.model.shape],
        [shared.fitted.model.range, shared.fitted.model.shape],
        rtol=1e-4,
    )
    assert_allclose(ours.log_likelihood, shared.log_likelihood, atol=0.02)
    assert_allclose(ours.penalty, shared.penalty, rtol=0.02)
    errors = np.sqrt(np.diagonal(shared.covariance))
    assert_allclose(*(found.covariance / np.outer(errors, errors) for found in (ours, shared)), atol=0.03)
    assert (ours.signature[::2] == shared.signature[::2]).all()


@pytest.mark.study
def test_with_nothing_to_find_it_finds_independence(summers):
    rng = np.random.default_rng(0)
    noise = [summers * 0 + rng.exponential(size=summers.shape) for _ in range(20)]
    fits = jx.fit_batch(jx.SpaceTimeGamma(SITES), noise, quantile=0.9)
    assert fits.converged.all()
    assert np.mean(fits.status != jx.Status.CONVERGED) >= 0.9
    for lag in (0, 1):
        chi = jax.vmap(lambda model, lag=lag: model.lagged_chi(lag, 0.9))(fits.model)
        assert_allclose(chi[:, ~np.eye(5, dtype=bool)], 0.1, atol=0.05)


@pytest.mark.study
def test_one_series():
    model = jx.SpaceTimeGamma(None, duration=4.5, shape=0.5)
    x = np.log1p(model.sample(jax.random.key(0), spacetime.ROWS))[:, 0]
    fit = jx.fit(jx.SpaceTimeGamma, x, quantile=0.9)
    within_errors(fit, model, "duration", 0.5)
    found = jx.lasting_probability(fit, -2 * np.log(0.05), 4)
    assert found.lower < model.lasting_probability(0.05, 4) < found.upper < 10 * found.lower
    with pytest.raises(ValueError, match="levels"):
        fit.probability([5.0, 6.0])


@pytest.mark.study
def test_single_precision_agrees(fit, summers):
    with jax.enable_x64(False):
        single = fitted(summers)
        assert single.model.range.dtype == np.float32
        table = single.summary()
    assert_allclose(table[["estimate", "stderr"]], fit.summary()[["estimate", "stderr"]], rtol=0.02, atol=2e-3)


@pytest.mark.study
@pytest.mark.parametrize("spread", [jx.posterior, jx.bootstrap])
def test_the_posterior_and_the_bootstrap_agree_with_the_errors(spread, fit, summers):
    model, table = jx.SpaceTimeGamma(SITES, max_distance=20.0, max_lag=2), fit.summary()[:5]
    result = spread(jax.random.key(0), model, summers, quantile=QUANTILES)
    assert spread is jx.bootstrap or result.diagnostics.r_hat.max() < 1.01
    found = result.summary()[:5]
    assert (np.abs((found.upper + found.lower) / 2 - table.estimate) < table.stderr).all()
    lasting = jx.lasting_probability(result, "a>3,b>3", 2)
    assert lasting.lower < jx.lasting_probability(fit, "a>3,b>3", 2).value < lasting.upper < 4 * lasting.lower
    assert_allclose(found.upper - found.lower, table.upper - table.lower, rtol=0.35)


@pytest.mark.study
def test_range_duration_and_velocity_are_covered():
    found = spacetime.study(spacetime.worlds()["moving"], 200)
    assert (found.covers >= 0.9).all()
    assert (found.stderr < 1.3 * found.spread).all()


def test_numbered_columns_and_other_spellings_are_no_wrong_order():
    for labels, names in [([0, 2, 5], (0, 1, 2)), (["a", "b", "c"], ("a", "B", "c"))]:
        assert check_site_order(jx.BrownResnick(SITES[:3].set_axis(labels), 1, 1), names) is None
