from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean

import jaxtremes as jx
from jaxtremes.numerics.linalg import signed_eigh
from jaxtremes.structure.event_sets import simulate_angles, von_mises_fisher
from studies.defaults.selectors import WORLDS, chi
from tests.support import real_data

KEY = jax.random.key(0)


def test_swiss_rain_of_cooley_and_thibaud():
    rain = real_data("swiss_rain.csv").dropna()
    pca, frechet = jx.extremal_pca(rain), jx.standardize(rain, alpha=2)
    assert_allclose(pca.eigenvalues[:5], [30.150, 2.623, 1.390, 0.897, 0.791], atol=5e-4)
    third = np.argsort(-np.linalg.norm(frechet, axis=1))[2]
    assert_allclose(np.abs(pca.scores(rain).iloc[third, :5]), [187.5, 59.6, 2.9, 27.4, 4.9], atol=0.05)
    assert_allclose(pca.reconstruct(rain[rain.columns[::-1]], 44), frechet, rtol=1e-9)


def test_reconstruction_is_positive_and_improves_with_rank():
    x = np.asarray(jx.Logistic(0.4, 4).sample(jax.random.key(0), 2000)) ** 0.5
    pca = jx.extremal_pca(x, margins=None)
    errors = [np.linalg.norm(pca.reconstruct(x, rank) - x) for rank in (1, 2, 3, 4)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-9
    assert (pca.reconstruct(x, 1) > 0).all()
    assert (pca.eigenvectors[:, 0] > 0).all()
    assert_allclose(pca.scores(x[7]), pca.scores(x)[7])
    with pytest.raises(ValueError, match="rank must be a whole number from 1 to 4"):
        pca.reconstruct(x, 5)


def test_a_simple_eigenvector_has_a_gradient_when_other_eigenvalues_repeat():
    base = jnp.array([[1, 0.5, 0, 0], [0.5, 1, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 0.5]])
    assert_allclose(jax.grad(lambda t: signed_eigh(base.at[0, 0].add(t))[1][0, 0] ** 2)(0.0), 0.5)


def test_angular_error_is_the_share_of_eigenvalues_left_out():
    x = np.asarray(jx.Dirichlet([1.0, 2, 3, 4]).sample(KEY, 2000))
    pca, measure = jx.extremal_pca(x, 100, method="angular"), jx.angular_measure(x, 100)
    assert_allclose(pca.eigenvectors, jx.extremal_pca(x, 100).eigenvectors)
    for rank in (1, 3, 4):
        error = ((pca.reconstruct(x[measure.rows], rank) - measure.angles) ** 2).sum(axis=1).mean()
        assert_allclose(error, pca.errors[rank - 1], atol=1e-12)


def test_compositional_components_stay_in_the_simplex():
    x = np.asarray(jx.Logistic(0.4, 4).sample(KEY, 2000))
    pca = jx.extremal_pca(x, 100, method="compositional", margins=None)
    top = x[np.argsort(-x.sum(axis=1))[:100]]
    assert_allclose(
        pca.eigenvalues, np.linalg.eigvalsh(np.cov(np.log(top / gmean(top, axis=1)[:, None]).T))[::-1], atol=1e-12
    )
    assert_allclose(pca.eigenvectors[:, -1], 0.5)
    assert_allclose(pca.reconstruct(top, 3), top / top.sum(axis=1, keepdims=True))
    assert_allclose(pca.reconstruct(top, 1).sum(axis=1), 1)


def test_a_truncated_hyperplane_is_a_husler_reiss_model_of_that_rank():
    points = np.array([[0, 0], [1, 0.2], [2, 0], [3, 0.2]]) / 2
    truth = jx.HuslerReiss(((points[:, None] - points) ** 2).sum(axis=2))
    pca = jx.extremal_pca(x := jx.DiagonalPareto(truth).sample(KEY, 50_000), method="hyperplane", margins=None)
    assert_allclose(pca.eigenvalues, np.linalg.eigvalsh(truth.profile_covariance)[::-1], rtol=0.08, atol=1e-12)
    assert_allclose(pca.reconstruct(x[:5], 2), x[:5], atol=1e-9)
    model = pca.profile(1).max_stable()
    assert np.linalg.matrix_rank(model.profile_covariance, 1e-9) == 1
    assert_allclose(pca.profile(1, gaussian=False).covariance, model.profile_covariance, rtol=1e-3)
    assert_allclose(jx.chi(pca.sample(KEY, 100_000, rank=1), 0.98), model.chi(0.98), atol=0.04)


@pytest.mark.parametrize("method", ["tpdm", "compositional"])
def test_event_sets_are_in_the_datas_units_and_pass_the_record(method):
    x = 10 * np.log1p(jx.Logistic(0.4, 4).sample(KEY, 5000)) * [1, 2, 3, 4]
    draws = np.asarray(jx.extremal_pca(x, method=method).sample(KEY, 200_000))
    assert_allclose((draws > np.quantile(x, 0.99, axis=0)).mean(axis=0), 0.01, rtol=0.25)
    assert (draws.max(axis=0) > x.max(axis=0)).any()
    assert_allclose(jx.tpdm(draws, quantile=0.99), jx.tpdm(x), atol=0.05)
    assert_allclose(jx.extremal_pca(x[::-1], method=method).sample(KEY, 200_000)[:9], draws[:9], rtol=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("method", ["tpdm", "compositional"])
def test_event_sets_of_independent_columns_are_independent(method):
    pca = jx.extremal_pca(WORLDS["independent"].sample(np.random.default_rng(0), 5000, 4), method=method)
    assert_allclose(chi(np.asarray(pca.sample(KEY, 200_000))), 0.01, atol=0.01)
    assert chi(np.asarray(pca.sample(KEY, 200_000, corrected=False))).mean() > 0.03


def test_event_sets_that_are_unlike_the_record_get_a_warning():
    pca = jx.extremal_pca(WORLDS["Gaussian 0.5"].sample(np.random.default_rng(0), 5000, 4), method="compositional")
    with (
        pytest.warns(UserWarning, match="chi falls"),
        pytest.warns(UserWarning, match="more dependent than the record"),
    ):
        pca.sample(KEY, 200_000)


def test_components_of_a_ready_matrix():
    model = jx.Logistic(0.5, 4)
    sigma, alone = 0.847213, jx.extremal_pca(matrix=model.tpdm())
    assert_allclose(alone.eigenvalues, [1 + 3 * sigma, *[1 - sigma] * 3], atol=1e-5)
    assert_allclose(alone.scores([30.0, 30, 30, 30])[0], 60)
    with pytest.raises(ValueError, match="needs a record"):
        alone.sample(KEY, 5)
    table = pd.DataFrame(np.array(model.sample(KEY, 1000)), columns=list("abcd"))
    backwards = jx.tpdm(table).iloc[::-1, ::-1]
    assert_allclose(
        jx.extremal_pca(table, matrix=backwards).scores(table), jx.extremal_pca(table).scores(table), atol=1e-9
    )
    for options, message in [
        ({}, "give the data x"),
        ({"matrix": [[1, 2], [2, 1]]}, "nearest_tpdm"),
        ({"x": table, "matrix": np.eye(3)}, "each of x's 4 columns"),
        ({"x": table.rename(columns={"a": "z"}), "matrix": backwards}, "unknown column 'z'"),
        ({"matrix": np.eye(3), "mass": "estimated"}, "do not apply to a given matrix"),
        ({"x": table, "mass": "estimated", "method": "hyperplane"}, "mass is for the TPDM"),
    ]:
        with pytest.raises(ValueError, match=message):
            jx.extremal_pca(**options)


def test_an_estimated_mass_keeps_the_columns_scales():
    model = jx.MaxLinear([[3, 1, 0], [2, 2, 0], [1, 2, 1], [1, 1, 1]], 2.0)
    x = np.asarray(model.sample(KEY, 5000))
    pca = jx.extremal_pca(x, margins=None, mass="estimated")
    # The mass rests on 250 rows, so its relative error is 1/√250.
    assert_allclose(pca.eigenvalues[0], np.linalg.eigvalsh(model.tpdm())[-1], rtol=3 / 250**0.5)
    ratios = np.quantile(pca.sample(KEY, 200_000), 0.95, axis=0) / np.quantile(x, 0.95, axis=0)
    assert_allclose(ratios, 1, atol=0.15)


def test_smoothing_distorts_swiss_event_sets_by_the_known_amounts():
    rain = real_data("swiss_rain.csv").dropna()
    pca = jx.extremal_pca(rain)
    for bandwidth, error in [(0.01, 0.01), (0.1, 0.04), (0.2, 0.11)]:
        angles = simulate_angles(KEY, *pca._events(), 50_000, 7, np.array(bandwidth)).angles @ pca.eigenvectors.T
        assert_allclose(np.linalg.norm(angles, axis=1), 1)
        # A large event is the positive part of its preimage.
        products = np.maximum(angles, 0).T @ np.maximum(angles, 0)
        assert_allclose(np.abs(44 * products / products.trace() - jx.tpdm(rain).to_numpy()).mean(), error, atol=0.01)


def test_kernel_draws_and_the_choice_of_rank():
    mean = np.array([0.6, 0, 0.8])
    draws = np.asarray(von_mises_fisher(KEY, np.tile(mean, (50_000, 1)), 5.0))
    assert_allclose(np.linalg.norm(draws, axis=1), 1)
    assert_allclose(draws.mean(axis=0), mean * (1 / np.tanh(5) - 1 / 5), atol=0.008)
    errors = jx.extremal_pca(jx.Logistic(0.5, 3).sample(KEY, 600)).sampling_errors(KEY, [1, 2])
    assert 0 < errors[1] < errors[0] < 0.05


def test_pattern_indices():
    table = pd.DataFrame(np.array(jx.Logistic(0.5, 4).sample(KEY, 1000)), np.arange(1000) + 7, list("abcd"))
    pca, preimages = jx.extremal_pca(table), jx.softplus.inverse(jx.standardize(table, alpha=2))
    index = pca.pattern_index(table)
    assert list(index.index) == list(table.index)
    assert_allclose(index**2, (preimages**2).sum(axis=1) / 4)
    assert_allclose(pca.pattern_index(table, [1]), pca.scores(table)["PC2"].abs() / np.sqrt(pca.eigenvalues[1]))
    assert (pca.pattern_index(table, 1, quantile=0.98) > 0).sum() == 20

    top, cross = index.nlargest(5).index, jx.cross_patterns(table[["a", "b"]], table[["c", "d"]])
    for of_rows in (partial(pca.pattern_index, quantile=0.98), lambda x: cross.pattern_index(x, x, quantile=0.98)):
        assert_allclose(of_rows(table.loc[top]), of_rows(table)[top])
        assert (of_rows(table.loc[top]) > 0).all()
        assert (np.diff(of_rows(table.max().to_frame().T.iloc[[0] * 5] * np.c_[2:7])) > 0).all()

    cross, itself = jx.cross_patterns(table, table), jx.extremal_pca(table, pairwise=True)
    assert_allclose(cross.singular_values, itself.eigenvalues, atol=1e-9)
    table.iloc[0, 0] = np.nan
    assert_allclose(cross.pattern_index(table, table, 2), np.sqrt(2) * itself.pattern_index(table, 2), rtol=1e-6)


def test_scores_pass_the_record_unless_asked_not_to():
    x, beyond = np.random.default_rng(0).gumbel(size=(500, 3)), np.repeat([[20.0], [30.0]], 3, axis=1)
    assert np.diff(jx.extremal_pca(x).scores(beyond)[:, 0]) > 1
    assert np.diff(jx.extremal_pca(x, corrected=False).scores(beyond)[:, 0]) == 0
