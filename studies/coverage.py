"""How often a joint probability's 95% interval misses, as the level moves beyond the data."""

import jax
import numpy as np

import jaxtremes as jx

REPLICATES, ROWS = 2000, 2000


def main() -> None:
    truth = jx.Logistic(0.5, 3)
    x = np.log1p(truth.sample(jax.random.key(5), REPLICATES * ROWS)).reshape(REPLICATES, ROWS, 3)
    x[:, ::7, 0] = np.nan
    for margins, censoring in (("gpd", "partial"), ("joint", "joint")):
        fits = jx.fit_batch(jx.Logistic, x, quantile=0.9, margins=margins, censoring=censoring)
        for level in (30.0, 200.0, 2000.0):
            _, lower, upper = map(np.asarray, fits.probability({0: np.log1p(level), 2: np.log1p(level)}))
            exact = float(truth.subset([0, 2]).survival([level, level]))
            low, high = np.mean(upper < exact), np.mean(lower > exact)
            print(f"{margins}, p = {exact:.1e}: covers {1 - low - high:.1%}, too low {low:.1%}, too high {high:.1%}")


if __name__ == "__main__":
    main()
