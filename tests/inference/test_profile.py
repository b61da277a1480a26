"""Profile-likelihood intervals, against a peer and against SciPy's optimiser on the plain likelihood."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxtremes as jx
from tests.support import PEERS, coverage, real_data

PORT_PIRIE = np.array(PEERS["gev_fit"]["input"]["data"])
CUT = stats.chi2.ppf(0.95, 1)
MAXIMA = stats.genextreme.rvs(-0.1, 100, 20, (1000, 65), random_state=0)


def least(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}).fun


def test_port_pirie_matches_evd():
    expected = [PEERS["gev_fit"]["expected"][f"return_level{end}"] for end in ("", "_lower", "_upper")]
    for a, b in [(0, 1), (1e6, 1), (0, 1e-9)]:
        levels = np.array(jx.fit(jx.GEV, a + b * PORT_PIRIE).return_level([100, 10], interval="profile"))
        assert_allclose((levels[:, 0] - a) / b, expected, rtol=1e-7)


def test_short_periods_have_the_right_deviance():
    fit = jx.fit(jx.GEV, PORT_PIRIE)
    _, lower, upper = fit.return_level([1.05, 2], interval="profile")
    for period, level in zip([1.05, 2, 1.05, 2], [*lower.tolist(), *upper.tolist()], strict=True):

        def loss(p, period=period, level=level):
            loc = level - stats.genextreme.isf(1 / period, p[0], scale=p[1])
            return stats.genextreme.nnlf([p[0], loc, p[1]], PORT_PIRIE)

        assert_allclose(2 * (least(loss, [0.05, 0.2]) + fit.log_likelihood), CUT, rtol=1e-5)


def test_rain_has_the_right_deviance_and_the_interval_of_coles():
    rain = real_data("sw_england_rain.csv")["rain"].to_numpy()
    fit, excess = jx.fit(jx.GPD, rain, threshold=30), rain[rain > 30] - 30
    _, lower, upper = fit.return_level([100, 1], 365, interval="profile")
    # Coles (2001, section 4.4.1) reads these from a graph, with the exceedance rate held.
    assert_allclose([lower[0], upper[0]], [81.6, 185.7], rtol=0.012)
    best = fit.log_likelihood + stats.binom.logpmf(152, len(rain), 152 / len(rain))
    for period, level in zip([100, 1, 100, 1], [*lower.tolist(), *upper.tolist()], strict=True):

        def loss(p, period=period, level=level):
            scale = (level - 30) / stats.genpareto.isf(1 / (365 * period * p[1]), p[0])
            return stats.genpareto.nnlf([p[0], 0, scale], excess) - stats.binom.logpmf(152, len(rain), p[1])

        assert_allclose(2 * (least(loss, [0.2, 0.009]) + best), CUT, rtol=1e-5)


def test_an_exponential_tail_has_a_closed_form():
    x = np.random.default_rng(0).exponential(3, 40)
    level = jx.fit(jx.GPD(1, 0), x, fixed="shape").return_level(100, interval="profile", confidence=0.9)
    ratio = level.value / np.array(level[1:])
    assert_allclose(80 * (ratio - 1 - np.log(ratio)), stats.chi2.ppf(0.9, 1), rtol=1e-6)
    assert level.lower < level.value < level.upper


@pytest.mark.parametrize("family", ["GEV", "GPD"])
@pytest.mark.study
def test_a_batch_covers(family):
    # The excesses of a GPD are a GPD, and half of these values exceed.
    law = stats.genextreme(-0.1, 100, 20) if family == "GEV" else stats.genpareto(0.1, scale=20)
    x, options = (MAXIMA, {}) if family == "GEV" else (law.rvs((1000, 150), 0), {"threshold": law.isf(1 / 2)})
    fits = jx.fit_batch(getattr(jx, family), x, **options)
    level = fits.return_level(100, interval="profile", data=x)
    assert fits._values is None
    assert_allclose(coverage(level, law.isf(0.01)), 0.95, atol=0.025)


def test_a_failed_or_irregular_fit_has_no_interval():
    x = np.vstack([np.full(65, np.nan), stats.genextreme.ppf(np.arange(0.5, 65) / 65, 0.7), MAXIMA[2]])
    fits = jx.fit_batch(jx.GEV, x)
    upper = fits.return_level(100, interval="profile", data=x).upper
    assert np.isnan(upper).tolist() == [True, True, False]
    assert_allclose(fits[2].return_level([4, 100], interval="profile", data=x[2]).upper[1], upper[2])


def test_float32():
    with jax.enable_x64(False):
        level = jx.fit(jx.GEV, PORT_PIRIE).return_level(100, interval="profile")
    assert_allclose(level, [4.688404, 4.490437, 5.260705], rtol=3e-4)


def test_a_saved_fit_keeps_its_data_and_an_older_one_asks_for_them(tmp_path):
    fit = jx.fit(jx.GEV, PORT_PIRIE)
    fit.save(tmp_path / "fit.jx")
    assert_allclose(*(one.return_level([10, 100], interval="profile") for one in (fit, jx.load(tmp_path / "fit.jx"))))
    with pytest.raises(ValueError, match="pass them again as data="):
        jx.load(Path(__file__).parent / "saved/v1_gev.jx").return_level(100, interval="profile")


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {"data": PORT_PIRIE + 1}, "not what was fitted"),
        ({}, {"data": MAXIMA[:2].T}, "not what was fitted"),
        ({}, {"interval": "delta"}, "interval must be one of"),
        ({}, {"interval": "wald", "data": PORT_PIRIE}, "only for"),
        ({"block": 5}, {}, "takes the rows as independent"),
        ({"method": "lmoments"}, {}, "maximum likelihood"),
        ({"fixed": "loc"}, {}, "neither loc nor scale"),
    ],
)
def test_refusals(options, asked, message):
    fit = jx.fit(jx.GEV(3.9, 1, 0), PORT_PIRIE, **options)
    with pytest.raises(ValueError, match=message):
        fit.return_level(100, **{"interval": "profile", **asked})
