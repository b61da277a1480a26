"""The options of a fit, checked and put in one form."""

from collections.abc import Hashable, Sequence
from types import UnionType
from typing import Any, NamedTuple, get_args

import numpy as np

from jaxtremes.core.data import Table, as_numbers, check_choice, check_count, column_positions
from jaxtremes.core.types import Blocks, Data, Names, Numbers
from jaxtremes.inference.settings import CensoringName, MarginsName, MethodName
from jaxtremes.inference.short_records.history import ShortRecord
from jaxtremes.margins.covariates.regression import Covariates
from jaxtremes.margins.thresholds import is_for_each
from jaxtremes.parameters.declared import Parametric, Path, parameters, unfixed

Pairs = Sequence[Sequence[Hashable]]


class Request(NamedTuple):
    """The arguments of ``fit``. ``find_start`` says that the model was given as a class, and ``alone`` that this is
    one fit, whose compiling takes far longer than its running. ``records`` is the table, or a batch as it was given,
    for a method that needs the rows' dates."""

    threshold: Any
    quantile: Any
    margins: MarginsName
    method: MethodName | None
    censoring: CensoringName
    fixed: Sequence[str]
    block: Blocks | None
    pairs: Pairs | None
    weights: Numbers | None
    replicates: int | None
    covariates: Covariates | None = None
    find_start: bool = False
    alone: bool = False
    short: ShortRecord | None = None
    records: Table | Numbers | Sequence[Data] | None = None

    @property
    def has_threshold(self) -> bool:
        return self.threshold is not None or self.quantile is not None

    def check(self) -> None:
        check_choice("margins", self.margins, get_args(MarginsName))
        check_choice("censoring", self.censoring, get_args(CensoringName))
        if self.replicates is not None:
            check_count("replicates", self.replicates, 10)

    def free(self, model: Parametric, *, with_marginal: bool, may_be_none: bool = False) -> tuple[Path, ...]:
        free = free_parameters(model, self.fixed, with_marginal)
        if not free and not may_be_none:
            raise ValueError("fixed leaves no parameter to estimate")
        return free

    def refuse_pairs(self, subject: str) -> None:
        if self.pairs is not None or self.weights is not None:
            raise ValueError(f"pairs and weights do not apply to {subject}; they are for a pairwise likelihood")

    def of_slab(self, shape: tuple[int, ...], slab: slice) -> "Request":
        """For a part of a batch of this shape."""
        threshold, quantile = (
            as_numbers(given, "threshold")[slab] if is_for_each(given, shape) else given for given in self[:2]
        )
        columns, short = self.covariates and self.covariates.of_slab(slab), self.short and self.short.of_slab(slab)
        records = self.records[slab] if isinstance(self.records, list | tuple) else None
        return self._replace(threshold=threshold, quantile=quantile, covariates=columns, short=short, records=records)


def is_a(model: object, family: type | UnionType | tuple[type, ...]) -> bool:
    return isinstance(model, family) or (isinstance(model, type) and issubclass(model, family))


def free_parameters(model: Parametric, fixed: str | Sequence[str], with_marginal: bool) -> tuple[Path, ...]:
    """The parameters to estimate."""
    marginal = {declared.path: declared.marginal for declared in parameters(model)}
    return tuple(path for path in unfixed(model, list(marginal), fixed) if with_marginal or not marginal[path])


def pair_weights(pairs: Pairs | None, weights: Numbers | None, names: Names, dim: int) -> np.ndarray | None:
    """A symmetric (d, d) matrix of each pair's weight, or None for all pairs alike."""
    if pairs is None and weights is None:
        return None
    matrix = np.ones((dim, dim)) if weights is None else np.array(weights, float)
    if matrix.shape != (dim, dim):
        raise ValueError(f"weights must be a ({dim}, {dim}) matrix, with an entry a pair; got shape {matrix.shape}")
    np.fill_diagonal(matrix, 0)
    if not (np.isfinite(matrix).all() and (matrix >= 0).all() and np.allclose(matrix, matrix.T)):
        raise ValueError("weights must be symmetric, finite and not negative")
    if pairs is not None:
        chosen = np.zeros((dim, dim), bool)
        for pair in pairs:
            if np.asarray(pair).shape != (2,):
                raise ValueError(f"pairs must list pairs of columns, such as [(0, 1), (1, 2)]; got {pair!r}")
            numbered = names is not None and all(isinstance(c, int | np.integer) and c not in names for c in pair)
            chosen[column_positions(list(pair), None if numbered else names, dim, "pairs")] = True
        matrix *= chosen | chosen.T
    if not matrix.any():
        raise ValueError("pairs and weights leave no pair in the likelihood")
    return matrix
