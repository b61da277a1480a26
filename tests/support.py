"""Reference values, real data and models, for all tests."""

import json
import operator
from contextlib import contextmanager
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import Array
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import stats

import jaxtremes as jx
from jaxtremes.core.runtime.compiling import compiled_with

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
PAPERS = json.loads((ROOT / "tests/reference/papers.json").read_text(encoding="utf-8"))["cases"]
PEERS = {
    case["name"]: case
    for case in json.loads((ROOT / "tests/reference/peers.json").read_text(encoding="utf-8"))["cases"]
}


# jit, in half the time to compile. A Python number is static, so each new one compiles again: pass arrays.
quick_jit = compiled_with(brief=lambda *arguments: True)


@contextmanager
def compilations():
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def peers(prefix):
    return [pytest.param(case, id=name) for name, case in PEERS.items() if name.startswith(prefix)]


def data_path(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not distributed with jaxtremes, and ../shared/data does not hold it")
    return DATA / name


def real_data(name, columns=None):
    table = pd.read_csv(data_path(name)).drop(columns=["date", "year", "Year"], errors="ignore")
    return table if columns is None else table[columns]


class InverseGaussianFrailty(jx.LatentModel):
    """Exponential variables that share one inverse Gaussian rate with mean 1."""

    precision: Array = jx.parameter(constraints.positive)
    dim: int = eqx.field(static=True)

    def log_laplace(self, t: Array) -> Array:
        return self.precision * (1 - jnp.sqrt(1 + 2 * t.sum() / self.precision))


class ByTransform(jx.LatentModel):
    """A built-in latent model with every override hidden, so that the shared code does all the work."""

    inner: jx.LatentModel

    @property
    def dim(self):
        return self.inner.dim

    def log_laplace(self, t):
        return self.inner.log_laplace(t)


class PlainLogistic(jx.MaxStableModel):
    dependence: Array = jx.parameter(constraints.unit_interval)
    dim: int = eqx.field(static=True)

    def exponent(self, z):
        return jnp.sum(z ** (-1 / self.dependence)) ** self.dependence


CORRELATION = [[1, 0.8, 0.5], [0.8, 1, 0.6], [0.5, 0.6, 1]]
OPPOSED = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
WEIGHTS = [[0.6, 0.5, 0.7], [0.4, 0.5, 0], [0, 0, 0.3]]
MODELS = {
    "one factor": lambda: jx.OneFactorGamma(1.2, [0.3, 1.0, 0.5], [1.0, 2.0, 0.5]),
    "convolution": lambda: jx.GammaConvolution.from_groups([[0, 1], [2]], [0.6, 0.9, 0.4, 0.2, 0.5]),
    "chi-squared": lambda: jx.ChiSquared(1.3, CORRELATION, [1.0, 2.0, 3.0]),
    "hybrid": lambda: jx.BetaScaled(jx.OneFactorGamma(1.0, 0.7, dim=3), 0.6, [0, 1]),
    "scaled chi-squared": lambda: jx.BetaScaled(jx.ChiSquared(0.4, [[1, 0.7], [0.7, 1]]), 0.25),
    "inverse Gaussian": lambda: InverseGaussianFrailty(0.7, 3),
    "logistic": lambda: jx.Logistic(0.6, 3),
    "Hüsler–Reiss": lambda: jx.HuslerReiss([[0, 1, 3], [1, 0, 2], [3, 2, 0]]),
    "negative logistic": lambda: jx.NegativeLogistic(1.4, 3),
    "asymmetric logistic": lambda: jx.AsymmetricLogistic([0.5, 0.7, 1.0], WEIGHTS),
    "asymmetric negative logistic": lambda: jx.AsymmetricNegativeLogistic([1.5, 0.8, 1.0], WEIGHTS),
    "Brown–Resnick": lambda: jx.BrownResnick([[0, 0], [1, 0.5], [0.3, 2]], 1.5, 1.2, 1.4, 0.6),
    "extremal t": lambda: jx.ExtremalT(CORRELATION, 2.6),
    "Dirichlet": lambda: jx.Dirichlet([0.6, 2.0, 4.0]),
    "Hüsler–Reiss mixture": lambda: jx.HuslerReissMixture(
        [[[0, 1], [1, 0]], [[0, 3], [3, 0]]], [[0.7, 0.2], [0.3, 0.8]]
    ),
    "autoregression": lambda: jx.SpatialAutoregression([[0, 1, 0], [1, 0, 1], [0, 1, 0]], 0.3),
    "max-linear": lambda: jx.MaxLinear([[1, 0.5, 0, 0.2], [0.3, 2, 1, 0], [1, 1, 0.4, 0.7]], 2.0),
    "Gaussian copula": lambda: jx.GaussianCopula(OPPOSED),
    "Student copula": lambda: jx.StudentCopula(OPPOSED, 3.4),
    "scale mixture": lambda: jx.ScaleMixture([[1, -0.3], [-0.3, 1]], 0.45),
    "inverted logistic": lambda: jx.Inverted(jx.Logistic(0.6, 3)),
}


def assert_frequency(events, probability):
    assert_allclose(np.mean(events), probability, atol=4.5 * np.sqrt(probability * (1 - probability) / len(events)))


def replicates(model, count, n):
    return np.array(model.sample(jax.random.key(0), count * n)).reshape(count, n, model.dim)


def assert_corrected(found, released):
    """The release's intervals from GPD tails were too low far out, and are corrected. So its (value, lower, upper) bind
    the value exactly, and the upper end from below."""
    (value, lower, upper), released = np.asarray(found, float), np.asarray(released, float)
    assert_allclose(value, released[0], rtol=1e-6)
    assert (np.isnan([lower, upper]) == np.isnan(released[1:])).all()
    assert not (lower > value).any()
    assert not (upper <= released[2]).any()


def coverage(estimate, truth):
    return np.mean((estimate.lower <= truth) & (truth <= estimate.upper), axis=0)


def within_errors(fit, truth, name, spread):
    """The estimate is within 4 standard errors of the truth, and they are at most twice its true ``spread``.

    A spread given as bare numbers is the estimate's standard deviation over 20 other simulated samples (10 or 12 for
    the costliest fits). That is good to about a fifth, and one standard error varies as much: hence the factor 2.
    """
    found, error, wanted = (np.asarray(operator.attrgetter(name)(tree)) for tree in (fit.model, fit.stderr, truth))
    assert (error > 0).any()
    assert (np.abs(found - wanted) <= 4 * error).all()
    assert (error <= 2 * np.asarray(spread) + 1e-12).all(), f"the errors of {name} are inflated: {error}"


def assert_covers(estimate, probability, rows):
    """The interval holds the truth, and a true model makes it no wider than counting the events in ``rows`` would."""
    assert estimate.lower < probability < estimate.upper
    count = rows * float(probability)
    # Clopper and Pearson's interval, at the expected count.
    lower, upper = stats.beta.ppf(0.025, count, rows - count + 1), stats.beta.ppf(0.975, count + 1, rows - count)
    assert estimate.upper / estimate.lower < upper / lower
