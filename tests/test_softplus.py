import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import jaxtremes as jx
from jaxtremes import softplus

VECTORS = arrays(float, 3, elements=st.floats(0.01, 50))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(VECTORS, VECTORS, st.floats(-3, 3))
def test_it_is_an_inner_product_space(x, y, a):
    assert_allclose(softplus.add(x, softplus.scale(-1, x)), softplus.ZERO)
    assert_allclose(softplus.scale(a, softplus.add(x, y)), softplus.add(softplus.scale(a, x), softplus.scale(a, y)))
    assert_allclose(softplus.matmul([[a, 0, 1]], x), softplus.add(softplus.scale(a, x[0]), x[2]))
    assert_allclose(softplus.inner(softplus.scale(a, x), x), a * softplus.norm(x) ** 2, atol=1e-9)


def test_both_ends():
    x = np.array([0, 1e-300, 1e-20, 1e3, 1e300, np.inf])
    assert_allclose(softplus.transform(softplus.inverse(x)), x, rtol=1e-13)
    assert_allclose(softplus.matmul(np.eye(6), x), x, rtol=1e-13)
    assert_allclose(softplus.scale(0, x), softplus.ZERO)
    assert_allclose(jax.vmap(jax.grad(softplus.inverse))(x[2:5]), [1e20, 1, 1])
    with pytest.raises(ValueError, match="must not be negative"):
        softplus.inverse(-1)


def test_the_transformed_linear_model_has_the_tpdm_of_its_positive_part():
    model = jx.TransformedLinear([[1, 0.5, -2], [0.2, 1, 0.7]])
    assert_allclose(model.tpdm(), [[1.25, 0.7], [0.7, 1.53]])
    x = model.sample(jax.random.key(0), 2_000_000)
    assert_allclose(jx.tpdm(x, 500, margins=None, mass="estimated"), model.tpdm(), rtol=0.2)
