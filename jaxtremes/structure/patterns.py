"""How pronounced the leading extremal patterns are at each time (Szemkus and Friederichs 2024)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import Table, check_count, check_probability
from jaxtremes.core.runtime.jax_settings import PublicModule
from jaxtremes.core.types import ByRow, Data, HeavyStandardizing, Integers
from jaxtremes.empirical.tpdm import check_pairs_seen, cross_tpdm, two_tables
from jaxtremes.margins.scales import Standardizer
from jaxtremes.numerics.linalg import leading_signs
from jaxtremes.numerics.special import log_expm1

_DEFAULT_MODES = 10


def preimage_scores(z: Array, vectors: Array) -> Array:
    """t⁻¹(z)·vectors, from which missing cells drop out."""
    return jnp.where(jnp.isnan(z), 0, log_expm1(jnp.where(jnp.isnan(z), 1, z))) @ vectors


def pattern_index(table: Table, fields: list[Array], values: Array, modes: Any, quantile: float | None) -> ByRow:
    """From the scores (n, m) of one field or two. With ``quantile``, a mode counts only where all are large."""
    if modes is None or np.ndim(modes) == 0:
        modes = min(_DEFAULT_MODES, len(values)) if modes is None else modes
        check_count("modes", modes, 1, len(values))
        modes = range(modes)
    for mode in modes if len(modes) else [None]:
        check_count("each of modes", mode, 0, len(values) - 1)
    chosen = np.unique(modes)
    squares = jnp.stack(fields)[:, :, chosen] ** 2
    if quantile is not None:
        check_probability("quantile", quantile)
        squares *= (squares > jnp.quantile(squares, quantile, axis=1, keepdims=True)).all(axis=0)
    index = jnp.sqrt(squares.sum(axis=(0, 2)) / values[chosen].sum())
    return table._replace(names=None, is_series=True).like_rows(index[:, None])


class CrossPatterns(PublicModule):
    """The ``singular_values`` (m,) of a cross-TPDM, with its ``left`` (p, m) and ``right`` (q, m) singular vectors.

    Each left vector's entry of largest size is positive.
    """

    singular_values: Float[Array, " m"]
    left: Float[Array, "p m"]
    right: Float[Array, "q m"]
    _standardizers: tuple[Standardizer, Standardizer]

    def pattern_index(
        self, x: Data, y: Data, modes: int | Integers | None = None, *, quantile: float | None = None
    ) -> ByRow:
        """√(Σ (a² + b²) / Σ singular value) for each row, where a and b are the two fields' softplus scores.

        ``modes`` is as in ``ExtremalPCA.pattern_index``. With ``quantile``, a mode counts only where both are large.
        """
        tables = [standardizer.rows(data) for standardizer, data in zip(self._standardizers, (x, y), strict=True)]
        if len(tables[0].values) != len(tables[1].values):
            raise ValueError(
                f"x and y must hold the same rows; got {len(tables[0].values)} and {len(tables[1].values)}"
            )
        parts = zip(self._standardizers, tables, (self.left, self.right), strict=True)
        fields = [
            preimage_scores(scale.forward(table.values, "frechet", 2.0), vectors) for scale, table, vectors in parts
        ]
        return pattern_index(tables[0], fields, self.singular_values, modes, quantile)


def cross_patterns(
    x: Data,
    y: Data,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    margins: HeavyStandardizing = "ranks",
    run: int | None = None,
) -> CrossPatterns:
    """The patterns in which two fields are extreme together: the singular vectors of their ``cross_tpdm``."""
    labelled, tables = cross_tpdm(x, y, k, quantile, margins=margins, run=run), two_tables(x, y)
    matrix = as_float(getattr(labelled, "values", labelled))
    check_pairs_seen(matrix, *tables)
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    first, second = (Standardizer.of(table, margins, k, quantile) for table in tables)
    return CrossPatterns(values, left * leading_signs(left), right.T * leading_signs(left), (first, second))
