"""Tail dependence by distance and lag."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import cdist

from jaxtremes.core.data import check_count, check_probability, checked_table, column_positions
from jaxtremes.core.types import Data
from jaxtremes.inference.results.answers import Answers
from jaxtremes.inference.spacetime.clock import joint_counts, rows_after, ticks_of
from jaxtremes.models.sites import in_plane
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma
from jaxtremes.plot.style import BLUE, GREY, INK, axes, legend, look

_BINS = 10


def _binned(distances: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """Means over classes of distance with about equally many pairs. A site with itself is a class of its own."""
    apart = distances[distances > 0]
    edges = np.append(0, np.quantile(apart, np.linspace(0, 1, min(_BINS, len(apart)) + 1)[1:-1]))
    classes = np.unique(np.searchsorted(edges, distances), return_inverse=True)[1]
    return [np.bincount(classes, part) / np.bincount(classes) for part in (distances, *values)]


def chi_by_distance(
    x: Data,
    fit: Answers | SpaceTimeGamma,
    *,
    u: float = 0.95,
    lags: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The empirical χ(u) of each pair of sites by distance and lag, against that of a ``SpaceTimeGamma``.

    Faint dots are pairs, markers their means in classes of distance, and lines the model's means over the same pairs.
    One series is drawn against the lag.

    Args:
        x: The record (n, d). Gaps in its dates are respected.
        fit: A fit, a posterior or a model.
        u: The quantile.
        lags: In time steps; by default those that the fit took.
        ax: Where to draw.

    Returns:
        The axes.

    Example:
        ``jx.plot.chi_by_distance(rain, fit, u=0.95, lags=[0, 1, 2])``
    """
    model, names = (fit._solution.fitted.model, fit.columns) if isinstance(fit, Answers) else (fit, None)
    if not isinstance(model, SpaceTimeGamma) or model.shape.ndim:
        raise TypeError("fit must be one SpaceTimeGamma, or a single fit of it")
    check_probability("u", u)
    table = checked_table(x, "x")
    if names is not None and table.names is not None:
        model = model._subset(column_positions(table.names, names, model.dim, "x"))
    if model.dim != table.values.shape[1]:
        raise ValueError(f"the model has {model.dim} sites, but x has {table.values.shape[1]} columns")
    most = 2 * (model.duration is not None) if model.max_lag is None else model.max_lag
    lags = list(range(int(model.dim == 1), most + 1 + 2 * (model.dim == 1)) if lags is None else lags)
    for lag in lags or [None]:  # type: ignore[list-item]
        check_count("each of lags", lag, 0)
    seen, above = ~np.isnan(table.values), table.values > np.nanquantile(table.values, u, axis=0)
    ticks, rates = ticks_of(table) if any(lags) else np.arange(len(seen)), above.sum(axis=0) / seen.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.array([joint_counts(above, after) / joint_counts(seen, after) for after in rows_after(ticks, lags)])
        observed = shares / np.sqrt(np.outer(rates, rates))
    fitted, ax = np.array([model.lagged_chi(lag, u) for lag in lags]), axes(ax)
    ax.axhline(1 - u, color=GREY, linewidth=1, linestyle=":", label="independence")
    if model.dim == 1:
        ax.plot(lags, observed.ravel(), "o", color=INK, markersize=4, label="observed")
        ax.plot(lags, fitted.ravel(), color=BLUE, label="model")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="Lag, in steps", ylabel=f"χ({u:g})", ylim=(0, None))
        legend(ax)
        return ax
    distances, keys = cdist(*[in_plane(model.coordinates, model.origin)] * 2), []
    for position, lag in enumerate(lags):
        shown, style = np.isfinite(observed[position]) & ((distances > 0) | (lag > 0)), look(position)
        if not (distances[shown] > 0).any():
            raise ValueError(f"no two sites of x are seen {lag} steps apart, with values above u = {u:g}")
        ax.plot(distances[shown], observed[position][shown], ".", color=style["color"], markersize=2, alpha=0.2)
        middles, counted, expected = _binned(distances[shown], observed[position][shown], fitted[position][shown])
        ax.plot(middles, expected, color=style["color"], zorder=3)
        ax.plot(middles, counted, linestyle="", markersize=5, markeredgecolor="white", zorder=4, **style)
        keys.append(Line2D([], [], label=f"lag {lag}", markersize=5, **style))
    ax.set(xlabel="Distance" + ", in km" * (model.origin is not None), ylabel=f"χ({u:g})", ylim=(0, None))
    legend(ax, handles=[*keys, ax.lines[0]], title="markers: observed; lines: model", title_fontsize="small", ncols=2)
    return ax
