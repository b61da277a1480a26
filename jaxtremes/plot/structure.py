"""Plots of principal components and clusters."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxtremes.core.data import as_numbers, check_count, finite_rows, is_pandas
from jaxtremes.core.types import SeriesLike, Sites, TableLike
from jaxtremes.plot.style import BLUE, GREY, INK, ORANGE, axes, legend, look, name_ticks, plain
from jaxtremes.structure.clustering.clusters import Clusters
from jaxtremes.structure.pca import ExtremalPCA

_MOST_NAMED = 12


def _check_component(pca: ExtremalPCA, component: int) -> None:
    if not isinstance(pca, ExtremalPCA):
        raise TypeError(f"pca must be the result of jx.extremal_pca; got {type(pca).__name__}")
    check_count("component", component, 0, len(pca.eigenvalues) - 1)


def site_map(
    coordinates: Sites, names: Sequence[Hashable] | None, dim: int, ax: Axes | None
) -> tuple[Axes, np.ndarray]:
    """Axes for sites, and their places (d, 2). A DataFrame indexed by the columns' names may be in any order."""
    labels = ["x", "y"]
    if is_pandas(coordinates) and coordinates.ndim == 2:
        labels = list(map(plain, coordinates.columns))
        if names is not None and coordinates.index.isin(names).any():
            if absent := [name for name in names if name not in coordinates.index]:
                raise ValueError(f"coordinates has no row for the column {absent[0]!r}")
            coordinates = coordinates.loc[list(names)]
    places = np.asarray(finite_rows(coordinates, "coordinates"))
    if places.shape != (dim, 2):
        raise ValueError(f"coordinates must have an x and a y for each column, ({dim}, 2); got shape {places.shape}")
    ax = axes(ax, (5.4, 4.4))
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.set_aspect("equal", "datalim")
    ax.margins(0.1)
    if names is not None and dim <= _MOST_NAMED:
        for name, place in zip(names, places, strict=True):
            ax.annotate(plain(name), place, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    return ax, places


def scree(pca: ExtremalPCA | SeriesLike, components: int = 15, *, ax: Axes | None = None) -> Axes:
    """The share of each of the leading ``components``, and their running total, from an ``extremal_pca`` or from
    eigenvalues."""
    check_count("components", components, 1)
    values = np.asarray(as_numbers(getattr(pca, "eigenvalues", pca), "pca"))
    if values.ndim != 1 or not values.sum() > 0:
        raise ValueError("pca must be the result of jx.extremal_pca, or a list of eigenvalues with a positive sum")
    shares = np.sort(values)[::-1][:components] / values.sum()
    ax, numbers = axes(ax), np.arange(1, len(shares) + 1)
    ax.bar(numbers, shares, color=BLUE, label="each")
    ax.plot(numbers, shares.cumsum(), "o-", color=ORANGE, markersize=4, label="running total")
    ax.set(xlabel="Component", ylabel="Share of the eigenvalues' sum", xlim=(0.4, len(shares) + 0.6))
    ax.set_ylim(0, max(1, shares.cumsum().max()) + 0.03)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax, loc="center right")
    return ax


def eigenvector(
    pca: ExtremalPCA, component: int = 0, coordinates: Sites | None = None, *, ax: Axes | None = None
) -> Axes:
    """One eigenvector, counted from 0: as colours on the columns' ``coordinates`` (d, 2), or else as bars."""
    _check_component(pca, component)
    vector, label = np.asarray(pca.eigenvectors)[:, component], f"Loading on PC{component + 1}"
    if coordinates is None:
        ax = axes(ax)
        ax.bar(range(len(vector)), vector, color=np.where(vector < 0, BLUE, ORANGE))
        ax.axhline(0, color=INK, linewidth=0.8)
        name_ticks(ax.xaxis, pca.columns or range(len(vector)))
        ax.set(xlabel="Column", ylabel=label)
        return ax
    ax, places = site_map(coordinates, pca.columns, len(vector), ax)
    one_sign = vector.min() >= 0
    colours: dict[str, Any] = {"cmap": "viridis"} if one_sign else {"cmap": "RdBu_r", "norm": CenteredNorm()}
    points = ax.scatter(places[:, 0], places[:, 1], c=vector, s=80, edgecolors=GREY, linewidths=0.6, **colours)
    ax.figure.colorbar(points, ax=ax, label=label, shrink=0.85)
    return ax


def clusters(found: Clusters, coordinates: Sites, *, ax: Axes | None = None) -> Axes:
    """Each column at its ``coordinates`` (d, 2), marked by its cluster from ``cluster_columns``. For clusters of
    events, a column goes to the one whose centre is largest there."""
    if not isinstance(found, Clusters):
        raise TypeError(f"found must be a clustering, such as jx.cluster_columns(x); got {type(found).__name__}")
    centres = np.asarray(found.centres)
    of_columns = set(found.items) == {name for group in found.groups for name in group}
    names = list(found.items) if of_columns and found.items.dtype == object else None
    ax, places = site_map(coordinates, names, centres.shape[1], ax)
    owners = np.where(centres.any(axis=0), centres.argmax(axis=0), -1)
    for number in np.unique(owners):
        style = look(number) | {"label": f"cluster {number}"} if number >= 0 else {"color": GREY, "label": "none"}
        x, y = places[owners == number].T
        ax.scatter(x, y, s=55, **style)
    legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def scores(pca: ExtremalPCA, x: TableLike, component: int = 0, *, ax: Axes | None = None) -> Axes:
    """One component's score in each row of x (n, d), against its date or else its number. The three of largest size
    are labelled."""
    _check_component(pca, component)
    values = np.atleast_2d(np.asarray(pca.scores(x)))[:, component]
    dates = x.index if is_pandas(x) and x.index.dtype.kind == "M" else None
    dated = dates is not None
    times = np.arange(len(values)) if dates is None else dates.tz_localize(None).to_numpy()
    ax = axes(ax, (7.0, 3.2))
    ax.vlines(times, 0, np.nan_to_num(values), color=BLUE, linewidth=0.8, rasterized=len(values) > 5000)
    for row in np.argsort(-np.abs(values))[: min(3, np.isfinite(values).sum())]:
        text = str(times[row])[:10] if dated else f"row {row}"
        offset = (0, 3 if values[row] > 0 else -9)
        ax.annotate(text, (times[row], values[row]), offset, textcoords="offset points", ha="center", fontsize=7)
    if dated:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="Date" if dated else "Row", ylabel=f"Score on PC{component + 1}", ymargin=0.1)
    return ax
