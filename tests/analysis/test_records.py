"""Records as agencies keep them, all simulated: annual peaks, lists of events, dry years, and unread codes."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import jaxtremes as jx
from jaxtremes.analysis.change.covariates import matched
from jaxtremes.analysis.outliers import count_apart
from jaxtremes.analysis.record import as_record
from jaxtremes.io.tables import Reading

INPUTS = Path(__file__).parents[1] / "io" / "agencies"
FLOODS = np.random.default_rng(0).gumbel(100, 30, 55)
DAYS = pd.date_range("1991-01-01", periods=7305)


def test_one_peak_a_water_year_is_a_record_of_annual_maxima():
    result = jx.analyze(INPUTS / "usgs_peaks.rdb", columns=["peak_va"])
    assert_allclose(result.return_level.value, 7690, atol=5)
    assert result.to_dict()["time"] == {"unit": "year", "per_year": 1, "years": 55, "seasonal": False}


def test_a_level_past_the_fitted_end_is_not_called_impossible():
    law, found = stats.genextreme(0.2, 50, 10), []
    for seed in range(30):
        x = law.rvs(40, np.random.default_rng(seed))
        found.append(jx.analyze(x, float(law.isf(1e-3)), per_year=1))
    past = [each for each in found if any("beyond the end" in warning for warning in each.warnings)]
    assert len(past) >= 3
    assert all(1e-7 < each.probability.value < 1e-2 and each.trust == "low" for each in past)
    assert np.mean([each.probability.upper > 1e-3 for each in found]) >= 0.9
    value, _, upper = np.transpose([past[0].ask(level).probability for level in np.arange(70.0, 110, 2)])
    assert (np.diff(value) < 0).all()
    assert (np.diff(upper) < 0).all()


def test_an_event_below_does_not_turn_later_questions():
    x = np.random.default_rng(0).normal(size=3000)
    below, fresh = jx.analyze(x, "*<-3"), jx.analyze(x, 3.0)
    assert below.ask(3.0).probability == below.ask("*>3").probability == fresh.probability


def test_a_flood_record_under_its_metadata_gives_the_flow():
    result = jx.analyze(INPUTS / "nrfa_annual.am")
    assert_allclose(result.return_level.value, 62.77, atol=0.005)
    assert "'x2' is analysed alone, as it rises with 'x3'" in str(result)


def peaks_file(folder, names, *columns):
    peaks = pd.DataFrame(dict(zip(names, columns, strict=True)), pd.Index(np.arange(1990, 2020), name="year"))
    peaks.round(2).to_csv(folder / "peaks.csv")
    return folder / "peaks.csv", peaks.round(2)


@pytest.mark.parametrize(
    ("names", "event", "chosen"),
    [
        (["Stage (m)", "Flow (m3/s)"], None, 1),
        (["Wasserstand [cm]", "HQ"], None, 1),
        (["volume", "Débit"], 150.0, 1),
        (["gage height", "Potomac"], None, 1),
        (["x1", "x2"], None, 1),
        (["Rain (mm)", "Q (m3/h)"], None, 1),
        (["Flow volume (hm3)", "Peak (m3/s)"], None, 1),
        (["Qmin", "Qmax"], None, 1),
        (["Stage (m)", "Flow (m3/s)"], "Stage (m)>8", 0),
    ],
)
def test_a_short_record_of_peaks_gives_its_flow_or_what_the_event_names(tmp_path, names, event, chosen):
    path, peaks = peaks_file(tmp_path, names, FLOODS[:30] ** 0.4, FLOODS[:30])
    result, alone = jx.analyze(path, event), jx.analyze(peaks[names[chosen]], event)
    assert (result.return_level, result.trust) == (alone.return_level, alone.trust)
    assert f"{names[chosen]!r} is analysed alone" in str(result)


@pytest.mark.parametrize(
    ("names", "event"),
    [
        (["north", "south"], None),
        (["x1", "x2"], None),
        (["flow a", "flow b"], None),
        (["flow", "h"], "*>150"),
        (["Peak", "Mean flow"], None),
        (["Peak", "Flow"], None),
        (["wave height", "period"], None),
    ],
)
def test_short_records_of_two_rivers_are_not_chosen_between(tmp_path, names, event):
    path, _ = peaks_file(tmp_path, names, FLOODS[:30], FLOODS[25:] ** 2)
    with pytest.raises(ValueError, match="the one to analyse in columns="):
        jx.analyze(path, event)


def test_low_flows_are_chosen_for_a_study_of_low_values(tmp_path):
    path, peaks = peaks_file(tmp_path, ["NQ", "MQ", "HQ"], 1000 / FLOODS[:30], FLOODS[25:] / 3, FLOODS[:30])
    assert jx.analyze(path, lower=True).return_level == jx.analyze(peaks["NQ"], lower=True).return_level


YEARS, PEAKS = np.arange(1990, 2020), FLOODS[:30].round(1)


@pytest.mark.parametrize(
    "lines",
    [
        [f"{year} {peak**0.4:.2f} {peak}" for year, peak in zip(YEARS, PEAKS, strict=True)],
        ["Abflussjahr,Q,W", *(f"{year},{peak},{peak**0.4:.2f}" for year, peak in zip(YEARS, PEAKS, strict=True))],
        ["Year,Flow", *(f"{year}{'' if year % 7 else '*'},{peak}" for year, peak in zip(YEARS, PEAKS, strict=True))],
        ["Year,Flow,Year,Flow", *(f"{YEARS[i]},{PEAKS[i]},{YEARS[i + 15]},{PEAKS[i + 15]}" for i in range(15))],
        ["Year,Q,Year,Q", *(f"{YEARS[i]},{PEAKS[i]},{YEARS[i + 16]},{PEAKS[i + 16]}" for i in range(14))]
        + [f"{YEARS[i]},{PEAKS[i]},," for i in (14, 15)],
    ],
    ids=["no header", "years by another name", "marked years", "two blocks", "two unequal blocks"],
)
def test_printed_tables_of_peaks_keep_all_their_years(tmp_path, lines):
    (path := tmp_path / "peaks.txt").write_text("\n".join(lines))
    result, expected = jx.analyze(path), jx.analyze(PEAKS, per_year=1)
    assert (result.return_level, result.trust) == (expected.return_level, expected.trust)
    if lines[0].count("Year") == 2:
        with pytest.warns(UserWarning, match="2 blocks side by side; layout=.series. reads"):
            assert jx.read_table(path).shape[0] < 30
        assert_allclose(jx.read_table(path, layout="series").iloc[:, 0], PEAKS)


@pytest.mark.parametrize(("early", "doubts"), [([400.0, 350.0], 1), ([90.0, 110.0], 0)])
def test_floods_from_before_the_gauge_are_a_doubt(early, doubts):
    table = pd.DataFrame({"flow": [*early, *PEAKS]}, [1882, 1926, *YEARS])
    for ordered in table, table.sort_values("flow", ascending=False):
        found = as_record(None, Reading(ordered, [], []), None).doubts
        assert ["2 rows before 1990 may be historical floods" in doubt for doubt in found] == [True] * doubts


def test_numbered_gauges_are_not_taken_for_a_stage_and_its_flow(tmp_path):
    path, _ = peaks_file(tmp_path, ["6335020", "6335030"], PEAKS**0.4, PEAKS)
    with pytest.raises(ValueError, match="the one to analyse in columns="):
        jx.analyze(path)


def test_a_threshold_keeps_unasked_years_from_making_annual_maxima(tmp_path):
    (path := tmp_path / "peaks.txt").write_text("\n".join(f"{1950 + i} {peak:.1f}" for i, peak in enumerate(FLOODS)))
    assert jx.analyze(path, columns=["x2"], quantile=0.7).to_dict()["time"]["unit"] == "row"


@pytest.mark.parametrize("code", [-1, -9])
def test_two_codes_among_thirty_flows_are_a_doubt(tmp_path, code):
    path, _ = peaks_file(tmp_path, ["flow"], np.where(YEARS % 15 == 0, code, PEAKS))
    with pytest.warns(UserWarning, match=f"{code} is read as a number in 2 cells"):
        jx.read_table(path)


def test_a_list_of_events_is_counted_in_years():
    result = jx.analyze(INPUTS / "claims.csv")
    time = result.to_dict()["time"]
    assert (time["unit"], round(time["years"], 1)) == ("event", 9.8)
    assert_allclose(time["per_year"] * time["years"], 60)
    assert not any("repeated" in warning for warning in result.warnings)


def test_stacked_gauges_and_a_change_of_step_are_no_lists_of_events():
    stacked = DAYS.append(DAYS[3000:]).sort_values()
    finer = DAYS[:3000].append(pd.date_range(DAYS[3000], periods=3000, freq="7h"))
    for dates in (stacked, finer):
        assert as_record(None, Reading(pd.DataFrame({"x": 1.0}, dates), [], []), None).per_year is None


def test_xarray_and_polars_are_analysed_as_pandas():
    years = pd.date_range("1961", periods=55, freq="YS")
    array = xr.DataArray(FLOODS, {"time": xr.date_range("1961", periods=55, freq="YS", calendar="noleap")}, name="flow")
    expected = jx.analyze(pd.Series(FLOODS, years, name="flow")).return_level
    for data in (array, pl.DataFrame({"day": list(years.date), "flow": FLOODS})):
        assert jx.analyze(data).return_level == expected


def test_low_flow_is_zero_where_enough_years_are_dry(tmp_path):
    result = jx.analyze(INPUTS / "annual_low_flow.csv", lower=True)
    levels = pd.DataFrame(result.to_dict()["return_levels"]).set_index("period")
    assert result.return_level.value == 0
    assert (levels >= 0).all().all()
    assert ((levels["lower"] <= levels["value"]) & (levels["value"] <= levels["upper"])).all()
    assert levels["value"][10] > 0
    assert_allclose([result.probability.value, result.ask(0).probability.value], 4 / 45)
    assert_allclose(result.ask(f"min_flow<{levels['value'][5]}").return_period.value, 5, rtol=1e-6)
    assert "point mass" in result.write_report(tmp_path).read_text(encoding="utf-8")


def test_a_river_that_runs_dry_has_a_low_flow_of_zero():
    rng = np.random.default_rng(0)
    flow = np.maximum(rng.normal(1.7, 0.4, 20)[DAYS.year - 1991] + 1.5 * np.cos(2 * np.pi * DAYS.day_of_year / 365), 0)
    result = jx.analyze(pd.Series(flow, DAYS), lower=True)
    assert result.return_level.value == 0
    assert_allclose(result.probability.value, (flow == 0).mean())


def test_dry_years_of_a_daily_record_thin_its_annual_floods():
    flow = pd.Series(np.random.default_rng(0).gamma(2, 10, len(DAYS)), DAYS).mask(DAYS.year % 5 == 0, 0)
    maxima = flow.groupby(DAYS.year).max()
    years, level = jx.analyze(flow)._found.annual
    assert (years, (maxima == 0).sum()) == (20, 4)
    assert_allclose(level.value, jx.fit(jx.GEV, maxima[maxima > 0].to_numpy()).return_level(80).value, rtol=1e-6)


def test_dry_years_thin_the_floods():
    result = jx.analyze(np.insert(FLOODS, np.arange(0, 55, 2), 0), per_year=1)
    law = stats.genextreme(*stats.genextreme.fit(FLOODS, 0, loc=100, scale=30))
    assert_allclose(result.return_level.value, law.isf(0.01 * 83 / 55), rtol=1e-4)
    assert_allclose(result.ask(200).probability.value, law.sf(200) * 55 / 83, rtol=1e-3)


def test_a_level_that_rests_on_a_slip_is_given_without_it():
    slipped = np.where(FLOODS.max() == FLOODS, 10 * FLOODS, FLOODS)
    result, clean = (jx.analyze(x, per_year=1) for x in (slipped, np.where(slipped > 1000, np.nan, slipped)))
    assert (result.trust, clean.trust, clean.to_dict()["apart"]) == ("low", "good", None)
    assert "rests on 1 value" in result.warnings[0]
    assert_allclose(result.to_dict()["apart"]["level"]["value"], clean.return_level.value)
    assert "the event comes once in" in " ".join(result.ask(400).warnings)


def test_a_joint_answer_that_rests_on_codes_is_given_without_them():
    rng = np.random.default_rng(0)
    waves = pd.DataFrame(3 + np.maximum(rng.gumbel(size=(7305, 1)), rng.gumbel(size=(7305, 2))), DAYS, ["a", "b"])
    waves.iloc[[100, 4000]] = 77.0
    result, clean = (jx.analyze(table, 15, models="Logistic") for table in (waves, waves[waves < 77]))
    apart = result.to_dict()["apart"]
    assert (result.trust, apart["values"]) == ("low", {"a": [77, 77], "b": [77, 77]})
    assert_allclose(apart["events_a_row"]["value"], clean.probability.value)


HONEST = {
    "Fréchet": lambda rng, n: rng.exponential(size=n) ** -0.5,
    "Pareto with no mean": lambda rng, n: rng.pareto(1, n),
    "Student": lambda rng, n: rng.standard_t(3, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1.5, n),
    "rounded rain": lambda rng, n: np.round(30 * rng.pareto(5, n) * (rng.random(n) < 0.3), 1),
}


@pytest.mark.parametrize("draw", HONEST.values(), ids=HONEST)
def test_honest_heavy_tails_seldom_stand_apart(draw):
    rng = np.random.default_rng(0)
    for n in (30, 300, 5000):
        assert np.mean([count_apart(draw(rng, n)) > 0 for _ in range(300)]) < 0.05


def test_one_peak_a_year_gets_its_years_mean_of_a_covariate():
    """That is what a setting such as ``at={"year": 2000}`` stands for."""
    peaks = pd.DataFrame({"flow": PEAKS}, pd.to_datetime([f"{year}-07-{1 + year % 28}" for year in YEARS]))
    months = pd.date_range("1990-01", "2020-02", freq="MS")
    found = matched(pd.DataFrame({"warmth": months.year + months.month}, months), Reading(peaks, [], []), None)
    assert_allclose(found.values["warmth"], YEARS + 6.5)
    assert_allclose(found.by_year["warmth"], YEARS + 6.5)
