"""What design values ask of a table's analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from scipy import special

from jaxtremes.analysis.design.copulas import Mixtures
from jaxtremes.analysis.design.margins import Margins
from jaxtremes.analysis.design.pairs import pair_laws
from jaxtremes.analysis.ensemble.scores import completed, level_correlation
from jaxtremes.analysis.ensemble.tails import ends_in_a_heap
from jaxtremes.analysis.families import usable
from jaxtremes.analysis.joint import Sides, TableFit, check_overlap
from jaxtremes.analysis.serial import exceeding, runs_among, serial_dependence
from jaxtremes.inference.design.seam import Columns, Laws, Severity, Source

# The laws of the spread are the points of a Korobov lattice, which fill their errors more evenly than random ones.
_LAWS, _MULTIPLIER, _STACKS = 251, 33, 4
# The record's rows are repeated up to this many, since the draws sort them into bands.
_FEWEST_PLAIN = 2**14


@dataclass(frozen=True)
class _Stack(Laws):
    source: "EnsembleSource"
    chosen: slice
    size: int

    def _margins(self, column: int) -> Margins:
        return Margins(self.source.margins(column).values[self.chosen])

    def to_exponential(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([self._margins(j).levels(value) for j, value in enumerate(self.source.signs * x)])

    def from_exponential(self, levels: np.ndarray, columns: Columns) -> np.ndarray:
        found = [self.source.signs[j] * self._margins(j).at(levels[..., k]) for k, j in enumerate(columns)]
        return np.stack(found, axis=-1)

    def log_survival(self, levels: np.ndarray, pair: Columns) -> np.ndarray:
        laws = Mixtures(self.source.copulas(min(pair), max(pair)).shares[self.chosen])
        return laws.log_survival(levels if pair[0] < pair[1] else levels[..., ::-1])


class EnsembleSource(Source):
    """Law 0 is the median in everything, and the others are the spread. Margins and pairs are fitted on first use."""

    names: tuple[str, ...]
    has_opposite_corners = False

    def __init__(self, fitted: TableFit, sides: Sides):
        self.fitted, self.sides, self.names = fitted, sides, tuple(fitted.record.table.columns)
        self.dim, self.estimate = len(self.names), _Stack(self, slice(0, 1), 1)
        self.serial = serial_dependence(
            fitted.record, exceeding(sides.table[list(self.names)], fitted.quantile), fitted.options
        )
        self.ensemble = sides.ensemble(self.serial.block)
        self._margins: dict[int, Margins] = {}
        self._copulas: dict[Columns, Mixtures] = {}

    @cached_property
    def signs(self) -> np.ndarray:
        return self.sides.signs.to_numpy(float)[: self.dim]

    @cached_property
    def _errors(self) -> np.ndarray:
        """Standard normal errors (2 + d, laws): of the runs, of the dependence, and of each margin."""
        steps = np.array([pow(_MULTIPLIER, j, _LAWS) for j in range(2 + self.dim)])
        errors = special.ndtri((np.outer(steps, np.arange(_LAWS)) + _LAWS // 2) % _LAWS / _LAWS + 0.5 / _LAWS)
        scores, ensemble = self.ensemble.scores[:, : self.dim], self.ensemble
        far = np.full(self.dim, np.log(len(scores)))
        values, vectors = np.linalg.eigh(level_correlation(scores, far, ensemble.quantile, ensemble.labels))
        errors[2:] = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T @ errors[2:]
        return errors

    def margins(self, column: int) -> Margins:
        if column not in self._margins:
            tail = self.ensemble.tail(column)
            if not tail.laws and not ends_in_a_heap(tail.ordered):
                raise ValueError(f"{self.names[column]!r} has too few distinct extremes for a tail; analyse without it")
            self._margins[column] = Margins.of(tail, self._errors[2 + column], np.random.default_rng(column))
        return self._margins[column]

    def copulas(self, *pair: int) -> Mixtures:
        if pair not in self._copulas:
            columns, fitted = np.array(pair), self.fitted
            check_overlap(self.sides.table.iloc[:, columns])
            with jax.enable_x64(True):  # for the families that were named
                fitters = usable(fitted.families, self.sides.fits, [columns], 2, fitted.options.budget or 1)[0]
                self._copulas[pair] = pair_laws(self.ensemble, columns, fitters, self._errors[1])
        return self._copulas[pair]

    def spread(self, confidence: float) -> Sequence[Laws]:
        stacks = np.array_split(np.arange(_LAWS), _STACKS)
        return [_Stack(self, slice(stack[0], stack[-1] + 1), len(stack)) for stack in stacks]

    def plain_levels(self, n: int) -> np.ndarray:
        check_overlap(self.sides.table[list(self.names)])
        rows = completed(self.ensemble.scores[:, : self.dim])[1]
        return np.tile(rows, (-(-_FEWEST_PLAIN // len(rows)), 1))

    def events_a_row(self, laws: Laws, columns: Columns, severity: Severity, depth: float) -> np.ndarray:
        assert isinstance(laws, _Stack)
        if self.serial.run is None:
            return np.ones(laws.size)
        record, levels = self.fitted.record, self.ensemble.scores[:, columns]
        whole, severities = ~np.isnan(levels).any(axis=1), np.full(len(levels), -np.inf)
        severities[whole] = severity(levels[whole], record.table.to_numpy()[whole][:, columns])
        runs = runs_among(record, severities, whole.sum() * np.exp(-depth), self.serial.run)
        return runs.indices(self._errors[0, laws.chosen])
