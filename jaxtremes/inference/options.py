"""What a fit is asked for, and the job that answers it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxtremes.core.data import as_numbers
from jaxtremes.inference.batching import Solver
from jaxtremes.inference.settings import Settings
from jaxtremes.margins.regression import Covariates
from jaxtremes.margins.thresholds import is_for_each


class Request(NamedTuple):
    threshold: Any
    quantile: Any
    margins: str
    method: str | None
    censoring: str
    fixed: Sequence[str]
    block: Any
    pairs: Any
    weights: Any
    replicates: int | None
    covariates: Covariates | None = None

    def refuse_pairs(self, subject: str) -> None:
        if self.pairs is not None or self.weights is not None:
            raise ValueError(f"pairs and weights do not apply to {subject}; they are for a pairwise likelihood")

    def of_slab(self, shape: tuple[int, ...], slab: slice) -> "Request":
        """For a part of a batch of this shape."""
        threshold, quantile = (
            as_numbers(given, "threshold")[slab] if is_for_each(given, shape) else given for given in self[:2]
        )
        return self._replace(threshold=threshold, quantile=quantile)


class Job(NamedTuple):
    """``cells`` measures the work of one fit, and ``kept`` is about how many numbers its result holds."""

    solver: Solver
    shared: Any
    data: Any
    settings: Settings
    thresholds: Any
    cells: int
    kept: int = 24


def is_a(model: Any, family: Any) -> bool:
    return isinstance(model, family) or (isinstance(model, type) and issubclass(model, family))
