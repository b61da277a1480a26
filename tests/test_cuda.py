"""Everything that computes lowers for CUDA in float32, with exact products and no call back to the host.

No GPU is needed, or used.
"""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtremes as jx
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.graphs.neighbourhoods import Extremes, neighbourhood_votes
from jaxtremes.inference import batching
from jaxtremes.models.latent.conditional import Rows
from jaxtremes.structure.clustering import spherical
from tests.support import MODELS

KEY = jax.random.key(0)
X = np.random.default_rng(0).pareto(1.0, (200, 3)).astype(np.float32) + 1
PRECISION = np.eye(3) - 1 / 3
TRIANGLE = [(0, 1), (0, 2), (1, 2)]


@pytest.fixture(autouse=True)
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(batching, "vectorizes", lambda device: True)
    with jax.enable_x64(False):
        yield


def gram(x):
    return jnp.matmul(x.T, x, precision="highest")


def assert_lowers(function, *arguments):
    def arrays(*arguments):
        return jax.tree.leaves(eqx.filter(function(*arguments), eqx.is_array))

    exported = jax.export.export(jax.jit(arrays), platforms=["cuda"])(*arguments)
    assert exported.out_avals
    text = exported.mlir_module()
    assert "custom_call @xla_ffi_python" not in text
    assert "custom_call @lapack" not in text
    products = [line for line in text.splitlines() if re.search(r"stablehlo\.(dot|convolution)", line)]
    assert not [line for line in products if line.count("HIGHEST") != 2], "a GPU would multiply in TF32"


def test_a_host_callback_would_be_caught():
    with pytest.raises(ValueError, match=r"backend cpu|callback"):
        assert_lowers(lambda x: jax.pure_callback(np.sin, x, x), X)


def test_a_rounded_product_would_be_caught():
    with pytest.raises(AssertionError, match="TF32"):
        assert_lowers(lambda x: x.T @ x, X)


@pytest.mark.parametrize("name", MODELS)
def test_dependence_models(name):
    def everything(model, key):
        x = model.sample(key, 8)
        if name in ("max-linear", "autoregression"):
            return x
        return jx.pairwise_log_likelihood(model, x, 1.0), jx.full_log_likelihood(model, x, 1.0)

    assert_lowers(everything, MODELS[name](), KEY)


OTHERS = {
    "GPD": lambda: jx.GPD(1.0, 0.1),
    "GEV": lambda: jx.GEV(0.0, 1.0, 0.1),
    "Pareto": lambda: jx.Pareto(jx.Logistic(0.5, 3)),
    "Hüsler–Reiss Pareto": lambda: jx.HuslerReissPareto(PRECISION, [-0.3] * 3),
    "generalised": lambda: jx.GeneralizedHuslerReissPareto([1, 2, 3], PRECISION, [-1 / 3] * 3),
    "diagonal": lambda: jx.DiagonalPareto(MODELS["Hüsler–Reiss"]()),
    "Breiman": lambda: jx.Breiman.gamma([0.7, 2], [1, 3], 1.5),
    "transformed-linear": lambda: jx.TransformedLinear(X[:3]),
    "ARMA": lambda: jx.timeseries.ARMA([0.5], [0.2]),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_models(name):
    def everything(model, key):
        x = model.sample(key, 8)
        return x, [getattr(model, density)(x) for density in ("log_prob", "log_intensity") if hasattr(model, density)]

    assert_lowers(everything, OTHERS[name](), KEY)


ESTIMATORS = {
    "margins": lambda x: (jx.standardize(x), jx.standardize(x, margins="gpd", quantile=0.9), jx.hill(x)),
    "coefficients": lambda x: (jx.chi(x, 0.9), jx.eta(x, 0.9), jx.pickands(x, np.full(3, 1 / 3))),
    "hyperplane": lambda x: (jx.variogram(x), jx.extremal_pca(x, 20, method="hyperplane").sample(KEY, 5)),
    "tests": lambda x: jx.equal_tails_test(x),
    "clusters": lambda x: entry_point(spherical._best_centres)(jax.random.split(KEY), x, x[:, 0], 2, 1),
    "ARMA": lambda x: jx.timeseries.ARMA(x[0, :1], x[0, 1:]).tpdf(10),
    "TPDM": lambda x: (jx.tpdm(x), jx.tpdm(x, method="pairwise"), jx.tpdm_interval(x, margins=None), jx.tpdm_scan(x)),
    "measures": lambda x: (jx.extremal_dependence_measure(x), jx.cross_tpdm(x, x), jx.angular_measure(x, 20)),
    "repairs": lambda x: (jx.nearest_tpdm(gram(x[:3].T)), jx.shrink_tpdm(gram(x[:3].T), 0.1)),
    "components": lambda x: jx.extremal_pca(x, 20).sample(KEY, 5, rank=1),
    "factors": lambda x: jx.cp_factorize(KEY, gram(x), 4).factor,
    "graphs": lambda x: (jx.partial_tail_correlation(x, 20), jx.tail_graphical_lasso(gram(x), 0.1)),
    "extremal graphs": lambda x: (
        jx.complete_variogram(jx.variogram(x), TRIANGLE),
        jx.tail_graphical_lasso(gram(x), 0.1, laplacian=True),
        jx.HuslerReissGraph(TRIANGLE, x[0]).sample(KEY, 4),
        entry_point(neighbourhood_votes)(
            Extremes(x, jnp.arange(30).reshape(3, 10), gram(x), True), x[0], x[1], 1, jnp.array([0, 3])
        ),
    ),
    "prediction": lambda x: jx.linear_predictor(x, 0, 20, bandwidth=0.35),
    "time series": lambda x: jx.timeseries.forecast(x[:, 0], jx.timeseries.tpdf(x[:, 0], 10)),
    "algebra": lambda x: jx.softplus.matmul(x[:3], x),
    "Gaussian": lambda x: (jx.mvn_cdf(x[0, 0] + np.zeros(6), np.eye(6) + 1), jx.mvt_cdf(x[0], gram(x), 3.0)),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators(name):
    assert_lowers(ESTIMATORS[name], X)


def test_the_sampler_of_latent_variables():
    model = MODELS["hybrid"]()
    assert_lowers(entry_point(lambda x: Rows(model, x, x > 2, x == x).draw(KEY)), X)


BATCHES = {
    "GEV": lambda x: jx.fit_batch(jx.GEV, x[..., 0]).return_level(100),
    "GPD": lambda x: jx.fit_batch(jx.GPD, x[..., 0], quantile=0.8),
    "pairwise": lambda x: jx.fit_batch(jx.OneFactorGamma, x, quantile=0.8),
    "limit": lambda x: jx.fit_batch(jx.Logistic, x, quantile=0.8, margins="ranks", method="limit"),
    "score": lambda x: jx.fit_batch(jx.HuslerReiss, x, quantile=0.8, margins="ranks", method="score"),
    "max-linear": lambda x: jx.fit_batch(jx.MaxLinear, x, quantile=0.8, margins="ranks", method="tpdm"),
    "Hüsler–Reiss Pareto": lambda x: jx.fit_batch(jx.HuslerReissPareto, x[..., :2]),
}


@pytest.mark.parametrize("name", BATCHES)
def test_batch_solvers(name):
    assert_lowers(BATCHES[name], jnp.stack([X, X]))


DIFFERENTIATED = {
    "a fit": lambda x: jx.fit(jx.GEV(0.0, 1.0, 0.0), x[:, 0]).model.shape,
    "components": lambda x: jx.extremal_pca(x, 20, margins=None).scores(x).sum(),
    "a completion": lambda x: jx.complete_variogram(gram(x), TRIANGLE).sum(),
    "a sample": lambda x: jx.Profile.gaussian(x[0, 0] * PRECISION).sample(KEY, 4).sum(),
    "Gaussian": lambda x: jx.mvn_cdf(x[0, :2], gram(x[:, :2])),
}


@pytest.mark.parametrize("name", DIFFERENTIATED)
def test_derivatives_that_are_traced_after_the_call(name):
    assert_lowers(jax.grad(jax.jit(DIFFERENTIATED[name])), X)
