"""The worst relative error of each joint probability, against high-precision inclusion–exclusion or quadrature."""

import itertools

import numpy as np

import jaxtremes as jx
from tests import oracles


def report(name: str, pairs: list[tuple[float, float]]) -> None:
    print(f"{name}: {max(abs(float(found) / exact - 1) for found, exact in pairs):.1e}", flush=True)


def main() -> None:
    rates = (0.1, 1e-3, 1e-8)
    for dim, variogram in itertools.product((10, 44), (0.3, 2, 6, 12, 30)):
        model = jx.HuslerReiss(variogram * (1 - np.eye(dim)))
        for count in (dim, 1):
            pairs = [
                (model.exceedance_probability(p, count), oracles.husler_reiss_at_least(variogram, p, dim, count))
                for p in rates
            ]
            report(f"Hüsler–Reiss, at least {count} of {dim}, Γ = {variogram}", pairs)
    for dim, theta in itertools.product((12, 44), (3, 1, 0.4, 0.25)):
        model = jx.NegativeLogistic(theta, dim)
        pairs = [
            (model.exceedance_probability(p), oracles.negative_logistic_at_least(theta, p, dim, dim)) for p in rates
        ]
        report(f"Negative logistic, all of {dim}, χ = {2 ** (-1 / theta):.2f}", pairs)
    for dim, dependence in itertools.product((12, 44), (0.3, 0.6, 0.85, 0.95)):
        model = jx.AsymmetricLogistic(dependence, np.repeat([[0.3], [0.7]], dim, axis=1))
        pairs = [(model.exceedance_probability(p), oracles.logistic_at_least(dependence, p, dim, dim)) for p in rates]
        report(f"Asymmetric logistic, all of {dim}, χ = {2 - 2**dependence:.2f}", pairs)
    cases = itertools.product((0.05, 0.5, 0.9, 0.9999), (0.3, 1e-3, 1e-6), (44, 10))
    report(
        "Logistic, d = 44",
        [
            (jx.Logistic(a, 44).exceedance_probability(p, r), oracles.logistic_at_least(a, p, 44, r))
            for a, p, r in cases
        ],
    )
    for dim in (5, 10, 44):
        limits = [shift + np.linspace(0, 1, dim) for shift in (1, -1, -3, -6)]
        covariance = 0.5 + 0.5 * np.eye(dim)
        report(f"mvn_cdf, d = {dim}", [(jx.mvn_cdf(u, covariance), oracles.equicorrelated_cdf(u, 0.5)) for u in limits])


if __name__ == "__main__":
    main()
