"""The sets of columns that are extreme together and without the others: DAMEX and MUSCLE."""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from jaxtremes.core.data import Table, check_choice, check_count, check_probability, checked_table
from jaxtremes.core.types import AnyArray, Integers, Standardizing, TableLike
from jaxtremes.empirical.angles import complete_rows, heavy_tailed
from jaxtremes.margins.standardize import to_scale
from jaxtremes.structure.clusters import Clusters, named_groups, of_rows


class Faces(NamedTuple):
    """Extreme ``rows``, each one's face, and the distinct faces (r, d) with their counts, commonest first."""

    rows: np.ndarray
    labels: np.ndarray
    members: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, members: np.ndarray) -> "Faces":
        packed = np.packbits(members, axis=1)
        _, first, labels, counts = np.unique(packed, True, True, True, axis=0)
        order = np.argsort(-counts, kind="stable")
        return cls(rows, np.argsort(order)[labels.ravel()], members[first[order]], counts[order])


def _rows_above(radius: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The rows strictly above the (count + 1)-th largest radius, and that radius."""
    cut = -np.sort(-radius)[count]
    return np.flatnonzero(radius > cut), cut


def _muscle_faces(scaled: np.ndarray, count: int) -> Faces:
    """A row's face is what stays positive when it is projected on the simplex of the threshold's size."""
    rows, cut = _rows_above(scaled.sum(axis=1), count)
    ordered = -np.sort(-scaled[rows], axis=1)
    shifts = (ordered.cumsum(axis=1) - cut) / np.arange(1, scaled.shape[1] + 1)
    shift = np.take_along_axis(shifts, (ordered > shifts).sum(axis=1, keepdims=True) - 1, axis=1)
    return Faces.of(rows, scaled[rows] > shift)


def muscle_criterion(counts: np.ndarray) -> tuple[float, int]:
    """The least penalised negative log likelihood, with the number of leading faces that reaches it."""
    total, kept = counts.sum(), np.arange(1, max(len(counts), 2))
    left = total - counts.cumsum()[: len(kept)]
    constant = xlogy(total, total) - gammaln(total + 1) + gammaln(counts + 1).sum()
    values = (
        kept
        + constant
        - xlogy(counts, counts).cumsum()[: len(kept)]
        - xlogy(left, left / np.maximum(len(counts) - kept, 1))
    )
    return values.min(), int(kept[values.argmin()])


def _result(table: Table, faces: Faces, kept: int, masses: AnyArray, sizes: np.ndarray, **rest: Any) -> Clusters:
    labels = np.where(faces.labels < kept, faces.labels, -1)
    return Clusters(
        **of_rows(table, faces.rows, labels, masses[faces.labels] / sizes[faces.rows]),
        shares=np.asarray(masses[:kept]),
        centres=faces.members[:kept].astype(float),
        groups=named_groups(table, faces.members[:kept]),
        **rest,
    )


def extreme_faces(
    x: TableLike,
    k: int | Integers | None = None,
    *,
    method: Literal["damex", "muscle"] = "damex",
    margins: Standardizing = "ranks",
    epsilon: float = 0.1,
    min_count: float = 0.1,
) -> Clusters:
    """The faces of the simplex on which the extreme rows of x (n, d) lie, on standard Pareto margins.

    "damex" (Goix, Sabourin and Clémençon 2017) takes the rows whose maximum passes u = n/``k``, by default √n. A row's
    face is where it passes ``epsilon``·u, and a face's mass is u·count/n. Faces with fewer than ``min_count`` times the
    mean count are left out; ``cost`` is their mass.

    "muscle" (Meyer and Wintenberger 2021) projects the ``k`` rows of largest sum on a simplex. It chooses how many
    faces to keep, and ``k`` from a list, by default 0.5% to 15% of the rows; ``criteria`` holds each k's score.
    """
    check_choice("method", method, ["damex", "muscle"])
    check_choice("margins", margins, ["ranks", "gpd", None])
    table = complete_rows(checked_table(x, "x", min_columns=2))
    scaled = heavy_tailed(table, 1.0, None) if margins is None else to_scale(table, "pareto", 1.0, margins)
    size = int((~np.isnan(scaled).any(axis=1)).sum())
    scaled = np.nan_to_num(np.asarray(scaled))
    if method == "damex":
        check_probability("epsilon", epsilon, closed=True)
        if k is not None:
            check_count("k", k, 1, size)
        cut = np.sqrt(size) if k is None else size / k  # type: ignore[operator]
        rows = np.flatnonzero(scaled.max(axis=1) > cut)
        if len(rows) == 0:
            raise ValueError(f"no row passes the threshold {cut:g}; raise k")
        faces = Faces.of(rows, scaled[rows] > epsilon * cut)
        kept, masses = int((faces.counts > min_count * faces.counts.mean()).sum()), cut * faces.counts / size
        return _result(table, faces, kept, masses, scaled.max(axis=1), cost=float(masses[kept:].sum()))

    counts = (
        np.unique(np.clip(np.round(size * np.arange(1, 31) * 0.005), 2, size - 1).astype(int))
        if k is None
        else np.ravel(k)
    )
    for count in counts:
        check_count("k", count, 1, size - 1)
    tried = {int(count): faces for count in counts if len((faces := _muscle_faces(scaled, count)).rows)}
    if not tried:
        raise ValueError("the largest rows all have the same sum; raise k")
    criteria = {count: float(muscle_criterion(f.counts)[0] / len(f.rows) + count / size) for count, f in tried.items()}
    faces = tried[best := min(criteria, key=criteria.__getitem__)]
    kept = muscle_criterion(faces.counts)[1]
    masses = faces.counts / faces.counts[:kept].sum()
    return _result(table, faces, kept, masses, scaled.sum(axis=1), cost=criteria[best], criteria=criteria)
