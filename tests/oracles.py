"""Slow, independent ways to the same numbers: adaptive quadrature and high-precision inclusion–exclusion."""

import itertools
import math
from functools import cache

import mpmath
import numpy as np
from scipy import integrate, special


def equicorrelated_cdf(upper, rho):
    """Given a common factor, the variables are independent."""
    factor, step = np.linspace(-20, 20, 8001, retstep=True)
    log_given = special.log_ndtr((np.asarray(upper)[:, None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho)).sum(axis=0)
    return np.exp(log_given - factor**2 / 2).sum() * step / np.sqrt(2 * np.pi)


def exchangeable_at_least(survival, dim, count):
    """From the probability ``survival(k)`` that k given columns all exceed."""
    terms = (
        (-1) ** (k - count) * math.comb(k - 1, count - 1) * math.comb(dim, k) * survival(k)
        for k in range(count, dim + 1)
    )
    return float(mpmath.fsum(terms))


def max_stable_at_least(coefficient, p, dim, count):
    """From the extremal coefficient of k columns, for a common exceedance probability p."""
    with mpmath.workdps(450):
        below = [(1 - mpmath.mpf(p)) ** coefficient(k) if k else 1 for k in range(dim + 1)]
        return exchangeable_at_least(
            lambda k: mpmath.fsum((-1) ** i * math.comb(k, i) * below[i] for i in range(k + 1)), dim, count
        )


def logistic_at_least(dependence, p, dim, count):
    return max_stable_at_least(lambda k: mpmath.mpf(k) ** mpmath.mpf(dependence), p, dim, count)


@cache
def _husler_reiss_coefficients(variogram, dim):
    """θ_k = k E Φ(N + √(Γ/2))^(k−1), by a 60-digit trapezoid rule."""
    with mpmath.workdps(60):
        step, shift = mpmath.mpf(1) / 20, mpmath.sqrt(mpmath.mpf(variogram) / 2)
        nodes = [(step * mpmath.npdf(i * step), mpmath.ncdf(i * step + shift)) for i in range(-340, 341)]
        return [k * mpmath.fsum(w * cdf ** (k - 1) for w, cdf in nodes) for k in range(dim + 1)]


def husler_reiss_at_least(variogram, p, dim, count):
    """For one variogram entry shared by all pairs."""
    return max_stable_at_least(_husler_reiss_coefficients(variogram, dim).__getitem__, p, dim, count)


def one_factor_at_least(common, own, p, dim, count):
    with mpmath.workdps(200):
        t = mpmath.mpf(p) ** (-1 / (mpmath.mpf(common) + own)) - 1
        return exchangeable_at_least(
            lambda k: (1 + k * t) ** -mpmath.mpf(common) * (1 + t) ** (-k * mpmath.mpf(own)), dim, count
        )


def beta_scaled_survival(common, own, index, scaled, p):
    """P(every column passes its 1 − p_j quantile) for a Beta-scaled one-factor model, by QUADPACK in log B."""
    shape, scaled = common + own, np.asarray(scaled)
    levels = -np.log(p) / np.where(scaled, index, shape)
    log_t = levels + np.log(-np.expm1(-levels))

    def log_base(log_b):
        at = log_t + scaled * log_b
        return -common * np.logaddexp(0, np.logaddexp.reduce(at)) - own * np.logaddexp(0, at).sum()

    rest, lowest = shape - index, -log_t.max() - 45
    edges = np.linspace(lowest, -1, 150)
    body = sum(
        integrate.quad(
            lambda s: np.exp(log_base(s) + index * s) * (-np.expm1(s)) ** (rest - 1), a, b, epsabs=0, epsrel=1e-11
        )[0]
        for a, b in itertools.pairwise(edges)
    )
    top = integrate.quad(
        lambda b: np.exp(log_base(np.log(b))) * b ** (index - 1),
        np.exp(-1),
        1,
        weight="alg",
        wvar=(0, rest - 1),
        epsabs=0,
        epsrel=1e-11,
    )[0]
    return (body + top + np.exp(log_base(lowest) + index * lowest) / index) / special.beta(index, rest)


@cache
def _negative_logistic_coefficient(theta, k):
    with mpmath.workdps(450):
        power = -1 / mpmath.mpf(theta)
        return mpmath.fsum((-1) ** (i + 1) * math.comb(k, i) * mpmath.mpf(i) ** power for i in range(1, k + 1))


def negative_logistic_at_least(theta, p, dim, count):
    return max_stable_at_least(lambda k: _negative_logistic_coefficient(theta, k), p, dim, count)
