"""What every clustering returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxtremes.core.data import Table
from jaxtremes.core.types import AnyArray, Integers
from jaxtremes.models.maxstable.base import MaxStableModel


@dataclass(frozen=True)
class Clusters:
    """Clusters of extreme events or of columns, the largest first.

    Attributes:
        items: What was clustered: the labels, or else the numbers, of the extreme rows or of the columns.
        labels: Each item's cluster, or −1 if it is in none.
        scores: For each item: its cosine with its centre, its cluster's probability, its silhouette, or for a face
            that face's mass over the event's size, which is small for an unusual event.
        shares: Each cluster's share of the items; for DAMEX, its mass.
        centres: (clusters, d): a typical angle or profile, or the indicator of a set of columns.
        groups: For each cluster, the columns that it stands for.
        cost: What the method made small.
        criteria: Where a size was chosen from the data, the criterion at each size tried.
        model: The max-stable model that the clusters imply, if any.
        null_level: For columns, the mean silhouette that shuffled data pass once in a hundred times, if asked for.
    """

    items: Shaped[np.ndarray, " items"]
    labels: Int[np.ndarray, " items"]
    scores: Float[np.ndarray, " items"]
    shares: Float[np.ndarray, " clusters"]
    centres: Float[np.ndarray, "clusters d"]
    groups: tuple[tuple[Hashable, ...], ...]
    cost: float
    criteria: dict[int, float] = field(default_factory=dict)
    model: MaxStableModel | None = None
    null_level: float | None = None

    def __len__(self) -> int:
        return len(self.shares)

    def __repr__(self) -> str:
        lines = [f"{len(self)} clusters of {len(self.items)} items", "cluster  items  share  columns"]
        for number, (share, group) in enumerate(zip(self.shares[:20], self.groups, strict=False)):
            listed = ", ".join(map(str, group[:10])) + (f" and {len(group) - 10} more" if len(group) > 10 else "")
            lines.append(f"{number:7}  {(self.labels == number).sum():5}  {share:5.3f}  {listed}")
        return "\n".join(lines + ["..."] * (len(self) > 20))


def named_groups(table: Table, members: np.ndarray) -> tuple[tuple[Hashable, ...], ...]:
    """The columns in each row of a mask (clusters, d)."""
    names = table.names or range(members.shape[1])
    return tuple(tuple(names[j] for j in np.flatnonzero(row)) for row in members)


def of_rows(table: Table, rows: np.ndarray, labels: Integers, scores: AnyArray) -> dict[str, Any]:
    """The ``items``, ``labels`` and ``scores`` of some rows, in the table's order."""
    order = np.argsort(rows)
    items = rows[order] if table.row_labels is None else np.asarray(table.row_labels[rows[order]])
    return {"items": items, "labels": np.asarray(labels)[order], "scores": np.asarray(scores)[order]}


def largest_first(shares: AnyArray, labels: Integers) -> tuple[np.ndarray, np.ndarray]:
    """The order of the clusters, and the labels renumbered to match."""
    order = np.argsort(-np.round(np.asarray(shares), 12), kind="stable")
    return order, np.argsort(order)[np.asarray(labels)]
