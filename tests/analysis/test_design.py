"""An analysis's design values, sums, windows and return curves, on simulated records."""

import csv
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.analysis.design.copulas import Mixtures
from jaxtremes.cli import app
from studies import worlds
from studies.analysis_curves import PAIRS, figures
from studies.more_worlds import Case

CASE = Case(worlds.gaussian([0.84, 0.84]), rows=3000)
RECORD, LONG = CASE.record(0), Case(CASE.world, rows=400_000)
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def result():
    return jx.analyze(RECORD)


@pytest.fixture(scope="module")
def rows():
    return LONG.record(1).reset_index(drop=True)


def assert_holds(found, truth, rtol):
    """The interval holds the truth, and lies within this share of it."""
    _, lower, upper = map(np.asarray, found)
    assert np.all((lower <= truth) & (truth <= upper)), (found, truth)
    assert_allclose([lower, upper], [truth, truth], rtol)


@pytest.mark.parametrize(
    "world", [worlds.gaussian([0.84, 0.84]), worlds.gaussian([0.5, -0.5]), worlds.logistic(2, 0.5)]
)
def test_a_mixture_follows_a_law_between_its_points_and_is_valid(world):
    def grid(*levels):
        return np.stack(np.meshgrid(levels, levels), axis=-1).reshape(-1, 2)

    def truth(points):
        return np.log([world.survival(point) for point in points])

    points, between = grid(0.3, 1, 2, 4, 7), grid(0.6, 1.5, 3, 5.5)
    mixture = Mixtures.through(points, truth(points)[None], np.ones(len(points)))
    assert_allclose(mixture.log_survival(between[None])[0], truth(between), atol=0.15)
    table = np.exp(mixture.log_survival(grid(*np.linspace(0, 12, 49))[None])).reshape(49, 49)
    assert_allclose(table[0], np.exp(-np.linspace(0, 12, 49)), rtol=1e-3)
    assert np.diff(np.diff(table, axis=0), axis=1).min() > -1e-12


@pytest.mark.parametrize(("kind", "at_least"), [("and", 2), ("or", 1)])
def test_a_curve_s_points_have_its_return_period(result, kind, at_least):
    curve = result.return_curve(20, kind=kind, points=5)
    periods = [result.ask(curve.iloc[i], at_least=at_least).return_period.value for i in (1, 2, 3)]
    assert_allclose(np.log(periods), np.log(20), atol=np.log(1.5))


def test_values_against_a_long_simulation(result, rows):
    rare = 1 - 1 / 365.25
    assert_holds(result.response_level("sum", 1), rows.sum(axis=1).quantile(rare), 0.2)
    assert_holds(result.expected_shortfall(1), rows[rows > rows.quantile(rare)].mean(), 0.5)
    assert_holds(result.conditional("c1>25").mean(), rows[rows.c1 > 25].mean(), 0.2)
    # These levels are below the thresholds.
    median = result.conditional("c1>5,c2<50").quantile(0.5)
    assert_holds(median, rows.query("c1>5 and c2<50").median(), 0.15)
    assert_allclose(median.value, RECORD.query("c1>5 and c2<50").median(), 0.03)
    events = result.event_set(KEY, 100)
    assert_allclose(len(events), 36_525, rtol=0.02)
    assert_allclose(events.quantile([0.1, 0.5, 0.99]), RECORD.quantile([0.1, 0.5, 0.99]), rtol=0.08)
    assert_allclose(events.corr("spearman"), RECORD.corr("spearman"), atol=0.03)


def test_low_directions_mirror_high_ones(result):
    signs, mirrored = np.array([1, -1]), jx.analyze(RECORD * [1, -1], "c1>30,c2<-100")
    questions = [
        lambda found, _: found.return_curve(10, points=5).upper,
        lambda found, _: found.contour(10, points=5),
        lambda found, _: found.contour(10, method="iform", points=5),
        lambda found, _: found.design_event(10, kind="kendall").value,
        lambda found, _: found.expected_shortfall(10).value,
        lambda found, _: found.event_set(KEY, 2),
        lambda found, low: found.conditional("c2<-100" if low else "c2>100").mean().value,
        lambda found, low: found.conditional("c2<-100" if low else "c2>100").sample(KEY, 50),
    ]
    for ask in questions:
        assert_allclose(np.asarray(ask(mirrored, True)) * signs, ask(result, False), rtol=1e-5)
    low, high = mirrored.conditional("c1>30").quantile(0.1), result.conditional("c1>30").quantile(0.9)
    assert_allclose(-low.value["c2"], high.value["c2"])
    with pytest.warns(UserWarning, match="for 'c2' this quantile lies at the end that was not analysed"):
        mirrored.conditional("c1>30").quantile(0.95)


def test_a_named_response_is_on_the_side_of_its_columns(result):
    low = jx.analyze(-RECORD, lower=True)
    for own, mirror in [("sum", "sum"), ("min", "max")]:
        assert_allclose(-np.array(low.response_level(own, 10))[[0, 2, 1]], result.response_level(mirror, 10), 1e-5)
    with pytest.warns(UserWarning, match="rests on the record alone"):
        low.response_level(lambda x: x[0] + x[1], 0.1)
    with pytest.raises(ValueError, match="their 'sum' has no side"):
        low.ask("c1<-30,c2>-10").response_level("sum", 10)


def test_periods_are_between_separate_events():
    """Each day is repeated three times, so the events and their years are those of the days alone."""
    days = RECORD[:1000].reset_index(drop=True)
    once, thrice = jx.analyze(days, per_year=100), jx.analyze(days.loc[days.index.repeat(3)].to_numpy(), per_year=300)
    for ask in (
        lambda found: found.return_curve(1, points=3).iloc[1],
        lambda found: found.response_level("sum", 1).value,
        lambda found: found.expected_shortfall(1).value,
        lambda found: len(found.event_set(KEY, 50)),
    ):
        assert_allclose(ask(thrice), ask(once), rtol=0.1)


def test_three_columns():
    case = Case(worlds.gaussian([0.8, 0.7, 0.6]), rows=3000)
    found, rows = jx.analyze(case.record(0)), Case(case.world, rows=200_000).record(1)
    assert_holds(found.response_level("sum", 1), rows.sum(axis=1).quantile(1 - 1 / 365.25), 0.2)
    assert list(found.return_curve(10, columns=["c3", "c1"], points=3)) == ["c3", "c1"]
    assert_allclose(found.event_set(KEY, 20).corr("spearman"), rows.corr("spearman"), atol=0.06)
    with pytest.raises(ValueError, match="period= does not apply to several columns"):
        found.ask(period=10)


def test_one_series_answers_from_its_fit():
    maxima = np.random.default_rng(0).gumbel(size=65)
    found, fit = jx.analyze(maxima, per_year=1), jx.fit(jx.GEV, maxima)
    assert_allclose(found.expected_shortfall(100), fit.expected_shortfall(100), rtol=1e-4)
    assert found.event_set(KEY, 7).shape == (7, 1)
    with pytest.raises(ValueError, match="two or more columns"):
        found.return_curve(100)
    with pytest.raises(ValueError, match="only for its high values"):
        found.ask("value<-1").expected_shortfall(100)


def test_bad_questions(result):
    for ask, message in [
        (lambda: result.contour(100, closed=True), "needs a model of the body"),
        (lambda: result.response_level(lambda x: np.log(x[0] - 5), 100), "response is NaN"),
        (lambda: result.response_level(lambda x: np.exp(99 * x[0]), 100), "not finite"),
        (lambda: result.return_curve(0.001), "longer than one day"),
        (lambda: result.return_curve(np.nan), "period"),
        (lambda: result.return_curve(100, -1), "per_year"),
        (lambda: result.ask(at={"year": 1995}).return_curve(100), "not for a setting; leave out at=$"),
        (lambda: result.ask(at={"year": 1995}, period=10), "period= does not apply to two columns with at="),
        (lambda: result.ask("c1+c9>3"), "unknown column"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()
    with pytest.warns(UserWarning, match="'c1' has a shape of 1 or more"):
        heavy = jx.analyze(RECORD.assign(c1=(1 - RECORD.c1.rank() / 3001) ** -1.5)).expected_shortfall(10)
    assert np.isinf(heavy.value).tolist() == [True, False]


def test_a_sum_is_an_event(result, rows):
    for text, query in [("c1 + c2>170", "c1+c2>170"), ("c1+c2>120,c1<15", "c1+c2>120 and c1<15")]:
        asked = result.ask(text)
        assert asked.to_dict()["event"]["observed"] == RECORD.eval(query).sum()
        assert_holds(asked.probability, rows.eval(query).mean(), 1.5)
    assert asked.to_dict() == jx.analyze(RECORD, text).to_dict()
    assert asked.ask().to_dict() == result.to_dict()
    assert result.ask("c1+c2>170").return_curve(10, points=3).equals(result.return_curve(10, points=3))


def test_a_window_joins_drivers_that_peak_apart(result):
    late, event = RECORD.assign(c2=RECORD.c2.shift(2)), "c1>35,c2>105"
    apart, joined = jx.analyze(late, event), jx.analyze(late, event, window=2)
    truth = 1 / CASE.truth(np.array([35, 105])) / 365.25
    assert apart.return_period.lower > 3 * truth
    assert joined.return_period.lower < truth < joined.return_period.upper
    assert_allclose(joined.return_period, result.ask(event).return_period, rtol=0.3)
    assert jx.analyze(late[["c2", "c1"]], event, window="2D").to_dict()["event"] == joined.to_dict()["event"]
    assert jx.analyze(-late, "c1<-35,c2<-105", window=2).return_period == joined.return_period
    for ask, message in [
        (lambda: joined.ask("c1<1"), "only the other side of 'c1'"),
        (lambda: jx.analyze(late.to_numpy(), window=2), "give dates or per_year="),
        (lambda: jx.analyze(late.c1, window=2), "window= does not apply to one series"),
        (lambda: jx.analyze(late, window=0), "window="),
        (lambda: jx.analyze(late, window="soon"), "a number of rows or a duration"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


def test_curves_wait_until_they_are_wanted(monkeypatch):
    monkeypatch.delattr("jaxtremes.analysis.design.values.EnsembleSource")
    assert "return_curve" not in jx.analyze(RECORD).to_dict()


def test_the_command_writes_the_curves(tmp_path):
    names = ["=1+1", "<b>$x$"]
    RECORD.set_axis(names, axis=1).to_csv(path := tmp_path / "pair.csv")
    arguments = [path, "--event", "=1+1+<b>$x$>200", "--period", 50, "--window", 1, "--out", tmp_path, "--json"]
    found = json.loads(CliRunner().invoke(app, ["analyze", *map(str, arguments)], catch_exceptions=False).stdout)
    header, *points = csv.reader((tmp_path / "return_curves.csv").read_text("utf-8").splitlines())
    assert header[:4] == ["period (years)", "'=1+1", "<b>$x$", "'=1+1_lower"]
    points = pd.DataFrame(points, dtype=float).set_index(0)
    assert list(points.index.unique()) == [10, 50, 100, 1000]
    assert_allclose(points.loc[50, 1], found["return_curve"]["value"]["=1+1"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<h2>Return curves</h2>" in page
    assert "<b>" not in page


@pytest.mark.study
@pytest.mark.parametrize("name", PAIRS)
def test_the_century_s_curve_and_sum(name):
    # The inverted logistic's coverage lies too near 90% for 25 records to tell.
    found = figures(PAIRS[name], range(1000, 1075 if "inverted" in name else 1025))
    assert float(found["curve's error"]) < 2
    assert min(float(found[key].rstrip("%")) for key in ("covered", "sum covered")) >= 90
