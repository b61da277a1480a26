"""Thresholds, margins and dependence that follow covariates, on simulated records whose truth is known."""

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxtremes as jx
from studies.gradient_loop import CASES
from tests.support import MODELS, assert_frequency, coverage

KEY = jax.random.key(0)
DAYS = pd.date_range("2000", periods=2800)
SEASON = jx.season(DAYS, 1)
WAVE = SEASON.iloc[:, 0]
MONTHS = pd.date_range("2003", periods=12, freq="MS")
WINTER, SUMMER = "2003-01-01", "2003-07-02"
EVERYWHERE = {"threshold": WAVE, "scale": WAVE, "dependence": WAVE}
YEAR = pd.Series(np.arange(1921.0, 2021), name="year")
RATE, SHAPE = 0.1, 0.1


def wave(dates):
    return jx.season(np.atleast_1d(dates), 1).iloc[:, 0].to_numpy()


def truth(c):
    """The threshold, the scale and the logistic dependence."""
    return 20 + 4 * c, 3 * np.exp(0.3 * c), special.expit(0.4 - 0.6 * c)


def logistic_levels(count, dependence, dim=2):
    """On exponential margins, from a positive stable frailty (Kanter 1975)."""
    rng, a = np.random.default_rng(0), dependence[:, None]
    angle, w = rng.uniform(0, np.pi, (count, len(a), 1)), rng.exponential(size=(count, len(a), 1))
    stable = np.sin(a * angle) / np.sin(angle) ** (1 / a) * (np.sin((1 - a) * angle) / w) ** ((1 - a) / a)
    return -np.log(-np.expm1(-((rng.exponential(size=(count, len(a), dim)) / stable) ** a)))


def records(count, c, dim=2):
    threshold, scale, dependence = truth(np.asarray(c))
    beyond = logistic_levels(count, dependence, dim) + np.log(RATE)
    return threshold[:, None] + scale[:, None] * np.expm1(SHAPE * beyond) / SHAPE


def chance(x, threshold, scale, shape=SHAPE, rate=RATE):
    return rate * stats.genpareto.sf(x, shape, threshold, scale)


def both(first, second, dependence):
    exponent = ((-np.log1p(-first)) ** (1 / dependence) + (-np.log1p(-second)) ** (1 / dependence)) ** dependence
    return first + second + np.expm1(-exponent)


def true_joint(level, c):
    threshold, scale, dependence = truth(c)
    return both(*[chance(level, threshold, scale)] * 2, dependence).mean()


def true_level(rows, c):
    return optimize.brentq(lambda x: chance(x, *truth(c)[:2]).mean() * rows - 1, 24, 200)


@pytest.fixture(scope="module")
def table():
    table = pd.DataFrame(records(1, WAVE)[0], DAYS, ["a", "b"])
    table.iloc[100:130, 0] = np.nan
    return table


@pytest.fixture(scope="module")
def pair(table):
    return jx.fit(jx.Logistic, table, quantile=1 - RATE, covariates=EVERYWHERE)


def tails_of(fit, c):
    """Each row's threshold, scale, shape and rate, from the slopes as the manual states them."""
    margins, t = jax.device_get(fit.margins), (c - float(fit.model.centre[0]))[:, None]
    of_rate, of_scale = np.asarray(fit.model.margins.slopes)
    threshold = margins.threshold + t * np.asarray(fit.model.thresholds.slopes)
    rate = special.expit(special.logit(margins.rate) + t * of_rate)
    return threshold, margins.scale * np.exp(t * of_scale), margins.shape, rate


def test_the_dependence_is_the_maximum_of_the_censored_likelihood(pair, table):
    x, c = table.dropna().to_numpy(), WAVE[table.dropna().index].to_numpy()
    threshold, scale, shape, rate = tails_of(pair, c)
    above, z = x > threshold, -np.log1p(-chance(x, threshold, scale, shape, rate))
    assert_allclose(above.mean(axis=0), RATE, atol=0.003)

    def loss(p):
        a = special.expit(p[0] + p[1] * (c - WAVE.mean()))
        total, count = (z ** (1 / a[:, None])).sum(axis=1), above.sum(axis=1)
        slopes = np.where(above, z + (1 / a[:, None] - 1) * np.log(z) + ((a - 1) * np.log(total))[:, None], 0)
        return -(slopes.sum(axis=1) - total**a + (count == 2) * np.log1p((1 / a - 1) / total**a)).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    assert_allclose([special.logit(pair.model.base.dependence), pair.model.slopes[0, 0]], best.x, atol=1e-4)
    densities = np.log(rate) + stats.genpareto.logpdf(x, shape, threshold, scale)
    assert_allclose(pair.log_likelihood, densities[above].sum() - best.fun, rtol=1e-8)
    assert abs(pair.model.slopes[0, 0] + 0.6) < 3 * pair.stderr.slopes[0, 0] < 0.6
    assert {"free.dependence[cos1(date)]", "margins.log_scale[cos1(date), b]"} < set(pair.summary().index)


def test_margins_are_standardised_only_at_given_covariates(pair, table):
    with pytest.raises(ValueError, match="only at the covariates' means"):
        pair.margins.standardize(table)


def test_the_mixture_is_the_mean_over_its_dates(pair):
    c = wave(MONTHS)
    first, second = chance(np.array([35, 38]), *tails_of(pair, c)).T
    dependence = special.expit(special.logit(pair.model.base.dependence) + pair.model.slopes[0, 0] * (c - WAVE.mean()))
    found = pair.over(MONTHS).probability("a>35,b>38")
    assert_allclose(found.value, both(first, second, dependence).mean(), rtol=1e-7)
    assert found.value / 3 < found.lower < found.value < found.upper < 3 * found.value
    chex.assert_trees_all_close(pair.over(jx.season(MONTHS.append(MONTHS))).probability("a>35,b>38"), found)


@pytest.mark.study
def test_plain_fits_mixtures_and_samples_agree(pair):
    winter, year = pair.at(WINTER), pair.over(MONTHS)
    for event in ("a>35,b>38", "a>20,b<19"):
        assert_allclose(winter.probability(event).value, pair.over(WINTER).probability(event).value, rtol=3e-3)
    rows = np.asarray(year.sample(KEY, 100_000))
    assert_frequency((rows[:, 0] > 20) & (rows[:, 1] < 19), float(year.probability("a>20,b<19").value))
    levels = np.asarray(year.return_level(1, 365).value)
    assert_allclose(chance(levels, *tails_of(pair, wave(MONTHS))).mean(axis=0), 1 / 365)
    assert_frequency(rows[:, 1] > levels[1], 1 / 365)
    with pytest.raises(ValueError, match="no value of column 'b' is below"):
        year.probability("a>20,b<-5")


def assert_coverage(found, count):
    """From three standard errors under 95%, to what an interval that is a third too wide would give."""
    print({name: np.round(share, 3).tolist() for name, share in found.items()})
    for name, share in found.items():
        assert np.all((0.95 - 3 * np.sqrt(0.95 * 0.05 / count) <= share) & (share <= 0.992)), name


def wald_coverage(fits, name, value):
    table = fits.summary().xs(name, level="parameter")
    return np.mean((table.lower < value) & (value < table.upper))


@pytest.mark.study
def test_pairs_cover_and_find_nothing_where_nothing_varies():
    x = np.concatenate([records(300, WAVE), records(300, 0 * WAVE)])
    fits = jx.fit_batch(jx.Logistic, x, quantile=1 - RATE, covariates=EVERYWHERE)
    assert fits.converged.all()
    seasonal, flat, c = fits[:300], fits[300:], wave(MONTHS)
    ratio = true_joint(35, wave(WINTER)) / true_joint(35, wave(SUMMER))
    found = {
        "dependence slope": wald_coverage(seasonal, "free.dependence[cos1(date)]", -0.6),
        "scale slope": wald_coverage(seasonal, "margins.log_scale[cos1(date), 0]", 0.3),
        "no dependence slope": wald_coverage(flat, "free.dependence[cos1(date)]", 0),
        "no scale slope": wald_coverage(flat, "margins.log_scale[cos1(date), 1]", 0),
        "winter, joint": coverage(seasonal.at(WINTER).probability(50), true_joint(50, wave(WINTER))),
        "winter, near the threshold": coverage(seasonal.at(WINTER).probability(26), true_joint(26, wave(WINTER))),
        "year, joint": coverage(seasonal.over(MONTHS).probability(50), true_joint(50, c)),
        "ratio": coverage(seasonal.change(SUMMER, WINTER).probability_ratio(35), ratio),
    }
    assert_coverage(found, 300)


@pytest.mark.study
def test_series_with_a_varying_threshold_cover():
    fits = jx.fit_batch(jx.GPD, records(600, WAVE)[..., 0], quantile=0.9, covariates={"threshold": WAVE, "scale": WAVE})
    assert_allclose(np.mean(fits.model.thresholds.slopes), 4, atol=0.05)
    winter, summer = wave(WINTER), wave(SUMMER)
    gap = true_level(3650, winter) - true_level(3650, summer)
    found = {
        "winter, 10 years": coverage(fits.at(WINTER).return_level(10, 365), true_level(3650, winter)),
        "winter, near the threshold": coverage(fits.at(WINTER).return_level(1 / 20, 365), true_level(365 / 20, winter)),
        "year, 100 years": coverage(fits.over(MONTHS).return_level(100, 365), true_level(36500, wave(MONTHS))),
        "difference": coverage(fits.change(SUMMER, WINTER).level_difference(10, 365), gap),
    }
    assert_coverage(found, 600)


@pytest.mark.study
def test_a_spline_bends_only_where_the_truth_does():
    noise, curve = 10 * np.random.default_rng(0).gumbel(size=(300, 100)), 15 * np.sin((YEAR.to_numpy() - 1921) / 16)
    fits = jx.fit_batch(jx.GEV, 100 + np.vstack([noise + curve, noise]), covariates={"loc": jx.spline(YEAR, 6)})
    assert fits.converged.all()
    bent, flat = np.split(np.asarray(fits.model.degrees), 2)
    print(np.median(bent), np.median(flat))
    assert np.median(flat) < 1.2
    assert np.median(bent) > 3.5
    found = [(fits.at(YEAR[i]).return_level(10), 100 - 10 * np.log(-np.log(0.9)), curve[i]) for i in range(0, 100, 11)]
    held = np.mean([(e.lower < (t := at + np.repeat([c, 0], 300))) & (t < e.upper) for e, at, c in found], axis=0)
    assert_coverage({"bent": held[:300].mean(), "flat": held[300:].mean()}, 300)


@pytest.mark.study
def test_bootstraps_and_posteriors_of_a_series_agree_with_the_fit():
    x = pd.Series(100 + 0.3 * (YEAR - 1970) + 10 * np.random.default_rng(0).gumbel(size=100))
    options = {"covariates": {"loc": YEAR}}
    resampled, sampled = jx.bootstrap(KEY, jx.GEV, x, **options), jx.posterior(KEY, jx.GEV, x, chains=2, **options)
    assert sampled.diagnostics.r_hat.max() < 1.01
    assert sampled.diagnostics.divergences == 0
    for ask in (lambda fit: fit.at(2020).return_level(5), lambda fit: fit.change(1950, 2020).level_difference(5)):
        value, lower, upper = ask(resampled.fit)
        for other in (resampled, sampled):
            assert_allclose(ask(other), [value, lower, upper], atol=0.2 * (upper - lower), rtol=0)


@pytest.mark.study
def test_bootstraps_and_posteriors_of_a_pair_agree_with_the_fit(pair, table, tmp_path):
    options = {"quantile": 1 - RATE, "covariates": EVERYWHERE}
    jx.posterior(KEY, jx.Logistic, table, approximation="laplace", block=10, **options).save(tmp_path / "saved.jx")
    others = jx.bootstrap(KEY, jx.Logistic, table, replicates=100, **options), jx.load(tmp_path / "saved.jx")
    for ask in (lambda fit: fit.over(MONTHS).probability("a>35,b>38"), lambda fit: fit.at(WINTER).probability(30)):
        value, lower, upper = np.log(ask(pair))
        for other in others:
            assert_allclose(np.log(ask(other)), [value, lower, upper], atol=0.25 * (upper - lower), rtol=0)


@pytest.mark.study
@pytest.mark.parametrize(("name", "method"), [("Hüsler–Reiss", None), ("logistic", "full")])
def test_a_covariate_without_effect_leaves_the_plain_fit(name, method):
    model = MODELS[name]()
    x = np.asarray(model.sample(KEY, 1400))
    x = np.log(np.vstack([x, x]))
    options = {"quantile": 0.9, "method": method, "block": np.tile(np.arange(1400), 2)}
    plain = jx.fit(type(model), x, **options)
    half = np.repeat(["first", "second"], 1400)
    varying = jx.fit(type(model), x, covariates={"scale": half, "dependence": half}, **options)
    found, wanted = varying.at("second").summary(), plain.summary()
    assert_allclose(found.estimate, wanted.estimate, rtol=1e-4)
    assert_allclose(found.stderr, wanted.stderr, rtol=0.02)
    assert_allclose(varying.log_likelihood, plain.log_likelihood, rtol=1e-8)


@pytest.mark.study
@pytest.mark.parametrize(
    "name", ["one factor", "Student copula", "inverted", "Brown–Resnick", "extremal t", "asymmetric logistic", "cycle"]
)
def test_each_kind_of_family_follows_a_step_in_its_dependence(name, request):
    free, build = jx.unconstrain(CASES[name][0]())
    halves = {"first": build(free - 0.4), "second": build(free + 0.4 * (-1) ** np.arange(len(free)))}
    keys = jax.random.split(KEY)
    x = np.vstack([model._sample_levels(key, 2800) for model, key in zip(halves.values(), keys, strict=True)])
    fit = jx.fit(build(free), x, quantile=0.8, covariates={"dependence": np.repeat(list(halves), 2800)})
    assert fit.converged
    # On exponential margins, the chance that the first two columns both pass 4.
    wanted = [np.exp(model._pair(0, 1).log_survival(4.0, 4.0)) for model in halves.values()]
    value, lower, upper = np.log(fit.at(list(halves)).probability("0>4,1>4"))
    assert (np.abs(value - np.log(wanted)) < upper - lower).all()
    if name == "one factor":
        reason = "a pair hardly tells its three shapes apart, and one interval spans a factor of 5"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert (upper - lower < np.log(3)).all()


@pytest.mark.study
def test_maxima_with_a_trend_in_float32():
    t = (YEAR.to_numpy() - 1970.5) / 50
    gumbel = -np.log(-np.log(-np.expm1(-logistic_levels(200, special.expit(-0.8 * t)))))
    x = 900 + 200 * t[:, None] + 100 * gumbel
    with jax.enable_x64(False):
        fits = jx.fit_batch(jx.Logistic, x, margins="gev", covariates={"loc": YEAR, "dependence": YEAR})
        assert fits.converged.all()
        found = {
            "dependence": wald_coverage(fits, "free.dependence[year]", -0.8 / 50),
            "loc": wald_coverage(fits, "margins.loc[year, 0]", 4),
        }
    assert_coverage(found, 200)


@pytest.mark.study
def test_independent_columns_are_flagged_or_show_no_slope():
    x = np.random.default_rng(0).exponential(size=(60, 2800, 2))
    fits = jx.fit_batch(jx.Logistic, x, quantile=1 - RATE, covariates=EVERYWHERE)
    print(fits)
    assert fits.converged.all()
    slopes = fits.summary().xs("free.dependence[cos1(date)]", level="parameter")
    assert np.mean((slopes.lower > 0) | (slopes.upper < 0)) < 0.12
    assert coverage(fits.at(WINTER).probability(5), np.exp(-10)) > 0.88
