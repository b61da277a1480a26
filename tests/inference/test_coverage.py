"""A quick version of studies/coverage.py, and the confidence region behind it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtremes as jx
from jaxtremes.inference.likelihood.region import _student_quantile
from studies.coverage import Setting, misses
from tests.support import ROOT, quick_jit

PAIR = Setting(jx.Logistic(0.5, 2), 2000, 0.1, {"quantile": 0.95, "block": 40}, replicates=600)


@pytest.mark.parametrize("persistence", [0.0, 0.5])
@pytest.mark.study
def test_intervals_cover_far_out_and_are_not_too_low(persistence):
    """The plain ellipsoid is too low in a tenth of such samples, and in over a third of those with runs."""
    setting = PAIR._replace(persistence=persistence)
    fits = setting.fit(seed=0)
    questions = [(fits.probability(setting.level(p)), setting.exact(p)) for p in (1e-2, 5e-4, 5e-5)]
    for found, truth in [*questions, (fits.return_level(2000), setting.level(5e-4))]:
        low, high = misses(found, truth)
        # 93% and 2.5%, with two standard errors of this simulation.
        assert 0.01 < low + high < 0.09
        assert low < 0.045


def test_an_interval_is_the_same_when_traced_and_moves_with_its_value():
    ask = jx.load(ROOT / "tests" / "released" / "saved" / "v1_logistic_batch.jx")[0].probability
    found, slopes = quick_jit(jax.vmap(lambda x: jax.jvp(ask, (x,), (1.0,))))(np.array([18.0]))
    assert_allclose(np.ravel(found), ask(18.0), rtol=1e-6)
    step = ask(18.001).value - ask(17.999).value
    assert_allclose(np.ravel(slopes) / np.ravel(found), step / 0.002 / found.value[0], rtol=1e-4)
    assert (np.diff([ask(18.0, confidence=c).upper for c in (0.5, 0.9, 0.99, 0.9999)]) > 0).all()


def test_the_student_quantile():
    for df, error in [(np.inf, 1e-12), (10, 1e-5), (4, 1e-3), (2, 1e-2)]:
        assert_allclose(_student_quantile(stats.norm.ppf(0.975), df), stats.t.ppf(0.975, df), rtol=error)
