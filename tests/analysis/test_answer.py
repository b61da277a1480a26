"""The combined answer at its defaults, on simulated records whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import jaxtremes as jx
from studies import scoreboard, worlds
from studies.more_worlds import HELD_OUT, OURS, SHARED, Case
from tests.support import real_data

STORMS = Case(worlds.logistic(3, 0.6)).record(0)


def test_a_small_scoreboard():
    """Worlds of three columns, which share their compiled code. The bounds leave room for so few records."""
    cases = {name: case for name, case in (SHARED | OURS | HELD_OUT).items() if case.world.dim == 3}
    found = scoreboard.scores({name: case for name, case in cases.items() if case.rows == 10_000}, range(3))
    error = np.maximum(found["value"], 1 / found["value"])
    assert error.median() < 1.6
    assert (error < 3).mean() > 0.8
    assert ((found["lower"] < 1) & (found["upper"] > 1)).mean() > 0.85
    assert (found["upper"] / found["lower"]).median() < 12
    assert (found["trust"] == "low").mean() < 0.15


def test_the_answer_is_the_same_in_any_units_and_the_weights_add_up():
    levels = STORMS.max()
    result, moved = jx.analyze(STORMS, levels), jx.analyze(1e3 * STORMS + 7, 1e3 * levels + 7)
    assert_allclose(moved.probability, result.probability, rtol=0.02)
    assert_allclose(result.models["weight"].sum(), 1)
    assert result.models.index[[0, -1]].tolist() == ["Logistic", "no family"]
    rarer = [result.ask(levels * factor).probability.value for factor in (0.5, 0.75, 1, 1.5)]
    likelier = [result.ask(levels, at_least=count).probability.value for count in (1, 2, 3)]
    assert (np.diff(rarer) < 0).all()
    assert (np.diff(likelier) < 0).all()


def test_a_common_event_is_counted():
    result = jx.analyze(STORMS, levels := STORMS.quantile(0.9))
    assert result.probability.value == (levels < STORMS).all(axis=1).mean()
    assert (result.trust, result.models["weight"]["no family"]) == ("good", 1)


def test_independent_groups_are_multiplied():
    case = Case(worlds.side_by_side(worlds.logistic(2, 0.4), worlds.gaussian([0.0])), probability=1e-7)
    event, truth = case.event()
    result = jx.analyze(case.record(0), event)
    assert result.to_dict()["groups"] == [["c1", "c2"], ["c3"]]
    assert truth / 10 < result.probability.lower < truth < result.probability.upper < 10 * truth


def test_hot_and_dry_with_a_heap_of_dry_days(tmp_path):
    world = worlds.gaussian([0.7, -0.7, 0.0])
    x = world.draw(np.random.default_rng(0), 10_000)
    table = pd.DataFrame({"heat": 20 + 2 * x[:, 0], "rain": np.round(5 * np.maximum(x[:, 1] - 0.5, 0)), "z": x[:, 2]})
    result = jx.analyze(table, "heat>37,rain<1")
    truth = np.exp(-8.5) - world.survival(np.array([8.5, 0.6, 0]))
    assert truth / 10 < result.probability.lower < truth < result.probability.upper < 10 * truth
    found = result.to_dict()
    assert (found["event"]["below"], found["lower"]) == (["rain"], False)
    assert "heat above 37 and rain below 1" in result.write_report(tmp_path).read_text("utf-8")
    assert result.ask("heat>37,rain>0").probability.upper < truth


def test_hot_and_dry_where_heat_comes_in_spells():
    rng = np.random.default_rng(0)
    heat = signal.lfilter([0.6], [1, -0.8], rng.normal(size=10_000))
    rain = np.round(5 * np.maximum(rng.exponential(size=10_000) - 0.5, 0))
    table = pd.DataFrame({"heat": heat, "rain": rain}, pd.date_range("1990", periods=10_000))
    found, truth = jx.analyze(table, "heat>3.3,rain<1").probability, stats.norm.sf(3.3) * -np.expm1(-0.6)
    assert truth / 30 < found.lower < truth < found.upper < 10 * truth


@pytest.mark.parametrize(("shared", "loading"), [(60, 0.6), (1600, 0.3)])
def test_dependence_too_faint_for_the_shared_rows_is_not_taken_for_none(shared, loading):
    world = worlds.gaussian([loading, loading])
    truth, found = world.survival(np.array([5.0, 5.0])), []
    for seed in range(20):
        x = world.draw(np.random.default_rng(seed), 10_000)
        x[: 5000 - shared // 2, 0] = x[5000 + shared // 2 :, 1] = np.nan
        found.append(jx.analyze(x, 5.0).probability)
    assert np.mean([each.lower < truth < each.upper for each in found]) >= 0.85


def test_dry_spells_alone_are_counted_as_spells():
    rng = np.random.default_rng(0)
    rain = np.maximum(signal.lfilter([0.6], [1, -0.8], rng.normal(size=10_000)) - 0.5, 0)
    table = pd.DataFrame({"heat": rng.normal(size=10_000), "rain": rain}, pd.date_range("1990", periods=10_000))
    spells = (np.diff((rain < 0.01).astype(int), prepend=0) == 1).sum()
    assert_allclose(jx.analyze(table, "rain<0.01").return_period.value, 10_000 / 365.25 / spells, rtol=0.5)


def test_low_values_need_no_option():
    turned = jx.analyze(-STORMS, "c1<-60,c2<-150")
    assert turned.probability == jx.analyze(STORMS, "c1>60,c2>150").probability
    assert turned.to_dict()["lower"]


def test_a_level_past_every_end_is_a_rough_guide_and_not_zero():
    table = Case(worlds.logistic(3, 0.6), margins=(worlds.stats.uniform(),) * 4).record(0)
    result = jx.analyze(table, "c1>1.002,c2>0.99")
    assert result.trust == "low"
    assert "For c1, the level lies beyond the likely end" in " ".join(result.warnings)
    assert 0 < result.probability.value < 1e-4


def test_a_family_past_the_budget_is_left_out_by_name():
    result = jx.analyze(STORMS, 100, models=["BetaScaled", "StudentCopula", "GaussianCopula"], budget=1e-4)
    left_out = result.to_dict()["left_out"]
    assert list(left_out) == ["BetaScaled", "StudentCopula"]
    assert "192,000 operations a step, and the budget allows 200; raise budget=" in left_out["BetaScaled"]
    assert result.models.index.tolist() == ["GaussianCopula", "no family"]


def test_columns_that_share_no_row_are_refused():
    apart = STORMS.assign(c1=STORMS["c1"][:5000], c2=STORMS["c2"][5000:])
    with pytest.raises(ValueError, match="'c1' and 'c2' share no row"):
        jx.analyze(apart)


@pytest.mark.parametrize("factors", [(1, 1, 1), (30, 30, 30), (-1, -1, 1), (-1, 3, 0.5)])
def test_all_and_any_keep_within_the_columns_own_chances(factors):
    result = jx.analyze(STORMS, levels := STORMS.max() * np.array(factors))
    own = np.array([result.ask({name: level}).probability for name, level in levels.items()])
    assert (np.array(result.probability) <= own.min(axis=0) * (1 + 1e-9)).all()
    if min(factors) > 0:  # otherwise it is counted
        assert (np.array(result.ask(levels, at_least=1).probability) >= own.max(axis=0) * (1 - 1e-9)).all()


def test_a_level_that_every_row_passes_changes_little():
    result = jx.analyze(STORMS, levels := STORMS.quantile(0.999)[:2].to_dict())
    assert_allclose((with_it := result.ask(levels | {"c3": -1})).probability, result.probability, rtol=0.25)
    assert with_it.trust == result.trust


def test_a_cap_is_counted_from_below_and_cannot_be_passed():
    cap = STORMS["c1"].quantile(0.99)
    result = jx.analyze(STORMS.clip(upper=[cap, np.inf, np.inf]), {"c1": 0.999 * cap})
    assert_allclose(result.ask({"c1": 0.999 * cap}).probability.value, 0.01, rtol=0.05)
    joint = {"c1": 0.999 * cap, "c2": STORMS["c2"].quantile(0.999)}
    assert_allclose(result.ask(joint).probability.value, jx.analyze(STORMS, joint).probability.value, rtol=0.25)
    beyond = result.ask(joint | {"c1": cap})
    assert beyond.trust == "low"
    assert any("stops at a cap" in warning for warning in beyond.warnings)
    assert result.trust == "good"


def test_only_the_event_s_columns_need_tails(tmp_path):
    dry = STORMS.assign(c3=np.maximum(STORMS["c3"] - STORMS["c3"].median(), 0))
    levels = STORMS.quantile(0.005)[:2]
    result = jx.analyze(dry, levels, lower=True)
    assert result.probability == jx.analyze(STORMS, levels, lower=True).probability
    assert "nan" not in result.write_report(tmp_path).read_text("utf-8").split()
    with pytest.raises(ValueError, match=r"'c3' never goes below 0, .* just above 0"):
        result.ask("c3<0")


def test_columns_that_are_seldom_seen_together_give_a_rough_guide():
    table = STORMS.copy()
    table.iloc[:5000, 0] = table.iloc[5030:, 1] = np.nan
    result = jx.analyze(table, STORMS.quantile(0.999))
    assert result.trust == "low"
    assert any("c1 and c2 are seen together in only 30 rows" in warning for warning in result.warnings)


def test_a_high_and_a_low_column_that_avoid_each_other_are_not_taken_as_independent():
    """The highest waves come with high surges, though moderate ones come with any."""
    table = real_data("wavesurge.csv")
    result, seen = jx.analyze(table, "wave>7,surge<0.1"), ((table["wave"] > 7) & (table["surge"] < 0.1)).mean()
    assert result.to_dict()["groups"] == [["wave", "surge"]]
    assert seen / 2 < result.probability.value < 2 * seen
    assert result.probability.lower < seen < result.probability.upper
