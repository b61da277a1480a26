"""Constraints that NumPyro lacks, and checks that say what is wrong with a value."""

from typing import Any

import numpy as np
from numpyro.distributions import constraints

from jaxtremes.numerics.arrays import by_precision, is_concrete
from jaxtremes.numerics.data import Table, as_table


class _LeftOpenUnitInterval(constraints.ParameterFreeConstraint):
    """(0, 1]."""

    lower_bound, upper_bound = 0.0, 1.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (x > 0) & (x <= 1)


class _Variogram(constraints.ParameterFreeConstraint):
    """Symmetric, zero on the diagonal and conditionally negative definite, of any rank."""

    event_dim = 2

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_variogram_fault(np.asarray(x)) is None)


class _Precision(constraints.ParameterFreeConstraint):
    """Symmetric with rows that sum to 0, and positive definite on the hyperplane Σv = 0."""

    event_dim = 2

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_precision_fault(np.asarray(x)) is None)


precision = _Precision()
left_open_unit_interval = _LeftOpenUnitInterval()
variogram = _Variogram()


def _slack(matrix: np.ndarray) -> float:
    return by_precision(1e-5, 1e-10) * float(np.abs(matrix).max()) * len(matrix)


def _symmetry_fault(matrix: np.ndarray) -> str | None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        return f"must be a square matrix; got shape {matrix.shape}"
    if not np.isfinite(matrix).all():
        return "must be finite"
    gap = np.abs(matrix - matrix.T)
    if gap.max() > _slack(matrix):
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        return f"must be symmetric; entry ({i}, {j}) is {matrix[i, j]:g} but ({j}, {i}) is {matrix[j, i]:g}"
    return None


def _variogram_fault(matrix: np.ndarray) -> str | None:
    if fault := _symmetry_fault(matrix):
        return fault
    if np.abs(np.diagonal(matrix)).max() > _slack(matrix):
        return "must have a zero diagonal"
    centre = np.eye(len(matrix)) - 1 / len(matrix)
    smallest = np.linalg.eigvalsh(-centre @ matrix @ centre / 2)[0]
    if smallest < -_slack(matrix):
        return (
            f"is not conditionally negative definite: its centred covariance has the eigenvalue {smallest:.4g}. "
            "Its entries must be squared distances between points"
        )
    return None


def _precision_fault(matrix: np.ndarray) -> str | None:
    if fault := _symmetry_fault(matrix):
        return fault
    sums = matrix.sum(axis=1)
    if len(matrix) < 2 or np.abs(sums).max() > by_precision(1, 1e3) * _slack(matrix):
        return f"must have at least two rows, each summing to 0; one is off by {np.abs(sums).max():.4g}"
    eigenvalues = np.linalg.eigvalsh(matrix + np.abs(matrix).max())
    if eigenvalues[0] <= by_precision(1e-7, 1e-13) * np.abs(matrix).max():
        return f"must be positive semidefinite of rank d - 1: it has the further eigenvalue {eigenvalues[0]:.4g}"
    return None


def _correlation_fault(matrix: np.ndarray) -> str | None:
    if fault := _symmetry_fault(matrix):
        return fault
    if np.abs(np.diagonal(matrix) - 1).max() > _slack(matrix):
        return "must have a unit diagonal"
    smallest = np.linalg.eigvalsh(matrix)[0]
    return None if smallest > 0 else f"is not positive definite: it has the eigenvalue {smallest:.4g}"


def check_covariance(name: str, matrix: np.ndarray, *, definite: bool = False) -> None:
    if fault := _symmetry_fault(matrix):
        raise ValueError(f"{name} {fault}")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_slack(matrix) or (definite and smallest <= 0):
        raise ValueError(
            f"{name} is not positive {'' if definite else 'semi'}definite: it has the eigenvalue {smallest:.4g}"
        )


def checked_matrix(
    matrix: Any, name: str = "matrix", *, nonnegative: bool = False, semidefinite: bool = False
) -> Table:
    """A symmetric matrix, with the names of its columns."""
    table = as_table(matrix, name)
    if is_concrete(table.values):
        if fault := _symmetry_fault(table.values):
            raise ValueError(f"{name} {fault}")
        for i, j in np.argwhere((table.values < 0) & nonnegative)[:1]:
            raise ValueError(f"{name} has the negative entry {table.values[i, j]:g} at ({i}, {j})")
        if semidefinite:
            try:
                check_covariance(name, table.values)
            except ValueError as error:
                raise ValueError(f"{error}. jx.nearest_tpdm repairs an indefinite matrix") from None
    return table._replace(values=(table.values + table.values.T) / 2)


def check_constraint(name: str, value: np.ndarray, constraint: constraints.Constraint) -> None:
    """Raise a ValueError that names the parameter and what it must be."""
    if constraint is variogram:
        fault = _variogram_fault(value)
    elif constraint is precision:
        fault = _precision_fault(value)
    elif constraint is constraints.corr_matrix:
        fault = _correlation_fault(value)
    elif np.isfinite(value).all() and np.all(constraint(value)):
        fault = None
    else:
        phrases = [
            (constraints.positive, "positive and finite"),
            (constraints.nonnegative, "finite and not negative"),
            (constraints.real, "finite"),
            (left_open_unit_interval, "above 0 and at most 1"),
        ]
        wanted = next((phrase for known, phrase in phrases if known is constraint), f"in {constraint}")
        fault = f"must be {wanted}; got {np.array2string(value, threshold=12)}"
    if fault:
        raise ValueError(f"{name} {fault}")
