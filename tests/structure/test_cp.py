import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import real_data

KEY = jax.random.key(0)
KIRILIOUK_ZHOU = (
    np.array(
        [
            [4, 2, 0, 1, 7, 2, 3, 4, 4, 1, 7, 1, 6, 2, 1, 6],
            [8, 0, 6, 4, 4, 1, 4, 4, 7, 1, 0, 8, 1, 2, 1, 3],
            [7, 5, 3, 1, 2, 8, 7, 1, 3, 1, 5, 1, 4, 3, 4, 1],
            [5, 1, 8, 1, 5, 8, 2, 1, 2, 2, 0, 3, 2, 1, 7, 2],
            [7, 2, 3, 5, 1, 2, 7, 0, 8, 4, 6, 2, 0, 2, 5, 5],
        ]
    )
    / 4
)


@pytest.mark.parametrize("columns", [44, 51])
def test_swiss_rain_factorises_exactly(columns):
    rain = real_data("swiss_rain.csv").dropna()
    matrix, cp = jx.tpdm(rain), jx.cp_factorize(KEY, jx.tpdm(rain), columns, starts=20)
    assert cp.exact.all()
    assert cp.factor.shape == (44, columns)
    assert cp.factors.min() >= 0
    assert np.linalg.norm(cp.factor @ cp.factor.T - matrix.to_numpy()) < 1e-10
    assert_allclose(cp.max_linear(3.0).tpdm(), matrix)
    levels = (-np.log((rain <= 30).sum() / (len(rain) + 1))).to_numpy() ** -0.5
    probabilities = ((cp.factors / levels[:, None]) ** 2).min(axis=1).sum(axis=1)
    # The paper gives 4.8e-4, which is one draw from a wide spread.
    assert 2 * probabilities.min() < 4.8e-4 < probabilities.max() / 2
    every_angle = jx.angular_measure(rain).max_linear()
    assert_allclose(every_angle.failure_probability(lambda row: (row / levels).min(), 1), 1.7e-3, atol=0.05e-3)


@pytest.mark.parametrize(("columns", "exact", "near"), [(16, 38, 68), (8, 12, 58), (4, 16, 72)])
def test_path_counts_of_kiriliouk_and_zhou(columns, exact, near):
    matrix = KIRILIOUK_ZHOU[:, :columns] @ KIRILIOUK_ZHOU[:, :columns].T
    cp = jx.cp_factorize(KEY, matrix, paths=list(itertools.permutations(range(5))))
    errors = np.asarray(cp.factors @ cp.factors.mT) - matrix
    matched = np.linalg.norm(np.tril(errors, -1), axis=(1, 2)) < 1e-10
    diagonal = np.linalg.norm(errors.diagonal(axis1=1, axis2=2), axis=1)
    assert (np.sum(matched & (diagonal <= 1e-10)), np.sum(matched & (diagonal <= 5)), cp.exact.sum()) == (
        exact,
        near,
        exact,
    )
    assert jx.cp_factorize(KEY, matrix, method="paths", starts=120).converged


def test_zeros_in_the_matrix_are_reached():
    assert jx.cp_factorize(KEY, [[2, 1, 0], [1, 2, 1], [0, 1, 2]]).converged
    assert jx.cp_factorize(KEY, np.ones((3, 3))).converged


def test_an_inexact_factor_says_so():
    # A five-cycle with these entries is semidefinite and not negative, but not completely positive.
    matrix = np.eye(5) + 0.6 * (np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0))
    with pytest.warns(UserWarning, match="no exact factor"):
        cp = jx.cp_factorize(KEY, matrix, starts=2)
    assert not cp.converged
    assert_allclose(cp.residual, np.linalg.norm(cp.factor @ cp.factor.T - matrix))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix": [[1, 0.2], [0.3, 1]]}, "must be symmetric"),
        ({"matrix": [[1, 2], [2, 1]]}, "not positive semidefinite.*nearest_tpdm"),
        ({"matrix": [[1, -0.2], [-0.2, 1]]}, "negative entry"),
        ({"columns": 1}, "columns must be a whole number of at least 2"),
        ({"paths": [0, 0]}, "orders of the numbers"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jx.cp_factorize(KEY, **{"matrix": np.eye(2), **options})
