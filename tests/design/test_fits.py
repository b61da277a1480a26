"""Design values of fits, posteriors and bootstraps."""

import pickle
from functools import partial

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from jaxtremes.inference.design.seam import FINE
from jaxtremes.inference.design.tail_draws import Tail
from jaxtremes.inference.results import law_stacks
from jaxtremes.inference.results.laws import JointLaw, Law
from jaxtremes.inference.solution import Fitted
from jaxtremes.parameters.declared import replace
from tests.support import MODELS, assert_covers, assert_frequency, compilations

KEY, TRUTH = jax.random.key(0), jx.Logistic(0.6, 2)


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(np.log1p(TRUTH.sample(KEY, 3000)) * np.array([1, 3]), columns=["A", "B"])


@pytest.fixture(scope="module")
def fit(table):
    return jx.fit(jx.Logistic, table, quantile=0.9)


def holding(fit, model, margins):
    """The fit with another law, for its estimate alone."""
    solution = fit._solution._replace(fitted=Fitted(model, margins), observed=np.zeros(model.dim))
    return jx.Fit(solution, fit._settings, None, fit.rows)


def test_a_curve_ends_at_the_return_levels_and_their_intervals(fit):
    curve, levels = fit.return_curve(100, 365), np.array(fit.return_level(100, 365))
    assert list(curve.columns) == ["A", "B"]
    assert_allclose(curve.max(), levels[0], rtol=1e-3)
    # The ends are percentiles of 256 draws, which are good to about a tenth of their distance.
    assert_allclose([curve.lower.max(), curve.upper.max()] - levels[0], levels[1:] - levels[0], rtol=0.25)
    assert_allclose(fit.probability(curve.iloc[17]).value, 1 / 36500, rtol=1e-4)
    assert jx.Fit(fit._solution, fit._settings, ("A", "A+B"), 1).probability("A+B>9,A>5") == fit.probability("B>9,A>5")
    assert list(curve.with_band()) == ["A", "B", "A_lower", "B_lower", "A_upper", "B_upper"]
    assert pickle.loads(pickle.dumps(curve)).upper.equals(curve.upper)


def test_design_values_share_their_programs_and_match_the_fits_own_rows(fit):
    fit.return_curve(10, 365, at=[5])
    with compilations() as seen:
        level = fit.response_level("sum", 200, 1)
        given = fit.conditional("A>5").quantile(0.5)
        found = fit.probability("A+B>20")
        event, shortfall = fit.design_event(200, 1), fit.expected_shortfall(200, 1)
    assert not [name for name in seen if "_run_tasks" in name or "_on_region" in name]
    rows = np.asarray(fit.sample(KEY, 400_000))
    assert_frequency(rows.sum(axis=1) > level.value, 1 / 200)
    assert_frequency(rows.sum(axis=1) > 20, float(found.value))
    assert_frequency(rows[rows[:, 0] > 5, 1] > given.value["B"], 0.5)
    largest = np.sort(rows, axis=0)[-2000:]
    assert_allclose(shortfall.value, largest.mean(axis=0), rtol=0.02)
    assert_frequency((rows > event.value.to_numpy()).all(axis=1), 1 / 200)
    for value, lower, upper in (level, given, found, event, shortfall):
        assert np.all((lower < value) & (value < upper))


def test_probabilities_keep_their_digits_under_single_precision(fit):
    with jax.enable_x64(False):
        single = jax.tree.map(lambda leaf: jax.numpy.asarray(np.asarray(leaf)), fit)
        source = single._design_source()
        levels = np.array([[[0.69, 6.0], [0.70, 6.0]]])
        found = source.estimate.log_survival(levels, (0, 1))
    assert_allclose(np.diff(found), np.diff(fit._design_source().estimate.log_survival(levels, (0, 1))), rtol=1e-4)


def test_an_event_set_has_poisson_years(fit):
    events = fit.event_set(KEY, 20_000, 19.5)
    counts = events.groupby("year").size()
    assert list(events.columns) == ["A", "B"]
    assert counts.index.tolist() == list(range(1, 20_001))
    assert_allclose([counts.mean(), counts.var()], 19.5, rtol=0.04)
    assert_frequency(events["B"] > float(fit.return_level(10, 19.5).value[1]), 1 / 195)


@pytest.mark.study
def test_a_law_may_rely_on_the_defaults_or_draw_its_own_tail(fit, monkeypatch):
    law = JointLaw(fit.model, fit.margins)
    levels, pair = np.array([7.0, 4.0]), np.array([1, 0])
    assert_allclose(*(jax.jit(lambda f=f: f(law, levels, pair, 2))() for f in (Law.log_pair, JointLaw.log_pair)))

    class Together(JointLaw):
        draws_given = True

        def sample_given(self, key, column, levels):
            return levels[:, None] * np.ones(2)

    monkeypatch.setattr(law_stacks, "law_of", lambda fitted: Together(fitted.model, fitted.margins))
    monkeypatch.setattr(law_stacks, "_run_tasks", jax.jit(law_stacks._run_tasks.__wrapped__, static_argnums=(0, 6)))
    assert_allclose(fit.response_level("sum", 100, 365).value, fit.return_level(100, 365).value.sum(), rtol=1e-3)


def test_refusals(fit):
    ranks = holding(fit, fit.model, replace(fit.margins, {("scale",): None, ("shape",): None}))
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fit)
    limit = holding(fit, jx.Pareto(fit.model), fit.margins)
    for ask, message in [
        (lambda: fit.contour(100, 365, closed=True), "needs a model of the body"),
        (lambda: limit.contour(100, 365, "iform"), "IFORM contour.*needs a model of the body"),
        (lambda: holding(fit, limit.model, None).return_curve(100, 365), "below its threshold too"),
        (lambda: holding(fit, jx.MaxLinear([[1, 0.5], [0.5, 1]]), fit.margins).design_event(100, 1), "no density"),
        (lambda: ranks.probability("0+1>20"), "ranks cannot extrapolate"),
        (lambda: batch.probability("A+B>20"), r"take fits\[i\]"),
        (lambda: jax.jit(lambda fit: fit.expected_shortfall(100, 1))(fit), "do not run under jit"),
        (lambda: fit.return_curve(0.5, 1), "more than one row"),
        (lambda: fit.event_set(KEY, 10, None), "per_year is None"),
        (lambda: fit.event_set(KEY, 0.5, 1), "years must be a whole number"),
        (lambda: fit.probability("A+C>20"), "unknown column 'C'"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            ask()


def test_curves_are_drawn_over_the_data(fit, table):
    plt.switch_backend("agg")
    curves = [fit.return_curve(1000, 365, columns=["B", "A"]), fit.contour(10, 365, "iform", columns=["B", "A"])]
    ax = jx.plot.curves(curves, table)
    assert_allclose(ax.collections[0].get_offsets(), table[["B", "A"]])
    assert_allclose(ax.lines[0].get_xydata(), curves[0])
    assert_allclose(ax.patches[1].get_xy()[:41], curves[1].lower)
    assert [line.get_label() for line in ax.lines] == ["1,000 years, both pass", "10 years, IFORM contour"]
    with pytest.raises(TypeError, match="what return_curve or contour returned"):
        jx.plot.curves(table)
    plt.close("all")


@pytest.mark.study
def test_a_single_series(table):
    peaks = jx.fit(jx.GPD, table["A"], quantile=0.9)
    level, (scale, shape) = peaks.return_level(100, 365).value, (peaks.model.scale, peaks.model.shape)
    found = peaks.expected_shortfall(100, 365)
    assert_allclose(found.value, (level + scale - shape * peaks.margins.threshold) / (1 - shape), rtol=1e-4)
    assert found.lower < found.value < found.upper
    assert_allclose(peaks.conditional(float(level)).mean().value, found.value, rtol=1e-4)
    assert (peaks.conditional("A>6").sample(KEY, 50) > 6).sum() == 50
    assert abs(len(peaks.event_set(KEY, 1000, 365)) - 36_500) < 4.5 * 36_500**0.5
    for ask, message in [
        (lambda: peaks.conditional("A>0.1"), "at or above the threshold"),
        (lambda: peaks.expected_shortfall(2, 1), "level lies below it"),
        (lambda: peaks.return_curve(100, 365), "two or more columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.study
def test_maxima_have_a_closed_contour_and_one_event_a_year():
    fit = jx.fit(jx.Logistic, np.log(TRUTH.sample(KEY, 300)), margins="gev")
    contour, rows = fit.contour(50, closed=True).to_numpy(), np.asarray(fit.sample(KEY, 200_000))
    assert_allclose([contour.min(axis=0), contour.max(axis=0)], np.quantile(rows, [0.02, 0.98], axis=0), atol=0.06)
    assert fit.event_set(KEY, 100).index.tolist() == list(range(1, 101))


@pytest.mark.study
@pytest.mark.parametrize(
    "run", [jx.bootstrap, partial(jx.posterior, approximation="laplace")], ids=["resampled", "drawn"]
)
def test_bootstraps_and_posteriors_give_their_own_percentiles(run, table):
    result = run(KEY, jx.Logistic, table, quantile=0.9)
    curve, levels = result.return_curve(100, 365), np.array(result.return_level(100, 365))
    ends = np.array([curve.max(), curve.lower.max(), curve.upper.max()])
    assert (np.abs(ends - levels) < 0.1 * (levels[2] - levels[1])).all()
    truth = np.log1p(np.asarray(TRUTH.sample(KEY, 400_000))) * [1, 3]
    found = result.probability("A+B>25")
    assert_covers(found, (truth.sum(axis=1) > 25).mean(), len(table))
    # A sum that always holds changes nothing.
    assert_allclose(result.probability("A>5,A+B>0"), result.probability("A>5"), rtol=0.1)
    _, lower, upper = result.conditional("A>6").mean()
    assert lower["B"] < truth[truth[:, 0] > 6, 1].mean() < upper["B"] < 1.3 * lower["B"]
    assert result.event_set(KEY, 10, 365).index.max() == 10


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_the_draws_of_every_family_give_its_exact_probabilities(name, fit):
    model = MODELS[name]()
    source = holding(fit, model, jx.GEV(np.zeros(model.dim), np.ones(model.dim), np.zeros(model.dim)))._design_source()
    if model.dim == 2:
        rare = np.array([[6, 6], [12, 12], [12, 7], [3, 12]])
    else:
        rare = np.array([[4, 4, 4], [7, 7, 7], [12, 12, 12], [12, 8, 5], [3, 9, 12]])
    exact = np.asarray(model.exceedance_probability(np.exp(-rare)))
    (levels,), _, (weights,) = Tail(source, tuple(range(model.dim)), 16.0).draws(source.estimate, FINE)
    within = (levels[:, None] > rare).all(axis=2)
    ratios = weights @ within / exact
    assert_allclose(ratios[exact > 1e-7], 1, rtol=0.1)
