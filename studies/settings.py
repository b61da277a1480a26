"""The three simulation settings of Bacro et al. (2023, §5)."""

from typing import Any, NamedTuple

import jax
import numpy as np

import jaxtremes as jx

ROWS, QUANTILE = 1500, 0.8
MARGIN = jx.GPD(20.0, 0.07)


class Setting(NamedTuple):
    truth: Any
    start: Any
    margins: str

    def simulate(self, replicates: int) -> np.ndarray:
        x = self.truth.sample(jax.random.key(0), replicates * ROWS)
        if self.margins != "model":
            x = MARGIN.inverse_survival(self.truth.marginal_survival(x))
        return np.asarray(x).reshape(replicates, ROWS, -1)

    def fit(self, x: np.ndarray, **options: Any) -> jx.Fit:
        return jx.fit_batch(self.start, x, quantile=QUANTILE, margins=self.margins, **options)


def _scaled(shape: float, index: float, dim: int) -> jx.BetaScaled:
    return jx.BetaScaled(jx.OneFactorGamma(shape, shape, dim=dim), index, [0, 1])


# No search starts at the truth.
SETTINGS = {
    1: Setting(jx.OneFactorGamma(1.0, [1.0, 1.0, 1.0], [1.0, 1.0, 0.5]), jx.OneFactorGamma, "model"),
    2: Setting(_scaled(1.0, 0.3, 2), _scaled(0.7, 0.6, 2), "joint"),
    3: Setting(_scaled(1.0, 0.5, 3), _scaled(0.7, 0.6, 3), "joint"),
}
