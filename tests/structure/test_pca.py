import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from jaxtremes.numerics.linalg import signed_eigh
from tests.support import real_data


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
