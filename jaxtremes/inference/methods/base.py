"""The seam between ``fit`` and a way of estimating."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from jaxtremes.core.arrays import bucket, common_exceedances, common_rows, is_concrete, roomy
from jaxtremes.core.data import Table
from jaxtremes.core.status import Status
from jaxtremes.core.types import Names
from jaxtremes.inference.batching import BRIEF_CELLS, solve_one
from jaxtremes.inference.options import Request
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Solution
from jaxtremes.margins.evidence import Evidence
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import Parametric, Path

_SMALL_BATCH = 2**18


class Job(NamedTuple):
    """``method.solve(shared, data)`` is one fit. ``cells`` measures its work, and its result holds about ``kept``
    numbers. ``values`` are the padded data as the ``thresholds`` apply to them, if those vary. The fit keeps any
    ``evidence``."""

    method: "Method"
    shared: Any
    data: Any
    settings: Settings
    thresholds: Any
    cells: int
    kept: int = 24
    values: Any = None
    evidence: Evidence | None = None

    def tested(self, table: Table) -> Table:
        return table if self.values is None else table._replace(values=self.values[: len(table.values)])

    def solve_one(self) -> Solution:
        return solve_one(self.method, self.shared, self.data, self.cells)


class Method(Protocol):
    """A way of estimating. ``prepare`` and ``check`` are the shell, and ``solve`` is pure JAX."""

    # As a saved fit holds it.
    name: ClassVar[str]
    title: ClassVar[str]
    has_likelihood: ClassVar[bool] = True
    # Its errors come from ``replicates`` reweightings of the rows.
    resamples: ClassVar[bool] = False
    # Its return levels have a profile likelihood, for which a single fit keeps its values.
    has_profile: ClassVar[bool] = False
    # Its fits keep their ``Job.evidence``, which no data that are given again can replace.
    keeps_evidence: ClassVar[bool] = False
    # Its answers are for years, though its rows are not.
    counts_years: ClassVar[bool] = False
    # Up to so many columns, one fit is padded to a common size: empty rows cost it far less than compiling.
    padded_dim: ClassVar[int] = 0

    @abc.abstractmethod
    def prepare(self, model: Any, x: Any, names: Names, request: Request, labels: np.ndarray | None) -> Job:
        """Refuse options that do not apply, and lay out padded data (n, d) or (batch, n, d) with their blocks."""

    @abc.abstractmethod
    def check(self, table: Table, thresholds: Any, settings: Settings) -> None:
        """Raise if this one concrete table cannot be fitted. In a batch, ``solve`` says so by a status."""

    @abc.abstractmethod
    def solve(self, shared: Any, data: Any) -> Solution: ...

    def __call__(self, shared: Any, data: Any) -> Solution:
        """Compiled code is looked up by the method itself: the bound ``solve`` of two equal methods is not equal."""
        return self.solve(shared, data)

    def as_series(self, table: Table) -> Table:
        """The table that a fit's answers are about, with any labels saying what a row of it is."""
        return table

    def warn_of_gaps(self, x: Any) -> None:
        """Say what missing cells of a table or a batch will cost."""
        return

    def heading(self, settings: Settings) -> str:
        return self.title

    def explain(self, status: Status) -> str:
        return status.explanation

    def notes(self, solution: Solution) -> list[str]:
        """What a printed fit should say."""
        return []


def rounded(size: int, x: Any) -> int:
    """Room for so many rows, such that similar data reuse compiled code."""
    small = size * x.shape[1] <= BRIEF_CELLS // 2 if x.ndim == 2 else x.size <= _SMALL_BATCH
    return roomy(size) if small or size == common_rows(size) else bucket(size)


def capacity_for(x: Any, thresholds: Any) -> int:
    """Room for the exceedances of any one column."""
    if not is_concrete(x, thresholds):
        return x.shape[-2]
    most = common_exceedances((x > thresholds[..., None, :]).sum(axis=-2).max(), x.shape[-2])
    return min(rounded(most, x), x.shape[-2])


def parameter_count(model: Parametric, free: Sequence[Path]) -> int:
    return len(Chart.of(model, free).box()[0]) if free else 0
