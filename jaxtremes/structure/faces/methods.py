"""Three ways to find the faces: DAMEX, MUSCLE and Simpson's."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from jaxtremes.core.data import Table, check_choice, check_count, check_probability, checked_table
from jaxtremes.core.types import Integers, Standardizing, TableLike
from jaxtremes.core.warn import warn
from jaxtremes.empirical.angles import complete_rows, heavy_tailed
from jaxtremes.margins.ranks import rank_survival
from jaxtremes.margins.standardize import to_scale
from jaxtremes.structure.clustering.clusters import Clusters, named_groups, of_rows
from jaxtremes.structure.faces.sifting import distinct, sift
from jaxtremes.structure.faces.simpson import regions

_LEAST_SHARE = 0.001


class Faces(NamedTuple):
    """Extreme ``rows``, the distinct faces (r, d), each row's face or −1, and the faces' counts."""

    rows: np.ndarray
    members: np.ndarray
    labels: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, members: np.ndarray) -> "Faces":
        return cls(rows, *distinct(members))

    def sifted(self, scaled: np.ndarray, survival: np.ndarray) -> "Faces":
        members, labels = sift(survival, self.rows, scaled[self.rows].argmax(axis=1), self.members[self.labels])
        return Faces(self.rows, members, labels, np.bincount(labels[labels >= 0], minlength=len(members)))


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


def _best_muscle(scaled: np.ndarray, size: int, k: int | Integers | None) -> tuple[Faces, dict[int, float]]:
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
    return tried[min(criteria, key=criteria.__getitem__)], criteria


def _places(members: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each face stands ``among`` distinct others, or −1."""
    found, labels, _ = distinct(np.vstack([among, members]))
    places = np.full(len(found), -1)
    places[labels[: len(among)]] = np.arange(len(among))
    return places[labels[len(among) :]]


def _simpson_shares(faces: Faces, scaled: np.ndarray, delta: float, corrected: bool) -> tuple[Faces, np.ndarray]:
    """Simpson's share for each sifted face; or else for the faces of all regions."""
    found = regions(scaled, delta)
    places = _places(faces.members, found.members)
    if not corrected:
        return faces._replace(members=found.members, labels=places[faces.labels]), found.shares
    shares = np.append(found.shares, 0)[places]
    if (lost := faces.counts[shares < _LEAST_SHARE].sum()) > 0:
        warn(
            f"Simpson's method gives next to no mass to the faces of {lost} of the {len(faces.rows)} extreme rows, "
            "which are left out; it needs few columns or many rows, so try method='damex'"
        )
    return faces, shares


def _result(
    table: Table, faces: Faces, kept: np.ndarray, masses: np.ndarray, sizes: np.ndarray, cost: float
) -> Clusters:
    order = np.argsort(-masses * kept, kind="stable")
    labels = np.append(np.where(kept, np.argsort(order), -1), -1)[faces.labels]
    order = order[: kept.sum()]
    return Clusters(
        **of_rows(table, faces.rows, labels, np.append(masses, 0)[faces.labels] / sizes[faces.rows]),
        shares=masses[order],
        centres=faces.members[order].astype(float),
        groups=named_groups(table, faces.members[order]),
        cost=float(cost),
    )


def extreme_faces(
    x: TableLike,
    k: int | Integers | None = None,
    *,
    method: Literal["damex", "muscle", "simpson"] = "damex",
    margins: Standardizing = "ranks",
    epsilon: float = 0.1,
    min_count: float = 0.1,
    delta: float = 0.5,
    corrected: bool = True,
) -> Clusters:
    """The faces of the simplex on which the extreme rows of x (n, d) lie, on standard Pareto margins.

    "damex" (Goix, Sabourin and Clémençon 2017) takes the rows whose maximum passes u = n/``k``, by default √n. A row's
    face is where it passes ``epsilon``·u, and a face's mass is u·count/n. Faces with fewer than ``min_count`` times the
    mean count are left out; ``cost`` is the mass of the rows in no face.

    "muscle" (Meyer and Wintenberger 2021) projects the ``k`` rows of largest sum on a simplex. It chooses how many
    faces to keep, and ``k`` from a list, by default 0.5% to 15% of the rows; ``criteria`` holds each k's score.

    "simpson" (Simpson, Wadsworth and Tawn 2020, method 2) gives a face the rows in which no other column passes
    Q^``delta``, where Q is the least value on the face. It fits a power tail to each face's Q above its 0.85 quantile,
    and shares out the mass at the 0.9999 quantile of all Q. Shares under 0.001 are left out; ``cost`` is the share
    left out. Its ``items`` are DAMEX's rows.

    Args:
        corrected: As published, the methods also list the faces that chance makes, often by the hundred. By default a
            face stays only if each pair in it is large together beyond chance, and a mixture of the other faces cannot
            explain its rows. Each row then goes to its likeliest face, and a warning says when dependence is too weak
            for faces to be told apart. This takes the rows as independent. False gives the published method.

    Returns:
        ``Clusters`` of the extreme rows, whose ``groups`` are the faces and ``shares`` their masses.

    Example:
        >>> model = jx.AsymmetricLogistic(0.3, [[1, 1, 0], [0, 0, 1]])
        >>> sorted(jx.extreme_faces(model.sample(jax.random.key(0), 5000)).groups)
        [(0, 1), (2,)]
    """
    check_choice("method", method, ["damex", "muscle", "simpson"])
    check_choice("margins", margins, ["ranks", "gpd", None])
    table = complete_rows(checked_table(x, "x", min_columns=2))
    scaled = heavy_tailed(table, 1.0, None) if margins is None else to_scale(table, "pareto", 1.0, margins)
    complete = ~np.isnan(np.asarray(scaled)).any(axis=1)
    size, scaled = int(complete.sum()), np.nan_to_num(np.asarray(scaled))

    def settled(faces: Faces) -> Faces:
        return faces.sifted(scaled, rank_survival(np.asarray(table.values))) if corrected else faces

    if method == "muscle":
        faces, criteria = _best_muscle(scaled, size, k)
        faces = settled(faces)
        kept = faces.counts > 0 if corrected else np.arange(len(faces.counts)) < muscle_criterion(faces.counts)[1]
        masses = faces.counts / max(faces.counts[kept].sum(), 1)
        return replace(
            _result(table, faces, kept, masses, scaled.sum(axis=1), min(criteria.values())), criteria=criteria
        )

    check_probability("epsilon", epsilon, closed=True)
    check_probability("delta", delta)
    if k is not None:
        check_count("k", k, 1, size)
    cut = np.sqrt(size) if k is None else size / k  # type: ignore[operator]
    rows = np.flatnonzero(scaled.max(axis=1) > cut)
    if len(rows) == 0:
        raise ValueError(f"no row passes the threshold {cut:g}; raise k")
    faces = settled(Faces.of(rows, scaled[rows] > epsilon * cut))
    if method == "simpson":
        faces, shares = _simpson_shares(faces, scaled[complete], delta, corrected)
        kept = shares >= _LEAST_SHARE
        total = shares[kept].sum()
        return _result(table, faces, kept, shares / (total or 1), scaled.max(axis=1), 1 - total)
    kept = faces.counts * len(faces.counts) > min_count * faces.counts.sum()
    left_out = cut * (len(rows) - faces.counts[kept].sum()) / size
    return _result(table, faces, kept, np.asarray(cut * faces.counts / size), scaled.max(axis=1), left_out)
