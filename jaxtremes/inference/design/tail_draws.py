"""Weighted draws that reach far into the tail of any law.

One column is put at chosen levels, and the others are drawn given it. Each follows its own exact law given that column,
so two columns need no approximation. How the others depend on one another, given the first, is taken from plain rows in
which the first is about as high, or in its top 3%. That dependence is the same at every level in the Gaussian and
Student copulas, and soon settles where extremes stay together. ``calibration`` corrects for the rest.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.inference.design.calibration import Calibration
from jaxtremes.inference.design.pair_tables import PairTable, level_grid
from jaxtremes.inference.design.seam import FINE, Columns, Effort, Laws, Source

# How far past the depth the draws stay dense, and the tables reach.
_DENSE, _TABULATED = 3.0, 7.0
# The shares of draws that are spread evenly over the levels, of the given column and of the others.
_EVEN_GIVEN, _EVEN_OTHERS = 0.8, 0.5
# Plain rows are sorted into bands of the given column, each half as likely as the one before.
_BANDS, _PLAIN_CELLS, _FEWEST_PLAIN = 6, 2**20, 2**15
# A band is cut into at most so many layers, of at least so many rows. The highest is stretched, to reach past it.
_LAYERS, _THINNEST = 16, 64
# The rate at which it is stretched is taken from at least so many rows.
_FOR_RATE = 256
_STEPS = np.array([[(np.sqrt(5) - 1) / 2], [np.sqrt(2) - 1]])


class Draws(NamedTuple):
    """Rows as levels and as values. The weights of those in an event add up to its probability."""

    levels: Float[np.ndarray, "size n k"]
    values: Float[np.ndarray, "size n k"]
    weights: Float[np.ndarray, "size n"]


class Floor(NamedTuple):
    """Only rows in which a ``column`` passes this value are wanted."""

    column: int
    value: float

    def levels(self, laws: Laws, dim: int) -> Float[np.ndarray, "size 1"]:
        return laws.to_exponential(np.full(dim, self.value))[:, [self.column]]


def generator(key: Array) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.bits(key, (4,), np.uint32)))


def _tilted(uniform: np.ndarray, reach: np.ndarray | float, even: float) -> tuple[np.ndarray, np.ndarray]:
    """Weighted unit exponential draws, of which a share is spread evenly up to ``reach``."""
    is_even = uniform < even
    above = np.where(is_even, (reach + 1) * (1 - uniform / even), (1 - uniform) / (1 - even))
    levels = np.where(is_even & (above > 1), reach + 1 - above, is_even * reach - np.log(above))
    return levels, 1 / (1 - even + even * np.exp(np.minimum(levels, reach)) / (reach + 1))


def _lattice(count: int, shift: float) -> np.ndarray:
    return np.vstack([(np.arange(count) + 0.5) / count, (np.arange(count) * _STEPS + shift) % 1])


@dataclass(frozen=True)
class Tail:
    """Draws of some ``columns`` for events whose probability is about exp(−``depth``). The tables resolve low values
    down to a probability of exp(−``bottom``)."""

    source: Source
    columns: Columns
    depth: float
    floor: Floor | None = None
    bottom: float = 3.0
    _pools: dict[int, np.ndarray] = field(default_factory=dict)

    def at_depth(self, depth: float) -> "Tail":
        return replace(self, depth=depth)

    @property
    def top(self) -> float:
        """Beyond this level, the columns' dependence is not resolved."""
        return self.depth + _TABULATED

    @cached_property
    def _plain(self) -> np.ndarray:
        return self.source.plain_levels(max(_PLAIN_CELLS // self.source.dim, _FEWEST_PLAIN))

    def _others(self, given: int) -> list[int]:
        return [j for j in self.columns if j != given]

    def _pool(self, given: int) -> Float[np.ndarray, "bands layers rows others"]:
        """The other columns' residuals in plain rows. A band's layers fall in their total, and a layer's rows rise in
        the first one's share of it, so that a lattice covers both evenly."""
        if given not in self._pools:
            rows = self._plain[np.argsort(-self._plain[:, given])]
            ends = [*(len(rows) >> np.arange(_BANDS)), 0]
            layers = min(ends[-2] // _THINNEST, _LAYERS)
            size, nodes = ends[-2] // layers * layers, level_grid(np.log(len(rows)), FINE.nodes * 2 // 3)
            rows = rows[np.linspace(ends[1:], ends[:-1], size, endpoint=False, axis=1).astype(int).ravel()].T[:, None]
            tables = ((PairTable.of(self.source.estimate, (given, j), nodes), j) for j in self._others(given))
            found = np.stack([table.residuals(rows[given], rows[j]) for table, j in tables], axis=-1)
            # Ranks make each residual's own law exact.
            ranks = found.reshape(_BANDS, size, -1).argsort(axis=1).argsort(axis=1)
            pool = -np.log1p(-(ranks + 0.5) / size)
            pool = np.take_along_axis(pool, np.argsort(-pool.sum(axis=2, keepdims=True), axis=1), 1)
            pool = pool.reshape(_BANDS, layers, size // layers, -1)
            order = np.argsort(pool[..., :1] / pool.sum(axis=3, keepdims=True), axis=2)
            self._pools[given] = np.take_along_axis(pool, order, 2)
        return self._pools[given]

    def _residuals(self, given: int, levels: np.ndarray, rarity: np.ndarray, across: np.ndarray) -> np.ndarray:
        """(..., n, others), for rows that rank so high among those with the given column at these levels, and lie so
        far ``across`` their layer."""
        if len(self.columns) <= 2:
            return rarity[:, None]
        pool = self._pool(given)
        band = np.minimum(levels / np.log(2), _BANDS - 1).astype(int)
        (layers, rows), totals = pool.shape[1:3], pool.sum(axis=3)
        place = band, np.minimum(layers * np.exp(-rarity), layers - 1).astype(int), (rows * across).astype(int)
        # The residuals' total goes on with an exponential tail.
        tops, past, used = totals.max(axis=2), rarity - np.log(layers), -(-_FOR_RATE // rows)
        scale = totals[:, :used].mean(axis=(1, 2)) - tops[:, used]
        stretch = (tops[band, 1] + scale[band] * past) / totals[place]
        return pool[place] * np.where(past > 0, stretch, 1)[..., None]

    @cached_property
    def _calibration(self) -> Calibration | None:
        least = np.full(len(self.columns), -np.inf)
        if self.floor is not None:
            least[self.columns.index(self.floor.column)] = self.floor.value
        return Calibration.of(self.source, self.columns, self.depth + _DENSE, least)

    def _given(
        self,
        laws: Laws,
        effort: Effort,
        given: int,
        uniforms: np.ndarray,
        reach: float,
        tables: dict[Columns, PairTable],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows' levels and weights. ``tables`` keeps each pair's until it has served the other way round."""
        lowest = np.zeros((1, 1)) if self.floor is None else self.floor.levels(laws, self.source.dim)
        excess, weights = _tilted(uniforms[0], reach, _EVEN_GIVEN)
        first, weights = np.minimum(lowest, 2 * self.top) + excess, np.exp(-lowest) * weights
        levels = np.broadcast_to(first, (laws.size, len(excess)))
        if (rows := laws.rows_given(given, levels)) is not None:
            return rows[..., self.columns], np.broadcast_to(weights, levels.shape)
        # The rarer the given column, the less rare the others need be.
        rarity, other_weights = _tilted(uniforms[1], np.maximum(reach - excess, min(reach, _DENSE)), _EVEN_OTHERS)
        residuals, found = self._residuals(given, first, rarity, uniforms[2]), {given: levels}
        nodes = level_grid(self.top, effort.nodes, self.bottom)
        for place, j in enumerate(self._others(given)):
            table = tables.pop((given, j), None)
            if table is None:
                table = PairTable.of(laws, (given, j), nodes)
                tables |= {(j, given): table.swapped()} if self.floor is None else {}
            found[j] = table.second(first, np.minimum(residuals[..., place], 4 * self.top))
        return np.stack([found[j] for j in self.columns], axis=-1), np.broadcast_to(
            weights * other_weights, levels.shape
        )

    def draws(self, laws: Laws, effort: Effort, rng: np.random.Generator | None = None) -> Draws:
        """On a fixed lattice, or one that ``rng`` shifts. Without a floor each column is given in turn, and a row is
        shared among the turns in proportion to how rare each of its columns is."""
        givens = self.columns if self.floor is None else (self.floor.column,)
        count = effort.draws * (1 if len(self.columns) <= 2 else 4) // min(len(givens), 32)
        start = 0.0 if self.floor is None else self.floor.levels(self.source.estimate, self.source.dim).item()
        reach, tables, parts = max(self.depth - start, 0) + _DENSE, dict[Columns, PairTable](), []
        for turn, given in enumerate(givens):
            uniforms = _lattice(count, (turn + 0.5) / np.sqrt(2))
            uniforms = uniforms if rng is None else (uniforms + rng.random((3, 1))) % 1
            levels, weights = self._given(laws, effort, given, uniforms, reach, tables)
            if self.floor is None:
                weights = weights / sum(np.exp(levels[..., j] - levels[..., turn]) for j in range(len(givens)))
            parts.append((levels, weights / count))
        levels, weights = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        values = laws.from_exponential(levels, self.columns)
        if effort.is_fine and len(self.columns) > 2 and self._calibration is not None:
            weights = self._calibration.raked(values[0], weights[0])[None]
        return Draws(levels, values, weights)

    def random_rows(self, rng: np.random.Generator, n: int) -> Float[np.ndarray, "n k"]:
        """Independent rows of the estimate above the floor, with equal weights."""
        assert self.floor is not None
        laws = self.source.estimate
        levels = self._given(laws, FINE, self.floor.column, rng.random((3, n)), 0.0, {})[0]
        return laws.from_exponential(levels, self.columns)[0]
