"""The likelihood that posteriors sample, against the one that each row gets from its own, finer quadrature."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxtremes as jx
from jaxtremes.models.latent.shared_rows import DistinctRows, log_censored_rows
from jaxtremes.parameters.declared import replace

THRESHOLDS = np.linspace(1.2, 2.0, 31)
STUDY = pytest.mark.study
# The number of columns, and those that are scaled.
KINDS = [
    (4, ()),
    pytest.param(3, (0, 1), marks=STUDY),
    pytest.param(2, (0, 1), marks=STUDY),
    pytest.param(3, (), marks=STUDY),
    pytest.param(31, (), marks=STUDY),
    pytest.param(4, (0, 2, 3), marks=STUDY),
]


def model_of(logs, dim, scaled):
    """From the logarithms of the common and own shapes, and the logit of the index's share of their sum."""
    common, own = jnp.exp(logs[:2])
    base = jx.OneFactorGamma(1.0, np.ones(dim))
    base = replace(base, {("common",): common, ("own",): own * np.where(np.isin(range(dim), scaled), 1, 1.5)})
    return jx.BetaScaled(base, (common + own) * jax.nn.sigmoid(logs[2]), scaled) if scaled else base


def table(dim):
    """Exponential levels that are dependent enough for every pattern, with missing cells."""
    rng = np.random.default_rng(0)
    x = rng.exponential(1.5, (24, 1)) * rng.uniform(0.5, 1.5, (24, dim))
    return np.where(rng.random(x.shape) < 0.1, np.nan, x)


def shared(logs, dim, scaled):
    x = table(dim)
    distinct = DistinctRows.of(x, THRESHOLDS[:dim])
    levels = np.take_along_axis(np.vstack([x, THRESHOLDS[:dim]]).T, distinct.rows, axis=1)
    patterns = jax.tree.map(jnp.asarray, distinct.patterns)
    return distinct.counts @ log_censored_rows(model_of(logs, dim, scaled), jnp.asarray(levels), patterns)


@eqx.filter_jit
def both(logs, dim, scaled):
    x = table(dim)
    cells = np.fmax(x, THRESHOLDS[:dim]), x > THRESHOLDS[:dim], ~np.isnan(x)
    rows = jax.lax.map(lambda row: model_of(logs, dim, scaled)._log_censored(*row), cells)
    return shared(logs, dim, scaled), jnp.where(cells[2].any(axis=1), rows, 0).sum()


@pytest.mark.parametrize(("dim", "scaled"), KINDS)
@given(st.tuples(st.floats(-2.5, 6), st.floats(-5, 6), st.floats(-1.5, 4)))
def test_it_is_the_full_likelihood(dim, scaled, logs):
    np.testing.assert_allclose(*both(np.array(logs), dim, scaled), rtol=0, atol=1e-3)


@pytest.mark.parametrize(("dim", "scaled"), [(4, ()), (3, (0, 1))])
@STUDY
def test_its_gradient_is_that_of_its_values(dim, scaled):
    logs, slope = np.array([-0.5, -1.0, 0.3]), eqx.filter_jit(jax.value_and_grad(shared))
    differences = [(slope(logs + e, dim, scaled)[0] - slope(logs - e, dim, scaled)[0]) / 2e-4 for e in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(slope(logs, dim, scaled)[1], differences, atol=1e-3)
