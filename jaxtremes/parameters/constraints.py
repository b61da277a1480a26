"""Constraints that NumPyro lacks, and checks that say what is wrong with a value."""

import numpy as np
from numpyro.distributions import constraints

from jaxtremes.core.arrays import by_precision
from jaxtremes.core.matrices import slack, symmetry_fault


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


def _variogram_fault(matrix: np.ndarray) -> str | None:
    if fault := symmetry_fault(matrix):
        return fault
    if np.abs(np.diagonal(matrix)).max() > slack(matrix):
        return "must have a zero diagonal"
    centre = np.eye(len(matrix)) - 1 / len(matrix)
    smallest = np.linalg.eigvalsh(-centre @ matrix @ centre / 2)[0]
    if smallest < -slack(matrix):
        return (
            f"is not conditionally negative definite: its centred covariance has the eigenvalue {smallest:.4g}. "
            "Its entries must be squared distances between points"
        )
    return None


def _precision_fault(matrix: np.ndarray) -> str | None:
    if fault := symmetry_fault(matrix):
        return fault
    sums = matrix.sum(axis=1)
    if len(matrix) < 2 or np.abs(sums).max() > by_precision(1, 1e3) * slack(matrix):
        return f"must have at least two rows, each summing to 0; one is off by {np.abs(sums).max():.4g}"
    eigenvalues = np.linalg.eigvalsh(matrix + np.abs(matrix).max())
    if eigenvalues[0] <= by_precision(1e-7, 1e-13) * np.abs(matrix).max():
        return f"must be positive semidefinite of rank d - 1: it has the further eigenvalue {eigenvalues[0]:.4g}"
    return None


def _correlation_fault(matrix: np.ndarray) -> str | None:
    if fault := symmetry_fault(matrix):
        return fault
    if np.abs(np.diagonal(matrix) - 1).max() > slack(matrix):
        return "must have a unit diagonal"
    smallest = np.linalg.eigvalsh(matrix)[0]
    return None if smallest > 0 else f"is not positive definite: it has the eigenvalue {smallest:.4g}"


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
