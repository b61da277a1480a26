"""Principal components of extremes (Cooley and Thibaud 2019, §5)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.empirical.angles import complete_rows
from jaxtremes.empirical.tpdm import joint_tpdm
from jaxtremes.margins.ranks import observed_count, sort_columns
from jaxtremes.numerics.arrays import as_float, is_concrete
from jaxtremes.numerics.data import Table, as_table, check_choice, check_count, check_finite, checked_table, is_pandas
from jaxtremes.numerics.linalg import signed_eigh
from jaxtremes.numerics.special import log_expm1


class ExtremalPCA(eqx.Module):
    """The eigenvalues (d,), largest first, and eigenvectors (d, d), one a column, of a TPDM.

    Each eigenvector's entry of largest size is positive.
    """

    eigenvalues: Array
    eigenvectors: Array
    _ordered: Array | None
    columns: tuple[Any, ...] | None = eqx.field(static=True)

    def _table(self, x: Any) -> Table:
        if is_pandas(x) and x.ndim == 2 and self.columns is not None:
            if absent := [name for name in self.columns if name not in x.columns]:
                raise ValueError(f"x lacks the column {absent[0]!r}, to which the components were fitted")
            x = x[list(self.columns)]
        table = as_table(x, "x")
        if table.is_series:
            table = Table(table.values.T, self.columns, None, False)
        if table.values.shape[1] != len(self.eigenvalues):
            raise ValueError(f"x must have {len(self.eigenvalues)} columns; got {table.values.shape[1]}")
        check_finite(table)
        if self._ordered is None and is_concrete(table.values) and (table.values <= 0).any():
            raise ValueError("x must be positive: the softplus space has no zero or negative values")
        return table

    def _scores(self, table: Table) -> Array:
        x = as_float(table.values)
        return log_expm1(x if self._ordered is None else _frechet(self._ordered, x)) @ self.eigenvectors

    def scores(self, x: Any) -> Any:
        """v = Uᵀ t⁻¹(z) for rows (n, d) or one row (d,) in the data's units; NaN for a row with a missing cell.

        t is the softplus function, and z is the row on 2-Fréchet margins, by its ranks in the fitted data.
        """
        table = self._table(x)
        scores = table.like_rows(self._scores(table), [f"PC{i + 1}" for i in range(len(self.eigenvalues))])
        return scores[0] if np.ndim(x) == 1 else scores

    def reconstruct(self, x: Any, rank: int) -> Any:
        """t(U_r v_r) from the first ``rank`` scores, on the 2-Fréchet scale; the full rank returns z itself."""
        check_count("rank", rank, 1, len(self.eigenvalues))
        table = self._table(x)
        rows = table.like_rows(jax.nn.softplus(self._scores(table)[:, :rank] @ self.eigenvectors[:, :rank].T))
        return rows[0] if np.ndim(x) == 1 else rows


@jax.jit
def _frechet(ordered: Array, x: Array) -> Array:
    """2-Fréchet values by average rank among the sorted columns; a new value ranks between its neighbours."""

    def twice_rank(column: Array, values: Array) -> Array:
        return jnp.searchsorted(column, values, "left") + jnp.searchsorted(column, values, "right") + 1

    twice = 2 * (observed_count(ordered) + 1)
    survival = as_float(twice - jax.vmap(twice_rank, 1, 1)(ordered, x)) / twice
    return jnp.where(jnp.isnan(x), jnp.nan, jax.lax.rsqrt(-jnp.log1p(-survival)))


def extremal_pca(
    x: Any, k: int | None = None, quantile: float = 0.95, method: str = "tpdm", margins: str | None = "ranks"
) -> ExtremalPCA:
    """Decompose the joint TPDM of x (n, d), with α = 2. ``k``, ``quantile`` and ``margins`` are as in ``tpdm``."""
    check_choice("method", method, ["tpdm"])
    check_choice("margins", margins, ["ranks", None])
    table = complete_rows(checked_table(x, "x", min_columns=2))
    eigenvalues, eigenvectors = signed_eigh(as_float(joint_tpdm(table, k, quantile, 2.0, margins)))
    ordered = None if margins is None else as_float(sort_columns(table.values))
    return ExtremalPCA(eigenvalues, eigenvectors, ordered, table.names)
