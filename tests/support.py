"""Reference values, real data and a user's own models, for all tests."""

import json
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import pandas as pd
import pytest
from jax import Array
from numpyro.distributions import constraints

import jaxtremes as jx

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
PAPERS = json.loads((ROOT / "tests/reference/papers.json").read_text())["cases"]
PEERS = {case["name"]: case for case in json.loads((ROOT / "tests/reference/peers.json").read_text())["cases"]}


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
