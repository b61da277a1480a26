"""The Hüsler–Reiss Pareto model on simulated sites: exact draws, maximum likelihood and score matching."""

import jax
import numpy as np

import jaxtremes as jx
from bench.timing import best_time

KEY = jax.random.key(0)


def model(dim: int, distance: float) -> jx.HuslerReissPareto:
    """Sites in the unit square, of which two that lie ``distance`` apart have Γ = 2."""
    sites = np.random.default_rng(0).uniform(size=(dim, 2))
    return jx.HuslerReissPareto.from_variogram(jx.BrownResnick(sites, distance, 1.0).variogram)


def main() -> None:
    factor, generator = np.tri(50), np.random.default_rng(0)
    _, gaussian = best_time(lambda: generator.standard_normal((100_000, 50)) @ factor.T)
    for distance in (10, 1, 0.1):
        truth = model(50, distance)
        _, seconds = best_time(truth.sample, KEY, 100_000)
        print(
            f"100,000 draws at d = 50, extremal coefficient {truth.max_stable().extremal_coefficient():.1f}: "
            f"{seconds:.2f} s, {seconds / gaussian:.1f} times NumPy's Gaussian vectors ({gaussian:.3f} s)"
        )
    for dim, rows, method in [(10, 500, "full"), (10, 500, "score"), (200, 5000, "score")]:
        truth = model(dim, 1)
        fit, seconds = best_time(jx.fit, jx.HuslerReissPareto, np.asarray(truth.sample(KEY, rows)), method=method)
        error = np.median(np.abs(fit.model.variogram / truth.variogram - 1)[np.triu_indices(dim, 1)])
        print(
            f"method={method!r} at d = {dim}, n = {rows}: {seconds:.2f} s with standard errors, "
            f"{fit.status.name.lower()}, median error in Γ {error:.1%}"
        )


if __name__ == "__main__":
    main()
