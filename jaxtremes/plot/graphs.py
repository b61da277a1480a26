"""A graph on its columns' coordinates."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from jaxtremes.core.data import is_pandas
from jaxtremes.core.types import Sites
from jaxtremes.graphs.result import ExtremalGraph
from jaxtremes.models.graphical.edges import EdgesLike, Ends, read_ends
from jaxtremes.models.graphical.husler_reiss_graph import HuslerReissGraph
from jaxtremes.plot.structure import site_map
from jaxtremes.plot.style import BLUE, INK, axes, plain

_MOST_NAMED = 40


def _curves(places: np.ndarray, ends: Ends) -> list[np.ndarray]:
    """An edge bends if it would run through a third column, where it would look like two."""
    points = places[:, 0] + 1j * places[:, 1]
    start, span = points[ends[:, :1]], points[ends[:, 1:]] - points[ends[:, :1]]
    relative, share = (points - start) / np.where(span == 0, 1, span), np.linspace(0, 1, 17)
    blocked = ((np.abs(relative.imag) < 0.02) & (np.abs(relative.real - 0.5) < 0.48)).any(axis=1, keepdims=True)
    curves = start + span * (share + 0.7j * blocked * share * (1 - share))
    return list(np.stack([curves.real, curves.imag], axis=2))


def _name_places(ax: Axes, names: Iterable[Hashable], places: np.ndarray) -> None:
    """Each name goes on the side that faces away from the nearest other place."""
    apart = places[:, None] - places
    distances = np.linalg.norm(apart, axis=2) + np.diag(np.full(len(places), np.inf))
    sides = np.where(apart[np.arange(len(places)), distances.argmin(axis=1)] < 0, -1, 1)
    style: dict[str, Any] = {"fontsize": 7, "path_effects": [withStroke(linewidth=2, foreground="white")]}
    for name, place, (across, up) in zip(names, places, sides, strict=True):
        style |= {"ha": "left" if across > 0 else "right", "va": "bottom" if up > 0 else "top"}
        ax.annotate(plain(name), place, (2 * across, 2 * up), textcoords="offset points", **style)


def graph(
    found: ExtremalGraph | HuslerReissGraph | EdgesLike,
    coordinates: Sites,
    *,
    color: str = BLUE,
    ax: Axes | None = None,
) -> Axes:
    """A graph's edges, as lines between its columns' places. Up to 40 columns are named.

    Args:
        found: The result of ``extremal_graph``, a model on a graph, or pairs of columns, such as a river's.
        coordinates: An x and a y for each column, (d, 2). A DataFrame's index may name them.
        color: The edges' colour, to tell apart two graphs on the same axes.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        ```python
        jx.plot.graph(jx.extremal_graph(jx.datasets.danube()), jx.datasets.danube_stations()[["Long", "Lat"]])
        ```
    """
    if isinstance(found, ExtremalGraph):
        dim = len(found.columns)
        names = None if found.columns == tuple(range(dim)) else found.columns
        ends = read_ends(found.edges, names, dim) if found.edges else np.zeros((0, 2), int)
    else:
        dim = found.dim if isinstance(found, HuslerReissGraph) else len(coordinates)  # type: ignore[arg-type]
        names = tuple(coordinates.index) if is_pandas(coordinates) else None
        ends = (
            read_ends(found.edges, None, dim) if isinstance(found, HuslerReissGraph) else read_ends(found, names, dim)
        )
    ax = axes(ax, (5.4, 4.4))
    earlier = len(ax.texts)
    places = site_map(coordinates, names, dim, ax)[1]
    ax.add_collection(LineCollection(_curves(places, ends), colors=color, linewidths=1.6))
    ax.scatter(places[:, 0], places[:, 1], s=16, color=INK, zorder=3)
    for text in ax.texts[earlier:]:
        text.remove()
    if dim <= _MOST_NAMED and not earlier:
        _name_places(ax, names or range(dim), places)
    return ax
