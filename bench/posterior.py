"""Effective draws a second in Bacro's setting 1: ``posterior`` beside NUTS on the latent variables themselves."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxtremes as jx
from studies.settings import QUANTILE, SETTINGS

PRIOR = dist.LogNormal(0.0, 1.0)
NAMES = ("common", "own", "scale")


def with_latent_variables(x: jax.Array, threshold: jax.Array) -> None:
    rows, dim = x.shape
    common = numpyro.sample("common", PRIOR)
    own, scale = (numpyro.sample(name, PRIOR.expand([dim])) for name in NAMES[1:])
    shared = numpyro.sample("shared", dist.Gamma(common).expand([rows, 1]))
    rate = (shared + numpyro.sample("single", dist.Gamma(own).expand([rows, dim]))) / scale
    terms = jnp.where(x > threshold, jnp.log(rate) - rate * x, jnp.log(-jnp.expm1(-rate * threshold)))
    numpyro.factor("rows", terms.sum())


def report(name: str, parts: list[jax.Array], seconds: float) -> float:
    draws = np.column_stack(parts)[None]
    least = effective_sample_size(draws).min()
    print(f"{name}: {least:.0f} effective draws in {seconds:.1f} s, R̂ ≤ {split_gelman_rubin(draws).max():.3f}")
    return least / seconds


def main() -> None:
    """One chain each, with the same priors and the default length. Only the baseline's time includes compiling."""
    x, key = SETTINGS[1].simulate(1)[0], jax.random.key(0)
    options = {"quantile": QUANTILE, "margins": "model", "priors": dict.fromkeys(NAMES, PRIOR), "progress": False}
    jx.posterior(key, jx.OneFactorGamma, x, chains=1, **options)
    started = time.perf_counter()
    found = jx.posterior(key, jx.OneFactorGamma, x, chains=1, **options).samples
    ours = report("posterior", [getattr(found, name) for name in NAMES], time.perf_counter() - started)
    kernel = NUTS(with_latent_variables, init_strategy=init_to_median)
    plain, started = MCMC(kernel, num_warmup=400, num_samples=1000, progress_bar=False), time.perf_counter()
    plain.run(key, x, np.quantile(x, QUANTILE, axis=0))
    parts = [np.asarray(plain.get_samples()[name]) for name in NAMES]
    print(f"ratio: {ours / report('latent variables', parts, time.perf_counter() - started):.0f}")


if __name__ == "__main__":
    main()
