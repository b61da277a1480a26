"""Seasons, trends and covariates in ``jx.analyze``."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.analysis.change.columns import Column
from jaxtremes.analysis.change.covariates import matched, plain_settings
from jaxtremes.analysis.change.design import Design
from jaxtremes.analysis.change.exceedances import Exceedances
from jaxtremes.analysis.change.maxima import Maxima
from jaxtremes.analysis.change.regression import shares
from jaxtremes.analysis.ensemble.scores import exponential_scores
from jaxtremes.cli import app
from jaxtremes.io.tables import Reading
from studies import change as study
from studies import worlds
from studies.changing_worlds import CHANGING, FLOOD, RAIN, Changing, alone, check, steady

GROWING = Changing(steady(worlds.gaussian([0.8, 0.8])), growth=0.5, years=16, period=5)
TABLE = GROWING.record(0)
WARMTH = pd.Series(np.arange(40) / 15, range(2009, 2049), name="warmth")
RISING = Changing(alone(), (FLOOD,), rise=50.0, years=65, per_year=1)
MAXIMA = RISING.record(0).set_axis(pd.Index(range(1960, 2025), name="year"))


def design(size, block=1):
    return Design(np.arange(size), pd.DataFrame({"t": np.linspace(0, 1, size)}), None, block)


def holds(estimate, truth, width):
    return estimate.lower < truth < estimate.upper < width * estimate.lower


@pytest.fixture(scope="module")
def table():
    return jx.analyze(TABLE, GROWING.event)


@pytest.fixture(scope="module")
def maxima():
    return jx.analyze(MAXIMA)


def test_a_regression_finds_the_likelihood_s_maximum_and_its_errors():
    plan = design(5000, 50)
    hits = np.random.default_rng(0).random(5000) < special.expit(plan.rows @ [-2, 0.5])
    found = plan.regress(np.full(5000, True), shares(hits), plan.spreads(100), 0.0)
    best = optimize.minimize(lambda b: -special.log_expit((2 * hits - 1) * (plan.rows @ b)).sum(), [0, 0])
    assert_allclose(found.coefficients, best.x, atol=1e-3)
    chance = special.expit(plan.rows @ best.x)
    errors = np.sqrt(np.diag(np.linalg.inv(plan.rows.T * chance * (1 - chance) @ plan.rows)))
    assert_allclose(found.errors.std(axis=1), errors, rtol=0.3)


def test_a_trend_is_seldom_seen_in_runs_that_have_none():
    plan = design(3000, 100)
    records = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(200, 3000)))
    found = [Exceedances(plan, [Column("x", x, 0.08, plan, None)]).finding.found for x in records]
    assert np.mean(found) <= 0.03


def test_scores_take_a_trend_out_of_a_margin():
    plan, exact = design(20_000, 200), np.random.default_rng(0).exponential(size=20_000)
    x = stats.norm.isf(np.exp(-exact)) + 2 * plan.covariates["t"].to_numpy()
    pooled = exponential_scores(x[:, None])[:, 0]
    error = np.abs(Column("x", x, 0.08, plan, None).scores(pooled) - exact)
    assert error.mean() < 0.1 < 0.3 < np.abs(pooled - exact).mean()


def test_the_posterior_of_many_maxima_is_where_scipy_s_likelihood_peaks():
    plan = design(400)
    t = plan.covariates["t"].to_numpy()
    x = 20 * t + (1 + 0.5 * t) * FLOOD.rvs(400, random_state=0)

    def law(b, t):
        return stats.genextreme(b[4], b[0] + b[1] * t, np.exp(b[2] + b[3] * t))

    best = optimize.minimize(lambda b: -law(b, t).logpdf(x).sum(), [40, 40, 2.5, 0.4, -0.1], method="Nelder-Mead").x
    value, lower, upper = np.ravel(Maxima(plan, "x", x).return_levels(np.array([0.05]), plan.at({"t": 1})))
    assert_allclose(value, law(best, 1).isf(0.05), rtol=0.04)
    assert lower < 20 + 1.5 * FLOOD.isf(0.05) < upper < 1.25 * lower


def test_a_trend_gives_today_s_answer_beside_the_average(table):
    found = table.to_dict()
    assert (found["trend"]["columns"], found["season"]["found"], found["settings"]) == (["c1", "c2"], False, [])
    assert found["probability"] == found["average"]["probability"] == table._found.combined.probability._asdict()
    assert (found["today"]["at"], found["today"]["probability"]) == ({"year": 2024}, table.today.probability._asdict())
    assert holds(table.today.probability, GROWING.truth(GROWING.levels), 20)
    assert "Today, in 2024, the event comes once in" in str(table)
    assert table.probability_ratio is None


def test_two_settings_give_a_ratio_that_shares_their_errors(table):
    both = table.ask(GROWING.event, at={"year": [2024, 2022]})
    first, second = (table.ask(GROWING.event, at=f"year={year}").probability for year in (2024, 2022))
    assert both.probability == first
    assert_allclose(both.probability_ratio.value, first.value / second.value, rtol=1e-4)
    truth = GROWING.truth(GROWING.levels) / GROWING.truth(GROWING.levels, 13 / 15)
    assert holds(both.probability_ratio, truth, (first.upper / first.lower) ** 0.5)
    assert str(both).startswith("In 2024, expect")
    assert both.ask(GROWING.event).probability == first
    assert both.ask(GROWING.event, at={}).probability == table.probability


def test_a_trend_in_the_dependence_alone_is_named_so():
    case = Changing(lambda time: worlds.gaussian([np.sqrt(0.1 + 0.7 * time)] * 2), years=16, period=2)
    result = jx.analyze(case.record(0), case.event)
    assert [result.to_dict()["trend"][key] for key in ("columns", "dependence")] == [[], True]
    assert holds(result.today.probability, case.truth(case.levels), 10)
    assert result.today.probability.value > 1.5 * result.probability.value


@pytest.mark.parametrize(
    "case", [CHANGING["season"], Changing(steady(worlds.gaussian([0.8, 0.8])), season=0.5, years=16, period=5)]
)
def test_a_season_in_the_sizes_is_used(case):
    result = jx.analyze(case.record(0), case.event)
    assert result.to_dict()["season"]["used"]
    assert holds(result.probability, case.truth(case.levels), 10)


def test_a_season_only_in_how_often_it_rains_is_found_but_not_used():
    rng = np.random.default_rng(0)
    is_wet = rng.random((len(TABLE), 1)) < 0.5 + 0.3 * np.sin(TABLE.index.day_of_year.to_numpy() / 58.1)[:, None]
    rain = pd.DataFrame(is_wet * rng.exponential(size=TABLE.shape), TABLE.index)
    season = jx.analyze(rain, 5).to_dict()["season"]
    assert (season["found"], season["used"]) == (True, False)


@pytest.mark.study
def test_one_series_levels_follow_its_season():
    case = Changing(alone(), (RAIN,), season=0.6, years=16, period=10)
    result = jx.analyze(case.record(0), period=10)
    season = result.to_dict()["season"]
    assert (season["used"], result.today) == (True, None)
    assert max(season["months"], key=lambda month: month["share"])["month"] in (3, 4)
    assert holds(result.return_level, case.levels[0], 1.6)
    assert_allclose(result.return_period.value, 10, rtol=0.02)


def test_a_covariate_that_is_the_year_in_other_units_gives_its_answer(table, tmp_path):
    expected = table.ask(GROWING.event, at={"year": 2027}).probability
    result = jx.analyze(TABLE, GROWING.event, covariates=WARMTH, at=[{"year": 2027}, {"warmth": 0}])
    assert_allclose(result.probability, expected, rtol=1e-4)
    page = result.write_report(tmp_path).read_text("utf-8")
    code, printed = html.unescape(re.search(r"<pre><code>(.*)</code></pre>", page, re.S)[1]), []
    exec(code, {"data": TABLE, "covariates": WARMTH, "print": lambda label, *numbers: printed.append(numbers)})
    assert (code.count("jx.analyze"), printed[-1]) == (1, result.probability_ratio)
    assert "How the answer changes" in page


def test_annual_maxima_have_today_s_level(maxima):
    assert holds(maxima.today.return_level, RISING.levels[0], 2)
    assert maxima.today.return_level._asdict() == maxima.to_dict()["today"]["return_level"]
    assert maxima.today.to_dict()["average"]["return_level"] == maxima.return_level._asdict()
    low = jx.analyze(-MAXIMA, lower=True, at={"year": 2024}).return_level
    assert_allclose([-low.value, -low.upper, -low.lower], maxima.today.return_level)


def test_the_command_takes_a_file_or_a_column(maxima, tmp_path):
    warmth = pd.DataFrame({"warmth": (MAXIMA.index - 1960) / 64}, MAXIMA.index)
    for name, frame in {"both": MAXIMA.join(warmth), "flow": MAXIMA, "warmth": warmth[::-1]}.items():
        frame.to_csv(tmp_path / f"{name}.csv")
    for file, covariates in ("both", "warmth"), ("flow", str(tmp_path / "warmth.csv")):
        words = ["analyze", str(tmp_path / f"{file}.csv"), "--covariates", covariates, "--json"]
        found = json.loads(CliRunner().invoke(app, [*words, "--at", "warmth=1", "--at", "year=1960"]).stdout)
        assert (found["columns"], [one["at"] for one in found["settings"]]) == (["c1"], [{"warmth": 1}, {"warmth": 0}])
        assert_allclose(found["return_level"]["value"], maxima.today.return_level.value, rtol=0.03)
        assert found["probability_ratio"]["lower"] > 1


@pytest.mark.parametrize(
    ("index", "rows"),
    [
        (pd.Index([2000, 2001]), [0, 0, 1]),
        (pd.to_datetime(["2000-07-01", "2001-07-01"]), [0, 0, 1]),
        (pd.period_range("2000-01", periods=13, freq="M"), [0, 1, 12]),
        (pd.date_range("2000-01-02 09:00", periods=400, tz="UTC"), [np.nan, 30, 365]),
    ],
)
def test_covariates_are_matched_by_date(index, rows):
    days = pd.date_range("2000-01-01", "2001-01-20")
    frame = pd.DataFrame({"z": np.arange(len(index))}, index)
    assert_allclose(
        matched(frame, Reading(pd.DataFrame({"x": 1.0}, days), [], []), None).values["z"][[0, 31, 366]], rows
    )


def test_settings_in_every_form():
    forms = {"a": [1, 2], "b": 3}, ["a=1,b=3", "a=2, b=3"], [{"a": 1, "b": 3}, pd.Series({"a": 2, "b": 3})]
    assert [plain_settings(form) for form in forms] == [[{"a": 1, "b": 3}, {"a": 2, "b": 3}]] * 3


def test_doubtful_covariates_are_named():
    year = MAXIMA.index.to_series()
    frame = pd.DataFrame({"a": year.mask(year < 1970), "b": year + np.random.default_rng(0).normal(size=65)})
    result = jx.analyze(MAXIMA, covariates=frame, at={"a": 2100})
    said = " ".join(result.warnings)
    assert "'b' is nearly collinear with 'a'" in said
    assert "'a' at 2100 lies outside the record's 1970 to 2024" in said
    assert "For want of 'a', the answer at a setting leaves out 10 rows of 65" in said
    assert (result.trust, result.to_dict()["trend"]["unknown_rows"]) == ("low", 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": WARMTH * 0}, "'warmth' is constant"),
        ({"covariates": {"a": WARMTH, "b": 1 - 2 * WARMTH}}, "'b' follows from 'a'"),
        ({"covariates": WARMTH.loc[2030:]}, "'warmth' leaves only 0 rows"),
        ({"covariates": WARMTH.astype(str)}, "'warmth' must be numbers"),
        ({"covariates": WARMTH.replace(0, np.inf)}, "'warmth' has an infinite value"),
        ({"covariates": pd.concat([WARMTH, WARMTH])}, "two rows for 2009"),
        ({"covariates": np.arange(5)}, "have 5 rows and the data 65"),
        ({"covariates": "nothing.csv"}, "names no file, nor columns"),
        ({"covariates": "c1"}, "no column is left"),
        ({"covariates": WARMTH, "at": {"year": 2070}}, "no values for the year 2070"),
        ({"at": {"warmth": 1}}, "names 'warmth', but the answer follows only 'year'"),
        ({"at": {"year": 30}}, "'year' at 30 lies outside .* check its units"),
        ({"at": {"year": np.nan}}, "a finite number"),
        ({"at": {"year": [1990, 2000, 2010]}}, "one setting, or two"),
        ({"at": "2030"}, "a number for each name"),
        ({"at": 2030}, "must name its covariates"),
    ],
)
def test_bad_covariates_and_settings(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jx.analyze(MAXIMA, **options)


@pytest.mark.study
@pytest.mark.parametrize("name", CHANGING)
def test_each_world_s_truth_is_its_frequency(name):
    seen, expected = check(CHANGING[name])
    # Runs make the count up to four times as variable.
    assert abs(seen - expected) < 3 * np.sqrt(expected * (4 if "runs" in name else 1))


@pytest.mark.study
def test_the_last_year_is_covered():
    rows = pd.DataFrame([study.score(case, seed) for case in CHANGING.values() for seed in range(1000, 1003)])
    value, lower, upper = np.transpose(list(rows["last year"]))
    assert np.mean((lower < 1) & (upper > 1)) >= 0.9
    assert np.median(np.abs(np.log(value))) < np.log(2)


@pytest.fixture(scope="module")
def warming():
    days = pd.date_range("2005", "2024-12-31")
    heat = pd.Series(0.12 * (days.year - 2005) + 3 * np.random.default_rng(3).normal(size=len(days)), days)
    return jx.analyze(heat, period=1000, at={"year": 2024})


@pytest.fixture
def long_level(warming):
    """The 1,000-year level of simulated normal days, less the truth."""
    return np.array(warming.return_level) - (0.12 * 19 - 3 * special.ndtri(1 / 365_250))


def test_the_record_is_not_held_against_a_setting_and_a_trend_is_not_called_runs(warming):
    report = warming._report
    assert {level["expected"] for level in warming.to_dict()["return_levels"]} == {None}
    assert not re.search("expected|times passed|in runs", str([report.facts, [part[:3] for part in report.sections]]))
    assert "partly through the trend" in report.sections[0].notes[1]


def test_a_light_tails_long_level_is_covered(long_level):
    assert long_level[1] < 0 < long_level[2]


def test_a_light_tails_long_level_is_within_a_standard_deviation(long_level):
    assert abs(long_level[0]) < 3


@pytest.mark.parametrize("seed", range(3))
def test_a_season_that_leaves_months_without_extremes_does_not_raise_the_level(seed):
    days = pd.date_range("1995", "2024-12-31")
    mean = 20 - 8 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)
    value, lower, upper = jx.analyze(pd.Series(np.random.default_rng(seed).normal(mean, 3), days)).return_level
    truth = optimize.brentq(lambda x: special.ndtr((mean - x) / 3).mean() * 36_525 - 1, 20, 80)
    assert lower < truth < upper
    assert abs(value - truth) < 3
