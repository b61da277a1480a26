"""Transformed-linear prediction, partial tail correlation and time series."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from jaxtremes import timeseries
from jaxtremes.structure.prediction import SHIFT
from tests.support import real_data, replicates

KEY = jax.random.key(0)
A = np.random.default_rng(0).uniform(size=(4, 9)) ** 2
A /= np.linalg.norm(A, axis=1, keepdims=True)


def test_the_predictor_is_the_least_squares_fit_of_the_coefficients():
    predictor = jx.linear_predictor(jx.TransformedLinear(A).sample(KEY, 1_000_000), 3, 500, margins=None)
    weights, squares = np.linalg.lstsq(A[:3].T, A[3])[:2]
    assert_allclose(predictor.coefficients, [*weights, 0], atol=0.12)
    assert_allclose(predictor.error_scale, squares[0], rtol=0.2)


def test_intervals_cover_new_large_predictions_in_the_datas_units():
    # Many small factors spread the angles. With a few large ones the method's intervals are wider than need be.
    model = jx.TransformedLinear(np.random.default_rng(0).uniform(0, 5, (4, 400)))
    table = pd.DataFrame(10 * np.log1p(model.sample(KEY, 60_000)), columns=list("abcd"))
    predictor, new = jx.linear_predictor(table[:30_000], "b"), table[30_000:]
    found = predictor.predict(new.drop(columns="b"))
    large = found.value > found.value.quantile(0.95)
    assert 0.92 <= ((found.lower <= new["b"]) & (new["b"] <= found.upper))[large].mean() <= 0.98
    assert_allclose(predictor.predict(new.to_numpy()[0]), [part.iloc[0] for part in found])
    low, high = predictor.joint_region()
    assert 0 <= low < 1 < high


def test_partial_correlation_has_its_size_and_power():
    lags = np.subtract.outer(np.arange(15), np.arange(15))
    noise = np.random.default_rng(0).uniform(size=(300, 4000, 15)) ** -0.5 - SHIFT
    x = np.asarray(jx.softplus.matmul(np.tril(0.7**lags), noise))
    p = np.array([jx.partial_tail_correlation(table, 200, margins=None).p_value[1, 2:4] for table in x])
    assert (p[:, 0] < 0.05).all()
    assert 0.02 <= np.mean(p[:, 1] < 0.05) <= 0.08

    found, angles = (
        jx.partial_tail_correlation(x[0], 200, margins=None),
        jx.angular_measure(x[0], 200, margins=None).angles,
    )
    rest = np.delete(angles, [1, 3], axis=1)
    residuals = angles[:, [1, 3]] - rest @ np.linalg.lstsq(rest, angles[:, [1, 3]])[0]
    products = residuals.prod(axis=1)
    assert_allclose(found.statistic[1, 3], products.sum() / np.linalg.norm(products))
    assert_allclose(found.correlation[1, 3], products.sum() / np.linalg.norm(residuals, axis=0).prod())
    assert all(j == i + 1 for i, j in found.edges())


def test_the_declustered_danube_has_no_edge():
    found = jx.partial_tail_correlation(real_data("danube.csv"))
    assert_allclose(found.statistic.abs().max().max(), 3.79, atol=0.005)
    assert found.edges() == []


def test_the_graphical_lasso_meets_its_optimality_conditions():
    matrix = 0.6 ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    precision = np.asarray(jx.tail_graphical_lasso(matrix, 0.25))
    slack, edges = np.linalg.inv(precision) - matrix, (precision != 0) & ~np.eye(6, dtype=bool)
    assert_allclose(slack[edges], 0.25 * np.sign(precision[edges]), atol=1e-6)
    assert_allclose(slack.diagonal(), 0, atol=1e-6)
    assert np.abs(slack).max() < 0.25 + 1e-6
    assert edges.sum() == 10


def test_model_tpdfs_and_innovations():
    assert_allclose(timeseries.ARMA(0.5, 0.3).tpdf(2), [1, 0.661871, 0.330935], atol=1e-6)
    assert_allclose(timeseries.ARMA(-0.5, 0.8).tpdf(2), [1, 0.273723, 0.021898], atol=1e-6)
    assert_allclose(timeseries.ARMA(-0.6).tpdf(2), [1, 0, 0.36])
    coefficients, scales = timeseries.innovations(timeseries.ARMA(ma=0.5).tpdf(50))
    assert_allclose(
        [*coefficients[[1, 2, 50], 0], *scales[np.array([1, 50])]], [0.4, 0.476190, 0.5, 0.84, 0.8], atol=1e-6
    )
    assert_allclose(coefficients[:, 1:], 0, atol=1e-12)


def test_arma_recovery():
    truth = timeseries.ARMA(0.6, 0.3)
    exact = timeseries.fit_arma(truth.tpdf(20), 1, 1)
    assert_allclose([*exact.ar, *exact.ma], [0.6, 0.3], atol=1e-5)
    x = truth.sample(KEY, 200_000)
    found = timeseries.tpdf(x, 6, quantile=0.998)
    assert_allclose(found, truth.tpdf(6), atol=0.08)
    assert found[-1] < timeseries.tpdf(x, 6, quantile=0.998, center=False)[-1]
    assert_allclose(timeseries.fit_arma(found, 1, 1).ar, 0.6, atol=0.1)


def test_no_lag_crosses_a_season():
    x = np.random.default_rng(0).pareto(2, 4000)
    x[1:-1:2] = x[2::2]
    assert timeseries.tpdf(x, 1, seasons=np.arange(4000) // 2 % 2)[1] < 0.3 < timeseries.tpdf(x, 1)[1]
    assert_allclose(timeseries.tpdf(x, 1, seasons=(np.arange(4000) + 1) // 2)[1], 1)


def test_forecasts_follow_the_innovations_recursion(request):
    x, tpdf = np.array([2.0, 0.4, 7.0, 30.0]), timeseries.ARMA(0.5, 0.3).tpdf(4)
    y, predicted, theta = np.asarray(jx.softplus.inverse(x)), [0], timeseries.innovations(tpdf).coefficients
    for n in range(1, 5):
        predicted.append(theta[n, :n] @ (y[:n] - np.array(predicted))[::-1])
    assert_allclose(timeseries.forecast(x, tpdf, margins=None).value, jx.softplus.transform(predicted[-1]))
    ahead = timeseries.forecast(x, timeseries.ARMA(0.8).tpdf(5), 2, margins=None)
    assert_allclose(ahead.value, jx.softplus.scale([0.8, 0.64], 30))
    assert ((ahead.lower < ahead.value) & (ahead.value < ahead.upper)).all()
    flow = 100 + np.log(timeseries.ARMA(0.8).sample(KEY, 5000))
    after_peak = timeseries.forecast(flow[: flow.argmax() + 1], timeseries.ARMA(0.8).tpdf(5))
    assert after_peak.lower < flow[flow.argmax() + 1] < after_peak.upper
    reason = "after the record's peak, the interval reaches down to the series' ordinary low values"
    request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    # The peak tells something: the interval is narrower than the one that holds 95% of all steps.
    assert after_peak.upper - after_peak.lower < np.ptp(np.quantile(flow, [0.025, 0.975]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: timeseries.ARMA(1.0), "stationary"),
        (lambda: timeseries.innovations([1, 0.9, 0.1]), "not positive definite up to the lag 2"),
        (lambda: timeseries.tpdf(np.eye(9)), "one series"),
        (lambda: timeseries.forecast([1, 2, np.nan], [1, 0.5]), "must be seen"),
        (lambda: jx.linear_predictor(np.eye(9), 9), "unknown column 9"),
        (lambda: jx.partial_tail_correlation(replicates(jx.Logistic(0.5, 3), 1, 50)[0], 2), "singular"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
