"""On simulated data: the coverage of TPDM intervals, and the bias of the methods that have no likelihood."""

import jax
import numpy as np

import jaxtremes as jx
from tests.support import replicates

REPLICATES = 500


def tpdm_coverage() -> None:
    truth = jx.Logistic(0.5, 2)
    sigma = float(truth.tpdm()[0, 1])
    for rows, k in [(20_000, 100), (5000, 250)]:
        tables = np.sqrt(replicates(truth, REPLICATES, rows))
        for margins in (None, "ranks"):
            found = [jx.tpdm_interval(x, k, margins=margins, replicates=100, corrected=False) for x in tables]
            value, lower, upper = (
                np.array([getattr(f, name)[0, 1] for f in found]) for name in ("value", "lower", "upper")
            )
            print(
                f"TPDM, n = {rows}, k = {k}, margins={margins!r}: bias {value.mean() - sigma:.4f}, spread "
                f"{value.std():.4f}, coverage {np.mean((lower <= sigma) & (sigma <= upper)):.1%}",
                flush=True,
            )


def bias() -> None:
    sites = np.array([0, 0.25, 1, 3])
    truth = jx.BrownResnick(sites, 1.0, 1.0)
    x = replicates(truth, 100, 5000)
    print("Γ:", truth.variogram[0, 1:])
    starts = {"tpdm": truth}
    for method in ("pairwise", "limit", "hyperplane", "score", "tpdm"):
        options = {} if method in ("pairwise", "limit") else {"replicates": 10}
        tables = x[:20] if method == "limit" else x
        fits = jx.fit_batch(
            starts.get(method, jx.HuslerReiss), tables, quantile=0.95, margins="ranks", method=method, **options
        )
        found = jax.vmap(lambda model: model.variogram[0, 1:])(fits.model)
        print(f"{method}: mean {np.round(found.mean(axis=0), 2)} over {fits.converged.sum()} fits", flush=True)


if __name__ == "__main__":
    tpdm_coverage()
    bias()
