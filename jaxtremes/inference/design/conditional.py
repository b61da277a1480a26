"""Each column's law given an event: its mean, its quantiles and draws."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import special

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import as_numbers, check_probability
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.runtime.memory import check_draws
from jaxtremes.core.types import Numbers
from jaxtremes.core.warn import warn
from jaxtremes.inference.design.events import Event
from jaxtremes.inference.design.labels import by_column
from jaxtremes.inference.design.pair_tables import level_grid
from jaxtremes.inference.design.seam import FINE, Effort, Laws, Source, highest_level, measure
from jaxtremes.inference.design.tail_draws import Tail, generator
from jaxtremes.inference.design.weighted import check_resolved, passed_with

# A law is tabulated this far past the given level, from this far down the logistic scale.
_BEYOND, _BOTTOM = 12.0, 8.0
# A law that ends short of the given value is taken this close to its end.
_DEEPEST = 40.0
# One column costs little, so it gets this many times the nodes of a pair's table.
_FINER = 6
# Rows are picked from at least this many times their number.
_CANDIDATES = 16
# A quantile that is passed this often lies at a column's other end.
_OTHER_END = 0.9


class Marginals(NamedTuple):
    """Weighted levels of each column on its own. Those at ``top`` or higher stand for all its tail beyond that."""

    levels: Float[np.ndarray, "size n d"]
    weights: Float[np.ndarray, "size n d"]
    top: Float[np.ndarray, "size 1 d"]

    @classmethod
    def of_cells(cls, nodes: np.ndarray, beyond: np.ndarray) -> "Marginals":
        """From the probabilities of passing some nodes, which lie along the second axis."""
        nodes, beyond = np.broadcast_arrays(nodes, np.minimum.accumulate(beyond, axis=1))
        levels = np.concatenate([(nodes[:, :-1] + nodes[:, 1:]) / 2, nodes[:, -1:]], axis=1)
        return cls(levels, -np.diff(beyond, axis=1, append=0), nodes[:, -1:])

    def mean(self, laws: Laws) -> Float[np.ndarray, "size d"]:
        columns = tuple(range(self.levels.shape[-1]))
        # Far out a tail is generalised Pareto, whose steps grow by exp(shape) a level. That gives its mean excess.
        last = laws.from_exponential(self.top + np.array([[-2], [-1], [0]]), columns)
        before, step = np.diff(last, axis=1).swapaxes(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            shape = np.log(step / before)
            excess = np.where(shape < 1, step / special.exprel(-shape) / (1 - shape), step * np.inf)
            beyond = last[:, -1] + np.where(np.sign(step) * np.sign(before) > 0, excess, 0)
            values = np.where(self.levels < self.top, laws.from_exponential(self.levels, columns), beyond[:, None])
            return np.where(self.weights == 0, 0, self.weights * values).sum(axis=1)

    def quantile(self, laws: Laws, beyond: Float[np.ndarray, "q d"]) -> Float[np.ndarray, "size q d"]:
        """The values that are passed with these probabilities."""
        levels = passed_with(self.levels.swapaxes(1, 2), self.weights.swapaxes(1, 2), beyond[..., None])
        return laws.from_exponential(levels.swapaxes(1, 2), tuple(range(self.levels.shape[-1])))


def _warn_if_infinite(source: Source, means: np.ndarray) -> None:
    if len(columns := np.flatnonzero(np.isinf(means).reshape(-1, source.dim).any(axis=0))):
        which = (
            "the tail" if source.dim == 1 else f"the tail of {', '.join(map(repr, source.labels(columns.tolist())))}"
        )
        warn(f"{which} has a shape of 1 or more, so its mean is infinite; use a quantile or a return level instead")


def expected_shortfall(source: Source, depths: np.ndarray, confidence: float) -> Estimate:
    """Each column's mean (..., d) beyond its own levels (...)."""

    def in_rows(laws: Laws, depth: float) -> Float[np.ndarray, "size 1 d"]:
        shares = [source.events_a_row(laws, (j,), highest_level, depth) for j in range(source.dim)]
        return np.maximum(depth + np.log(np.column_stack(shares)), 0)[:, None]

    def means(laws: Laws, effort: Effort) -> np.ndarray:
        excess = np.linspace(0, _BEYOND, _FINER * effort.nodes)[:, None] * np.ones((laws.size, 1, source.dim))
        found = [
            Marginals.of_cells(in_rows(laws, depth) + excess, np.exp(-excess)).mean(laws) for depth in depths.ravel()
        ]
        return np.stack(found, axis=1).reshape(laws.size, *depths.shape, source.dim)

    found = measure(source, means, confidence)
    _warn_if_infinite(source, found.value)
    return found


class Conditional:
    """The law of a row, given that an event holds in it. Summaries have an entry for each column, by name if the data
    had names."""

    def __init__(self, event: Event):
        self._event, self._source, self._floor = event, event.source, event.floor
        self._columns = tuple(range(event.source.dim))
        # Given one high column, each other follows from its pair's probabilities, with no draws.
        self._by_pairs = self._floor is not None and len(event.terms) == 1
        if self._floor is not None:
            self._source.check_given((self._floor.column,), self._floor.value)
        if self._floor is not None and np.isinf(event.level_of(self._floor)):
            side = "below" if self._source.signs[self._floor.column] > 0 else "above"
            raise ValueError(
                f"the fitted tail of {self._source.labels([self._floor.column])[0]!r} ends {side} "
                f"{self._floor.value:g}, so there is nothing to condition on; choose a milder level"
            )
        if not self._by_pairs:
            if self._source.dim == 1:
                raise ValueError('a single series can only be given that it is high, as in "flow>300"')
            weights = event.draws(self._tail, self._source.estimate, FINE).weights
            if not weights.any():
                raise ValueError("the event never happens under the fit, or too rarely to draw; choose milder levels")
            check_resolved(weights, "the event")

    def __repr__(self) -> str:
        terms = [
            f"{'+'.join(map(str, self._source.labels(term.columns)))}{'<' if term.below else '>'}{term.level:g}"
            for term in self._event.terms
        ]
        share = "" if self._event.count == len(terms) else f"at least {self._event.count} of "
        return f"Conditional on {share}{','.join(terms)}"

    @cached_property
    def _tail(self) -> Tail:
        if self._by_pairs and self._floor is not None:
            return Tail(self._source, self._columns, self._event.level_of(self._floor), self._floor)
        return self._event.tail(self._columns)

    def _marginals(self, laws: Laws, effort: Effort, rarity: float = 0.0) -> Marginals:
        """Down to conditional probabilities of exp(−``rarity``)."""
        if not self._by_pairs or self._floor is None:
            tail = self._tail.at_depth(self._tail.depth + rarity)
            levels, _, weights = self._event.draws(tail, laws, effort)
            with np.errstate(invalid="ignore"):
                weights = weights / weights.sum(axis=1, keepdims=True)
            return Marginals(levels, weights[..., None], np.full_like(levels[:, :1], tail.top))
        given, count = self._floor.column, _FINER * effort.nodes
        level = np.minimum(self._floor.levels(laws, self._source.dim), _DEEPEST)
        grid, excess = (
            level_grid(level[:, 0] + rarity + _BEYOND, count, _BOTTOM),
            np.linspace(0, rarity + _BEYOND, count),
        )
        nodes = np.where(np.equal(self._columns, given), (level + excess)[..., None], grid[..., None])
        points = np.stack(np.broadcast_arrays(np.maximum(level, 1e-12), grid[:, 1:]), axis=-1)
        log_beyond = np.zeros_like(nodes)
        for j in self._columns:
            log_beyond[:, 1:, j] = -excess[1:] if j == given else laws.log_survival(points, (given, j)) + level
        return Marginals.of_cells(nodes, np.exp(log_beyond))

    def _labelled(self, found: Estimate, q: np.ndarray | None = None) -> Estimate:
        # Some laws of the spread end short of the given value, which the column passes all the same.
        least, signs = np.full(self._source.dim, -np.inf), self._source.signs
        if self._floor is not None:
            least[self._floor.column] = signs[self._floor.column] * self._floor.value
        ends = [signs * np.maximum(signs * end, least) for end in found]
        return by_column(self._source, Estimate(*ends), self._columns, q)

    @entry_point
    def mean(self, *, confidence: float = 0.95) -> Estimate:
        """Each column's mean given the event: its marginal expected shortfall (Acharya et al. 2017).

        Args:
            confidence: The level of the interval.

        Returns:
            The means (d,), and the ends of their intervals. A tail whose shape is 1 or more has an infinite mean.

        Example:
            ``fit.conditional("NO>300").mean().value["O3"]``
        """
        found = measure(self._source, lambda laws, effort: self._marginals(laws, effort).mean(laws), confidence)
        _warn_if_infinite(self._source, found.value)
        return self._labelled(found)

    @entry_point
    def quantile(self, q: Numbers, *, confidence: float = 0.95) -> Estimate:
        """Each column's quantile given the event: its CoVaR, given another column *above* a level, not at it (Girardi
        and Ergün 2013).

        Args:
            q: A probability, or a list of them.
            confidence: The level of the interval.

        Returns:
            The quantiles (d,), or a row of them for each q, and the ends of their intervals.

        Example:
            ``fit.conditional("market>4").quantile(0.95)``
        """
        check_probability("q", q)
        wanted = np.asarray(as_numbers(q, "q"), float)
        if wanted.ndim > 1 or not wanted.size:
            raise ValueError(f"q must be a probability or a list of them; got shape {wanted.shape}")

        beyond = np.where(self._source.signs > 0, 1 - wanted.reshape(-1, 1), wanted.reshape(-1, 1))
        opposite = [j for j in self._columns if beyond[:, j].max() >= _OTHER_END and j not in self._event.columns]
        if opposite and not self._source.has_opposite_corners:
            warn(
                f"for {', '.join(map(repr, self._source.labels(opposite)))} this quantile lies at the end that was not "
                "analysed. If extremes also go opposite ways, as in markets, it and its interval are too mild; analyse "
                "that column's other side, or fit a StudentCopula or ConditionalExtremes"
            )

        def quantiles(laws: Laws, effort: Effort) -> np.ndarray:
            found = self._marginals(laws, effort, -np.log(beyond.min())).quantile(laws, beyond)
            return found.reshape(laws.size, *wanted.shape, -1)

        return self._labelled(measure(self._source, quantiles, confidence), wanted if wanted.ndim else None)

    @entry_point
    def sample(self, key: Array, n: int) -> Float[Array, " n *d"]:
        """Simulated rows in which the event holds, from the estimate alone.

        Args:
            key: A JAX random key.
            n: How many. Given more than one column's level, they are picked from weighted draws, and some recur.

        Returns:
            The rows (n, d) in the data's units.

        Example:
            ``fit.conditional("wave>9").sample(jax.random.key(0), 1000)``
        """
        check_draws(n, self._source.dim * (1 if self._by_pairs else 4 * _CANDIDATES))
        rng = generator(key)
        if not n:
            rows = np.zeros((0, self._source.dim))
        elif self._by_pairs and self._floor is not None:
            rows = self._tail.random_rows(rng, int(n))
            # Between two values of the record, a level may fall just short of the one that was given.
            (column, value), sign = self._floor, float(self._source.signs[self._floor.column])
            least = np.nextafter(np.asarray(as_float(sign * value)), np.inf)
            rows[:, column] = sign * np.maximum(sign * rows[:, column], least)
        else:
            effort = FINE._replace(draws=max(FINE.draws, _CANDIDATES * int(n)))
            _, (values,), (weights,) = self._event.draws(self._tail, self._source.estimate, effort, rng)
            picks = np.searchsorted(np.cumsum(weights), weights.sum() * (rng.permutation(n) + rng.random()) / n)
            rows = values[picks]
        return as_float(rows if self._source.dim > 1 else rows[:, 0])
