import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import PEERS, quick_jit, real_data

ESTIMATORS = {
    "chi": lambda x: jx.chi(x, 0.8),
    "eta": lambda x: jx.eta(x, 0.8),
    "tpdm": lambda x: jx.tpdm(x, k=30, alpha=1.5),
    "pairwise": lambda x: jx.tpdm(x, quantile=0.8, method="pairwise"),
    "pca": lambda x: jx.extremal_pca(x, quantile=0.8).reconstruct(x[:1], 2),
    "angular": lambda x: jx.extremal_pca(x, quantile=0.8, method="angular").scores(x[:1]),
    "compositional": lambda x: jx.extremal_pca(x, quantile=0.8, method="compositional").reconstruct(x[:1], 1),
    "hyperplane": lambda x: jx.extremal_pca(x, quantile=0.8, method="hyperplane").reconstruct(x[:1], 1),
    "variogram": lambda x: jx.variogram(x, 0.8),
    "pickands": lambda x: jx.pickands(x, [0.2, 0.3, 0.5]),
    "measure": lambda x: jx.angular_measure(x, k=30, norm=1, mass="estimated").integrate(lambda angle: angle**2),
    "edm": lambda x: jx.extremal_dependence_measure(x, k=30, form="arc"),
    "scan": lambda x: jx.tpdm_scan(x, [5, 30, 11]).value,
    "cross": lambda x: jx.cross_tpdm(x[:, :1], x[:, 1:], quantile=0.8),
    "errors": lambda x: jax.numpy.stack(jax.tree.leaves(jx.tpdm_interval(x + 1, k=30, margins=None))),
    "partial": lambda x: jx.partial_tail_correlation(x, quantile=0.8).statistic,
}


def tied_table(seed):
    rng = np.random.default_rng(seed)
    x = np.round(rng.exponential(size=(200, 1)) + rng.exponential(size=(200, 3)))
    x[5:9, 1] = np.nan
    return x


@pytest.mark.filterwarnings("ignore:4 of 200 rows", "ignore:.*asymptotically independent", "ignore:bias outweighs")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_same_under_jit_and_vmap_and_in_any_row_order(name):
    estimator, tables = ESTIMATORS[name], np.stack([tied_table(0), tied_table(1)])
    plain = np.stack([estimator(table) for table in tables])
    assert np.isfinite(plain).all()
    chex.assert_trees_all_close(quick_jit(jax.vmap(estimator))(tables), plain, rtol=1e-10)
    assert_allclose(estimator(tables[0][[0, *range(199, 0, -1)]]), plain[0], rtol=1e-10)


def test_chi_matches_graphical_extremes():
    case = PEERS["danube_chi"]
    found = jx.chi(real_data("danube.csv", case["input"]["columns"]).rank(method="first"), case["input"]["p"])
    assert list(found.columns) == case["input"]["columns"]
    assert_allclose(found, case["expected"]["chi"], rtol=case["rtol"])


def test_eta_matches_evd():
    case, data = PEERS["chi_empirical"], real_data("wavesurge.csv")
    found = [2 * jx.eta(data, u).iloc[0, 1] - 1 for u in case["input"]["u"]]
    assert_allclose(found, case["expected"]["chibar"], rtol=case["rtol"])


def test_a_pair_uses_the_rows_where_both_are_seen():
    x = np.tile(np.arange(100.0)[:, None], 3)
    x[1::2, 2] = np.nan
    assert_allclose(jx.chi(x, 0.8), 1)


@pytest.mark.parametrize(("alpha", "method"), [(2, "joint"), (1, "joint"), (3, "pairwise")])
def test_tpdm_recovers_the_logistic_value(alpha, method):
    x = jx.Logistic(0.5, 3).sample(jax.random.key(0), 200_000)
    found = jx.tpdm(x, k=1000, alpha=alpha, method=method)
    assert_allclose(found[np.triu_indices(3, 1)], 0.847213, atol=4 * np.sqrt(0.036 / 1000))
    assert_allclose(np.trace(found), 3)


def test_tpdm_warns_of_rows_that_it_cannot_use():
    with pytest.warns(UserWarning, match="4 of 200 rows have missing cells"):
        found = jx.tpdm(tied_table(0))
    assert_allclose(found, jx.tpdm(np.delete(tied_table(0), range(5, 9), axis=0)))


def test_an_estimate_prints_as_plain_numbers():
    estimate = jx.Estimate(*jax.numpy.array([1 / 3, 1e-9, 2531.677]))
    assert str(estimate) == "Estimate(value=0.333333, lower=1e-09, upper=2531.68)"
    assert str(jx.Estimate(np.ones(2), None, {})) == "Estimate(value=[1, 1], lower=None, upper={})"
    assert jax.jit(lambda traced: "Tracer" in str(traced))(estimate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: jx.tpdm(x, k=0), "k must be a whole number from 1 to 50"),
        (lambda x: jx.tpdm(x, k=51), "k must be a whole number from 1 to 50"),
        (lambda x: jx.tpdm(x, margins=None), "is negative in row"),
        (lambda x: jx.chi(x, 1), "u must be a probability"),
        (lambda x: jx.chi(x, 0.999), "no rank above"),
        (lambda x: jx.eta(x[:, 0], 0.9), "at least 2 columns"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.random.default_rng(0).normal(size=(50, 2)))
