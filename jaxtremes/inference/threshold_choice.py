"""Mean excess, the stability of the GPD and the choice of a threshold, from one batch of fits."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from jaxtremes.core.data import as_numbers, check_count, check_probability, checked_series
from jaxtremes.core.status import Status
from jaxtremes.core.types import Data, Numbers
from jaxtremes.core.warn import warn
from jaxtremes.inference.batching import solve_batch
from jaxtremes.inference.results.printing import status_name
from jaxtremes.margins.likelihood import fit_gpd
from jaxtremes.margins.ranks import column_quantiles
from jaxtremes.margins.thresholds import MIN_SAMPLE
from jaxtremes.numerics.special import generalized_exp

_CANDIDATES = 20
_PROBABILITIES = np.arange(1, 501) / 501


@dataclass(frozen=True)
class ThresholdScan:
    """A ``table`` with a row for each candidate, and the ``threshold`` and ``quantile`` of least ``discrepancy``."""

    table: pd.DataFrame
    threshold: float
    quantile: float


class _Trial(NamedTuple):
    """Each value and its standard error: the mean excess, the shape and the modified scale."""

    values: Array
    errors: Array
    discrepancy: Array
    status: Array


def _try_threshold(descending: Array, task: tuple[Array, Array]) -> _Trial:
    """Fit the excesses of a threshold, or for a replicate above 0 a resample of them."""
    threshold, replicate = task
    place, count = jnp.arange(len(descending)), (descending > threshold).sum()
    # Sums of exponentials are uniform order statistics, so a resample needs no sort.
    sums = jax.random.exponential(jax.random.key(replicate), (len(descending) + 1,)).cumsum()
    drawn = jnp.minimum((count * sums[:-1] / sums[count]).astype(int), count - 1)
    used = place < count
    excess = jnp.where(used, descending[jnp.where(replicate > 0, drawn, place)] - threshold, 0)
    fit = fit_gpd(excess)
    _, scale, shape = fit.estimate

    p = jnp.asarray(_PROBABILITIES, excess.dtype)
    observed = jnp.interp((1 - p) * (count - 1), place, excess)
    discrepancy = jnp.abs(scale * generalized_exp(-jnp.log1p(-p), shape) - observed).mean()
    mean = excess.mean(where=used)
    slopes = jnp.array([[0, 0, 1], [0, 1, -threshold / scale]])
    spreads = jnp.sqrt(((slopes @ fit.inverse_information) * slopes).sum(axis=1)) * jnp.array([1, scale])
    mean_error = mean * (excess / mean).std(where=used, ddof=1) / jnp.sqrt(count)
    return _Trial(
        jnp.stack([mean, shape, scale - shape * threshold]),
        jnp.append(mean_error, jnp.where(fit.status == Status.CONVERGED, spreads, jnp.nan)),
        jnp.where(fit.status < Status.NOT_CONVERGED, discrepancy, jnp.nan),
        fit.status,
    )


def _default_quantiles(size: int) -> np.ndarray:
    most = min(size / 2, np.clip(size / 10, 500, 5000))
    if most < 2 * MIN_SAMPLE:
        raise ValueError(f"x has too few values to compare thresholds: {size}, where a scan needs {4 * MIN_SAMPLE}")
    return 1 - np.geomspace(most, min(30, most / 2), _CANDIDATES) / size


def _candidates(ordered: np.ndarray, quantiles: Any, thresholds: Any) -> tuple[np.ndarray, np.ndarray]:
    """Thresholds in ascending order, and their quantiles."""
    if quantiles is not None and thresholds is not None:
        raise ValueError("give one of thresholds= (in the data's units) and quantiles= (probabilities), or neither")
    if thresholds is not None:
        levels = np.unique(as_numbers(thresholds, "thresholds"))
        if not (len(levels) and np.isfinite(levels).all()):
            raise ValueError(f"thresholds must be one or more finite numbers; got {thresholds}")
        return levels, np.searchsorted(ordered, levels, "right") / len(ordered)
    p = _default_quantiles(len(ordered)) if quantiles is None else np.unique(np.asarray(quantiles, float))
    check_probability("quantiles", p if len(p) else np.nan)
    levels = column_quantiles(np.broadcast_to(ordered[:, None], (len(ordered), len(p))), p)
    # Ties, such as dry days, give several quantiles one threshold.
    kept = (np.diff(levels, append=np.inf) > 0) | (quantiles is not None)
    return levels[kept], p[kept]


def threshold_scan(
    x: Data,
    quantiles: Numbers | None = None,
    *,
    thresholds: Numbers | None = None,
    replicates: int = 100,
    confidence: float = 0.95,
) -> ThresholdScan:
    """The mean excess and a GPD fit at each candidate threshold u of one series, and the best of them.

    Where a GPD holds, the mean excess is linear in u, and the shape ξ and the modified scale σ − ξu are constant.
    The choice has the least expected quantile discrepancy (Murphy, Tawn and Varty): the mean distance between fitted
    and sample quantiles of the excesses, over resamples of them. The values are taken as independent.

    Args:
        x: One series. NaN is missing.
        quantiles: The candidates, as probabilities. By default 20 leave from a tenth of the values (but 500 to
            5,000, and at most half) down to 30 above them.
        thresholds: The candidates in the data's units instead.
        replicates: The resamples of each candidate's excesses; the draws are fixed.
        confidence: The level of the Wald intervals, which are NaN where ``status`` is not "converged".
    """
    check_count("replicates", replicates, 1)
    check_probability("confidence", confidence)
    values = checked_series(x).values
    ordered = np.sort(values[~np.isnan(values)])
    levels, p = _candidates(ordered, quantiles, thresholds)
    counts = len(ordered) - np.searchsorted(ordered, levels, "right")
    # Few sizes, so that the columns of a table share their compiled code.
    descending = np.full(max(512, 1 << int(counts[0] - 1).bit_length()), np.nan, ordered.dtype)
    descending[: counts[0]] = ordered[::-1][: counts[0]]
    tasks = np.repeat(levels, replicates + 1), np.tile(np.arange(replicates + 1, dtype=np.int32), len(levels))
    trials = solve_batch(_try_threshold, descending, tasks, len(descending))
    trials = jax.tree.map(lambda leaf: np.asarray(leaf).reshape(len(levels), -1, *leaf.shape[1:]), trials)

    table = pd.DataFrame({"threshold": levels, "quantile": p, "exceedances": counts})
    reach = ndtri((1 + confidence) / 2) * trials.errors[:, 0]
    for j, name in enumerate(["mean_excess", "shape", "modified_scale"]):
        table[name] = value = trials.values[:, 0, j]
        table[f"{name}_lower"], table[f"{name}_upper"] = value - reach[:, j], value + reach[:, j]
    table["status"] = list(map(status_name, trials.status[:, 0]))
    fitted = trials.status[:, 0] < Status.NOT_CONVERGED
    table["discrepancy"] = pd.DataFrame(trials.discrepancy[:, 1:]).mean(axis=1).where(fitted)
    if table["discrepancy"].isna().all():
        warn("no candidate threshold could be fitted, so none is chosen; see the table's status, and try lower ones")
        return ThresholdScan(table, np.nan, np.nan)
    best = table["discrepancy"].idxmin()
    return ThresholdScan(table, float(levels[best]), float(p[best]))
