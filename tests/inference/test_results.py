"""What is done with fits: saving, comparing and bootstrapping."""

import json
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxtremes as jx
from jaxtremes.core.blocks import resample_rows
from jaxtremes.inference.likelihood.region import wald_region
from jaxtremes.inference.results.intervals import interval
from jaxtremes.parameters.chart import Chart
from tests.support import assert_corrected, assert_covers, quick_jit

SAVED = Path(__file__).parent / "saved"
DATA = pd.DataFrame(np.log(jx.Logistic(0.5, 3).sample(jax.random.key(0), 2000)), columns=["a", "b", "c"])


@pytest.fixture(scope="module")
def fit():
    return jx.fit(jx.Logistic, DATA, quantile=0.9)


def test_a_saved_fit_comes_back_whole(fit, tmp_path):
    batch = jx.fit_batch(jx.GEV, [DATA["a"], [1.0, 2.0]])
    for original in (fit, batch):
        original.save(tmp_path / "fit.jx")
        loaded = jx.load(tmp_path / "fit.jx")
        chex.assert_trees_all_equal(loaded, original)
        assert str(loaded) == str(original)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.jx"]


def test_files_of_every_format_version_still_open():
    expected = json.loads((SAVED / "expected.json").read_text(encoding="utf-8"))
    assert sorted(expected) == sorted(path.name for path in SAVED.glob("*.jx"))
    for name, case in expected.items():
        loaded = jx.load(SAVED / name)
        columns = ["median", "sd"] if isinstance(loaded, jx.Posterior) else ["estimate", "stderr"]
        assert_allclose(loaded.summary()[columns], np.array(case["summary"], float), rtol=1e-9)
        if "clic" in case:
            assert_allclose(loaded.clic, case["clic"])
        if name == "v1_husler_reiss.jx":  # its GPD tails gave an interval that was too low
            assert_corrected(loaded.probability(case["levels"]), case["probability"])
        elif "levels" in case:
            assert_allclose(loaded.probability(case["levels"]), case["probability"], rtol=1e-6)


def test_other_files_are_refused(fit, tmp_path):
    fit.save(tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:500])
    with pytest.raises(ValueError, match="not a file saved by jaxtremes"):
        jx.load(tmp_path / "cut")
    for header, message in [
        ({"version": 99}, "format version 99"),
        ({"version": 1, "content": {"class": "os:Mine", "fields": {}}}, "define or import that class"),
    ]:
        np.savez(
            tmp_path / "other.npz",
            header=np.frombuffer(json.dumps({"format": "jaxtremes", **header}).encode(), np.uint8),
        )
        with pytest.raises(ValueError, match=message):
            jx.load(tmp_path / "other.npz")


def test_samples_are_in_the_datas_units(fit):
    draws = np.asarray(fit.sample(jax.random.key(1), 100_000))
    for levels, event, count in [([0.5, 4, 3], "all", 3), ([5.0, 5, 6], "any", 1)]:
        p = fit.probability(levels, event).value
        assert_allclose(((draws > levels).sum(axis=1) >= count).mean(), p, atol=4 * np.sqrt(p / 100_000))
    assert_allclose((draws > fit.return_level(10, per_year=10).value).mean(axis=0), 0.01, atol=0.0015)


def test_a_linear_estimate_is_the_wald_interval(fit):
    found = fit.estimate(lambda model: {"twice": 2 * model.dependence}, confidence=0.9)
    expected = 2 * fit.summary(confidence=0.9).loc["dependence", ["estimate", "lower", "upper"]].to_numpy(float)
    assert_allclose([end["twice"] for end in found], expected)
    assert "margins.shape[b]" in str(fit)
    with pytest.raises(ValueError, match="unknown column 'z'"):
        fit.probability({"z": 1})


def test_compare_prefers_the_true_family_and_refuses_unlike_fits(fit):
    table = jx.compare([jx.fit(jx.OneFactorGamma, DATA, quantile=0.9), fit])
    assert list(table.index) == ["Logistic", "OneFactorGamma"]
    assert table["delta"].iloc[1] > 2 * table["delta_stderr"].iloc[1] > 0
    for other, difference in [
        (jx.fit(jx.Logistic, DATA.assign(a=DATA["a"].where(DATA.index != 7, -5)), quantile=0.9), "data"),
        (jx.fit(jx.Logistic, DATA, quantile=0.901), "thresholds"),
        (jx.fit(jx.Logistic, DATA, quantile=0.9, weights=np.full((3, 3), 2.0)), "pairs or weights"),
        (jx.fit(jx.Logistic, DATA, quantile=0.9, margins="ranks"), "margins"),
    ]:
        with pytest.raises(ValueError, match=f"differ in their {difference}"):
            jx.compare({"one": fit, "other": other})


@pytest.mark.study
def test_block_bootstrap_sees_through_repeated_rows():
    repeated = DATA.loc[DATA.index.repeat(2)]
    result = jx.bootstrap(jax.random.key(0), jx.Logistic, repeated, replicates=300, block=repeated.index, quantile=0.9)
    assert result.failed == 0
    wald, percentile = result.fit.summary().loc["dependence"], result.summary().loc["dependence"]
    assert_allclose(percentile["upper"] - percentile["lower"], wald["upper"] - wald["lower"], rtol=0.2)
    found = result.probability({"a": 5, "b": 5})
    assert_covers(found, jx.Logistic(0.5, 2).survival(np.exp([5, 5])), len(DATA))


def test_bootstrap_counts_the_replicates_that_fail():
    with pytest.warns(UserWarning, match="of 100 replicates could not be fitted"):
        result = jx.bootstrap(
            jax.random.key(0), jx.GPD, DATA["a"], replicates=100, threshold=DATA["a"].nlargest(8).min()
        )
    assert 0 < result.failed < 100
    assert np.isfinite(result.return_level(5000)).all()


def test_resamples_keep_blocks_whole():
    runs = resample_rows(jax.random.key(0), 10, 20, 5)
    assert (np.diff(runs.reshape(-1, 5)) % 10 == 1).all()
    for rows in resample_rows(jax.random.key(0), 6, 20, np.array(list("ababca"))):
        counts = np.bincount(rows, minlength=7)
        assert (counts[0], counts[0], counts[1]) == (counts[2], counts[5], counts[3])
        assert counts[0] + counts[1] + counts[4] == 3


def test_an_interval_follows_a_function_that_bends_back():
    """On the unit disc, x + y − 3|x − y| peaks at (1, 1)/√2, while a full step along its slope falls."""
    chart = Chart.of(jx.GEV(0.0, 1.0, 0.0), [("loc",), ("scale",)])

    def ridge(model, steering):
        x, y = model.loc, jnp.log(model.scale)
        return x + y - 3 * jnp.abs(x - y + 0.01)

    found = quick_jit(lambda: interval(ridge, chart, wald_region(chart, jnp.eye(2), special.erf(0.5**0.5))))()
    angles = np.linspace(0, 2 * np.pi, 10_000)
    edge = np.cos(angles) + np.sin(angles) - 3 * np.abs(np.cos(angles) - np.sin(angles) + 0.01)
    assert 0.8 * edge.max() < found.upper <= edge.max() + 1e-3
    assert_allclose(found.lower, edge.min(), rtol=1e-3)
