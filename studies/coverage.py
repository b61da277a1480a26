"""How often a fit's 95% intervals miss, and how wide they are, as the level moves beyond the data."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import signal, stats

import jaxtremes as jx


class Setting(NamedTuple):
    """Rows of ``truth`` on GPD margins of one ``shape``. ``persistence`` is the coefficient of an autoregression
    that keeps each row's law: Gaussian for a Gaussian copula, and else of maxima."""

    truth: Any
    rows: int
    shape: float
    options: dict[str, Any]
    persistence: float = 0.0
    replicates: int = 1000

    def level(self, p: Any) -> Any:
        return stats.genpareto.isf(p, self.shape)

    def simulate(self, seed: int) -> np.ndarray:
        draws, a = self.truth.sample(jax.random.key(seed), self.replicates * self.rows), self.persistence
        p = np.asarray(self.truth.marginal_survival(draws)).reshape(self.replicates, self.rows, -1)
        if a and isinstance(self.truth, jx.GaussianCopula):
            noise = stats.norm.isf(p)
            noise[:, 1:] *= np.sqrt(1 - a**2)
            p = stats.norm.sf(signal.lfilter([1], [1, -a], noise, axis=1))
        elif a:
            noise, decay = -np.log(-np.log1p(-p)), np.arange(self.rows)[:, None] * np.log(a)
            noise[:, 1:] += np.log(1 - a)
            p = -np.expm1(-np.exp(-np.maximum.accumulate(noise - decay, axis=1) - decay))
        return self.level(p)

    def fit(self, seed: int) -> jx.Fit:
        x = self.simulate(seed)
        family, x = (jx.GPD, x[..., 0]) if self.truth.dim == 1 else (type(self.truth), x)
        return jx.fit_batch(family, x, progress=False, **self.options)

    def exact(self, p: float) -> float:
        return float(self.truth.exceedance_probability(p))


_TENTH, _TWENTIETH = {"quantile": 0.9}, {"quantile": 0.95}
_VARIOGRAM = np.array([[0.0, 1.0, 2.0], [1.0, 0.0, 1.5], [2.0, 1.5, 0.0]])
_GAUSSIAN = jx.GaussianCopula(np.array([[1.0, 0.6], [0.6, 1.0]]))
SETTINGS = {
    "logistic pair": Setting(jx.Logistic(0.5, 2), 2000, 0.0, _TENTH),
    "joint margins": Setting(jx.Logistic(0.5, 2), 2000, 0.0, _TENTH | {"margins": "joint", "censoring": "joint"}),
    "Hüsler–Reiss, 3 columns": Setting(jx.HuslerReiss(_VARIOGRAM), 5000, 0.25, _TWENTIETH),
    "logistic, 6 columns": Setting(jx.Logistic(0.4, 6), 1000, 0.1, _TENTH),
    "Gaussian pair": Setting(_GAUSSIAN, 8000, -0.15, _TWENTIETH),
    "logistic pair in runs": Setting(jx.Logistic(0.5, 2), 3000, 0.0, _TWENTIETH | {"block": 60}, 0.5),
    "Gaussian pair in runs": Setting(_GAUSSIAN, 4000, 0.1, _TWENTIETH | {"block": 80}, 0.7, 400),
    "one GPD": Setting(jx.Logistic(1.0, 1), 1500, 0.1, _TWENTIETH),
    "one GPD in runs": Setting(jx.Logistic(1.0, 1), 6000, 0.1, _TWENTIETH | {"block": 60}, 0.5),
}
SEEDS = (0, 1, 2, 3, 4, 15, 16, 7, 18)


def misses(found: Any, truth: float) -> tuple[float, float]:
    """The shares of intervals that are too low and too high, among the fits that give one."""
    _, lower, upper = map(np.asarray, found)
    given = ~np.isnan(lower + upper)
    return float(np.mean(upper[given] < truth)), float(np.mean(lower[given] > truth))


def report(setting: Setting, fits: jx.Fit) -> None:
    def covers(found: Any, truth: float) -> str:
        low, high = misses(found, truth)
        return f"covers {1 - low - high:.1%} (too low {low:.1%}, too high {high:.1%})"

    for rows in (setting.rows // 20, setting.rows, 10 * setting.rows):
        found, exact = fits.probability(setting.level(1 / rows)), setting.exact(1 / rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            width = np.nanmedian(np.asarray(found.upper) / np.asarray(found.lower))
        print(
            f"  1 in {rows}: {covers(found, exact)}; median upper/lower {width:.3g}, "
            f"upper/truth {np.nanmedian(found.upper) / exact:.3g}; {np.isnan(found.upper).sum()} give none"
        )
    found, exact = fits.return_level(10 * setting.rows), setting.level(0.1 / setting.rows)
    width = np.nanmedian(found.upper - found.lower) / exact
    print(f"  the last as a return level: {covers(found, exact)}; median width/truth {width:.3g}", flush=True)


def main() -> None:
    for seed, (name, setting) in zip(SEEDS, SETTINGS.items(), strict=True):
        print(name)
        report(setting, setting.fit(seed))


if __name__ == "__main__":
    main()
