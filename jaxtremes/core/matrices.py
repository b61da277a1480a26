"""Checks on symmetric matrices that say what is wrong."""

import numpy as np

from jaxtremes.core.arrays import by_precision, is_concrete
from jaxtremes.core.data import Table, as_table
from jaxtremes.core.types import MatrixLike


def slack(matrix: np.ndarray) -> float:
    return by_precision(1e-5, 1e-10) * float(np.abs(matrix).max()) * len(matrix)


def symmetry_fault(matrix: np.ndarray) -> str | None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        return f"must be a square matrix; got shape {matrix.shape}"
    if not np.isfinite(matrix).all():
        return "must be finite"
    gap = np.abs(matrix - matrix.T)
    if gap.max() > slack(matrix):
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        return f"must be symmetric; entry ({i}, {j}) is {matrix[i, j]:g} but ({j}, {i}) is {matrix[j, i]:g}"
    return None


def check_covariance(name: str, matrix: np.ndarray, *, definite: bool = False) -> None:
    if fault := symmetry_fault(matrix):
        raise ValueError(f"{name} {fault}")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -slack(matrix) or (definite and smallest <= 0):
        raise ValueError(
            f"{name} is not positive {'' if definite else 'semi'}definite: it has the eigenvalue {smallest:.4g}"
        )


def checked_matrix(
    matrix: MatrixLike, name: str = "matrix", *, nonnegative: bool = False, semidefinite: bool = False
) -> Table:
    """A symmetric matrix, with the names of its columns."""
    table = as_table(matrix, name)
    if is_concrete(table.values):
        if fault := symmetry_fault(table.values):
            raise ValueError(f"{name} {fault}")
        for i, j in np.argwhere((table.values < 0) & nonnegative)[:1]:
            raise ValueError(f"{name} has the negative entry {table.values[i, j]:g} at ({i}, {j})")
        if semidefinite:
            try:
                check_covariance(name, table.values)
            except ValueError as error:
                raise ValueError(f"{error}. jx.nearest_tpdm repairs an indefinite matrix") from None
    return table._replace(values=(table.values + table.values.T) / 2)
